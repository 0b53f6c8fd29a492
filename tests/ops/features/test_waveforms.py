"""The features of a wave's shape, on a signal whose answer is known."""

import numpy as np
import pytest

from seizure_jax.models.evolving_rhythms import CENTRES_HZ
from seizure_jax.ops.features import bands, waveforms
from tests.support.recordings import sine


def test_the_waveform_of_a_sine():
    spectra, hertz = bands.tapered_spectra(sine(5, 4, 128)[None].astype(np.float32), 128)
    (features,), (pitch,) = waveforms.waveforms(spectra, hertz, CENTRES_HZ[:7])
    assert pitch[2] == pytest.approx(np.log2(5 / 4), abs=0.01)
    assert features[4] > 0.95, "it repeats after a fifth of a second, in the range from 4 to 5.4 Hz"
    assert features[6] < -0.5, "and is opposed to itself after half of that"
    skew, _, log_kurtosis, _ = features[-4:]
    assert skew < 0.05
    assert np.exp(log_kurtosis) - 0.1 == pytest.approx(1.5, rel=0.1)  # the taper adds a little
