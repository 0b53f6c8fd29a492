"""One run's report.html."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_curve

from seizure_jax.evaluation.intervals import percentile_interval
from seizure_jax.reports import resampling, statistics
from seizure_jax.reports.figures import prevalence
from seizure_jax.reports.figures.attention import attention_pictures
from seizure_jax.reports.figures.epochs import learning_curves, time_table
from seizure_jax.reports.figures.event_curves import add_events
from seizure_jax.reports.figures.plotting import GREY, panels
from seizure_jax.reports.notices import leak_check, notices
from seizure_jax.reports.page import Picture, Report
from seizure_jax.reports.published import published_caveat, published_figures
from seizure_jax.reports.resampling import ScoredSegments
from seizure_jax.reports.tables.patients import patient_tables
from seizure_jax.reports.tables.segment_types import segment_types
from seizure_jax.reports.tables.table import Cell, Table, averages_table, corpus_table, fold_table, heading, setting
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.keys import flatten


def write_run_report(folder: RunFolder, out: Path | None = None, fa_per_24h: float | None = None) -> dict[str, Path]:
    """Writes the page, its tables and its figures. Returns the figures' paths by name."""
    results, held_out, dataset = folder.results(), ScoredSegments.of(folder), folder.description["dataset"]
    alone = {results["model"]: folder}
    lead = f"{setting(results)}; {len(results['folds'])} folds; {results['parameters']:,} parameters"
    report = Report(results["model"], lead, notices(folder))

    _add_folds(report, folder, held_out)
    report.add("Leak check", leak_check(folder)["summary"])
    report.add("Corpora", corpora=corpus_table(results))
    if prevalence.applies_to(results):
        table = prevalence.prevalence_table(results, dataset["lengths_s"])
        report.add("At the true prevalence", prevalence=table, note=prevalence.prevalence_note(results, held_out))
    add_events(report, alone, fa_per_24h)
    if any(held_out.patients):
        report.add("Patients", resampling.METHOD, **patient_tables(held_out, results))
    report.add(
        "Classes",
        roc_and_confusion=_roc_and_confusion(held_out, results),
        classes=_classes(results),
        averages=averages_table([(results["model"], results)]),
    )
    curve, scores = prevalence.calibration(results, held_out)
    report.add("Calibration", calibration=curve, calibration_scores=scores)
    report.add("Learning curves", learning_curves=learning_curves(folder.epochs(), results), time=time_table(alone))
    report.add("Attention", **attention_pictures(folder))
    report.add("Seizure segments", segment_types=segment_types(alone))
    skipped = [f"{each['recording']}: {each['reason']}" for each in dataset["skipped"]]
    report.add_folded(f"{len(skipped)} recordings left out", *skipped)
    keys = [[key, str(value)] for key, value in flatten({**folder.config, "versions": folder.description["versions"]})]
    report.add_folded("Config", Table("", ["key", "value"], keys))
    return report.write(out or folder.path)


def _add_folds(report: Report, folder: RunFolder, held_out: ScoredSegments) -> None:
    results = folder.results()
    if held_out.is_one_test_part:
        draws, method = resampling.resample(held_out, folds_too=True), statistics.ONE_TEST_PART
        bounds = {metric: percentile_interval(draws[metric], held_out.patient_count) for metric in results["mean"]}
    else:
        ratio, method = statistics.held_out_ratio(folder), statistics.METHOD
        bounds = {m: statistics.interval([fold[m] for fold in results["folds"]], ratio) for m in results["mean"]}
    more: list[tuple[str, Mapping[str, Cell]]] = [
        (name, {metric: float(np.clip(pair[side], 0, 1)) for metric, pair in bounds.items() if pair})
        for side, name in enumerate(("interval from", "interval to"))
    ]
    if published := published_figures(folder):
        more.append(("published", published))
    caveat = published_caveat(folder) if published else None
    report.add("Folds", folds=fold_table(results, more), method=method, caveat=caveat)


def _classes(results: Mapping[str, Any]) -> Table:
    per_class = results["pooled"]["per_class"]
    metrics = list(per_class[results["classes"][0]])
    rows = [[name, *(scores[metric] for metric in metrics)] for name, scores in per_class.items()]
    return Table(
        f"Each class against the rest, pooled over folds: {setting(results)}", ["class", *map(heading, metrics)], rows
    )


def _roc_and_confusion(held_out: ScoredSegments, results: Mapping[str, Any]) -> Picture:
    classes, pooled = results["classes"], results["pooled"]
    with panels([4.2, 4.2], 3.6) as (figure, (roc, confusion)):
        for label in range(1 if len(classes) == 2 else 0, len(classes)):
            if (auroc := pooled["per_class"][classes[label]]["auroc"]) is not None:
                alarms, hits, _ = roc_curve(held_out.labels == label, held_out.probabilities[:, label])
                roc.plot(alarms, hits, label=f"{classes[label]}: AUROC {auroc:.3f}")
                roc.legend(loc="lower right")
        roc.plot([0, 1], [0, 1], ":", color=GREY)
        roc.set(xlabel="1 - specificity", ylabel="sensitivity", aspect="equal")

        matrix = np.array(pooled["confusion_matrix"])
        shares = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)
        confusion.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), count in np.ndenumerate(matrix):
            confusion.text(
                column,
                row,
                str(count),
                ha="center",
                va="center",
                color="white" if shares[row, column] > 0.6 else "black",
            )
        confusion.set_xticks(range(len(classes)), classes)
        confusion.set_yticks(range(len(classes)), classes)
        confusion.set(xlabel="predicted", ylabel="true")
        return Picture.of(figure, f"Test segments, pooled over folds: {setting(results)}")
