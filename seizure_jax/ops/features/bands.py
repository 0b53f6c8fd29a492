"""What a channel does in each band of frequencies: its power, its rhythm, and its synchrony with other channels.

No feature depends on a channel's polarity, or on the channels' order.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float
from scipy.special import softmax

from seizure_jax.ops.features.spectra import project

Spectra = Complex[Array, "channel bin"]
Hertz = Float[np.ndarray, " bin"]
ChannelFeatures = Float[Array, "channel feature"]

BANDS_PER_OCTAVE = 2
_BAND_DEVIATION_OCTAVES = 0.35
_TAPERED_SHARE = 0.15
_KNEE_HZ = 6.0  # the power spectrum's filters are evenly spaced below about this, and logarithmically above
_POWER_FLOOR = 1e-2  # in square microvolts; it keeps a flat channel's features finite


class Coherency(NamedTuple):
    """Between each two channels, in each band."""

    in_phase: Float[Array, "band channel channel"]  # the real part: their correlation
    lagged: Float[Array, "band channel channel"]  # the imaginary part, squared: what a spreading wave has


def band_centres(lowest_hz: float, highest_hz: float) -> Float[np.ndarray, " band"]:
    count = math.floor(BANDS_PER_OCTAVE * math.log2(highest_hz / lowest_hz) + 1e-9) + 1
    return lowest_hz * 2 ** (np.arange(count) / BANDS_PER_OCTAVE)


def tapered_spectra(frame: Float[Array, "channel time"], rate_hz: float) -> tuple[Spectra, Hertz]:
    """Each channel's spectrum without the bin at 0 Hz. The taper is short, so that nearly all of the frame counts."""
    length = frame.shape[-1]
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) / (length - 1)
    taper = np.sin(np.pi * np.minimum(from_end / _TAPERED_SHARE, 0.5)) ** 2 / length  # Tukey's
    spectra = jnp.fft.rfft((frame - frame.mean(-1, keepdims=True)) * taper.astype(frame.dtype))
    return spectra[:, 1:], np.fft.rfftfreq(length, 1 / rate_hz)[1:]


def log_amplitudes(spectra: Spectra, hertz: Hertz, filters: int) -> ChannelFeatures:
    """The log amplitude under each of a bank of Gaussian filters that span the whole spectrum."""
    warped = np.log(hertz + _KNEE_HZ)
    centres, spacing = np.linspace(warped[0], warped[-1], filters, retstep=True)
    bank = softmax(-2 * ((warped[:, None] - centres) / spacing) ** 2, axis=0) / hertz[0]
    return jnp.log(project(power_of(spectra), bank) + _POWER_FLOOR / 10) / 2


def rhythms(
    spectra: Spectra, hertz: Hertz, centres: Float[np.ndarray, " band"], present_share: Array | float = 1.0
) -> tuple[ChannelFeatures, ChannelFeatures, Coherency]:
    """Two sets of features of each band: rhythm, which carries over between patients, and coherence; and its source.

    Coherence is kept separate because volume conduction makes it specific to a patient.
    Absent channels come as zeros, which cohere with nothing. `present_share` takes them out of the means.
    """
    z = _analytic_signals(spectra, hertz, centres)
    power = power_of(z) + _POWER_FLOOR
    mean_power = power.mean(-1, keepdims=True)
    z, power = z * lax.rsqrt(mean_power), power / mean_power

    in_phase, lagged = coherency = _coherency(z)
    coherence = (in_phase**2 + lagged) * (1 - jnp.eye(len(spectra)))
    harmonic = (z[:-BANDS_PER_OCTAVE] ** 2 * z[BANDS_PER_OCTAVE:].conj()).mean(-1)
    features = [
        jnp.log(mean_power[..., 0]) / 2,
        jnp.log(0.05 - jnp.log(power).mean(-1)),  # least for a steady rhythm, and high if the band has lulls
        jnp.log((power**2).mean(-1)),  # high if it has bursts
        jnp.log(lagged.mean(-1) / present_share + 1e-3),
        jnp.log(lagged.max(-1) + 1e-3),
        power_of(harmonic) ** 0.25,  # the octave above keeps in phase if a wave is sharp
        _phase_amplitude_coupling(z, jnp.sqrt(power)),
    ]
    coherences = jnp.concatenate([coherence.mean(-1) / present_share, coherence.max(-1)])
    return jnp.concatenate(features).T, coherences.T, coherency


def _analytic_signals(spectra: Spectra, hertz: Hertz, centres: np.ndarray) -> Complex[Array, "band channel time"]:
    """Each band's analytic signal, at the lowest rate that holds it. Filters lean upwards, against the 1/f fall."""
    ratios = hertz[hertz < 2 * centres[-1]] / centres[:, None, None]
    filters = np.sqrt(ratios) * np.exp(-0.5 * (np.log2(ratios) / _BAND_DEVIATION_OCTAVES) ** 2)
    filtered = spectra[:, : filters.shape[-1]] * (filters * (filters.shape[-1] + 1)).astype(np.float32)
    return jnp.fft.ifft(jnp.pad(filtered, [(0, 0), (0, 0), (1, 0)]))


def _coherency(z: Complex[Array, "band channel time"]) -> Coherency:
    length = z.shape[-1]
    mixed = project(z.imag, z.real.mT) / length
    return Coherency((project(z.real, z.real.mT) + project(z.imag, z.imag.mT)) / length, (mixed - mixed.mT) ** 2)


def _phase_amplitude_coupling(z: Array, amplitude: Array) -> Float[Array, "pair channel"]:
    """How far each band's amplitude follows each slower band's wave, as spikes ride on slow waves."""
    amplitude -= amplitude.mean(-1, keepdims=True)
    amplitude *= lax.rsqrt((amplitude**2).mean(-1, keepdims=True) + 1e-6)
    waves = jnp.stack([z.real[:-1], z.imag[:-1]])
    parts = jnp.einsum("psct,fct->cpsf", waves, amplitude[1:], precision="highest") / z.shape[-1]
    slower, faster = np.triu_indices(len(z) - 1)
    return jnp.sqrt(jnp.sqrt((parts[:, 0] ** 2 + parts[:, 1] ** 2)[:, slower, faster])).T


def power_of(z: Array) -> Array:
    return z.real**2 + z.imag**2
