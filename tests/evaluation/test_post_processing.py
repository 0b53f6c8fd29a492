import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seizure_jax
from seizure_jax import UserError
from seizure_jax.eeg.events import Event
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from tests.support.configs import post_processing_rule
from tests.support.recordings import times

DEFAULT = PostProcessing(**seizure_jax.load_config("best:demo").detect.to_dict())


def exact(seizure, window=4, stride=4, share=0.5, seconds=1200):
    """What a classifier says that calls a window seizure when more than `share` of it is."""
    start_s = np.arange(0.0, seconds - window + 1, stride)
    held = np.array([seizure.overlap_s(start, start + window) for start in start_s])
    return Trace(start_s, start_s + window, (held > share * window).astype(float))


def pattern(text):
    """A window of 10 s for each character; a space is a gap in the recording."""
    kept = np.flatnonzero([character != " " for character in text])
    return Trace(10.0 * kept, 10.0 * kept + 10, np.array([float(text[k] == "#") for k in kept]))


def test_a_seizure_with_two_windows_of_three_is_one_event():
    start_s = np.arange(0.0, 400, 4)
    trace = Trace(start_s, start_s + 4, ((start_s >= 120) & (start_s < 240) & (start_s % 12 < 8)).astype(float))
    assert post_processing_rule(0.5, 10, 30, "absorb").events(trace) == []
    assert (
        times(post_processing_rule(0.5, 10, 30, "merge").events(trace)) == times(DEFAULT.events(trace)) == [(120, 236)]
    )


@pytest.mark.parametrize("stride", [4, 2, 1])
@pytest.mark.parametrize(("start_s", "stop_s"), [(0, 6), (101, 107), (300, 900), (1194, 1200)])
def test_the_default_keeps_short_long_and_first_seizures(stride, start_s, stop_s):
    (event,) = DEFAULT.events(exact(Event(start_s, stop_s), stride=stride, share=0))
    assert start_s - 4 < event.start_s <= start_s and stop_s <= event.stop_s < stop_s + 4


def test_overlapping_windows_sharpen_an_events_edges():
    assert times(DEFAULT.events(exact(Event(101, 141), window=20, stride=2, share=0.5))) == [(101, 141)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [("#.#.#", [(0, 50)]), ("#..#", []), ("##...#", []), ("## #", []), ("###...###", [(0, 30), (60, 90)])],
)
def test_merging_counts_the_runs_and_not_the_pauses_and_stops_at_a_gap(text, expected):
    assert times(post_processing_rule(0.5, 30, 30, "merge").events(pattern(text))) == expected


@given(st.text("#. ", min_size=1, max_size=30).filter(str.strip), st.integers(0, 50), st.integers(0, 50))
def test_absorbing_against_a_plain_loop_and_merging_loses_none_of_it(text, min_seconds, gap_seconds):
    expected, can_absorb, start = [], False, None
    for place, character in enumerate(text + "."):
        if character == "#" and start is None:
            start = 10 * place
        elif character != "#" and start is not None:
            if can_absorb and start - expected[-1][1] < gap_seconds:
                expected[-1] = expected[-1][0], 10 * place
            elif 10 * place - start >= min_seconds:
                expected, can_absorb = [*expected, (start, 10 * place)], True
            start = None
        can_absorb &= character != " "
    assert times(post_processing_rule(0.5, min_seconds, gap_seconds, "absorb").events(pattern(text))) == expected
    merged = times(post_processing_rule(0.5, min_seconds, gap_seconds, "merge").events(pattern(text)))
    assert all(any(a <= start and stop <= b for a, b in merged) for start, stop in expected)


def test_smoothing_by_hand():
    smoothed = pattern("#..# ##.").smoothed(20)
    np.testing.assert_allclose(smoothed.probability, [1 / 2, 1 / 3, 1 / 3, 1 / 2, 1, 2 / 3, 1 / 2])
    assert smoothed.lookahead_s == 10


def test_an_alarm_waits_for_its_window_for_the_least_length_and_for_smoothing():
    seizure = Event(101, 161)
    trace = exact(seizure, window=23, stride=23, share=0)
    assert (DEFAULT.events(trace)[0].start_s, DEFAULT.alarm_s(trace, seizure)) == (92, 115)
    assert post_processing_rule(0.5, 30, 30, "merge").alarm_s(trace, seizure) == 138
    assert DEFAULT.alarm_s(trace.smoothed(46), seizure) == 138
    assert DEFAULT.alarm_s(trace, Event(500, 520)) is None
    assert DEFAULT.alarm_s(pattern("#" * 30), seizure) == 110, "a detector that is always on is not early"


def test_an_unknown_rule():
    with pytest.raises(UserError, match=r"detect\.rule must be one of merge, absorb"):
        post_processing_rule(0.5, 5, 30, "drop")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("####......", [(0, 40)]),  # at the file's edge
        (".###......", []),
        ("#..####...#.....", [(30, 110)]),
        ("####........##.....####", [(0, 40), (190, 230)]),
        ("####  #", [(0, 40)]),  # spaces are a gap in the recording
    ],
)
def test_absorbing_by_hand(text, expected):
    kept = np.array([k for k, mark in enumerate(text) if mark != " "])
    trace = Trace(10.0 * kept, 10.0 * kept + 10, np.array([float(text[k] == "#") for k in kept]))
    assert times(post_processing_rule(0.5, min_seconds=40, gap_seconds=80).events(trace)) == expected
