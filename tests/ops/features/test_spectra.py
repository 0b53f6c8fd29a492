"""LFCC against NumPy's FFT and SciPy's DCT."""

import jax.numpy as jnp
import numpy as np
import scipy.fft

from seizure_jax.ops.features.spectra import Framing, lfcc


def test_lfcc():
    x = 30 * np.random.default_rng(0).normal(size=5000)
    edges, hertz, expected = np.linspace(0.3, 60, 22), np.fft.rfftfreq(1024, 1 / 250), []
    for start in (int(37.5 * k + 0.5) for k in range(132)):
        magnitude = np.abs(np.fft.rfft(x[start : start + 75] * np.hamming(75), 1024))
        energies = [magnitude @ np.interp(hertz, edges[m : m + 3], [0, 1, 0]) for m in range(20)]
        expected.append(scipy.fft.dct(np.log(energies))[:15] / 2 * np.sqrt(2 / 20))
    np.testing.assert_allclose(lfcc(Framing(75, 37.5).cut(x), 250), expected, atol=1e-3)
    assert np.isfinite(lfcc(jnp.zeros((1, 75)), 250)).all()
