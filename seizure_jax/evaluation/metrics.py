"""Segment metrics. One that is undefined, such as sensitivity with no seizure to find, is None."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from sklearn.metrics import confusion_matrix, roc_auc_score

METRICS = ("accuracy", "sensitivity", "specificity", "precision", "f1", "balanced_accuracy", "auroc")
Labels = Int[np.ndarray, " segment"]
Probabilities = Float[np.ndarray, "segment class"]


def segment_metrics(labels: Labels, probabilities: Probabilities, classes: Sequence[str]) -> dict[str, Any]:
    """With two classes, the seizure class's figures. With more, the means over each class against the rest."""
    count = len(classes)
    matrix = np.zeros((count, count), int)
    if len(labels):
        matrix = confusion_matrix(labels, probabilities.argmax(axis=1), labels=range(count))
    per_class = [_against_the_rest(label, matrix, labels, probabilities) for label in range(count)]
    counted = per_class[1:] if count == 2 else per_class
    overall = {name: _mean_of_all([scores[name] for scores in counted]) for name in per_class[0]}
    overall["accuracy"] = _ratio(np.trace(matrix), matrix.sum())
    overall["balanced_accuracy"] = _mean_of_all([scores["sensitivity"] for scores in per_class])
    return {name: overall[name] for name in METRICS} | {
        "segments": len(labels),
        "per_class": dict(zip(classes, per_class, strict=True)),
        "confusion_matrix": matrix.tolist(),  # a row per true class
    }


def cross_entropy(labels: Labels, probabilities: Probabilities) -> float:
    return float(-np.log(np.maximum(probabilities[np.arange(len(labels)), labels], 1e-12)).mean())


def over_folds(folds: Sequence[dict[str, Any]]) -> tuple[dict[str, float | None], dict[str, float | None]]:
    """Each metric's mean and population deviation, over the folds in which it is defined."""
    values = {name: [fold[name] for fold in folds if fold[name] is not None] for name in METRICS}
    return (
        {name: float(np.mean(defined)) if defined else None for name, defined in values.items()},
        {name: float(np.std(defined)) if defined else None for name, defined in values.items()},
    )


def _against_the_rest(
    label: int, matrix: np.ndarray, labels: Labels, probabilities: Probabilities
) -> dict[str, float | None]:
    hits, actual, called, total = matrix[label, label], matrix[label].sum(), matrix[:, label].sum(), matrix.sum()
    return {
        "sensitivity": _ratio(hits, actual),
        "specificity": _ratio(total - actual - called + hits, total - actual),
        "precision": _ratio(hits, called),
        "f1": _ratio(2 * hits, actual + called),
        "auroc": float(roc_auc_score(labels == label, probabilities[:, label])) if 0 < actual < total else None,
    }


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def _mean_of_all(values: Sequence[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return float(np.mean(defined)) if len(defined) == len(values) else None
