"""Figures patient by patient, and how sure they make one of the pooled ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seizure_jax.evaluation.intervals import percentile_interval
from seizure_jax.evaluation.metrics import segment_metrics
from seizure_jax.reports import resampling
from seizure_jax.reports.resampling import ScoredSegments
from seizure_jax.reports.tables.table import Cell, Table, heading, setting

_METRICS = ("accuracy", "sensitivity", "specificity", "auroc")


def patient_tables(held_out: ScoredSegments, results: Mapping[str, Any]) -> dict[str, Table]:
    order = np.argsort(held_out.patients, kind="stable")
    names, firsts = np.unique(held_out.patients[order], return_index=True)
    scores = [
        segment_metrics(held_out.labels[rows], held_out.probabilities[rows], results["classes"])
        for rows in np.split(order, firsts[1:])
    ]
    columns = ("segments", *_METRICS)
    rows = [[str(name), *(theirs[column] for column in columns)] for name, theirs in zip(names, scores, strict=True)]
    each = Table(f"Test segments, pooled over folds: {setting(results)}", ["patient", *map(heading, columns)], rows)
    return {"over_patients": _over_patients(held_out, results, scores), "patients": each}


def _over_patients(held_out: ScoredSegments, results: Mapping[str, Any], scores: Sequence[Mapping[str, Any]]) -> Table:
    draws, rows = resampling.resample(held_out), []
    for metric in _METRICS:
        pooled = percentile_interval(draws[metric], len(scores)) or (None, None)
        values = np.array([theirs[metric] for theirs in scores if theirs[metric] is not None])
        alike: list[Cell] = [None] * 4
        if len(values):
            mean = percentile_interval(resampling.resample_mean(values), len(values)) or (None, None)
            alike = [float(values.mean()), *mean, float(values.min())]
        rows.append([heading(metric), results["pooled"][metric], *pooled, *alike, len(values)])
    return Table(
        "Pooling counts each segment alike. The mean counts alike each patient for whom the metric is defined.",
        ["metric", "pooled", "pooled from", "pooled to", "patients' mean", "mean from", "mean to", "worst", "patients"],
        rows,
    )
