"""What amplifiers add is gone from the first sample to the last, and the EEG is kept."""

import functools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from seizure_jax import UserError
from seizure_jax.eeg.signals import edges, filters, joined_filter
from seizure_jax.eeg.signals.preparation import RateGroup, prepare
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.eeg.signals.source import ArraySource
from tests.support.recordings import read_all, sine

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


@pytest.mark.parametrize("down", [1, 2, 3, 8])
@pytest.mark.parametrize("notch_hz", [(), (50.0, 60.0)])
def test_one_filter_equals_the_three_in_turn(down, notch_hz):
    values = 20_000 + np.random.default_rng(0).normal(0, 30, (2, 9000))
    source = filters.extended(lambda start, stop: values[:, start:stop], 9000)
    notched = functools.partial(filters.notch_to_nyquist, source, notch_hz, 125.0 * down)
    resampled = functools.partial(filters.resample, notched, Fraction(1, down))
    joined = joined_filter.notch_decimate_highpass(source, notch_hz, down, 0.5, 125.0, -7, 1002)
    np.testing.assert_allclose(joined, filters.highpass(resampled, 0.5, 125.0, -7, 1002), atol=1e-8)


def test_resampling_has_scipys_own_filter():
    values = np.random.default_rng(0).normal(size=(1, 2000))
    ours = filters.resample(lambda start, stop: values[:, start:stop], Fraction(1, 2), 100, 900)
    np.testing.assert_allclose(ours, signal.resample_poly(values, 1, 2, axis=1)[:, 100:900], atol=1e-12)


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


def test_a_dataset_is_filtered_in_stages_since_runs_know_it_by_its_bits():
    values = np.random.default_rng(0).normal(0, 30, (2, 9000))
    groups = [RateGroup(lambda start, stop: values[:, start:stop], 9000, Fraction(256))]
    spec = SignalSpec(("a", "b"), 128.0, notch_hz=(50.0,), highpass_hz=0.5)
    stream = edges.continued(groups[0].read, 9000, 256.0, filters.highpass_reach_s(0.5), (50.0,))
    stream = functools.partial(filters.notch_to_nyquist, stream, (50.0,), 256.0)
    stream = functools.partial(filters.resample_in_blocks, stream, Fraction(1, 2))
    in_stages = filters.highpass(stream, 0.5, 128.0, 0, 4500)
    np.testing.assert_array_equal(prepare(groups, spec)(0, 4500), in_stages.astype(np.float32))
    np.testing.assert_allclose(prepare(groups, spec, joins_filters=True)(0, 4500), in_stages, atol=1e-5)
