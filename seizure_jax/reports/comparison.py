"""Several runs, or a sweep, on one page."""

import collections
import itertools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.ticker import NullLocator

from seizure_jax.reports import statistics
from seizure_jax.reports.drawing import BLUE, GREY, panels
from seizure_jax.reports.page import Picture, Section, write_page
from seizure_jax.reports.published import published_figures
from seizure_jax.reports.run import notices
from seizure_jax.reports.tables import Cell, Table, heading, runs_table, setting
from seizure_jax.runs.folder import RunFolder, flatten

_METRICS = ("accuracy", "sensitivity", "specificity")
_MOST_PAIRS = 30


def write_comparison(folders: Sequence[RunFolder], unfinished: Sequence[str], out: Path) -> None:
    shared = os.path.commonpath([folder.path.resolve().parent for folder in folders])
    runs = {folder.path.resolve().relative_to(shared).as_posix(): folder for folder in folders}
    tables = {"runs": runs_table([(name, folder.results()) for name, folder in runs.items()])}
    sections = [Section("Runs", [tables["runs"], _folds(runs)])]
    if swept := _swept_values(runs):
        sections.append(Section("Against the swept value", swept))
    tables["differences"] = _differences(runs)
    paired: list[str | Table] = (
        [tables["differences"], statistics.METHOD]
        if tables["differences"].rows
        else ["No two of these runs have the same folds."]
    )
    sections.append(Section("Paired differences", paired))
    figures = {name: published for name, folder in runs.items() if (published := published_figures(folder))}
    if figures:
        rows = [
            [name, setting(results := runs[name].results()), results["mean"]["accuracy"], paper["accuracy"]]
            for name, paper in figures.items()
        ]
        tables["published"] = Table(
            "Accuracy, where corpus and protocol are the paper's", ["run", "setting", "ours", "published"], rows
        )
        sections.append(Section("Beside the papers", [tables["published"]]))
    for name, table in tables.items():
        table.export(out / "tables" / name)
    warnings = dict.fromkeys(notice for folder in folders for notice in notices(folder.results()))
    write_page(
        out / "report.html", f"{len(runs)} runs compared", "Test parts only.", [*warnings, *unfinished], sections
    )


def _folds(runs: dict[str, RunFolder]) -> Picture:
    with panels([10], 0.9 + 0.3 * len(runs)) as (figure, (axes,)):
        for row, folder in enumerate(runs.values()):
            results = folder.results()
            values = np.array([fold["accuracy"] for fold in results["folds"]], float)
            axes.plot(values, [row] * len(values), "o", color=GREY, alpha=0.5, markersize=4)
            axes.plot(results["mean"]["accuracy"], row, "|", color=BLUE, markersize=14, markeredgewidth=3)
        axes.set_yticks(
            range(len(runs)), [f"{name} ({folder.config['cv']['protocol']})" for name, folder in runs.items()]
        )
        axes.set(xlabel="accuracy", ylim=(len(runs) - 0.5, -0.5))
        return Picture.of(figure, "Each fold's accuracy, and their mean.")


def _swept_values(runs: dict[str, RunFolder]) -> list[Picture]:
    """A figure for each number that is the only difference within a series of runs."""
    configs = {
        name: {k: v for k, v in flatten(folder.config) if not k.startswith(("wandb.", "devices."))}
        for name, folder in runs.items()
    }
    pictures = []
    for key in sorted(
        {key for config in configs.values() for key, value in config.items() if type(value) in (int, float)}
    ):
        series = collections.defaultdict(dict)  # type: ignore[var-annotated]
        for name, config in configs.items():
            if key in config:
                series[repr({**config, key: None})][config[key]] = runs[name].results()
        if lines := [dict(sorted(points.items())) for points in series.values() if len(points) > 1]:
            pictures.append(_against(key, lines))
    return pictures


def _against(key: str, lines: list[dict]) -> Picture:
    values = sorted({value for line in lines for value in line})
    with panels([3.3] * len(_METRICS), 3) as (figure, all_axes):
        for axes, metric in zip(all_axes, _METRICS, strict=True):
            for line in lines:
                means, deviations = (
                    np.array([results[part][metric] for results in line.values()], float) for part in ("mean", "std")
                )
                axes.errorbar(
                    list(line),
                    means,
                    deviations,
                    marker="o",
                    markersize=4,
                    capsize=2,
                    label=next(iter(line.values()))["model"],
                )
            axes.set(xlabel=key, ylabel=heading(metric))
            if values[0] > 0 and values[-1] / values[0] >= 16:
                axes.set_xscale("log")
                axes.xaxis.set_minor_locator(NullLocator())
            if len(values) <= 8:
                axes.set_xticks(values, [f"{value:g}" for value in values])
        all_axes[0].legend()
        protocols = ", ".join(sorted({results["protocol"] for line in lines for results in line.values()}))
        return Picture.of(figure, f"Mean and deviation over folds; protocol {protocols}.")


def _differences(runs: dict[str, RunFolder]) -> Table:
    """Between runs whose folds test the very same segments. Among many, each is set against the first only."""
    by_folds = collections.defaultdict(list)
    for name, folder in runs.items():
        tested = [
            (r["fold"], r["recording"], r["start_s"], r["label"]) for r in folder.table("splits") if r["part"] == "test"
        ]
        by_folds[setting(folder.results()), tuple(tested)].append(name)
    rows: list[list[Cell]] = []
    for (where, _), names in by_folds.items():
        pairs, ratio = list(itertools.combinations(names, 2)), statistics.held_out_ratio(runs[names[0]])
        for first, second in pairs if len(pairs) <= _MOST_PAIRS else pairs[: len(names) - 1]:
            folds = zip(runs[first].results()["folds"], runs[second].results()["folds"], strict=True)
            gains = [b["accuracy"] - a["accuracy"] for a, b in folds if not a["diverged"] and not b["diverged"]]
            if gains:
                bounds = statistics.interval(gains, ratio) or (None, None)
                rows.append(
                    [
                        second,
                        first,
                        where,
                        float(np.mean(gains)),
                        *bounds,
                        f"{sum(gain > 0 for gain in gains)} of {len(gains)}",
                    ]
                )
    return Table(
        "Accuracy, fold by fold",
        ["run", "minus", "setting", "mean difference", "interval from", "interval to", "folds won"],
        rows,
    )
