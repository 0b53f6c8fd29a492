"""One run's report.html."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_curve

from seizure_jax.config.schema import flatten
from seizure_jax.evaluation import intervals
from seizure_jax.evaluation.metrics import METRICS, per_class_metrics
from seizure_jax.evaluation.scored_segments import ScoredSegments
from seizure_jax.reports.figures.attention import attention_pictures
from seizure_jax.reports.figures.epochs import learning_curves, time_table
from seizure_jax.reports.figures.event_curves import add_events
from seizure_jax.reports.figures.plotting import GREY, panels
from seizure_jax.reports.figures.reliability import reliability_diagram
from seizure_jax.reports.notices import notices
from seizure_jax.reports.page import Picture, Report
from seizure_jax.reports.published import published_caveat, published_figures
from seizure_jax.reports.tables.patients import patient_tables
from seizure_jax.reports.tables.prevalence import (
    has_prevalence,
    has_skewed_background,
    prevalence_note,
    prevalence_table,
)
from seizure_jax.reports.tables.segment_types import segment_types
from seizure_jax.reports.tables.segments import averages_table, corpus_table, fold_table
from seizure_jax.reports.tables.table import Cell, Table, heading, setting
from seizure_jax.runs.folder import RunFolder


def write_run_report(folder: RunFolder, out: Path | None = None, fa_per_24h: float | None = None) -> dict[str, Path]:
    """Writes the page, its tables and its figures. Returns the figures' paths by name."""
    results, scored, dataset = folder.results(), folder.predictions(), folder.description["dataset"]
    this_run = {results["model"]: folder}
    lead = f"{setting(results)}; {len(results['folds'])} folds; {results['parameters']:,} parameters"
    report = Report(results["model"], lead, notices(folder))

    _add_folds(report, folder, scored)
    report.add("Leak check", folder.leak_check()["summary"])
    report.add("Corpora", corpora=corpus_table(results))
    if has_prevalence(results):
        table = prevalence_table(results, dataset["lengths_s"], has_skewed_background(folder.config))
        report.add("At the true prevalence", prevalence=table, note=prevalence_note(results, scored))
    add_events(report, this_run, fa_per_24h)
    if any(scored.patients):
        report.add("Patients", intervals.OVER_PATIENTS, **patient_tables(scored, results))
    report.add(
        "Classes",
        roc_and_confusion=_roc_and_confusion(scored, results),
        classes=_class_table(results),
        averages=averages_table([(results["model"], results)]),
    )
    curve, scores = reliability_diagram(results, scored)
    report.add("Calibration", calibration=curve, calibration_scores=scores)
    report.add("Learning curves", learning_curves=learning_curves(folder.epochs(), results), time=time_table(this_run))
    report.add("Attention", **attention_pictures(folder))
    report.add("Seizure segments", segment_types=segment_types(this_run))
    skipped = [f"{entry['recording']}: {entry['reason']}" for entry in dataset["skipped"]]
    report.add_folded(f"{len(skipped)} recordings left out", *skipped)
    keys = [[key, str(value)] for key, value in flatten({**folder.config, "versions": folder.description["versions"]})]
    report.add_folded("Config", Table("", ["key", "value"], keys))
    return report.write(out or folder.path)


def _add_folds(report: Report, folder: RunFolder, scored: ScoredSegments) -> None:
    """Adds the table of folds, with rows for each metric's interval and for the paper's figures."""
    results = folder.results()
    if scored.folds_share_test_set:
        method = intervals.OVER_PATIENTS_AND_FOLDS
        bounds = intervals.metric_intervals(scored, folds_too=True)
    else:
        method, test_to_rest = intervals.OVER_FOLDS, folder.test_to_rest()
        bounds = {
            name: intervals.fold_interval([fold[name] for fold in results["folds"]], test_to_rest) for name in METRICS
        }
    lows, highs = {}, {}
    for name, interval in bounds.items():
        if interval and results["mean"][name] is not None:
            lows[name], highs[name] = np.clip(interval, *METRICS[name].limits).tolist()
    more_rows: dict[str, Mapping[str, Cell]] = {"interval from": lows, "interval to": highs}
    caveat = None
    if published := published_figures(folder):
        more_rows["published"], caveat = published, published_caveat(folder)
    report.add("Folds", folds=fold_table(results, more_rows), method=method, caveat=caveat)


def _class_table(results: Mapping[str, Any]) -> Table:
    metrics = per_class_metrics()
    rows = [[name, *(scores[metric] for metric in metrics)] for name, scores in results["pooled"]["per_class"].items()]
    return Table(
        f"Each class against the rest, pooled over folds: {setting(results)}", ["class", *map(heading, metrics)], rows
    )


def _roc_and_confusion(scored: ScoredSegments, results: Mapping[str, Any]) -> Picture:
    classes, pooled = results["classes"], results["pooled"]
    with panels([4.2, 4.2], 3.6) as (figure, (roc, confusion)):
        for label in range(1 if len(classes) == 2 else 0, len(classes)):
            if (auroc := pooled["per_class"][classes[label]]["auroc"]) is not None:
                false_rate, true_rate, _ = roc_curve(scored.labels == label, scored.probabilities[:, label])
                roc.plot(false_rate, true_rate, label=f"{classes[label]}: AUROC {auroc:.3f}")
                roc.legend(loc="lower right")
        roc.plot([0, 1], [0, 1], ":", color=GREY)
        roc.set(xlabel="1 - specificity", ylabel="sensitivity", aspect="equal")

        matrix = np.array(pooled["confusion_matrix"])
        shares = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)
        confusion.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), count in np.ndenumerate(matrix):
            colour = "white" if shares[row, column] > 0.6 else "black"
            confusion.text(column, row, str(count), ha="center", va="center", color=colour)
        confusion.set_xticks(range(len(classes)), classes)
        confusion.set_yticks(range(len(classes)), classes)
        confusion.set(xlabel="predicted", ylabel="true")
        return Picture.of(figure, f"Test segments, pooled over folds: {setting(results)}")
