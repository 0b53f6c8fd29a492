"""The end of a run: its test predictions and results.json."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from seizure_jax.data.folds import Indices
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.evaluation.metrics import over_folds, segment_metrics
from seizure_jax.files import write_json
from seizure_jax.models.classifier import Prediction
from seizure_jax.runs.folder import FORMAT_VERSION, AttentionExample, RunFolder


def write_results(
    folder: RunFolder,
    dataset: SegmentSet,
    tests: Sequence[Indices],
    predictions: Sequence[Prediction],
    kept_epochs: Sequence[int],
    parameters: int,
) -> dict[str, Any]:
    """A fold that diverged comes with no test segments. results.json is written last: it marks the run as finished."""
    probabilities = [np.asarray(prediction.probabilities) for prediction in predictions]
    folds = [
        {"fold": fold, "diverged": not len(test), "kept_epoch": int(epoch)}
        | segment_metrics(dataset.labels[test], p, dataset.classes)
        for fold, (test, p, epoch) in enumerate(zip(tests, probabilities, kept_epochs, strict=True))
    ]
    mean, deviation = over_folds(folds)
    results = {
        "format_version": FORMAT_VERSION,
        "model": folder.config["model"]["name"],
        "corpus": dataset.corpus,
        "data": describe_data(folder),
        "synthetic": folder.is_synthetic,
        "protocol": folder.config["cv"]["protocol"],
        "classes": list(dataset.classes),
        "parameters": parameters,
        "folds": folds,
        "mean": mean,
        "std": deviation,
        "pooled": segment_metrics(
            dataset.labels[np.concatenate(tests)], np.concatenate(probabilities), dataset.classes
        ),
    }
    folder.write_predictions(list(zip(tests, probabilities, strict=True)), dataset.segments)
    _write_examples(folder, dataset, np.concatenate(tests), predictions)
    write_json(folder.path / "results.json", results)
    return results


def describe_data(folder: RunFolder) -> str:
    data = folder.config["data"]
    name = "synthetic demo" if folder.is_synthetic else " ".join(filter(None, [data["corpus"], data["subject"]]))
    lengths = "/".join(f"{seconds:g}" for seconds in folder.description["dataset"]["lengths_s"])
    return f"{name}, {data['task']}, {lengths} s" + (", shuffled labels" if data["shuffle_labels"] else "")


def _write_examples(folder: RunFolder, dataset: SegmentSet, tested: Indices, predictions: Sequence[Prediction]) -> None:
    """For a model that weights channels: each class's mean weights, and a test segment of median confidence."""
    if predictions[0].channel_weights is None:
        return
    probabilities, weights = (np.concatenate(leaves) for leaves in zip(*predictions, strict=True))
    examples = {}
    for label in np.unique(dataset.labels[tested]).tolist():
        rows = np.flatnonzero(dataset.labels[tested] == label)
        typical = rows[np.argsort(probabilities[rows, label])[len(rows) // 2]]
        examples[label] = AttentionExample(dataset.signal_of(int(tested[typical])), weights[rows].mean(axis=0))
    folder.write_attention(examples)
