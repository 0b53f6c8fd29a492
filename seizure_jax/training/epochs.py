"""The end of an epoch: how each fold did, and the line of metrics.jsonl that says so."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from seizure_jax.data.folds import Indices
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.evaluation.metrics import METRICS, cross_entropy, segment_metrics
from seizure_jax.models.classifier import Variables
from seizure_jax.training.step import FoldState
from seizure_jax.training.trainer import Trainer

Scores = dict[str, Any]
_NAMES = ("train_loss", "train_accuracy", "validation_loss", *(f"validation_{name}" for name in METRICS))


class Assessment(NamedTuple):
    """With a row per fold."""

    variables: Variables  # with batch norm's statistics, for the folds that may keep them
    trained: np.ndarray  # those that took this epoch and did not diverge
    scores: list[Scores]

    @property
    def validation_loss(self) -> np.ndarray:
        """NaN for a fold with no validation part."""
        return np.array([fold.get("validation_loss", np.nan) for fold in self.scores])

    def means(self, *names: str) -> dict[str, str]:
        values = {name: [fold[name] for fold in self.scores if name in fold] for name in names}
        return {name: f"{np.mean(theirs):.3f}" for name, theirs in values.items() if theirs}


def assess(trainer: Trainer, state: FoldState, due: np.ndarray, is_last: bool, pause: Callable[[], None]) -> Assessment:
    """Validates the folds that are `due`. One that neither validates nor mines needs statistics only at the end."""
    trained = due & np.asarray(state.healthy)
    parts = [fold.plan.validation[: None if trained[k] else 0] for k, fold in enumerate(trainer.folds)]
    mines = trainer.recipe.mined_share > 0
    wanted = [trained[k] and (is_last or len(part) > 0 or mines) for k, part in enumerate(parts)]
    variables = trainer.with_statistics(state.variables, wanted, pause)
    scores = [
        _validation_scores(trainer.dataset, part, np.asarray(prediction.probabilities))
        for part, prediction in zip(parts, trainer.predict(variables, parts, pause), strict=True)
    ]
    trained &= [fold.get("validation_loss") != math.inf for fold in scores]
    for k in np.flatnonzero(trained):
        summed_loss, correct, count = state.totals[k].tolist()
        scores[k] |= {"train_loss": summed_loss / count, "train_accuracy": correct / count}
    return Assessment(variables, trained, scores)


def metrics_line(
    epoch: int, scores: Sequence[Scores], steps: np.ndarray, seconds: np.ndarray, assessing_s: float
) -> dict[str, Any]:
    """A list has an entry per fold: null for one that has stopped, or has no validation part."""
    train_seconds, input_seconds = seconds.max(axis=0).tolist()
    line = {
        "epoch": epoch,
        "steps": steps.tolist(),
        "seconds": train_seconds + input_seconds + assessing_s,
        "train_seconds": train_seconds,
        "input_seconds": input_seconds,
    }
    return line | {
        name: [None if (value := fold.get(name)) == math.inf else value for fold in scores] for name in _NAMES
    }


def _validation_scores(dataset: SegmentSet, part: Indices, probabilities: np.ndarray) -> Scores:
    if not len(part):
        return {}
    if not np.isfinite(probabilities).all():
        return {"validation_loss": math.inf}
    labels = dataset.labels[part]
    metrics = segment_metrics(labels, probabilities, dataset.classes)
    return {"validation_loss": cross_entropy(labels, probabilities)} | {
        f"validation_{name}": metrics[name] for name in METRICS
    }
