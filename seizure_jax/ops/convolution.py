"""1-D convolution as a matmul.

XLA's own convolution is 25 to 40 times slower on a CPU inside a loop, and mapped over folds it
becomes a grouped convolution. A matmul has neither cliff.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from seizure_jax.ops.platforms import by_platform

_ROWS_IN_CACHE = 1024


def convolve(
    x: Float[Array, "batch time input"], kernel: Float[Array, "tap input feature"], stride: int = 1, dilation: int = 1
) -> Float[Array, "batch new_time feature"]:
    """Without padding: y[t] = sum over k of x[stride * t + dilation * k] @ kernel[k]."""
    # The patches are as many times larger than x as there are taps, so they are made again for the gradient.
    apply = jax.checkpoint(functools.partial(_convolve, stride=stride, dilation=dilation))
    batch, length, _ = x.shape
    size = max(k for k in range(1, batch + 1) if batch % k == 0 and (k == 1 or k * length <= _ROWS_IN_CACHE))
    if size == batch or len(kernel) == 1:
        return apply(x, kernel)

    def in_parts(x: Array, kernel: Array) -> Array:
        y = lax.map(lambda part: apply(part, kernel), x.reshape(-1, size, *x.shape[1:]))
        return y.reshape(batch, *y.shape[2:])

    return by_platform(x, kernel, cpu=in_parts, default=apply)


def convolve_repeated(
    x: Float[Array, "batch time input"], kernel: Float[Array, "tap input feature"]
) -> Float[Array, "batch twice_the_time feature"]:
    """Repeats each sample of x, and convolves with the zero padding that keeps that length.

    Taps that meet two copies of one sample are added up first, which nearly halves the work.
    """
    taps, before = len(kernel), (len(kernel) - 1) // 2
    phases = []
    for phase in (0, 1):  # the even outputs, and the odd
        first, is_unpaired = divmod(phase - before, 2)
        paired = jnp.pad(kernel, [(is_unpaired, (taps + is_unpaired) % 2), (0, 0), (0, 0)])
        merged = paired[::2] + paired[1::2]
        phases.append(convolve(jnp.pad(x, [(0, 0), (-first, first + len(merged) - 1), (0, 0)]), merged))
    return jnp.stack(phases, axis=2).reshape(len(x), 2 * x.shape[1], -1)


def convolve_like_lax(x: Array, kernel: Array, strides: Sequence[int], padding: Any, **options: Any) -> Array:
    """Stands in for `lax.conv_general_dilated` in Flax's own Conv. What `convolve` cannot do is left to XLA."""

    def by_xla(x: Array, kernel: Array) -> Array:
        return lax.conv_general_dilated(x, kernel, strides, padding, **options)

    if x.ndim != 3 or options["feature_group_count"] != 1 or tuple(options["lhs_dilation"]) != (1,):
        return by_xla(x, kernel)
    (dilation,) = options["rhs_dilation"]
    reach = dilation * (len(kernel) - 1) + 1
    ((before, after),) = (
        lax.padtype_to_pads(x.shape[1:2], [reach], strides, padding) if isinstance(padding, str) else padding
    )
    if before + x.shape[1] + after < reach:
        return by_xla(x, kernel)

    def by_matmul(x: Array, kernel: Array) -> Array:
        padded = lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0), (before, after, 0), (0, 0, 0)])
        return convolve(padded, kernel, strides[0], dilation)

    return by_platform(x, kernel, cpu=by_matmul, default=by_xla)


def _convolve(x: Array, kernel: Array, stride: int, dilation: int) -> Array:
    taps, inputs, features = kernel.shape
    length = (x.shape[1] - dilation * (taps - 1) - 1) // stride + 1
    # Folding the stride into the features makes every tap a plain slice, whose gradient is a plain pad.
    x = jnp.pad(x, [(0, 0), (0, -x.shape[1] % stride), (0, 0)]).reshape(len(x), -1, stride * inputs)
    places = [divmod(dilation * tap, stride) for tap in range(taps)]
    patches = jnp.concatenate([x[:, t : t + length, p * inputs : (p + 1) * inputs] for t, p in places], axis=-1)
    return (patches.reshape(-1, taps * inputs) @ kernel.reshape(-1, features)).reshape(len(x), length, features)
