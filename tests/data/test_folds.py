import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seizure_jax import UserError
from seizure_jax.data.folds import Protocol, plan_folds
from seizure_jax.eeg.recording import Segment
from seizure_jax.pipeline.batches import NO_SEGMENT, evaluation_batches, merge, training_batches

CLASSES = ("background", "seizure")


def corpus(patients, seed=0):
    """Each patient has two seizures, of a few segments each."""
    random, segments = np.random.default_rng(seed), []
    for patient in (f"p{k}" for k in range(patients)):
        names = [name for k in "12" for name in [""] * random.integers(6, 20) + [patient + k] * random.integers(2, 6)]
        segments += [Segment(patient, patient, 4.0 * k, 4.0, int(bool(name)), name) for k, name in enumerate(names)]
    return segments


def parts(plan):
    return plan.train, plan.validation, plan.test


def test_the_papers_round():
    segments = [Segment("a", "p", k, 1, int(k < 665)) for k in range(4000)]
    first, second = plan_folds(segments, CLASSES, Protocol("random", 2, balance=True), 0)
    assert [((part < 665).sum(), (part >= 665).sum()) for part in parts(first)] == [(465, 465), (100, 100), (100, 100)]
    assert len(set(np.concatenate(parts(first))) ^ set(np.concatenate(parts(second)))) > 665, "background is drawn anew"


@settings(max_examples=30)
@given(st.sampled_from(["random", "kfold", "patient", "seizure"]), st.integers(3, 6), st.integers(0, 99))
def test_nothing_is_in_two_parts(protocol, folds, seed):
    segments = corpus(7, seed)
    plans = plan_folds(segments, CLASSES, Protocol(protocol, folds), seed)
    unit = {"patient": lambda k: segments[k].patient, "seizure": lambda k: segments[k].seizure or k}.get(protocol, int)
    assert len(plans) == folds
    for plan in plans:
        assert sorted(np.concatenate(parts(plan))) == list(range(len(segments)))
        for one, other in itertools.combinations(parts(plan), 2):
            assert len(one) and len(other) and not set(map(unit, one)) & set(map(unit, other))
    if protocol != "random":
        assert sorted(np.concatenate([plan.test for plan in plans])) == list(range(len(segments)))


def test_as_many_folds_as_patients_is_leave_one_out():
    segments = corpus(5)
    tested = [
        {segments[k].patient for k in plan.test} for plan in plan_folds(segments, CLASSES, Protocol("patient", 5), 0)
    ]
    assert sorted(map(tuple, tested)) == [(f"p{k}",) for k in range(5)]


def test_under_seizure_the_background_is_split_in_runs():
    segments = corpus(1)
    background = [k for k, segment in enumerate(segments) if not segment.label]
    plans = plan_folds(segments, CLASSES, Protocol("seizure", 2, validation_fraction=0), 0)
    assert [k for plan in plans for k in plan.test if k in background] == background


@pytest.mark.parametrize(
    ("segments", "protocol", "message"),
    [
        (
            corpus(3),
            Protocol("patient", 10),
            r"Too few patients for 10 folds .* there are 3\. Pass --config\.cv\.folds=3",
        ),
        (corpus(1), Protocol("kfold", 20), "Too few seizure segments for 20 folds"),
        (corpus(2), Protocol("seizure", 10), "Too few seizures for 10 folds"),
        (corpus(1)[:5], Protocol("random", 1), "no seizure segments"),
        (corpus(3), Protocol("official", 1), "Only TUSZ"),
        ([Segment("Z001", "", 0, 1, k % 2) for k in range(9)], Protocol("patient", 2), "Bonn identifies none"),
        (corpus(3), Protocol("loso", 3), "must be one of random, kfold, patient, seizure, .*; got 'loso'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_work_is_refused(segments, protocol, message):
    with pytest.raises(UserError, match=message):
        plan_folds(segments, CLASSES, protocol, 0)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=4), st.integers(1, 9))
def test_unequal_folds_and_partial_batches(sizes, rows):
    random = np.random.default_rng(0)
    lengths = random.choice([20, 30, 40], 40)
    folds = [np.sort(random.permutation(40)[:size]) for size in sizes]
    steps = merge([evaluation_batches(fold, lengths, rows) for fold in folds], lengths, (len(folds), rows))
    for number, fold in enumerate(folds):
        assert sorted(k for step in steps for k in step.segments[number] if k != NO_SEGMENT) == fold.tolist()
        assert {k for batch in training_batches(fold, lengths, rows, random) for k in batch} == set(fold)
    assert all((lengths[step.segments[step.segments != NO_SEGMENT]] == step.length).all() for step in steps)
