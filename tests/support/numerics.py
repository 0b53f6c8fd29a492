"""Random weights, and the comparison of two functions with their gradients."""

import jax
import jax.numpy as jnp
import numpy as np


def randomised(tree, random, dtype=np.float64):
    """A tree of the same shapes, uniform in -1 to 1, so that recurrent weights and scales get both signs."""
    return jax.tree.map(lambda leaf: random.uniform(-1, 1, leaf.shape).astype(dtype), tree)


def assert_same_with_gradients(fast, plain, *arguments):
    def with_gradients(function):
        y, back = jax.vjp(function, *arguments)
        return y, back(jnp.cos(jnp.arange(y.size)).reshape(y.shape))

    results = (jax.jit(with_gradients, static_argnums=0)(function) for function in (fast, plain))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4 * np.abs(b).max()), *results)
