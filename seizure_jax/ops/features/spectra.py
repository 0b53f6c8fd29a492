"""Short-time spectra and linear-frequency cepstral coefficients (LFCC).

The Fourier transform is a matmul onto just the bins in use, so features are made on the device, inside the step.
"""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

LOG_FLOOR = 1e-3  # microvolts: far below any amplifier's noise, and finite for a flat channel


@dataclasses.dataclass(frozen=True)
class Framing:
    """Frames of `width` samples, `hop` samples apart. Each start is rounded, so a fractional hop never drifts."""

    width: int
    hop: float

    def count(self, samples: int) -> int:
        return max(0, math.ceil((samples - self.width + 0.5) / self.hop))

    def starts(self, first: int, stop: int) -> Int[np.ndarray, " frame"]:
        return np.floor(np.arange(first, stop) * self.hop + 0.5).astype(np.int64)

    def cut(self, x: Float[Array, "... time"], starts: Array | None = None) -> Float[Array, "... frame sample"]:
        begin = jnp.asarray(self.starts(0, self.count(x.shape[-1])) if starts is None else starts)
        return jnp.asarray(x)[..., begin[:, None] + jnp.arange(self.width)]


def fourier(
    frames: Float[Array, "... sample"],
    window: Float[np.ndarray, " sample"],
    cycles_per_sample: Float[np.ndarray, " bin"],
) -> tuple[Float[Array, "... bin"], Float[Array, "... bin"]]:
    """The real and imaginary parts."""
    basis = window[:, None] * np.exp(-2j * np.pi * np.arange(len(window))[:, None] * cycles_per_sample)
    return project(frames, basis.real), project(frames, basis.imag)


def lfcc(frames: Float[Array, "... sample"], rate_hz: float) -> Float[Array, "... 15"]:
    """15 coefficients from 20 triangular filters between 0.3 and 60 Hz, on the magnitude of a 1024-point FFT."""
    filters, coefficients, width = 20, 15, frames.shape[-1]
    hertz = np.fft.rfftfreq(max(1024, width), 1 / rate_hz)
    edges = np.linspace(0.3, min(60, rate_hz / 2), filters + 2)
    hertz = hertz[(hertz > edges[0]) & (hertz < edges[-1])]
    bank = np.maximum(0, 1 - np.abs(hertz[:, None] - edges[1:-1]) / (edges[1] - edges[0]))
    cosines = np.sqrt(2 / filters) * np.cos(
        np.pi * np.outer(np.arange(filters) + 0.5, np.arange(coefficients)) / filters
    )

    real, imaginary = fourier(frames, np.hamming(width), hertz / rate_hz)
    energies = project(jnp.sqrt(real**2 + imaginary**2), bank)
    return project(jnp.log(jnp.maximum(energies, LOG_FLOOR)), cosines)


def project(x: Array, matrix: Array | np.ndarray) -> Array:
    return jnp.matmul(x, jnp.asarray(matrix, x.dtype), precision="highest")  # features stay float32 under bfloat16
