"""The shape of a channel's waves, whatever their size and polarity: how they repeat, how pure and sharp they are."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from seizure_jax.ops.features.bands import ChannelFeatures, Hertz, Spectra, power_of
from seizure_jax.ops.features.spectra import project

_REPEATS_HZ = 2 ** (np.arange(64) / 16)  # from 1 to 16 a second, in 8 ranges of 8
_BAND_DEVIATION_OCTAVES = 0.4


def flattening(hertz: Hertz) -> Float[np.ndarray, " bin"]:
    """Gains under which ordinary EEG has about as much of each rhythm, and little drift."""
    return ((hertz / np.hypot(hertz, 10) * hertz / np.hypot(hertz, 1)) ** 0.75 * (hertz > 0.4)).astype(np.float32)


def waveforms(
    spectra: Spectra, hertz: Hertz, centres: Float[np.ndarray, " band"]
) -> tuple[ChannelFeatures, ChannelFeatures]:
    """Features of shape; and in each band, how far the mean frequency lies from its centre, in octaves."""
    spectra = spectra * (flattening(hertz) / np.sqrt(1 + (hertz / 16) ** 6)).astype(np.float32)  # without muscle
    power = power_of(spectra)
    power /= power.sum(-1, keepdims=True) + 1e-12

    octaves = np.log2(hertz[:, None] / centres)
    bank = np.exp(-0.5 * (octaves / _BAND_DEVIATION_OCTAVES) ** 2)
    in_band = project(power, bank) + 1e-6
    purity = jnp.log(project(power**2, bank**2) / in_band**2 + 1e-3)
    features = jnp.concatenate([_repetition(power, hertz), purity, _sharpness(spectra)], axis=-1)
    return features, project(power, bank * octaves) / in_band


def _repetition(power: Float[Array, "channel bin"], hertz: Hertz) -> ChannelFeatures:
    """In each range of periods, the best autocorrelation after one period, and the best mean over three."""
    lags_s = np.arange(1, 4)[:, None] / _REPEATS_HZ
    correlation = project(power, np.cos(2 * np.pi * hertz[:, None] * lags_s.ravel())).reshape(-1, 3, 8, 8)
    return jnp.concatenate([correlation[:, 0].max(-1), correlation.mean(1).max(-1)], axis=-1)


def _sharpness(spectra: Spectra) -> ChannelFeatures:
    """Whether peaks differ from troughs and rises from falls, and how much of the wave lies in its peaks."""
    analytic = 2 * jnp.fft.ifft(jnp.pad(spectra, [(0, 0), (1, spectra.shape[1] + 1)]))
    waves = jnp.stack([analytic.real, analytic.imag])
    wave, turned = waves * lax.rsqrt((waves**2).mean(-1, keepdims=True) + 1e-20)
    skews = (jnp.sqrt(jnp.abs((x**3).mean(-1))) for x in (wave, turned))
    return jnp.stack([*skews, jnp.log((wave**4).mean(-1) + 0.1), jnp.abs(wave).mean(-1)], axis=-1)
