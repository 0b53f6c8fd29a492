"""What amplifiers add is gone from the first sample to the last, and the EEG is kept."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import seizure_jax
from seizure_jax import UserError
from seizure_jax.eeg import montage
from seizure_jax.eeg.signals import filters
from seizure_jax.eeg.signals.offsets import levelled
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.eeg.signals.source import ArraySource
from seizure_jax.jobs.build import open_dataset
from tests.support.recordings import ELECTRODES, Signal, read_all, sine, write_edf

RATES = [(256, 256), (256, 128), (500, 128), (256, 100), (500, 100), (200, 110), (128, 256), (173.61, 128)]


def prepared(values, rate, target, **options):
    return read_all(ArraySource(values[None], rate, ["CZ"]), ["CZ"], target, **{"highpass_hz": 0.5} | options)[:, 0]


def clock(seconds, rate):
    return np.arange(round(seconds * rate)) / rate


@pytest.mark.parametrize(("rate", "target"), RATES)
@pytest.mark.parametrize("seconds", [2, 30])
def test_offsets_and_drift_vanish_to_the_edges(rate, target, seconds):
    t = clock(seconds, rate)
    assert np.abs(prepared(20_000 + 0 * t, rate, target, notch_hz=(50, 60))).max() < 1e-6
    assert np.abs(prepared(20_000 - 600 * t + 10 * t**2, rate, target)).max() < 0.01
    settling, wandering = 20_000 * np.exp(-t / 30), 20_000 * np.sin(2 * np.pi * t / 200 + 1)
    assert max(np.abs(prepared(drift, rate, target)).max() for drift in (settling, wandering)) < 1


@pytest.mark.parametrize(("rate", "target"), RATES)
@pytest.mark.parametrize("hertz", [50, 60, 49.9, 60.1])
def test_mains_vanishes_to_the_edges_and_does_not_alias(rate, target, hertz):
    for seconds, phase in ((2, 0), (9.3, 1), (4, 2)):
        mains = 100 * np.sin(2 * np.pi * hertz * clock(seconds, rate) + phase)
        left = np.abs(prepared(mains + 20_000, rate, target, notch_hz=(50, 60))).max()
        assert left < (0.1 if hertz in (50, 60) else 2)


def test_mains_at_half_the_files_own_rate():
    assert np.abs(prepared(100 * np.cos(np.pi * np.arange(400)), 100, 128, notch_hz=(50, 60))).max() < 1


@pytest.mark.parametrize(("rate", "target"), RATES)
def test_the_eeg_is_kept(rate, target):
    for hertz, gain in ((0.5, 0.5), (1, 1), (3, 1), (30, 1)):
        read = prepared(sine(hertz, 20, rate), rate, target, notch_hz=(50, 60))
        error = np.abs(read - gain * sine(hertz, 21, target)[: len(read)])
        assert error[5 * target : -5 * target].max() < 0.5
        assert hertz != 3 or error.max() < 12  # past an edge the signal can only be guessed


@settings(max_examples=30)
@given(st.sampled_from(RATES), st.integers(-300, 9000), st.integers(1, 2000), st.sampled_from([3, 200]))
def test_a_piece_equals_that_part_of_the_whole(rates, start, length, seconds):
    values = 20_000 + np.random.default_rng(0).normal(0, 30, (1, round(seconds * rates[0])))
    spec = SignalSpec(("CZ",), rates[1], notch_hz=(50,), highpass_hz=0.5)
    reader = SignalReader(ArraySource(values, rates[0], ["CZ"]), spec)
    (span,) = reader.file.spans
    start = min(start, reader.length(span))
    whole = reader.read(span, -300, reader.length(span) + 2000)
    np.testing.assert_allclose(reader.read(span, start, start + length), whole[300 + start :][:length], atol=1e-3)


@pytest.mark.parametrize("ratio", ["1/2", "32/125", "25/64", "2", "32/25", "1/8", "12800/17361"])
def test_resampling_in_blocks_equals_scipys(ratio):
    values = np.random.default_rng(0).normal(size=(2, 60_000))
    source = filters.extended(lambda start, stop: values[:, start:stop], 60_000)
    ours, theirs = (each(source, Fraction(ratio), -7, 7001) for each in (filters.resample_in_blocks, filters.resample))
    np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_without_a_high_pass_a_notch_is_as_runs_before_that_key_had_it():
    values = np.random.default_rng(0).normal(0, 30, 1024)
    expected = np.convolve(np.pad(values, 256, "edge"), signal.firwin(513, [48.5, 51.5], fs=256), "valid")
    np.testing.assert_allclose(prepared(values, 256, 256, highpass_hz=0, notch_hz=(50,)), expected, atol=1e-4)
    stored = {"channels": ["CZ"], "rate_hz": 256, "common_average": False, "notch_hz": [50], "remove_mean": False}
    assert SignalSpec.from_json(stored) == SignalSpec(("CZ",), 256, notch_hz=(50,))


@pytest.mark.parametrize("options", [{"highpass_hz": 1e-9}, {"highpass_hz": 70}, {"missing_channels": "zero"}])
def test_settings_that_make_no_sense(options):
    with pytest.raises(UserError, match=f"data.{next(iter(options))} must be"):
        SignalSpec(("CZ",), 128, **options)


def reader_of(added):
    eeg = np.random.default_rng(0).normal(0, 20, 600 * 64)
    return SignalReader(ArraySource((eeg + added(clock(600, 64)))[None], 64, ["CZ"]), SignalSpec(("CZ",), 64)), eeg


@pytest.mark.parametrize(
    ("added", "said", "removed"),
    [
        (lambda t: 20 + 900 * (t > 64) * (t < 70) + 300 * np.sin(t * 6), "", False),
        (lambda t: -20_000 + 0 * t, "has offsets of up to 2000", True),
        (lambda t: 5 * t - 1500, "drifts over", True),
        (lambda t: 200 * np.sin(t / 5), "drifts over", True),
        (lambda t: 500 * np.sin(t * 0.8), "offset from zero", False),
        (lambda t: 70 + 0 * t, "offset from zero for 600 s in CZ", False),
        (lambda t: 2000 * (t >= 540), "offset from zero for 60 s in CZ", False),
    ],
)
def test_an_offset_is_removed_or_warned_of_and_an_ordinary_signal_left_alone(added, said, removed):
    reader, eeg = reader_of(added)
    chosen = levelled(reader)
    read = chosen.read(reader.file.spans[0], 0, len(eeg))[:, 0]
    assert (chosen is not reader, len(chosen.doubts())) == (removed, bool(said))
    assert said in "".join(chosen.doubts())
    assert ((read - eeg).std() < 2 and abs(read.mean()) < 1) == removed


def test_training_segments_alone_show_an_offset():
    reader, _ = reader_of(lambda t: 2000 + 0 * t)
    reader.read_segments([(100, 4), (400, 4)])
    assert reader.quality.findings()[0].startswith("offset from zero for 8 s in CZ")


@pytest.mark.parametrize("highpass_hz", [0, 0.5])
def test_a_dataset_with_offsets_and_no_high_pass_is_warned_of(tmp_path, caplog, highpass_hz):
    for name, offset in (("level", 0), ("raised", 500)):
        write_edf(tmp_path / f"{name}.edf", [Signal("CZ", sine(9, 40) + offset)], notes=[(8, 12, b"seizure")])
    keys = {"source": str(tmp_path), "channels": "CZ", "segment_seconds": 4, "highpass_hz": highpass_hz}
    open_dataset(seizure_jax.load_config("adindrnn:recordings", {f"data.{k}": v for k, v in keys.items()}))
    warned = [message for message in caplog.messages if "highpass_hz" in message]
    assert [("raised" in each, "level" in each) for each in warned] == ([] if highpass_hz else [(True, False)])


def test_each_side_on_its_own_ear():
    labels = [f"EEG {name}-{'A1' if name[-1] in '1357' or name == 'CZ' else 'A2'}" for name in ELECTRODES]
    source = ArraySource(np.random.default_rng(0).normal(size=(19, 256)), 256, labels, "a.edf")
    with pytest.raises(UserError, match=r"a\.edf has no CZ-PZ, FZ-CZ, .*--channels"):
        read_all(source, montage.BIPOLAR_17)
    is_absent = np.isnan(read_all(source, montage.BIPOLAR_17, missing_channels="absent", highpass_hz=0.5))
    assert (is_absent == np.isin(montage.BIPOLAR_17, ["CZ-PZ", "FZ-CZ"])).all()
    with pytest.raises(UserError, match=r"gives 1 of the channels .* and 4 are needed.*--channels"):
        read_all(ArraySource(np.ones((2, 9)), 256, ["C3", "P3"]), montage.BIPOLAR_17, missing_channels="absent")


def test_the_clinical_order():
    def ordered(names):
        return [" ".join(names[k] for k in chain) for chain in montage.chains(names)]

    assert ordered(["ECG", *montage.BIPOLAR_17, "T4-T6"]) == [
        *("FP1-F7 F7-T7 T7-P7 P7-O1", "FP2-F8 F8-T8 T4-T6 P8-O2"),
        *("FP1-F3 F3-C3 C3-P3 P3-O1", "FP2-F4 F4-C4 C4-P4 P4-O2", "FZ-CZ CZ-PZ", "ECG"),
    ]
    assert ordered(["Cz-Avg", "C3-Avg", "T3-Avg", "Fp1-Avg"]) == ["Fp1-Avg T3-Avg", "C3-Avg", "Cz-Avg"]
