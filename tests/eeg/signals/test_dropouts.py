import mne
import numpy as np
import pytest
from scipy import signal

from seizure_jax.eeg.montage import BIPOLAR_23
from seizure_jax.eeg.signals.dropouts import without_dropouts
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.eeg.signals.source import ArraySource
from seizure_jax.files import find_files
from tests.support.recordings import Signal, write_edf

RATE_HZ, CHANNELS = 128, ("C3", "C4", "O1")


def eeg(seconds=400, seed=0):
    """Noise of 20 uV with a falling spectrum, on offsets of some mV."""
    x = signal.lfilter([1], [1, -0.9], np.random.default_rng(seed).standard_normal((3, seconds * RATE_HZ)))
    return 20 * x / x.std() + [[5000], [-3000], [0]]


def reader_of(x):
    return without_dropouts(SignalReader(ArraySource(x, RATE_HZ, CHANNELS), SignalSpec(CHANNELS, RATE_HZ)))


def times(reader):
    return [(span.start_s, span.stop_s) for span in reader.spans]


def between(start_s, stop_s):
    return np.s_[:, round(start_s * RATE_HZ) : round(stop_s * RATE_HZ)]


@pytest.mark.parametrize(
    "filling",
    [0.0, 812.5, np.nan, np.random.default_rng(1).normal(0, 1, (3, 90 * RATE_HZ)), eeg(90, 2) / 20],
    ids=["zeros", "a constant", "not numbers", "white noise", "coloured noise"],
)
def test_a_dropout_is_left_out_with_its_edges_and_named(filling):
    x = eeg()
    x[between(250.5, 340.5)] = filling  # across two reads
    reader = reader_of(x)
    assert times(reader) == [(0, 250), (341, 400)]
    assert reader.doubts()[0].startswith("There is no EEG at 250-341 s")
    np.testing.assert_allclose(reader.read(reader.spans[1], 0, 100), x[:, 341 * RATE_HZ :][:, :100].T, 1e-6)


def test_dropouts_at_the_ends_side_by_side_and_throughout():
    x = eeg(100)
    for start_s, stop_s in ((0, 10), (40, 50), (51, 60), (95, 100)):
        x[between(start_s, stop_s)] = 0
    assert times(reader_of(x)) == [(11, 39), (61, 94)]
    assert times(reader_of(np.random.default_rng(0).normal(0, 1, x.shape))) == []


def test_what_is_no_dropout():
    short, one_channel, quiet = eeg(), eeg(), eeg()
    short[between(10, 12)] = 0
    one_channel[:2] = 0
    quiet[between(100, 200)] /= 4
    for x in (short, one_channel, quiet, eeg() / 20, eeg() / 1e6):
        assert (times(reader := reader_of(x)), reader.remarks) == ([(0, 400)], [])


def test_real_eeg_has_none(data):
    for path in [*find_files(data / "chbmit_clips", ".edf")[::8], *find_files(data / "background", ".edf")[::8]]:
        file = open_recording(path)
        reader = SignalReader(file, SignalSpec(("F7-T7", "T7-P7", "F8-T8", "C3-P3"), missing_channels="absent"))
        assert without_dropouts(reader) is reader, path


@pytest.mark.parametrize("gain", [1e-2, 1e-3])
def test_real_seizures_in_the_wrong_unit_have_none_though_muscle_is_nearly_white(data, gain):
    for name in ("siena_clips/PN03/PN03-2_ictal.edf", "chbmit_long/chb04/chb04_28_long2.edf"):
        raw = mne.io.read_raw_edf(data / name, preload=True, verbose="error").apply_function(lambda x: gain * x)
        reader = SignalReader(open_recording(raw), SignalSpec(BIPOLAR_23[:18], 128.0, missing_channels="absent"))
        assert without_dropouts(reader) is reader


def test_long_records_are_skipped_whole_and_not_called_flat(tmp_path):
    x = eeg() - eeg().mean(axis=1, keepdims=True)
    x[between(118, 122)] = 0
    path = write_edf(
        tmp_path / "a.edf", [Signal(name, row, RATE_HZ) for name, row in zip(CHANNELS, x, strict=True)], record_s=20
    )
    reader = without_dropouts(SignalReader(open_recording(path), SignalSpec(CHANNELS, RATE_HZ)))
    assert times(reader) == [(0, 100), (140, 400)]
    assert "flat for 4 s" in reader.doubts()[0] and "whole records of 20 s" in reader.doubts()[0]
