"""`data.standardise_recording`, against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import signal

from seizure_jax.eeg.signals import standardising
from seizure_jax.eeg.signals.arrays import EpochReader, open_continuous, open_epochs
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.errors import UserError
from tests.support.recordings import Signal, read_all, sine, write_edf

NAMES = ("C3", "C4")
SPEC = SignalSpec(NAMES, 256, standardise_recording=True)


def noise(samples):
    """With unequal sizes and offsets, and louder towards its end."""
    x = np.random.default_rng(0).standard_normal((2, samples)) * np.linspace(1, 3, samples)
    return x * [[10], [40]] + [[300], [-20]]


def standardise(x):
    return (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)


def read(x, rate_hz, piece=7000):
    reader = SignalReader(open_continuous(x, rate_hz, NAMES), SPEC)
    (span,) = reader.file.spans
    length = reader.length(span)
    return np.concatenate([reader.read(span, k, min(k + piece, length)) for k in range(0, length, piece)]).T


@pytest.mark.parametrize("rate_hz", [256, 250, 400, 512])
def test_it_equals_standardising_and_then_resampling_by_fft(rate_hz):
    x = noise(300 * rate_hz + 7)
    expected = signal.resample(standardise(x), int(x.shape[1] * 256 / rate_hz), axis=1)
    np.testing.assert_allclose(read(x, rate_hz), expected, atol=2e-5)


@pytest.mark.parametrize("rate_hz", [250, 512])
def test_a_long_recording_is_resampled_in_blocks_with_nearly_the_same_result(monkeypatch, rate_hz):
    """White noise is the worst case, since the difference comes from what lies near the Nyquist frequency."""
    monkeypatch.setattr(standardising, "LONGEST_FFT_S", 600)
    x = noise(1300 * rate_hz)
    difference = read(x, rate_hz) - signal.resample(standardise(x), 1300 * 256, axis=1)
    assert 1e-5 < difference.std() < 0.005
    assert np.abs(difference).max() < 0.02


def test_the_spans_between_gaps_share_one_scale_and_a_flat_channel_is_zero(tmp_path):
    signals = [Signal("C3", noise(20 * 256)[1]), Signal("C4", np.full(20 * 256, 70.0))]
    file = open_recording(write_edf(tmp_path / "a.edf", signals, onsets=[*range(10), *range(50, 60)]))
    reader = SignalReader(file, SPEC)
    found = np.concatenate([reader.read(span, 0, 2560) for span in file.spans]).T
    np.testing.assert_allclose(found[:1], standardise(noise(20 * 256)[1:]), atol=1e-3)
    assert not found[1].any()
    assert "C4" in " ".join(reader.doubts())


def test_a_pair_of_electrodes_at_two_rates(tmp_path):
    path = write_edf(tmp_path / "a.edf", [Signal("C3", sine(5, 8, 512, 90), 512), Signal("C4", sine(5, 8, 128), 128)])
    found = read_all(path, ["C3-C4"], standardise_recording=True)
    np.testing.assert_allclose(found[:, 0], sine(5, 8, size=np.sqrt(2)), atol=2e-3)


def test_each_epoch_is_standardised_alone():
    epochs = np.stack(np.split(noise(1024), 4, axis=1))
    found = list(EpochReader(open_epochs(epochs, 256, NAMES), SPEC).epochs(256))
    np.testing.assert_allclose(found, [standardise(epoch).T for epoch in epochs], atol=1e-5)


def test_it_takes_no_filter():
    with pytest.raises(UserError, match=r"takes neither data\.highpass_hz nor data\.notch_hz"):
        SignalSpec(notch_hz=(50,), standardise_recording=True)


def test_only_a_spec_that_has_it_gives_a_dataset_another_name():
    released = (
        "SignalSpec(channels=('C3', 'C4'), rate_hz=256, common_average=False, notch_hz=(), remove_mean=False, "
        "highpass_hz=0.0, missing_channels='refuse', remove_tones=False)"
    )
    assert repr(SignalSpec(NAMES, 256)) == released != repr(SPEC)
