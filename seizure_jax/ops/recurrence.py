"""The IndRNN recurrence h_t = ReLU(z_t + u * h_(t-1)), h_0 = 0: step by step, and parallel in time."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Sequence = Float[Array, "time *batch feature"]
State = Float[Array, "*batch feature"]
Weights = Float[Array, " feature"]
Stretches = Float[Array, "step stretch *batch feature"]
Triple = tuple[Array, Array, Array]
Pair = tuple[Array, Array]
_UNROLLED = 4  # steps that XLA fuses into one pass. Even, so that no pooled pair is cut.


def indrnn_scan(z: Sequence, u: Weights) -> Sequence:
    """The definition: one dependent step per sample."""

    def step(h: State, z_t: State) -> tuple[State, State]:
        h = jax.nn.relu(z_t + u * h)
        return h, h

    return lax.scan(step, jnp.zeros_like(z[0]), z)[1]


def indrnn_parallel(z: Sequence, u: Weights) -> Sequence:
    """The same values in about 3 * sqrt(time) dependent steps, for accelerators."""
    return join_time(indrnn_in_stretches(split_time(z), u, False), len(z))


def split_time(x: Sequence) -> Stretches:
    """Cuts time into stretches that lie side by side. Zeros fill the last; a cut that needs none comes first."""
    best = math.ceil(math.sqrt(len(x) / 2))  # minimises 2 * steps + time / steps
    choices = (steps for steps in range(_UNROLLED, 2 * best + _UNROLLED, _UNROLLED) if 2 * steps >= best)
    steps = min(choices, key=lambda steps: (len(x) % steps > 0, abs(steps - best)))
    padded = jnp.pad(x, [(0, -len(x) % steps)] + [(0, 0)] * (x.ndim - 1))
    return padded.reshape(-1, steps, *x.shape[1:]).swapaxes(0, 1)


def join_time(stretches: Stretches, length: int) -> Sequence:
    return stretches.swapaxes(0, 1).reshape(-1, *stretches.shape[2:])[:length]


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def indrnn_in_stretches(z: Stretches, u: Weights, reverse: bool) -> Stretches:
    """With `reverse`, time runs from the end.

    Maps of the form h -> clip(a * h + b, low, high) stay in that form when composed, for either
    sign of a, and a ReLU step is one. So all stretches compose their maps at once, a short scan
    finds the state that enters each stretch, and all stretches replay at once.
    """
    largest = jnp.finfo(z.dtype).max  # a finite stand-in for infinity, because 0 * inf is NaN
    slope = u ** len(z)

    def compose(so_far: Triple, z_t: Array) -> tuple[Triple, None]:
        """The map's offset, and where it takes the smallest and the largest state."""
        offset, *ends = (u * value + z_t for value in so_far)
        return (offset, jnp.clip(ends[0], 0, largest), jnp.clip(ends[1], 0, largest)), None

    def enter(h: State, composed: Triple) -> tuple[State, State]:
        offset, *ends = composed
        return jnp.clip(slope * h + offset, jnp.minimum(*ends), jnp.maximum(*ends)), h

    def replay(h: Array, z_t: Array) -> Pair:
        h = jnp.maximum(z_t + u * h, 0)
        return h, h

    zero, scan = jnp.zeros_like(z[0]), functools.partial(lax.scan, reverse=reverse, unroll=_UNROLLED)
    maps, _ = scan(compose, (zero, zero, zero + largest), z)
    _, entries = scan(enter, zero[0], maps)
    return scan(replay, entries, z)[1]


def _forward(z: Stretches, u: Weights, reverse: bool) -> tuple[Stretches, tuple[Stretches, Weights]]:
    h = indrnn_in_stretches(z, u, reverse)
    return h, (h, u)


def _backward(reverse: bool, saved: tuple[Stretches, Weights], dh: Stretches) -> tuple[Stretches, Weights]:
    """dz_t = dh_t + u * dz_(t+1) where h_t > 0. That is linear, and takes the same three passes."""
    h, u = saved

    def compose(so_far: Pair, step: Pair) -> tuple[Pair, None]:
        (slope, offset), (h_t, dh_t) = so_far, step
        return (jnp.where(h_t > 0, u * slope, 0), jnp.where(h_t > 0, u * offset + dh_t, 0)), None

    def enter(dz: State, composed: Pair) -> tuple[State, State]:
        slope, offset = composed
        return slope * dz + offset, dz

    def replay(carry: Pair, step: Pair) -> tuple[Pair, Array]:
        (dz_next, du), (h_t, dh_t) = carry, step
        dz = jnp.where(h_t > 0, dh_t + u * dz_next, 0)
        return (dz, du + dz_next * h_t), dz

    zero, scan = jnp.zeros_like(h[0]), functools.partial(lax.scan, reverse=not reverse, unroll=_UNROLLED)
    maps, _ = scan(compose, (zero + 1, zero), (h, dh))
    _, entries = scan(enter, zero[0], maps)
    (_, du), dz = scan(replay, (entries, zero), (h, dh))
    return dz, du.reshape(-1, len(u)).sum(0)


indrnn_in_stretches.defvjp(_forward, _backward)
