"""The tables of each patient's metrics, and of their spread over patients."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seizure_jax.evaluation.intervals import mean_interval, metric_intervals
from seizure_jax.evaluation.metrics import METRICS, metrics_except, segment_metrics
from seizure_jax.evaluation.scored_segments import ScoredSegments
from seizure_jax.reports.tables.table import Cell, Table, heading, setting

# The first two depend on a patient's share of seizure, and the third follows from the columns beside it.
_LEFT_OUT = ("precision", "f1", "balanced_accuracy")


def patient_tables(scored: ScoredSegments, results: Mapping[str, Any]) -> dict[str, Table]:
    """Both tables, under the names of their files."""
    order = np.argsort(scored.patients, kind="stable")
    names, starts = np.unique(scored.patients[order], return_index=True)
    by_patient = {
        str(name): segment_metrics(scored.labels[rows], scored.probabilities[rows], results["classes"])
        for name, rows in zip(names, np.split(order, starts[1:]), strict=True)
    }
    columns = ["segments", *metrics_except(*_LEFT_OUT)]
    rows = [[name, *(scores[column] for column in columns)] for name, scores in by_patient.items()]
    table = Table(f"Test segments, pooled over folds: {setting(results)}", ["patient", *map(heading, columns)], rows)
    return {"over_patients": _over_patients(scored, results["pooled"], list(by_patient.values())), "patients": table}


def _over_patients(scored: ScoredSegments, pooled: Mapping[str, Any], patients: Sequence[Mapping[str, Any]]) -> Table:
    pooled_intervals, rows = metric_intervals(scored), []
    for name in metrics_except(*_LEFT_OUT):
        interval = None if pooled[name] is None else pooled_intervals[name]
        row: list[Cell] = [heading(name), pooled[name], *(interval or (None, None))]
        values = np.array([scores[name] for scores in patients if scores[name] is not None])
        if len(values):
            worst = values.min() if METRICS[name].higher_is_better else values.max()
            row += [float(values.mean()), *(mean_interval(values) or (None, None)), float(worst)]
        else:
            row += [None, None, None, None]
        rows.append([*row, len(values)])
    return Table(
        "Pooling counts each segment alike. The mean counts alike each patient for whom the metric is defined.",
        ["metric", "pooled", "pooled from", "pooled to", "patients' mean", "mean from", "mean to", "worst", "patients"],
        rows,
    )
