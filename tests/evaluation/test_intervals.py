"""Intervals, against published tables and Student's t."""

import numpy as np
import pytest

from seizure_jax.evaluation.intervals import count_interval, fold_interval, ratio_interval, resample_metrics
from seizure_jax.evaluation.metrics import segment_metrics
from seizure_jax.evaluation.scored_segments import ScoredSegments


@pytest.mark.parametrize(("count", "published"), [(0, [0, 3.689]), (1, [0.0253, 5.572]), (10, [4.795, 18.39])])
def test_garwoods_table(count, published):
    assert count_interval(count) == pytest.approx(published, rel=1e-3)


def test_a_few_subjects_give_as_wide_an_interval_as_students_and_agreement_gives_none():
    found = [20, 34, 41, 50, 59, 66, 80]
    half = 2.447 * np.std(found, ddof=1) / np.sqrt(7) / 100  # t with 6 degrees of freedom; plain percentiles: 0.14
    assert ratio_interval(found, [100] * 7) == pytest.approx([0.5 - half, 0.5 + half], abs=0.02)
    assert ratio_interval([3, 5, 2], [3, 5, 2]) is None


def test_the_corrected_interval():
    half = 4.303 * np.sqrt((1 / 3 + 1 / 2) * 0.01)  # t with 2 degrees of freedom, from a table
    assert fold_interval([0.7, 0.8, 0.9, None], 1 / 2) == pytest.approx((0.8 - half, 0.8 + half), abs=1e-3)


def test_folds_that_agree_give_no_interval():
    assert fold_interval([1.0, 1.0, None, 1.0], 0.1) is None


@pytest.mark.parametrize("classes", [2, 3])
def test_a_resample_is_the_metrics_of_whole_patients(classes):
    random = np.random.default_rng(classes)
    labels, patients = np.arange(60) % classes, np.repeat(["a", "b"], [24, 36])
    probabilities = random.dirichlet(np.ones(classes), 60) + 0.2 * np.eye(classes)[labels]
    draws = resample_metrics(ScoredSegments(np.zeros(60, int), np.arange(60), patients, labels, probabilities))
    parts = [
        segment_metrics(labels[r], probabilities[r], "abc"[:classes]) for r in (slice(24), slice(24, 60), slice(60))
    ]
    for metric, values in draws.items():
        shares = [np.isclose(values, part[metric]).mean() for part in parts]
        assert shares == pytest.approx([0.25, 0.25, 0.5], abs=0.04), metric
