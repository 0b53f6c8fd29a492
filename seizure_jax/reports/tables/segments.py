"""Tables of segment metrics: by fold, by corpus and by run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seizure_jax.evaluation.metrics import METRICS, metrics_except
from seizure_jax.reports.tables.table import Cell, Table, heading, setting


def seizure_share(scores: Mapping[str, Any]) -> float | None:
    """The share of the segments in a result of `segment_metrics` that are seizure, which is the last class."""
    return sum(scores["confusion_matrix"][-1]) / scores["segments"] if scores["segments"] else None


def fold_table(results: Mapping[str, Any], more_rows: Mapping[str, Mapping[str, Cell]] = {}) -> Table:
    """Every metric for each fold, then their mean, deviation and pooled value. `more_rows` may lack some metrics."""
    by_row = {}
    for fold in results["folds"]:
        by_row[f"{fold['fold']} (diverged)" if fold["diverged"] else str(fold["fold"])] = fold
    by_row |= {name: results[name] for name in ("mean", "std", "pooled")} | dict(more_rows)
    rows = []
    for name, scores in by_row.items():
        share = seizure_share(scores) if "segments" in scores else ""
        rows.append([name, *map(scores.get, METRICS), share])
    caption = f"{results['model']} ({results['parameters']:,} parameters) on {setting(results)}"
    return Table(caption, ["fold", *map(heading, METRICS), "seizure share"], rows)


def corpus_table(results: Mapping[str, Any]) -> Table | None:
    """Each corpus's own metrics, for a run that tested several."""
    if len(results["by_corpus"]) < 2:
        return None
    columns = ["segments", *METRICS]
    rows = [
        [name, *(scores[column] for column in columns), seizure_share(scores)]
        for name, scores in results["by_corpus"].items()
    ]
    header = ["corpus", *map(heading, columns), "seizure share"]
    return Table("Each corpus's test segments, pooled over folds", header, rows)


def class_averages(scores: Mapping[str, Any]) -> dict[str, float]:
    """The averages over classes that papers give. A class's undefined figure counts as 0, as in scikit-learn."""

    def average(metric: str, weights: Sequence[int] | None = None) -> float:
        values = [of_class[metric] or 0 for of_class in scores["per_class"].values()]
        return float(np.average(values, weights=weights))

    return {
        "accuracy": scores["accuracy"],
        "micro F1": scores["accuracy"],
        "macro precision": average("precision"),
        "macro recall": average("sensitivity"),
        "macro F1": average("f1"),
        "weighted F1": average("f1", weights=[sum(row) for row in scores["confusion_matrix"]]),
    }


def averages_table(runs: Sequence[tuple[str, Mapping[str, Any]]]) -> Table:
    """The `class_averages` of runs, each given as its name and its results."""
    averages = [(name, class_averages(results["pooled"])) for name, results in runs]
    return Table(
        "Averages over classes, pooled over folds. With one class to a segment, micro F1 is the accuracy.",
        ["run", *averages[0][1]],
        [[name, *values.values()] for name, values in averages],
    )


def runs_table(runs: Sequence[tuple[str, Mapping[str, Any]]]) -> Table:
    """The test metrics of runs, each given as its name and its results."""
    metrics = metrics_except("balanced_accuracy", "precision")  # precision has the last column
    rows = []
    for name, results in runs:
        healthy_folds = sum(not fold["diverged"] for fold in results["folds"])
        row = [name, results["data"], results["protocol"], healthy_folds]
        row += [_mean_and_deviation(results, metric) for metric in metrics]
        row += [results["pooled"]["auroc"], results["pooled"]["accuracy"], _mean_and_deviation(results, "precision")]
        rows.append(row)
    header = ["run", "data", "protocol", "folds", *map(heading, metrics)]
    header += [f"pooled {heading('auroc')}", f"pooled {heading('accuracy')}", heading("precision")]
    return Table("Test metrics: mean ± deviation over folds", header, rows)


def _mean_and_deviation(results: Mapping[str, Any], metric: str) -> str | None:
    mean, deviation = results["mean"][metric], results["std"][metric]
    return None if mean is None else f"{mean:.3f} ± {deviation:.3f}"
