"""The cross-validation protocols."""

import collections
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seizure_jax import UserError
from seizure_jax.data.folds import plan_folds
from seizure_jax.eeg.recording import Segment
from tests.support.configs import cv_config

CLASSES = ("background", "seizure")


def corpus(patients, seed=0):
    """Each patient has two seizures, of a few segments each."""
    random, segments = np.random.default_rng(seed), []
    for patient in (f"p{k}" for k in range(patients)):
        names = [name for k in "12" for name in [""] * random.integers(6, 20) + [patient + k] * random.integers(2, 6)]
        segments += [Segment(patient, patient, 4.0 * k, 4.0, int(bool(name)), name) for k, name in enumerate(names)]
    return segments


def splits(plan):
    return plan.train, plan.validation, plan.test


def test_the_papers_round():
    segments = [Segment("a", "p", k, 1, int(k < 665)) for k in range(4000)]
    first, second = plan_folds(segments, CLASSES, cv_config("random", 2, balance=True), 0)
    assert [((split < 665).sum(), (split >= 665).sum()) for split in splits(first)] == [
        (465, 465),
        (100, 100),
        (100, 100),
    ]
    assert len(set(np.concatenate(splits(first))) ^ set(np.concatenate(splits(second)))) > 665, (
        "background is drawn anew"
    )


@settings(max_examples=30)
@given(st.sampled_from(["random", "kfold", "patient", "seizure"]), st.integers(3, 6), st.integers(0, 99))
def test_nothing_is_in_two_splits(protocol, folds, seed):
    segments = corpus(7, seed)
    plans = plan_folds(segments, CLASSES, cv_config(protocol, folds), seed)
    unit = {"patient": lambda k: segments[k].patient, "seizure": lambda k: segments[k].seizure or k}.get(protocol, int)
    assert len(plans) == folds
    for plan in plans:
        assert sorted(np.concatenate(splits(plan))) == list(range(len(segments)))
        for one, other in itertools.combinations(splits(plan), 2):
            assert len(one) and len(other) and not set(map(unit, one)) & set(map(unit, other))
    if protocol != "random":
        assert sorted(np.concatenate([plan.test for plan in plans])) == list(range(len(segments)))


def test_as_many_folds_as_patients_is_leave_one_out():
    segments = corpus(5)
    tested = [
        {segments[k].patient for k in plan.test} for plan in plan_folds(segments, CLASSES, cv_config("patient", 5), 0)
    ]
    assert sorted(map(tuple, tested)) == [(f"p{k}",) for k in range(5)]


def test_under_seizure_the_background_is_split_in_runs():
    segments = corpus(1)
    background = [k for k, segment in enumerate(segments) if not segment.label]
    plans = plan_folds(segments, CLASSES, cv_config("seizure", 2, validation_fraction=0), 0)
    assert [k for plan in plans for k in plan.test if k in background] == background


@pytest.mark.parametrize(
    ("segments", "protocol", "message"),
    [
        (
            corpus(3),
            cv_config("patient", 10),
            r"Too few patients for 10 folds .* there are 3\. Pass --config\.cv\.folds=3",
        ),
        (corpus(1), cv_config("kfold", 20), "Too few seizure segments for 20 folds"),
        (corpus(2), cv_config("seizure", 10), "Too few seizures for 10 folds"),
        (corpus(1)[:5], cv_config("random", 1), "no seizure segments"),
        (corpus(3), cv_config("official", 1), "Only TUSZ"),
        ([Segment("Z001", "", 0, 1, k % 2) for k in range(9)], cv_config("patient", 2), "Bonn identifies none"),
        (corpus(3), cv_config("loso", 3), "must be one of random, kfold, patient, seizure, .*; got 'loso'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_work_is_refused(segments, protocol, message):
    with pytest.raises(UserError, match=message):
        plan_folds(segments, CLASSES, protocol, 0)


def planned_on_three_corpora(cv, seed=0):
    """A hospital with ten patients with seizures and five without, and two laboratories of volunteers."""
    people = [(0, True)] * 10 + [(0, False)] * 5 + [(1, False)] * 20 + [(2, False)] * 5
    rows = [
        (source, Segment(f"r{number}", f"p{number}", k, 1, int(is_ill and k < 3)))
        for number, (source, is_ill) in enumerate(people)
        for k in range(10)
    ]
    sources, segments = np.array([source for source, _ in rows]), [segment for _, segment in rows]
    plans = plan_folds(segments, CLASSES, cv, seed, sources)
    return plans, lambda split: collections.Counter(people[k] for k in set(split // 10)), sources


@pytest.mark.parametrize("seed", range(3))
def test_every_fold_tests_and_validates_on_every_kind_of_patient(seed):
    plans, kinds, _ = planned_on_three_corpora(cv_config("patient", 5), seed)
    assert sorted(np.concatenate([plan.test for plan in plans])) == list(range(400))
    for plan in plans:
        assert kinds(plan.test) == {(0, True): 2, (0, False): 1, (1, False): 4, (2, False): 1}
        assert kinds(plan.validation) == {(0, True): 1, (0, False): 1, (1, False): 2, (2, False): 1}


def test_balance_takes_background_from_each_corpus_alike():
    (plan, *_), _, sources = planned_on_three_corpora(cv_config("patient", 5, balance=True))
    assert np.bincount(sources[np.concatenate([*vars(plan).values()])]).tolist() == [30 + 10, 10, 10]


def test_the_only_corpus_with_seizures_is_never_left_out():
    plans, _, sources = planned_on_three_corpora(cv_config("source", 10))
    assert [(set(sources[plan.train]), set(sources[plan.test])) for plan in plans] == [({0, 2}, {1}), ({0, 1}, {2})]
    with pytest.raises(UserError, match=r"needs more in --config\.data\.extra"):
        plan_folds([Segment("r", "p", k, 1, k % 2) for k in range(4)], CLASSES, cv_config("source", 2), 0)
