"""The table of segment metrics, and their values for a set of predictions.

To add a metric, add an entry to `METRICS`. The stored results, W&B, the console, the reports and the intervals all
read that table. Events are scored in scoring.py.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from seizure_jax.evaluation.class_counts import ClassCounts, Labels, Probabilities


@dataclasses.dataclass(frozen=True)
class Metric:
    """How one metric is shown and computed.

    Attributes:
        title: Its heading in tables and figures.
        compute: Its formula. This must work along the last axes, since it is also given many resamples at once.
            Where it divides by zero, the metric is undefined, and is stored as null.
        limits: Its lowest and highest possible values. Intervals are cut off there.
        per_class: Whether `compute` gives a value for each class against the rest, or one for all classes together.
        higher_is_better: False for a rate of errors. It decides which patient a report calls the worst.
    """

    title: str
    compute: Callable[[ClassCounts], np.ndarray]
    limits: tuple[float, float]
    per_class: bool = True
    higher_is_better: bool = True

    def overall(self, counts: ClassCounts) -> Float[np.ndarray, " *resample"]:
        """One value for all classes. A per-class metric gives the seizure class's of two, and the mean of more."""
        with np.errstate(invalid="ignore", divide="ignore"):
            values = self.compute(counts)
        if not self.per_class:
            return values
        return values[..., 1] if values.shape[-1] == 2 else values.mean(axis=-1)


def _accuracy(counts: ClassCounts) -> np.ndarray:
    return counts.tp.sum(axis=-1) / (counts.tp + counts.fn).sum(axis=-1)


def _sensitivity(counts: ClassCounts) -> np.ndarray:
    return counts.tp / (counts.tp + counts.fn)


def _auroc(counts: ClassCounts) -> np.ndarray:
    return np.trapezoid(counts.tp_curve, counts.fp_curve) / ((counts.tp + counts.fn) * (counts.fp + counts.tn))


# Each key is the name under which the metric is stored.
METRICS = {
    "accuracy": Metric("accuracy", _accuracy, limits=(0, 1), per_class=False),
    "sensitivity": Metric("sensitivity", _sensitivity, limits=(0, 1)),
    "specificity": Metric("specificity", lambda c: c.tn / (c.tn + c.fp), limits=(0, 1)),
    "precision": Metric("precision", lambda c: c.tp / (c.tp + c.fp), limits=(0, 1)),
    "f1": Metric("F1", lambda c: 2 * c.tp / (2 * c.tp + c.fp + c.fn), limits=(0, 1)),
    "balanced_accuracy": Metric(
        "balanced accuracy", lambda c: _sensitivity(c).mean(axis=-1), limits=(0, 1), per_class=False
    ),
    "auroc": Metric("AUROC", _auroc, limits=(0, 1)),
}


def per_class_metrics() -> list[str]:
    """The names of the metrics that have a value for each class."""
    return [name for name, metric in METRICS.items() if metric.per_class]


def metrics_except(*left_out: str) -> list[str]:
    """The names for a table that has no room for all. It says what it leaves out, so that a new metric appears."""
    return [name for name in METRICS if name not in left_out]


def segment_metrics(labels: Labels, probabilities: Probabilities, classes: Sequence[str]) -> dict[str, Any]:
    """Every metric, overall and for each class, and the confusion matrix. An undefined metric is None."""
    counts = ClassCounts.of(labels, probabilities)
    per_class: dict[str, dict[str, float | None]] = {class_name: {} for class_name in classes}
    for name in per_class_metrics():
        with np.errstate(invalid="ignore", divide="ignore"):
            values = METRICS[name].compute(counts)
        for class_name, value in zip(classes, values, strict=True):
            per_class[class_name][name] = _float_or_none(value)

    matrix = np.zeros((len(classes), len(classes)), int)  # a row for each true class
    np.add.at(matrix, (labels, probabilities.argmax(axis=1)), 1)
    overall = {name: _float_or_none(metric.overall(counts)) for name, metric in METRICS.items()}
    return overall | {"segments": len(labels), "per_class": per_class, "confusion_matrix": matrix.tolist()}


def over_folds(folds: Sequence[dict[str, Any]]) -> tuple[dict[str, float | None], dict[str, float | None]]:
    """Each metric's mean and population standard deviation, over the folds in which it is defined."""
    means, deviations = {}, {}
    for name in METRICS:
        values = [fold[name] for fold in folds if fold[name] is not None]
        means[name] = float(np.mean(values)) if values else None
        deviations[name] = float(np.std(values)) if values else None
    return means, deviations


def _float_or_none(value: np.ndarray) -> float | None:
    return float(value) if np.isfinite(value) else None
