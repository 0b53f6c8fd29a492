"""How each fold did in an epoch, and the line of metrics.jsonl that says so."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from seizure_jax.evaluation.metrics import METRICS, segment_metrics
from seizure_jax.models.classifier import Variables
from seizure_jax.pipeline.batches import as_examples
from seizure_jax.training.step import TrainState
from seizure_jax.training.trainer import Trainer

Scores = dict[str, float]


def validate(trainer: Trainer, state: TrainState, due: np.ndarray, is_last: bool) -> tuple[Variables, list[Scores]]:
    """The variables that were validated, and each fold's scores. One that is not due, or has diverged, has none.

    A fold whose predictions are not finite has only a validation loss, which is infinite.
    """
    trained, sampler, nothing = due & np.asarray(state.healthy), trainer.pipeline.sampler, np.zeros(0, int)
    splits = [sampler.validation_segments(fold) if trained[k] else nothing for k, fold in enumerate(trainer.folds)]
    # A fold with no validation split needs batch norm's statistics only for its test, unless mining asks it to predict.
    needs_statistics = np.array([len(split) > 0 or is_last or trainer.pipeline.is_mining for split in splits])
    variables = trainer.with_statistics(state.variables, (trained & needs_statistics).tolist())
    predictions = trainer.predict(variables, [as_examples(split) for split in splits])

    scores: list[Scores] = [{} for _ in splits]
    for k in np.flatnonzero(trained):
        labels, probabilities = trainer.dataset.labels[splits[k]], np.asarray(predictions[k].probabilities)
        if not np.isfinite(probabilities).all():
            scores[k] = {"validation_loss": math.inf}
            continue
        summed_loss, correct, count = state.totals[k].tolist()
        scores[k] = {"train_loss": summed_loss / count, "train_accuracy": correct / count}
        if len(labels):
            metrics = segment_metrics(labels, probabilities, trainer.dataset.classes)
            scores[k]["validation_loss"] = float(predictions[k].loss.sum() / predictions[k].targets.sum())
            scores[k] |= {f"validation_{name}": metrics[name] for name in METRICS}
    return variables, scores


def metrics_line(
    epoch: int, scores: Sequence[Scores], steps: np.ndarray, seconds: np.ndarray, validation_s: float
) -> dict[str, Any]:
    """Each list has an entry per fold: null for one that has stopped, or has no validation split."""
    train_s, input_s = seconds.max(axis=0).tolist()
    line = {
        "epoch": epoch,
        "steps": steps.tolist(),
        "seconds": train_s + input_s + validation_s,
        "train_seconds": train_s,
        "input_seconds": input_s,
    }
    for name in ("train_loss", "train_accuracy", "validation_loss", *(f"validation_{name}" for name in METRICS)):
        line[name] = [None if fold.get(name) == math.inf else fold.get(name) for fold in scores]
    return line
