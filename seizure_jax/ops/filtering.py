"""Long filters that act on one signal each, as products with a banded matrix or by FFT; and average pooling.

`convolution.py` would copy the signal once for every tap. Here time is cut into frames of two filter
lengths, half a frame apart, so it is copied twice however long the filter is.
"""

import math

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jaxtyping import Array, Float

from seizure_jax.ops.batch import Mode, Moments, sum_over_devices

Signals = Float[Array, "batch time signal"]


def filter_each(x: Signals, kernel: Float[Array, "tap signal"]) -> Signals:
    """y[t, s] = sum over k of x[t + k - taps // 2, s] * kernel[k, s], with taps // 2 zeros at each end of x."""
    frames, length = _frames(x, len(kernel))
    signals, batch, _, width = frames.shape
    y = frames.reshape(signals, -1, width) @ _banded(kernel)
    return y.reshape(signals, batch, -1)[..., :length].transpose(1, 2, 0)


def filter_forwards(x: Signals, sections: Float[np.ndarray, "section 6"]) -> Signals:
    """`scipy.signal.sosfilt` along time. Starting from rest, that is a convolution with the impulse response."""
    length = x.shape[1]
    size = 2 ** math.ceil(math.log2(2 * length))
    impulse = scipy.signal.unit_impulse(length)
    response = np.fft.rfft(scipy.signal.sosfilt(sections, impulse), size).astype(np.complex64)
    return jnp.fft.irfft(jnp.fft.rfft(x.swapaxes(1, 2), size) * response, size)[..., :length].swapaxes(1, 2)


def filtered_moments(x: Signals, kernel: Float[Array, "tap filter"], mode: Mode) -> Moments:
    """Each filter's mean and variance over time, all signals and the real rows, without filtering anything.

    Both follow from the sums and the Gram matrix of the frames, which do not depend on the kernel.
    """
    taps, band, rows = len(kernel), _banded(kernel), mode.row_weights(len(x))
    frames, length = _frames(x, taps)
    frames *= rows[:, None, None]

    def sums(frames: Array, band: Array) -> Array:
        flat = frames.reshape(-1, 2 * taps)
        gram = jnp.matmul(flat.T, flat, precision=lax.Precision.HIGHEST)
        squares = band * jnp.matmul(gram, band, precision=lax.Precision.HIGHEST)
        return jnp.stack([(band * flat.sum(0)[:, None]).sum((1, 2)), squares.sum((1, 2))])

    whole, rest = divmod(length, taps)
    summed = sums(frames[:, :, :whole], band) + sums(frames[:, :, whole:], band[..., :rest])
    summed, count = sum_over_devices((summed, rows.sum()), mode.axis)
    mean, square = summed / (jnp.maximum(count, 1) * length * x.shape[-1])
    return Moments(mean, jnp.maximum(square - mean**2, 0))


def average_pool(x: Signals, size: int, stride: int) -> Signals:
    """Without padding. Windows that overlap share the means of their common pieces."""
    piece = math.gcd(size, stride)
    pieces = x[:, : x.shape[1] // piece * piece].reshape(len(x), -1, piece, x.shape[-1]).mean(2)
    return pieces if size == stride else nn.avg_pool(pieces, (size // piece,), (stride // piece,))


def _frames(x: Signals, taps: int) -> tuple[Float[Array, "signal batch frame two_taps"], int]:
    """Each frame gives `taps` outputs. Also returns the number of outputs that are wanted."""
    batch, samples, signals = x.shape
    length = samples + 1 - taps % 2
    count = math.ceil(length / taps) + 1
    padded = jnp.pad(x.transpose(2, 0, 1), [(0, 0), (0, 0), (taps // 2, count * taps - samples - taps // 2)])
    halves = padded.reshape(signals, batch, count, taps)
    return jnp.concatenate([halves[:, :, :-1], halves[:, :, 1:]], axis=-1), length


def _banded(kernel: Float[Array, "tap filter"]) -> Float[Array, "filter two_taps output"]:
    """Column t holds the kernel from row t on. Repeating it with a period one too long shifts it, with no gather."""
    taps, filters = kernel.shape
    repeated = jnp.tile(jnp.pad(kernel.T, [(0, 0), (0, taps + 1)]), (1, taps))
    return repeated[:, : 2 * taps * taps].reshape(filters, taps, 2 * taps).transpose(0, 2, 1)
