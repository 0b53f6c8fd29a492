"""The IndRNN recurrence h_t = ReLU(z_t + u * h_(t-1)), h_0 = 0: step by step, and parallel in time."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Carry = TypeVar("Carry")
Sequence = Float[Array, "time *batch feature"]
State = Float[Array, "*batch feature"]
Weights = Float[Array, " feature"]
Stretches = Float[Array, "step row feature"]  # a row for each stretch and segment, one stretch after another
Triple = tuple[Array, Array, Array]
Pair = tuple[Array, Array]
_UNROLLED = 4  # steps that XLA may fuse into one pass


def indrnn_scan(z: Sequence, u: Weights) -> Sequence:
    """The definition: one dependent step per sample."""

    def step(h: State, z_t: State) -> tuple[State, State]:
        h = jax.nn.relu(z_t + u * h)
        return h, h

    return lax.scan(step, jnp.zeros_like(z[0]), z)[1]


def indrnn_parallel(z: Sequence, u: Weights) -> Sequence:
    """The same values in about 3 * sqrt(time) dependent steps, for accelerators."""
    rows = z.reshape(len(z), -1, z.shape[-1])
    h = indrnn_in_stretches(split_time(rows), u, rows.shape[1], False)
    return join_time(h, len(z), rows.shape[1]).reshape(z.shape)


def split_time(x: Float[Array, "time batch feature"]) -> Stretches:
    """Cuts time into stretches that lie side by side. Zeros fill the last; a cut that needs none comes first.

    Their steps are even in number, so that no pooled pair is cut.
    """
    best = math.ceil(math.sqrt(len(x) / 2))  # minimises 2 * steps + time / steps
    choices = (steps for steps in range(_UNROLLED, 2 * best + _UNROLLED, _UNROLLED) if 2 * steps >= best)
    steps = min(choices, key=lambda steps: (len(x) % steps > 0, abs(steps - best)))
    padded = jnp.pad(x, [(0, -len(x) % steps), (0, 0), (0, 0)])
    return padded.reshape(-1, steps, *x.shape[1:]).swapaxes(0, 1).reshape(steps, -1, x.shape[-1])


def join_time(stretches: Stretches, length: int, batch: int) -> Float[Array, "time batch feature"]:
    steps, _, features = stretches.shape
    return stretches.reshape(steps, -1, batch, features).swapaxes(0, 1).reshape(-1, batch, features)[:length]


@functools.partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def indrnn_in_stretches(z: Stretches, u: Weights, batch: int, reverse: bool) -> Stretches:
    """With `reverse`, time runs from the end.

    Maps of the form h -> clip(a * h + b, low, high) stay in that form when composed, for either
    sign of a, and a ReLU step is one. So all stretches compose their maps at once, a short scan
    finds the state that enters each stretch, and all stretches replay at once.
    """
    largest = jnp.finfo(z.dtype).max  # a finite stand-in for infinity, because 0 * inf is NaN
    slope = u ** len(z)

    def compose(step: Array, so_far: Triple) -> Triple:
        """The map's offset, and where it takes the smallest and the largest state."""
        offset, *ends = (u * value + _at(z, step) for value in so_far)
        return offset, jnp.clip(ends[0], 0, largest), jnp.clip(ends[1], 0, largest)

    def cross(h: State, offset: State, *ends: State) -> State:
        return jnp.clip(slope * h + offset, jnp.minimum(*ends), jnp.maximum(*ends))

    def replay(step: Array, carry: Pair) -> Pair:
        h, written = carry
        h = jnp.maximum(_at(written, step) + u * h, 0)
        return h, _put(written, step, h)

    zero = jnp.zeros_like(z[0])
    maps = _walk(compose, (zero, zero, zero + largest), len(z), reverse, _UNROLLED)
    return _walk(replay, (_entries(cross, maps, batch, reverse), z), len(z), reverse)[1]


def _forward(z: Stretches, u: Weights, batch: int, reverse: bool) -> tuple[Stretches, Pair]:
    h = indrnn_in_stretches(z, u, batch, reverse)
    return h, (h, u)


def _backward(batch: int, reverse: bool, saved: Pair, dh: Stretches) -> tuple[Stretches, Weights]:
    """dz_t = dh_t + u * dz_(t+1) where h_t > 0. That is linear, and takes the same three passes."""
    h, u = saved

    def compose(step: Array, so_far: Pair) -> Pair:
        (slope, offset), active = so_far, _at(h, step) > 0
        return jnp.where(active, u * slope, 0), jnp.where(active, u * offset + _at(dh, step), 0)

    def replay(step: Array, carry: Triple) -> Triple:
        (dz_next, du, written), h_t = carry, _at(h, step)
        dz = jnp.where(h_t > 0, _at(written, step) + u * dz_next, 0)
        return dz, du + dz_next * h_t, _put(written, step, dz)

    zero = jnp.zeros_like(h[0])
    maps = _walk(compose, (zero + 1, zero), len(h), not reverse, _UNROLLED)
    entries = _entries(lambda dz, slope, offset: slope * dz + offset, maps, batch, not reverse)
    _, du, dz = _walk(replay, (entries, zero, dh), len(h), not reverse)
    return dz, du.sum(0)


indrnn_in_stretches.defvjp(_forward, _backward)


def _entries(cross: Callable[..., State], maps: tuple[Array, ...], batch: int, reverse: bool) -> Array:
    """The state that enters each stretch. `cross(state, *its map)` gives the one that leaves it."""
    by_stretch = [part.reshape(-1, batch, part.shape[-1]) for part in maps]
    zero = jnp.zeros_like(by_stretch[0][0])
    _, entries = lax.scan(lambda state, each: (cross(state, *each), state), zero, by_stretch, reverse=reverse)
    return entries.reshape(maps[0].shape)


def _walk(visit: Callable[[Array, Carry], Carry], carry: Carry, steps: int, reverse: bool, unroll: int = 1) -> Carry:
    """By index, so that results can overwrite inputs. A scan would clear a new array, and copy what it unrolls."""
    return lax.fori_loop(0, steps, lambda k, carry: visit(steps - 1 - k if reverse else k, carry), carry, unroll=unroll)


def _at(stretches: Stretches, step: Array) -> Array:
    return lax.dynamic_index_in_dim(stretches, step, keepdims=False, allow_negative_indices=False)


def _put(stretches: Stretches, step: Array, values: Array) -> Stretches:
    return lax.dynamic_update_index_in_dim(stretches, values, step, 0, allow_negative_indices=False)
