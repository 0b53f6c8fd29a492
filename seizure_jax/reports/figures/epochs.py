"""Training as it went: curves by epoch, and the time that it took."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from seizure_jax.reports.figures.plotting import BLUE, ORANGE, legend_below, line_style, panels
from seizure_jax.reports.page import Picture
from seizure_jax.reports.tables.table import Cell, Table, setting
from seizure_jax.runs.folder import RunFolder

Epochs = Sequence[Mapping[str, Any]]  # the lines of metrics.jsonl
_OVERLAID = {
    "train_loss": "training loss",
    "train_accuracy": "training accuracy",
    "validation_accuracy": "validation accuracy",
}


def learning_curves(lines: Epochs, results: Mapping[str, Any]) -> Picture:
    """One run's loss and accuracy by epoch, for each fold and their mean."""
    epochs = [line["epoch"] for line in lines]
    with panels([5, 5], 3) as (figure, all_axes):
        for axes, metric in zip(all_axes, ("loss", "accuracy"), strict=True):
            for split, colour in (("train", BLUE), ("validation", ORANGE)):
                if (values := _by_fold(lines, f"{split}_{metric}")).count():
                    axes.plot(epochs, values, color=colour, linewidth=0.6, alpha=0.35)
                    axes.plot(epochs, values.mean(axis=1), ".-", color=colour, linewidth=2, label=split)
            axes.set(xlabel="epoch", ylabel=metric)
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        all_axes[0].set_ylim(bottom=0)
        if lines:
            all_axes[0].legend()
        return Picture.of(figure, f"Each fold, and their mean in bold: {setting(results)}")


def overlaid_curves(runs: Mapping[str, RunFolder]) -> dict[str, Picture]:
    """A figure for each setting that runs share, and one for the runs that share theirs with none."""
    by_setting = collections.defaultdict(list)
    for name, folder in runs.items():
        by_setting[setting(folder.results())].append(name)
    groups = {where: names for where, names in by_setting.items() if len(names) > 1}
    if alone := [names[0] for names in by_setting.values() if len(names) == 1]:
        groups["runs that share their data and protocol with no other"] = alone
    return {
        "epochs" if index == 1 else f"epochs_{index}": _overlaid({name: runs[name].epochs() for name in names}, where)
        for index, (where, names) in enumerate(groups.items(), 1)
    }


def seconds_per_epoch(folder: RunFolder) -> float | None:
    """The median epoch's time, divided by the number of folds that trained together."""
    seconds = [line["seconds"] for line in folder.epochs()]
    return float(np.median(seconds)) / len(folder.results()["folds"]) if seconds else None


def time_table(runs: Mapping[str, RunFolder]) -> Table:
    rows: list[list[Cell]] = []
    for name, folder in runs.items():
        results, seconds = folder.results(), [line["seconds"] for line in folder.epochs()]
        sizes = results["parameters"], len(results["folds"]), len(seconds)
        rows.append([name, *sizes, float(sum(seconds)), seconds_per_epoch(folder)])
    return Table(
        "Wall time. Compare it only on one machine, and with as many folds training at once.",
        ["run", "parameters", "folds", "epochs", "seconds in all", "seconds per epoch and fold"],
        rows,
    )


def _by_fold(lines: Epochs, key: str) -> np.ma.MaskedArray:
    """A row for each epoch and a column for each fold, masked where the fold has no value."""
    return np.ma.masked_invalid(np.array([line[key] for line in lines], float))


def _overlaid(runs: Mapping[str, Epochs], where: str) -> Picture:
    keys = [key for key in _OVERLAID if any(_by_fold(lines, key).count() for lines in runs.values())] or ["train_loss"]
    with panels([10 / len(keys)] * len(keys), 3, legend=len(runs)) as (figure, all_axes):
        for axes, key in zip(all_axes, keys, strict=True):
            for index, (name, lines) in enumerate(runs.items()):
                if (values := _by_fold(lines, key)).count():
                    epochs = [line["epoch"] for line in lines]
                    marker = "." if len(epochs) < 10 else ""  # many would hide the dashes
                    axes.plot(epochs, values.mean(axis=1), marker=marker, label=name, **line_style(index))
            axes.set(xlabel="epoch", ylabel=_OVERLAID[key])
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        legend_below(figure)
        advice = "" if "validation_accuracy" in keys else " For held-out accuracy, train with a validation set."
        return Picture.of(figure, f"The mean over folds; {where}.{advice}")
