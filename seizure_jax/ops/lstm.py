"""The LSTM recurrence, with gates in the order input, forget, candidate, output.

Its matmuls from step to step stay in float32 under any precision, since their errors would add up.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from seizure_jax.ops.features.spectra import project

Inputs = Float[Array, "time batch input"]
States = Float[Array, "time batch feature"]
Weights = Float[Array, "input_and_feature_and_1 gate"]
Saved = tuple[Inputs, Weights, States, Array, Array]


def _joined(x: Array, h: Array) -> Array:
    return jnp.concatenate([x, h, jnp.ones_like(x[..., :1])], axis=-1)


def _gates(z: Array) -> Array:
    """All four in one pass, since sigmoid(z) = tanh(z / 2) / 2 + 1 / 2."""
    half = jnp.repeat(jnp.array([0.5, 0.5, 1, 0.5], z.dtype), z.shape[-1] // 4)
    return jnp.tanh(z * half) * half + (1 - half)


def _next_state(gates: Array, c: Array | float) -> tuple[Array, Array]:
    i, f, g, o = jnp.split(gates, 4, axis=-1)
    c = f * c + i * g
    return o * jnp.tanh(c), c


def last_state(
    gate_inputs: Float[Array, "time batch gate"], recurrent: Float[Array, "feature gate"]
) -> Float[Array, "batch feature"]:
    """For a short sequence whose input weights and bias have been applied already."""

    def step(state: tuple[Array, Array], z: Array) -> tuple[tuple[Array, Array], None]:
        return _next_state(_gates(z + project(state[0], recurrent)), state[1]), None

    return lax.scan(step, _next_state(_gates(gate_inputs[0]), 0), gate_inputs[1:])[0][0]


def _scan(x: Inputs, weights: Weights) -> tuple[States, Array, Array]:
    def step(carry: tuple[Array, Array], x_t: Array) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
        h, previous = carry
        gates = _gates(project(_joined(x_t, h), weights))
        h, c = _next_state(gates, previous)
        return (h, c), (h, previous, gates)

    zero = jnp.zeros((x.shape[1], weights.shape[1] // 4), x.dtype)
    return lax.scan(step, (zero, zero), x)[1]


@jax.custom_vjp
def lstm(x: Inputs, weights: Weights) -> States:
    """The rows of `weights` read the input, then the state, then a constant 1.

    Autodiff would store a dozen arrays per step. The backward pass here needs the gates and two states.
    """
    return _scan(x, weights)[0]


def _forward(x: Inputs, weights: Weights) -> tuple[States, Saved]:
    h, previous, gates = _scan(x, weights)
    return h, (x, weights, h, previous, gates)


def _backward(saved: Saved, dh: States) -> tuple[Inputs, Weights]:
    x, weights, h, previous, gates = saved
    inputs = x.shape[-1]
    recurrent = weights[inputs:-1].T

    def step(carry: tuple[Array, Array], at: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        dh_t, previous_t, gates_t = at
        i, f, g, o = jnp.split(gates_t, 4, axis=-1)
        dh_t += carry[0]
        squashed = jnp.tanh(f * previous_t + i * g)
        dc = carry[1] + dh_t * o * (1 - squashed**2)
        parts = dc * g * i * (1 - i), dc * previous_t * f * (1 - f), dc * i * (1 - g**2), dh_t * squashed * o * (1 - o)
        dz = jnp.concatenate(parts, axis=-1)
        return (project(dz, recurrent), dc * f), dz

    zero = jnp.zeros_like(h[0])
    _, dz = lax.scan(step, (zero, zero), (dh, previous, gates), reverse=True)
    read = _joined(x, jnp.concatenate([zero[None], h[:-1]]))
    return dz @ weights[:inputs].T, jnp.einsum("tbi,tbg->ig", read, dz)


lstm.defvjp(_forward, _backward)
