import numpy as np
import pytest

from seizure_jax.evaluation.metrics import over_folds, segment_metrics
from seizure_jax.reports.statistics import interval


def two_classes(labels, seizure):
    return segment_metrics(np.array(labels), np.array([[1 - p, p] for p in seizure]), ("background", "seizure"))


def test_by_hand():
    metrics = two_classes([1, 1, 1, 0, 0, 0, 0, 0], [0.9, 0.6, 0.2, 0.7, 0.55, 0.3, 0.1, 0.1])
    expected = {"accuracy": 5 / 8, "sensitivity": 2 / 3, "specificity": 3 / 5, "precision": 2 / 4, "f1": 4 / 7}
    expected |= {"balanced_accuracy": 19 / 30, "auroc": 11 / 15}
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)
    assert metrics["confusion_matrix"] == [[3, 2], [1, 2]]


def test_three_classes():
    metrics = segment_metrics(np.array([0, 0, 1, 1, 2]), np.eye(3)[[0, 1, 1, 1, 0]], "abc")
    assert metrics["confusion_matrix"] == [[1, 1, 0], [0, 2, 0], [1, 0, 0]]
    assert [metrics["per_class"][name]["sensitivity"] for name in "abc"] == [0.5, 1, 0]
    assert (metrics["sensitivity"], metrics["precision"]) == (0.5, None)


def test_an_undefined_metric_is_none_and_stays_out_of_the_mean():
    folds = [two_classes([0, 0], [0.1, 0.2]), two_classes([1, 1], [0.9, 0.2]), two_classes([1, 0], [0.9, 0.2])]
    assert (folds[0]["sensitivity"], folds[0]["auroc"]) == (None, None)
    mean, deviation = over_folds(folds)
    assert (mean["sensitivity"], deviation["sensitivity"]) == (0.75, 0.25)


def test_the_corrected_interval():
    half = 4.303 * np.sqrt((1 / 3 + 1 / 2) * 0.01)  # t with 2 degrees of freedom, from a table
    assert interval([0.7, 0.8, 0.9, None], 1 / 2) == pytest.approx((0.8 - half, 0.8 + half), abs=1e-3)
