"""The end of a run: its test predictions and results.json."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

from seizure_jax.data.folds import PARTS, PATIENTS_APART, Indices
from seizure_jax.data.leaks import check_plans
from seizure_jax.data.overlap import shares_samples, with_context
from seizure_jax.data.segment_set import Census, SegmentSet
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
    context_windows: int = 0,
) -> dict[str, Any]:
    """Writes predictions.csv, attention.npz and, last, results.json, which marks the run as finished and is returned.

    The sequences have an entry for each fold. A fold that diverged has no test segments.
    """
    probabilities = [np.asarray(prediction.probabilities) for prediction in predictions]
    folds = [
        {"fold": fold, "diverged": not len(test), "kept_epoch": int(epoch)}
        | segment_metrics(dataset.labels[test], p, dataset.classes)
        for fold, (test, p, epoch) in enumerate(zip(tests, probabilities, kept_epochs, strict=True))
    ]
    mean, deviation = over_folds(folds)
    tested, pooled = np.concatenate(tests), np.concatenate(probabilities)
    protocol = folder.config["cv"]["protocol"]
    seizure_s = (round(s.seizure_s, 2) for s in dataset.segments if s.label == len(dataset.classes) - 1)
    results = {
        "format_version": FORMAT_VERSION,
        "model": folder.config["model"]["name"],
        "corpus": dataset.corpus,
        "data": describe_data(folder),
        "synthetic": folder.is_synthetic,
        "dense": dataset.is_dense,
        "protocol": protocol,
        "notes": folder.description["notes"],
        "patients_apart": protocol in PATIENTS_APART,
        "leak_check": _leak_check(folder, dataset, context_windows),
        **_prevalence(folder, dataset, 0),
        "seizure_seconds": {f"{seconds:g}": count for seconds, count in sorted(collections.Counter(seizure_s).items())},
        "classes": list(dataset.classes),
        "parameters": parameters,
        "folds": folds,
        "mean": mean,
        "std": deviation,
        "pooled": segment_metrics(dataset.labels[tested], pooled, dataset.classes),
        "by_corpus": _by_corpus(folder, dataset, tested, pooled),
    }
    folder.write_predictions(list(zip(tests, probabilities, strict=True)), dataset.segments)
    _write_attention(folder, dataset, tested, predictions)
    write_json(folder.path / "results.json", results)
    return results


def _by_corpus(folder: RunFolder, dataset: SegmentSet, tested: Indices, probabilities: np.ndarray) -> dict[str, Any]:
    """The pooled metrics and the prevalence of each corpus that has test segments."""
    by_corpus = {}
    for source, name in enumerate(dataset.source_names):
        rows = dataset.sources[tested] == source
        if rows.any():
            metrics = segment_metrics(dataset.labels[tested[rows]], probabilities[rows], dataset.classes)
            by_corpus[name] = metrics | _prevalence(folder, dataset, source)
    return by_corpus


def describe_data(folder: RunFolder) -> str:
    """A run's corpora, task and segment lengths, in a few words."""
    data, dataset = folder.config["data"], folder.description["dataset"]
    corpus = "synthetic demo" if folder.is_synthetic else dataset["corpus"]
    name = " + ".join([f"{corpus} {data['subject']}".strip(), *dataset["sources"][1:]])
    lengths = "/".join(f"{seconds:g}" for seconds in dataset["lengths_s"])
    return f"{name}, {data['task']}, {lengths} s" + (", shuffled labels" if data["shuffle_labels"] else "")


def _leak_check(folder: RunFolder, dataset: SegmentSet, context_windows: int) -> dict[str, Any]:
    """Checks the folds for leaks again, from splits.csv, so that what is checked is what a reader of the run gets."""
    folds: dict[str, dict[str, list[int]]] = collections.defaultdict(lambda: {split: [] for split in PARTS})
    for row in folder.table("splits"):
        folds[row["fold"]][row["part"]].append(int(row["segment"]))
    plans = [{split: np.array(splits[split], int) for split in PARTS} for splits in folds.values()]
    protocol = folder.config["cv"]["protocol"]
    check = check_plans(protocol, plans, dataset.segments, dataset.sources, dataset.main_recordings, dataset.context_s)
    if reach_s := context_windows * dataset.segments[0].seconds:
        near = with_context(dataset.segments, reach_s / 2)  # two of these overlap if one segment reads the other
        if any(shares_samples(near, plan["test"], plan["train"]).any() for plan in plans):
            note = f"But the network reads {reach_s:g} s around a training segment, which can reach test segments."
            check["not_promised"].append(note)
            check["summary"] += f" {note}"
    if not dataset.main_recordings:
        check["summary"] += " Each clip or epoch counts as a recording of its own: overlap between two is not seen."
    return check


def _prevalence(folder: RunFolder, dataset: SegmentSet, source: int) -> dict[str, float | None]:
    """The share of seizure in a corpus before its background was sampled: of its time, and of segments end to end."""
    census = dataset.census[source] if dataset.census else Census()
    # `inside` cuts seizures three times as densely as background, so a count of its segments would flatter precision.
    is_uneven = bool(census.recordings) and folder.config["data"]["labelling"] == "inside"
    return {
        "corpus_prevalence": census.share_of_time,
        "corpus_segment_prevalence": census.share_of_time if is_uneven else census.share_of_segments,
    }


def _write_attention(
    folder: RunFolder, dataset: SegmentSet, tested: Indices, predictions: Sequence[Prediction]
) -> None:
    """Stores each class's mean channel weights, and a test segment of median confidence, if the model has them."""
    if predictions[0].channel_weights is None:
        return
    probabilities = np.concatenate([prediction.probabilities for prediction in predictions])
    weights = np.concatenate([np.asarray(prediction.channel_weights) for prediction in predictions])
    examples = {}
    for label in np.unique(dataset.labels[tested]).tolist():
        rows = np.flatnonzero(dataset.labels[tested] == label)
        typical = rows[np.argsort(probabilities[rows, label])[len(rows) // 2]]
        examples[label] = AttentionExample(
            dataset.signal_of(int(tested[typical])), weights[rows].mean(axis=0), weights[typical]
        )
    folder.write_attention(examples)
