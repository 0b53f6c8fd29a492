"""Several runs, or a sweep, on one page."""

import collections
import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from seizure_jax.reports import resampling, statistics
from seizure_jax.reports.figures import prevalence
from seizure_jax.reports.figures.epochs import overlaid_curves, time_table
from seizure_jax.reports.figures.event_curves import add_events
from seizure_jax.reports.figures.plotting import BLUE, GREY, ORANGE, panels
from seizure_jax.reports.figures.sweep import swept_pictures
from seizure_jax.reports.notices import by_runs, leak_check, notices
from seizure_jax.reports.page import Picture, Report
from seizure_jax.reports.published import AVERAGED_SUBJECTS, published_caveat, published_figures
from seizure_jax.reports.resampling import ScoredSegments
from seizure_jax.reports.tables.segment_types import segment_types
from seizure_jax.reports.tables.table import Cell, Table, averages_table, class_averages, runs_table, setting
from seizure_jax.runs.folder import RunFolder

_MOST_PAIRS = 30

Runs = Mapping[str, RunFolder]


def write_comparison(
    folders: Sequence[RunFolder], unfinished: Sequence[str], out: Path, fa_per_24h: float | None = None
) -> None:
    shared = os.path.commonpath([folder.path.resolve().parent for folder in folders])
    runs = {folder.path.resolve().relative_to(shared).as_posix(): folder for folder in folders}
    results = [(name, folder.results()) for name, folder in runs.items()]
    warnings = by_runs({name: notices(folder, with_figures=False) for name, folder in runs.items()})
    lead = "Scores are of the test parts, unless they say otherwise."
    report = Report(f"{len(runs)} runs compared", lead, [*warnings, *unfinished])

    report.add("Runs", runs=runs_table(results), folds=_folds(runs))
    report.add("Leak check", *by_runs({name: [leak_check(folder)["summary"]] for name, folder in runs.items()}))
    report.add("Models by data", grid_accuracy=_grid(runs, "accuracy"), grid_f1=_grid(runs, "weighted F1"))
    report.add("At the true prevalence", prevalence=prevalence.comparison_table(runs))
    report.add("Against the swept value", **swept_pictures(runs))
    add_events(report, runs, fa_per_24h)
    differences, methods = _differences(runs)
    methods += ["Each interval is for one difference, and none allows for how many there are."] * (
        len(differences.rows) > 1
    )
    report.add(
        "Paired differences", *(methods or ["No two of these runs have the same folds."]), differences=differences
    )
    _add_published(report, runs)
    report.add("By epoch", **overlaid_curves(runs))
    report.add("Training time", time=time_table(runs))
    report.add("Averages over classes", averages=averages_table(results))
    report.add("Seizure segments", segment_types=segment_types(runs))
    report.write(out)


def _folds(runs: Runs) -> Picture:
    with panels([10], 0.9 + 0.3 * len(runs)) as (figure, (axes,)):
        for row, folder in enumerate(runs.values()):
            results = folder.results()
            values = np.array([fold["accuracy"] for fold in results["folds"]], float)
            axes.plot(values, [row] * len(values), "o", color=GREY, alpha=0.5, markersize=4)
            axes.plot(results["mean"]["accuracy"], row, "|", color=BLUE, markersize=14, markeredgewidth=3)
            axes.plot(results["pooled"]["accuracy"], row, "D", color=ORANGE, markersize=4)
        axes.set_yticks(
            range(len(runs)), [f"{name} ({folder.config['cv']['protocol']})" for name, folder in runs.items()]
        )
        axes.set(xlabel="accuracy", ylim=(len(runs) - 0.5, -0.5))
        return Picture.of(figure, "Each fold's accuracy, their mean as a bar, and the pooled accuracy as a diamond.")


def _grid(runs: Runs, metric: str) -> Table | None:
    """Where each of several models was run once on each of several sets of data (Rukhsar and Tiwari, Table 1)."""
    cells, subjects = {}, {}
    for folder in runs.values():
        results = folder.results()
        cells[setting(results), results["model"]] = class_averages(results["pooled"])[metric]
        subjects[setting(results)] = folder.config["data"]["subject"]
    settings, models = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    if len(cells) < len(runs) or min(len(settings), len(models)) < 2 or len(cells) <= max(len(settings), len(models)):
        return None
    rows: list[list[Cell]] = [[where, *(cells.get((where, model)) for model in models)] for where in settings]
    whole = [where for where in settings if all((where, model) in cells for model in models)]
    groups = {f"mean of the {len(whole)} whole rows": whole} if whole else {}
    for name, members in AVERAGED_SUBJECTS.items():
        if len(theirs := [where for where in whole if subjects[where] in members]) == len(members):
            groups[name] = theirs
    for name, theirs in groups.items():
        rows.append([name, *(float(np.mean([cells[where, model] for where in theirs])) for model in models)])
    return Table(
        f"Pooled {metric}" + (", which is the micro-F1" if metric == "accuracy" else ""), ["data", *models], rows
    )


def _add_published(report: Report, runs: Runs) -> None:
    figures = {name: published for name, folder in runs.items() if (published := published_figures(folder))}
    rows = [
        [name, setting(results := runs[name].results()), results["mean"]["accuracy"], paper["accuracy"]]
        for name, paper in figures.items()
    ]
    caveats = by_runs({name: [caveat] if (caveat := published_caveat(runs[name])) else [] for name in figures})
    table = Table(
        "Accuracy, where data, protocol and recipe are the paper's", ["run", "setting", "ours", "published"], rows
    )
    report.add("Beside the papers", *caveats, published=table if rows else None)


def _differences(runs: Runs) -> tuple[Table, list[str]]:
    """Between runs whose folds test the very same segments. Among many, each is set against the first only."""
    by_folds = collections.defaultdict(list)
    for name, folder in runs.items():
        tested = [
            (r["fold"], r["recording"], r["start_s"], r["label"]) for r in folder.table("splits") if r["part"] == "test"
        ]
        by_folds[setting(folder.results()), tuple(tested)].append(name)
    rows: list[list[Cell]] = []
    methods = set()
    for (where, _), names in by_folds.items():
        pairs, ratio = list(itertools.combinations(names, 2)), statistics.held_out_ratio(runs[names[0]])
        held_out = {name: ScoredSegments.of(runs[name]) for name in names} if pairs else {}
        for first, second in pairs if len(pairs) <= _MOST_PAIRS else pairs[: len(names) - 1]:
            folds = zip(runs[first].results()["folds"], runs[second].results()["folds"], strict=True)
            gains = {
                a["fold"]: b["accuracy"] - a["accuracy"] for a, b in folds if not a["diverged"] and not b["diverged"]
            }
            if not gains:
                continue
            if held_out[first].is_one_test_part:
                bounds = resampling.gain_bounds(*(held_out[name].of_folds(list(gains)) for name in (first, second)))
                methods.add(statistics.ONE_TEST_PART)
            else:
                bounds = statistics.interval(list(gains.values()), ratio)
                methods.add(statistics.METHOD)
            won = f"{sum(gain > 0 for gain in gains.values())} of {len(gains)}"
            rows.append([second, first, where, float(np.mean(list(gains.values()))), *(bounds or (None, None)), won])
    header = ["run", "minus", "setting", "mean difference", "interval from", "interval to", "folds won"]
    return Table("Accuracy, fold by fold", header, rows), sorted(methods)
