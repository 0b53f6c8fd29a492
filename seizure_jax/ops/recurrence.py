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
Stretches = Float[Array, "stretch step *batch feature"]
Triple = tuple[Array, Array, Array]
Pair = tuple[Array, Array]


def indrnn_scan(z: Sequence, u: Weights) -> Sequence:
    """The definition: one dependent step per sample."""

    def step(h: State, z_t: State) -> tuple[State, State]:
        h = jax.nn.relu(z_t + u * h)
        return h, h

    return lax.scan(step, jnp.zeros_like(z[0]), z)[1]


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def indrnn_parallel(z: Sequence, u: Weights, reverse: bool = False) -> Sequence:
    """The same values in about 3 * sqrt(time) dependent steps, for accelerators. With `reverse`, from the end.

    Maps of the form h -> clip(a * h + b, low, high) stay in that form when composed, for either
    sign of a, and a ReLU step is one. So all stretches of time compose their maps at once, a short
    scan finds the state that enters each stretch, and all stretches replay at once.
    """
    stretches = _split_time(z)  # padded with zeros, which leave a state of zero as it is
    largest = jnp.finfo(z.dtype).max  # a finite stand-in for infinity, because 0 * inf is NaN
    slope = u ** stretches.shape[1]

    def compose(so_far: Triple, step: Array) -> Triple:
        """The map's offset, and where it takes the smallest and the largest state."""
        offset, *ends = (u * value + _at(stretches, step) for value in so_far)
        return offset, jnp.clip(ends[0], 0, largest), jnp.clip(ends[1], 0, largest)

    def enter(h: State, composed: Triple) -> tuple[State, State]:
        offset, *ends = composed
        return jnp.clip(slope * h + offset, jnp.minimum(*ends), jnp.maximum(*ends)), h

    def replay(carry: Pair, step: Array) -> Pair:
        h, written = carry
        h = jax.nn.relu(_at(written, step) + u * h)
        return h, _put(written, step, h)

    zero, walk = jnp.zeros_like(stretches[:, 0]), functools.partial(_walk, stretches.shape[1], reverse)
    _, entries = lax.scan(enter, zero[0], walk(compose, (zero, zero, zero + largest)), reverse=reverse)
    _, h = walk(replay, (entries, stretches))
    return _join_time(h, len(z))


def _parallel_forward(z: Sequence, u: Weights, reverse: bool) -> tuple[Sequence, tuple[Sequence, Weights]]:
    h = indrnn_parallel(z, u, reverse)
    return h, (h, u)


def _parallel_backward(reverse: bool, saved: tuple[Sequence, Weights], gradient: Sequence) -> tuple[Sequence, Weights]:
    """dz_t = dh_t + u * dz_(t+1) where h_t > 0. That is linear, and takes the same three passes."""
    h, u, dh = _split_time(saved[0]), saved[1], _split_time(gradient)

    def compose(so_far: Pair, step: Array) -> Pair:
        (slope, offset), active = so_far, _at(h, step) > 0
        return jnp.where(active, u * slope, 0), jnp.where(active, u * offset + _at(dh, step), 0)

    def enter(dz: State, composed: Pair) -> tuple[State, State]:
        slope, offset = composed
        return slope * dz + offset, dz

    def replay(carry: Triple, step: Array) -> Triple:
        (dz_next, du, written), h_t = carry, _at(h, step)
        dz = jnp.where(h_t > 0, _at(written, step) + u * dz_next, 0)
        return dz, du + dz_next * h_t, _put(written, step, dz)

    zero, walk = jnp.zeros_like(h[:, 0]), functools.partial(_walk, h.shape[1], not reverse)
    _, entries = lax.scan(enter, zero[0], walk(compose, (zero + 1, zero)), reverse=not reverse)
    _, du, dz = walk(replay, (entries, zero, dh))
    return _join_time(dz, len(gradient)), du.reshape(-1, len(u)).sum(0)


indrnn_parallel.defvjp(_parallel_forward, _parallel_backward)


def _walk(steps: int, reverse: bool, visit: Callable[[Carry, Array], Carry], carry: Carry) -> Carry:
    """Visits each step of all stretches where it lies, so that nothing is transposed, reversed or copied."""
    return lax.fori_loop(0, steps, lambda step, carry: visit(carry, steps - 1 - step if reverse else step), carry)


def _at(stretches: Stretches, step: Array) -> Array:
    return lax.dynamic_index_in_dim(stretches, step, 1, keepdims=False, allow_negative_indices=False)


def _put(stretches: Stretches, step: Array, values: Array) -> Stretches:
    return lax.dynamic_update_index_in_dim(stretches, values, step, 1, allow_negative_indices=False)


def _split_time(x: Sequence) -> Stretches:
    """Padding copies the signal, so a number of steps that divides its length comes first."""
    best = math.ceil(math.sqrt(len(x) / 2))  # minimises 2 * steps + time / steps
    steps = min(range(math.ceil(best / 2), 2 * best + 1), key=lambda steps: (len(x) % steps > 0, abs(steps - best)))
    return jnp.pad(x, [(0, -len(x) % steps)] + [(0, 0)] * (x.ndim - 1)).reshape(-1, steps, *x.shape[1:])


def _join_time(stretches: Stretches, length: int) -> Sequence:
    return stretches.reshape(-1, *stretches.shape[2:])[:length]
