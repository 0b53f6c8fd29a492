"""The features of each band against SciPy, and on signals whose answer is known."""

import itertools

import jax
import numpy as np
import pytest
import scipy.signal
import scipy.stats

from seizure_jax.ops.features import bands

RATE_HZ = 128
TIME_S = np.arange(4 * RATE_HZ) / RATE_HZ
CENTRES = bands.band_centres(2, 16)
PAIRS = list(itertools.combinations(range(len(CENTRES)), 2))


def wave(hertz, phase=0):
    return 100 * np.cos(2 * np.pi * hertz * TIME_S + phase)


def rhythms(*channels):
    rhythm, coherence, _ = jax.jit(lambda x: bands.rhythms(*bands.tapered_spectra(x, RATE_HZ), CENTRES))(
        np.float32(channels)
    )
    names = ("level", "lulls", "bursts", "lagged", "most_lagged", "harmonic", "coupling")
    parts = np.split(np.asarray(rhythm), np.cumsum([7, 7, 7, 7, 7, 5]), axis=1)
    return dict(zip(names, parts, strict=True)) | {"most_coherent": np.asarray(coherence)[:, 7:]}


def test_bands_are_half_an_octave_apart():
    np.testing.assert_allclose(CENTRES, [2, 2.83, 4, 5.66, 8, 11.31, 16], atol=0.005)


def test_rhythms_match_hilbert_transforms_in_time():
    x = 30 * np.random.default_rng(0).standard_normal((3, len(TIME_S)))
    tapered = (x - x.mean(1, keepdims=True)) * scipy.signal.windows.tukey(len(TIME_S), 0.15)
    ratios = np.fft.rfftfreq(len(TIME_S), 1 / RATE_HZ).clip(1e-9) / CENTRES[:, None, None]
    gains = ratios**0.5 * np.exp(-(np.log2(ratios) ** 2) / (2 * 0.35**2))
    z = scipy.signal.hilbert(np.fft.irfft(np.fft.rfft(tapered) * gains))[..., ::4] / 2  # ours are at 32 Hz
    power = np.abs(z) ** 2 + 0.01
    unit = z / np.sqrt(power.mean(-1, keepdims=True))
    coherency = np.einsum("bit,bjt->bij", unit, unit.conj()) / z.shape[-1]
    amplitude = scipy.stats.zscore(np.sqrt(power), axis=-1)
    expected = {
        "level": np.log(power.mean(-1)) / 2,
        "lulls": np.log(0.05 + np.log(power.mean(-1) / scipy.stats.gmean(power, axis=-1))),
        "bursts": np.log((power**2).mean(-1) / power.mean(-1) ** 2),
        "lagged": np.log((coherency.imag**2).mean(-1) + 1e-3),
        "most_lagged": np.log((coherency.imag**2).max(-1) + 1e-3),
        "harmonic": [np.abs((unit[k] ** 2 * unit[k + 2].conj()).mean(-1)) ** 0.5 for k in range(5)],
        "coupling": [np.abs((unit[slow] * amplitude[fast]).mean(-1)) ** 0.5 for slow, fast in PAIRS],
        "most_coherent": np.sort(np.abs(coherency) ** 2)[..., -2],
    }
    for name, values in rhythms(*x).items():
        np.testing.assert_allclose(values.T, expected[name], atol=0.01, err_msg=name)


def test_only_a_lag_counts_as_lagged_coherence():
    together, lagging = (rhythms(wave(8), wave(8, phase)) for phase in (0, np.pi / 2))
    assert [each["most_coherent"][0, 4] for each in (together, lagging)] == pytest.approx([1, 1], abs=0.01)
    assert [np.exp(each["most_lagged"][0, 4]) for each in (together, lagging)] == pytest.approx([0, 1], abs=0.01)


def test_coupling_finds_the_wave_that_carries_the_bursts():
    found = rhythms(wave(2) + wave(16) * (1 + wave(2) / 100), wave(2) + wave(16) * (1 + wave(3) / 100))
    coupled, apart = found["coupling"][:, PAIRS.index((0, 6))] ** 2
    assert (coupled, apart) == pytest.approx((0.5**0.5, 0), abs=0.1)


def test_white_noise_has_its_density_in_every_filter():
    x = 10 * np.random.default_rng(0).standard_normal((400, len(TIME_S)), np.float32)
    density = np.exp(2 * bands.log_amplitudes(*bands.tapered_spectra(x, RATE_HZ), 24)).mean(0)
    kept_by_the_taper = 1 - 0.15 * 5 / 8
    np.testing.assert_allclose(density, 100 / RATE_HZ * kept_by_the_taper, rtol=0.15)
