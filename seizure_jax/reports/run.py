"""One run's report.html."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from sklearn.metrics import roc_curve

from seizure_jax.data.folds import PATIENTS_APART
from seizure_jax.evaluation.metrics import segment_metrics
from seizure_jax.files import replacing
from seizure_jax.reports import statistics
from seizure_jax.reports.drawing import BLUE, GREY, ORANGE, draw_traces, draw_weights, panels, trace_spacing
from seizure_jax.reports.page import SYNTHETIC, Picture, Section, write_page
from seizure_jax.reports.published import published_figures
from seizure_jax.reports.tables import Cell, Table, fold_table, heading, setting
from seizure_jax.runs.folder import Predictions, RunFolder, flatten

SHARES_PATIENTS = (
    "Under this protocol a test segment's patient can also be in the training part, "
    "so these figures say little about new patients."
)


def write_run_report(folder: RunFolder, out: Path | None = None) -> dict[str, Path]:
    """Writes the page, its tables and its figures. Returns the figures' paths by name."""
    out, results, predictions = out or folder.path, folder.results(), folder.predictions()
    tables = {"folds": _folds(folder, results), "classes": _classes(results)}
    pictures = {
        "learning_curves": _curves(folder.epochs(), results),
        "roc_and_confusion": _roc_and_confusion(predictions, results),
    }
    sections = [
        Section("Folds", [tables["folds"], statistics.METHOD]),
        Section("Learning curves", [pictures["learning_curves"]]),
        Section("Classes", [pictures["roc_and_confusion"], tables["classes"]]),
    ]
    if any(predictions.patients):
        tables["patients"] = _patients(predictions, results)
        sections.append(Section("Patients", [tables["patients"]]))
    if attention := _attention(folder):
        pictures |= attention
        sections.append(Section("Attention", list(attention.values())))
    if skipped := folder.description["dataset"]["skipped"]:
        sections.append(
            Section(
                f"{len(skipped)} recordings left out",
                [f"{s['recording']}: {s['reason']}" for s in skipped],
                folded=True,
            )
        )
    keys = [[key, str(value)] for key, value in flatten({**folder.config, "versions": folder.description["versions"]})]
    sections.append(Section("Config", [Table("", ["key", "value"], keys)], folded=True))

    for name, table in tables.items():
        table.export(out / "tables" / name)
    figures = {name: out / "figures" / f"{name}.png" for name in pictures}
    for name, path in figures.items():
        with replacing(path) as temporary:
            temporary.write_bytes(pictures[name].png)
    lead = f"{setting(results)}; {len(results['folds'])} folds; {results['parameters']:,} parameters"
    write_page(out / "report.html", results["model"], lead, notices(results), sections)
    return figures


def notices(results: Mapping[str, Any]) -> list[str]:
    diverged = [str(fold["fold"]) for fold in results["folds"] if fold["diverged"]]
    return [
        *[SYNTHETIC] * results["synthetic"],
        *[SHARES_PATIENTS] * (results["protocol"] not in PATIENTS_APART),
        *[f"These folds diverged, and are left out of every figure: {', '.join(diverged)}."] * bool(diverged),
    ]


def _folds(folder: RunFolder, results: Mapping[str, Any]) -> Table:
    ratio = statistics.held_out_ratio(folder)
    bounds = {
        metric: statistics.interval([fold[metric] for fold in results["folds"]], ratio) for metric in results["mean"]
    }
    more: list[tuple[str, Mapping[str, Cell]]] = [
        (name, {metric: float(np.clip(pair[side], 0, 1)) for metric, pair in bounds.items() if pair})
        for side, name in enumerate(("interval from", "interval to"))
    ]
    if published := published_figures(folder):
        more.append(("published", published))
    return fold_table(results, more)


def _classes(results: Mapping[str, Any]) -> Table:
    per_class = results["pooled"]["per_class"]
    metrics = list(per_class[results["classes"][0]])
    rows = [[name, *(scores[metric] for metric in metrics)] for name, scores in per_class.items()]
    return Table(
        f"Each class against the rest, pooled over folds: {setting(results)}", ["class", *map(heading, metrics)], rows
    )


def _patients(predictions: Predictions, results: Mapping[str, Any]) -> Table:
    metrics = ("segments", "accuracy", "sensitivity", "specificity", "auroc")
    rows = []
    for patient in np.unique(predictions.patients):
        theirs = predictions.patients == patient
        scores = segment_metrics(predictions.labels[theirs], predictions.probabilities[theirs], results["classes"])
        rows.append([str(patient), *(scores[metric] for metric in metrics)])
    return Table(f"Test segments, pooled over folds: {setting(results)}", ["patient", *map(heading, metrics)], rows)


def _curves(lines: Sequence[Mapping[str, Any]], results: Mapping[str, Any]) -> Picture:
    epochs = [line["epoch"] for line in lines]
    with panels([5, 5], 3) as (figure, all_axes):
        for axes, metric in zip(all_axes, ("loss", "accuracy"), strict=True):
            for part, colour in (("train", BLUE), ("validation", ORANGE)):
                values = np.ma.masked_invalid(np.array([line[f"{part}_{metric}"] for line in lines], float))
                if values.count():
                    axes.plot(epochs, values, color=colour, linewidth=0.6, alpha=0.35)
                    axes.plot(epochs, values.mean(axis=1), ".-", color=colour, linewidth=2, label=part)
            axes.set(xlabel="epoch", ylabel="cross-entropy" if metric == "loss" else metric)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        all_axes[0].set_ylim(bottom=0)
        if lines:
            all_axes[0].legend()
        return Picture.of(figure, f"Each fold, and their mean in bold: {setting(results)}")


def _roc_and_confusion(predictions: Predictions, results: Mapping[str, Any]) -> Picture:
    classes, pooled = results["classes"], results["pooled"]
    with panels([4.2, 4.2], 3.6) as (figure, (roc, confusion)):
        for label in range(1 if len(classes) == 2 else 0, len(classes)):
            if (auroc := pooled["per_class"][classes[label]]["auroc"]) is not None:
                alarms, hits, _ = roc_curve(predictions.labels == label, predictions.probabilities[:, label])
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


def _attention(folder: RunFolder) -> dict[str, Picture]:
    examples, spec, pictures = folder.attention(), folder.signal, {}
    if not examples:
        return {}
    weights = np.concatenate([example.mean_weights for example in examples.values()])
    spacing_uv = max(trace_spacing(example.signal) for example in examples.values())
    for label, example in examples.items():
        with panels([7, 3], min(1.5 + 0.14 * len(spec.channels), 12)) as (figure, (traces, head)):
            draw_traces(traces, example.signal, 0, spec.rate_hz, spec.channels, spacing_uv)
            draw_weights(head, example.mean_weights, spec.channels, (weights.min(), weights.max()))
            caption = "a test segment of median confidence, and the mean channel weights over all of its class."
            caption = f"{folder.classes[label].capitalize()}: {caption}"
            pictures[f"attention_{label}"] = Picture.of(figure, caption)
    return pictures
