import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from seizure_jax.evaluation.metrics import over_folds, segment_metrics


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


@pytest.mark.parametrize("classes", ["ab", "abc"])
def test_auroc_with_ties_is_scikit_learns(classes):
    random = np.random.default_rng(0)
    labels = random.integers(len(classes), size=2000)
    probabilities = (random.dirichlet(np.ones(len(classes)), 2000) + 0.2 * np.eye(len(classes))[labels]).round(2)
    per_class = segment_metrics(labels, probabilities, classes)["per_class"]
    expected = [roc_auc_score(labels == label, probabilities[:, label]) for label in range(len(classes))]
    assert [per_class[name]["auroc"] for name in classes] == pytest.approx(expected, abs=1e-12)


def test_a_fold_without_segments_has_no_metrics():
    metrics = segment_metrics(np.zeros(0, int), np.zeros((0, 2)), "ab")
    assert (metrics["accuracy"], metrics["auroc"], metrics["confusion_matrix"]) == (None, None, [[0, 0], [0, 0]])
