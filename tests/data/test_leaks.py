"""No sample is in two splits, whatever the protocol. These tests count seconds themselves."""

import dataclasses
import datetime
import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seizure_jax import UserError
from seizure_jax.data import folds
from seizure_jax.data.folds import plan_folds
from seizure_jax.data.leaks import PROMISES, check_plans
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.segmentation import LABELLINGS, cut
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.eeg.signals.source import Span
from tests.support.configs import cv_config

CLASSES = ("background", "seizure")


def recordings(patients, each, seed):
    """The last seizure of each runs into the leftover at its end. A patient is in two official sets, as in TUSZ."""
    random = np.random.default_rng(seed)
    for patient, number in itertools.product(range(patients), range(each)):
        onset_s, end_s = int(random.integers(20, 60)), int(random.integers(280, 300))
        seizures = Event(onset_s, onset_s + 40), Event(end_s - int(random.integers(26, 40)), end_s)
        start = datetime.datetime(2000, 1, 9 - number)
        split = "dev" if patient == number == 0 else "train"
        yield Recording(f"p{patient}_{number}", f"p{patient}", Path(), (Span(0, end_s),), seizures, start, split)


def planned(protocol, labelling="inside", lengths=(6, 9, 12), seed=0, **cv):
    whole = list(recordings(*{"chronological": (1, 6), "official": (4, 2)}.get(protocol, (6, 1)), seed))
    segments = [segment for recording in whole for seconds in lengths for segment in cut(recording, seconds, labelling)]
    segments.sort(key=lambda segment: (segment.recording, segment.start_s))
    sources = np.array([int(segment.patient[1]) % 2 * (protocol == "source") for segment in segments])
    cv = cv_config(protocol, 3, first_hours=0.2, step_hours=0.05, **cv)
    return segments, plan_folds(segments, CLASSES, cv, seed, sources, whole)


def seconds_in_two_splits(segments, plan):
    def thirds(split):
        members = (segments[index] for index in split)
        return {
            (s.recording, k) for s in members for k in range(round(3 * s.start_s), round(3 * (s.start_s + s.seconds)))
        }

    return sum(len(thirds(one) & thirds(other)) for one, other in itertools.combinations(vars(plan).values(), 2)) / 3


@pytest.mark.parametrize("protocol", PROMISES)
@settings(max_examples=8)
@given(st.sampled_from(LABELLINGS), st.sampled_from([(7,), (6, 9, 12), (4, 8)]), st.booleans(), st.integers(0, 99))
def test_no_sample_is_in_two_splits(protocol, labelling, lengths, balance, seed):
    segments, plans = planned(protocol, labelling, lengths, seed, balance=balance)
    for plan in plans:
        assert min(map(len, vars(plan).values())) > 0
        assert seconds_in_two_splits(segments, plan) == 0
        for unit in {"seizure", "patient"} & set(PROMISES[protocol]):
            names = [{getattr(segments[k], unit) for k in split} - {""} for split in vars(plan).values()]
            assert sum(map(len, names)) == len(set().union(*names))


@pytest.mark.parametrize("protocol", ["random", "kfold", "seizure"])
def test_without_the_guard_samples_leak_and_the_check_says_so(protocol, caplog):
    segments, plans = planned(protocol, disjoint=False)
    assert max(seconds_in_two_splits(segments, plan) for plan in plans) > 0
    assert "The folds leak" in caplog.text


def test_a_broken_guard_stops_the_run(monkeypatch):
    monkeypatch.setattr(folds, "overlap_groups", lambda segments: np.arange(len(segments)))
    with pytest.raises(UserError, match=r"The folds leak\. .* segments share samples"):
        planned("random")


