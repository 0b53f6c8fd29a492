"""The IndRNN recurrence h_t = ReLU(z_t + u * h_(t-1)), h_0 = 0: step by step, and parallel in time."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Sequence = Float[Array, "time *batch feature"]
State = Float[Array, "*batch feature"]
Weights = Float[Array, " feature"]
ClippedMap = tuple[Array, Array, Array, Array]  # slope, offset, low, high


def indrnn_scan(z: Sequence, u: Weights) -> Sequence:
    """The definition: one dependent step per sample."""

    def step(h: State, z_t: State) -> tuple[State, State]:
        h = jax.nn.relu(z_t + u * h)
        return h, h

    return lax.scan(step, jnp.zeros_like(z[0]), z)[1]


@jax.custom_vjp
def indrnn_parallel(z: Sequence, u: Weights) -> Sequence:
    """The same values in about 3 * sqrt(time) dependent steps, for accelerators.

    Maps of the form h -> clip(a * h + b, low, high) stay in that form when composed, for either
    sign of a, and a ReLU step is one. So all blocks of time compose their maps at once, a short
    scan finds the state that enters each block, and all blocks replay at once.
    """
    blocks = _split_time(z)
    # A finite stand-in for infinity, because 0 * inf is NaN.
    largest = jnp.finfo(z.dtype).max

    def compose(so_far: ClippedMap, z_t: Array) -> tuple[ClippedMap, None]:
        slope, offset, low, high = so_far
        ends = jnp.clip(u * low + z_t, 0, largest), jnp.clip(u * high + z_t, 0, largest)
        return (u * slope, u * offset + z_t, jnp.minimum(*ends), jnp.maximum(*ends)), None

    def enter(h: State, block_map: ClippedMap) -> tuple[State, State]:
        slope, offset, low, high = block_map
        return jnp.clip(slope * h + offset, low, high), h

    def replay(h: Array, z_t: Array) -> tuple[Array, Array]:
        h = jax.nn.relu(z_t + u * h)
        return h, h

    zero = jnp.zeros_like(blocks[0])
    maps, _ = lax.scan(compose, (zero + 1, zero, zero, zero + largest), blocks)
    _, entries = lax.scan(enter, zero[0], maps)
    return _join_time(lax.scan(replay, entries, blocks)[1], len(z))


def _parallel_forward(z: Sequence, u: Weights) -> tuple[Sequence, tuple[Sequence, Weights]]:
    h = indrnn_parallel(z, u)
    return h, (h, u)


def _parallel_backward(saved: tuple[Sequence, Weights], dh: Sequence) -> tuple[Sequence, Weights]:
    h, u = saved
    active = h > 0
    dz = _linear_recurrence(jnp.where(active, u, 0)[::-1], jnp.where(active, dh, 0)[::-1])[::-1]
    return dz, (dz[1:] * h[:-1]).reshape(-1, len(u)).sum(0)


indrnn_parallel.defvjp(_parallel_forward, _parallel_backward)


def _linear_recurrence(a: Sequence, b: Sequence) -> Sequence:
    """g_t = a_t * g_(t-1) + b_t, split over blocks of time in the same three passes."""
    blocks = _split_time(a), _split_time(b)

    def compose(so_far: tuple[Array, Array], step: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        return (step[0] * so_far[0], step[0] * so_far[1] + step[1]), None

    def enter(g: State, block_map: tuple[Array, Array]) -> tuple[State, State]:
        return block_map[0] * g + block_map[1], g

    def replay(g: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        g = step[0] * g + step[1]
        return g, g

    zero = jnp.zeros_like(blocks[0][0])
    maps, _ = lax.scan(compose, (zero + 1, zero), blocks)
    _, entries = lax.scan(enter, zero[0], maps)
    return _join_time(lax.scan(replay, entries, blocks)[1], len(a))


def _split_time(x: Sequence) -> Float[Array, "step block ..."]:
    steps = math.ceil(math.sqrt(len(x) / 2))  # minimises 2 * steps + time / steps
    padded = jnp.pad(x, [(0, -len(x) % steps)] + [(0, 0)] * (x.ndim - 1))
    return padded.reshape(-1, steps, *x.shape[1:]).swapaxes(0, 1)


def _join_time(blocks: Float[Array, "step block ..."], length: int) -> Sequence:
    return blocks.swapaxes(0, 1).reshape(-1, *blocks.shape[2:])[:length]
