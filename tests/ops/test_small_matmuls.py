"""The CPU's form of small matmuls against jnp.matmul."""

import jax.numpy as jnp
import numpy as np

from seizure_jax.ops import small_matmuls
from tests.support.numerics import assert_same_with_gradients


def test_the_cpus_small_matmuls(monkeypatch):
    monkeypatch.setattr(small_matmuls, "mesh_platform", lambda: "cpu")
    left, right = np.random.default_rng(0).normal(size=(2, 3, 2, 5, 5)).astype(np.float32)
    assert_same_with_gradients(small_matmuls.matmul, jnp.matmul, left, right)
    assert_same_with_gradients(small_matmuls.transposed_matmul, lambda a, b: a.mT @ b, left, right)