@pytest.mark.parametrize(
    ("protocol", "train", "test", "leak"),
    [
        ("random", [0], [1], "share samples"),
        ("seizure", [2], [3], "1 seizures are in two sets"),
        ("patient", [0], [2], "1 patients are in two sets"),
        ("official", [0], [2], "1 patients are in two sets"),
        ("source", [0], [4], "1 tested corpora"),
        ("chronological", [2], [0], "start before an earlier set has ended"),
    ],
)
def test_the_check_finds_each_kind_of_leak(protocol, train, test, leak):
    first, second = recordings(2, 1, 0)
    ictal = [segment for segment in cut(first, 6, "exact") if segment.label]
    segments = [cut(first, 6, "exact")[0], cut(first, 9, "exact")[0], *ictal[:2], cut(second, 6, "exact")[0]]
    plan = {"train": np.array(train), "validation": np.array([], int), "test": np.array(test)}
    check = check_plans(protocol, [plan], segments, np.zeros(5, int), [first])
    assert (check["passed"], len(check["leaks"]), leak in check["summary"]) == (False, 1, True)
    assert check_plans("kfold", [plan], segments, np.zeros(5, int))["passed"] == (protocol != "random")


def test_the_past_trains_and_each_step_joins_it():
    segments, plans = planned("chronological", "exact", (6,), validation_fraction=0)
    lengths_s = {recording.name: recording.recorded_s for recording in recordings(1, 6, 0)}

    def time_s(index):  # their names run against their dates
        segment = segments[index]
        return segment.start_s + sum(length for name, length in lengths_s.items() if name > segment.recording)

    assert 720 <= min(map(time_s, plans[0].test)) < 726
    for plan, later in itertools.pairwise(plans):
        assert max(map(time_s, plan.train)) + 6 <= min(map(time_s, plan.test))
        assert 170 <= np.ptp([*map(time_s, plan.test)]) < 180 + 40
        assert len(set(plan.test) - set(later.train)) <= 1, "all but one that straddles the border"


def test_what_precedes_a_tested_seizure_does_not_train():
    whole = list(recordings(1, 6, 0))
    segments = [  # all the time between a recording's two seizures is the second's preictal state
        dataclasses.replace(s, seizure=f"{r.name}#2") if not s.label and s.start_s > r.seizures[0].start_s else s
        for r in whole
        for s in cut(r, 6, "exact")
    ]
    cv = cv_config("chronological", 4, validation_fraction=0, first_hours=0.2, step_hours=0.05)
    for plan in plan_folds(segments, CLASSES, cv, 0, recordings=whole):
        trained, tested = ({segments[k].seizure for k in split} - {""} for split in (plan.train, plan.test))
        assert trained and tested and not trained & tested


@pytest.mark.parametrize(
    ("patients", "cv", "message"),
    [(2, {}, r"data\.subject=NAME, one of p0, p1"), (1, {}, r"hold 0\.\d+ h.* cv\.first_hours is 5")],
)
def test_what_chronological_refuses(patients, cv, message):
    whole = list(recordings(patients, 2, 0))
    segments = [segment for recording in whole for segment in cut(recording, 6, "exact")]
    with pytest.raises(UserError, match=message):
        plan_folds(segments, CLASSES, cv_config("chronological", 3, **cv), 0, recordings=whole)


class Silent(SegmentSet):
    def signal_of(self, index):
        raise NotImplementedError


@pytest.mark.parametrize(("by", "unit"), [("overlap", "seizure"), ("recording", "recording"), ("patient", "patient")])
def test_shuffled_labels_reward_remembering_what_leaked(by, unit):
    segments = [segment for recording in recordings(6, 2, 0) for segment in cut(recording, 6, "inside")]

    def remembered(by):
        dataset = Silent("arrays", "", CLASSES, SignalSpec(("CZ",), 1), segments, 1)
        dataset.shuffle_labels(0, by)
        assert set(dataset.labels) == {0, 1}
        labelled = {(getattr(s, unit), s.label) for s in dataset.segments if getattr(s, unit)}
        return len(labelled) == len({name for name, _ in labelled})

    assert remembered(by) and not remembered("segment")
