"""Several runs, or a sweep, on one page."""

import collections
import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from seizure_jax.evaluation import intervals
from seizure_jax.reports.figures.epochs import overlaid_curves, time_table
from seizure_jax.reports.figures.event_curves import add_events
from seizure_jax.reports.figures.plotting import BLUE, GREY, ORANGE, panels
from seizure_jax.reports.figures.sweep import swept_pictures
from seizure_jax.reports.notices import merge_notices, notices
from seizure_jax.reports.page import Picture, Report
from seizure_jax.reports.published import AVERAGED_SUBJECTS, published_caveat, published_figures
from seizure_jax.reports.tables.prevalence import comparison_table
from seizure_jax.reports.tables.segment_types import segment_types
from seizure_jax.reports.tables.segments import averages_table, class_averages, runs_table
from seizure_jax.reports.tables.table import Cell, Table, setting
from seizure_jax.runs.folder import RunFolder

_MOST_PAIRS = 30

Runs = Mapping[str, RunFolder]


def write_comparison(
    folders: Sequence[RunFolder], unfinished: Sequence[str], out: Path, fa_per_24h: float | None = None
) -> None:
    """Writes the page, its tables and its figures. `unfinished` has a notice on each kind of run that is left out."""
    shared = os.path.commonpath([folder.path.resolve().parent for folder in folders])
    runs = {folder.path.resolve().relative_to(shared).as_posix(): folder for folder in folders}
    results = [(name, folder.results()) for name, folder in runs.items()]
    warnings = merge_notices({name: notices(folder, with_numbers=False) for name, folder in runs.items()})
    lead = "Scores are of the test sets, unless they say otherwise."
    report = Report(f"{len(runs)} runs compared", lead, [*warnings, *unfinished])

    report.add("Runs", runs=runs_table(results), folds=_fold_accuracies(runs))
    report.add("Leak check", *merge_notices({name: [folder.leak_check()["summary"]] for name, folder in runs.items()}))
    report.add("Models by data", grid_accuracy=_grid(runs, "accuracy"), grid_f1=_grid(runs, "weighted F1"))
    report.add("At the true prevalence", prevalence=comparison_table(runs))
    report.add("Against the swept value", **swept_pictures(runs))
    add_events(report, runs, fa_per_24h)
    _add_differences(report, runs)
    _add_published(report, runs)
    report.add("By epoch", **overlaid_curves(runs))
    report.add("Training time", time=time_table(runs))
    report.add("Averages over classes", averages=averages_table(results))
    report.add("Seizure segments", segment_types=segment_types(runs))
    report.write(out)


def _fold_accuracies(runs: Runs) -> Picture:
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
    """A table of models against datasets, if each pair was run at most once (Rukhsar and Tiwari, Table 1)."""
    cells, subjects = {}, {}
    for folder in runs.values():
        results = folder.results()
        cells[setting(results), results["model"]] = class_averages(results["pooled"])[metric]
        subjects[setting(results)] = folder.config["data"]["subject"]
    settings, models = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    if len(cells) < len(runs) or min(len(settings), len(models)) < 2 or len(cells) <= max(len(settings), len(models)):
        return None
    rows: list[list[Cell]] = [[where, *(cells.get((where, model)) for model in models)] for where in settings]
    complete = [where for where in settings if all((where, model) in cells for model in models)]
    groups = {f"mean of the {len(complete)} whole rows": complete} if complete else {}
    for name, members in AVERAGED_SUBJECTS.items():
        group = [where for where in complete if subjects[where] in members]
        if len(group) == len(members):
            groups[name] = group
    for name, group in groups.items():
        means = [float(np.mean([cells[where, model] for where in group])) for model in models]
        rows.append([name, *means])
    return Table(
        f"Pooled {metric}" + (", which is the micro-F1" if metric == "accuracy" else ""), ["data", *models], rows
    )


def _add_published(report: Report, runs: Runs) -> None:
    rows, caveats = [], {}
    for name, folder in runs.items():
        if published := published_figures(folder):
            results, caveat = folder.results(), published_caveat(folder)
            rows.append([name, setting(results), results["mean"]["accuracy"], published["accuracy"]])
            caveats[name] = [caveat] if caveat else []
    table = Table(
        "Accuracy, where the data and all settings are the paper's", ["run", "setting", "ours", "published"], rows
    )
    report.add("Beside the papers", *merge_notices(caveats), published=table if rows else None)


def _add_differences(report: Report, runs: Runs) -> None:
    """Adds the paired differences in accuracy between runs whose folds test the very same segments."""
    rows: list[list[Cell]] = []
    methods = set()
    for names in _with_the_same_folds(runs):
        pairs = list(itertools.combinations(names, 2))
        if len(pairs) > _MOST_PAIRS:
            pairs = [(names[0], other) for other in names[1:]]
        where, test_to_rest = setting(runs[names[0]].results()), runs[names[0]].test_to_rest()
        scored = {name: runs[name].predictions() for name in names}
        for first, second in pairs:
            by_fold = _accuracy_gains(runs[first], runs[second])
            if not by_fold:
                continue
            folds, gains = list(by_fold), list(by_fold.values())
            if scored[first].folds_share_test_set:
                before, after = scored[first].of_folds(folds), scored[second].of_folds(folds)
                interval = intervals.difference_interval(before, after, "accuracy")
                methods.add(intervals.OVER_PATIENTS_AND_FOLDS)
            else:
                interval = intervals.fold_interval(gains, test_to_rest)
                methods.add(intervals.OVER_FOLDS)
            won = f"{sum(gain > 0 for gain in gains)} of {len(gains)}"
            rows.append([second, first, where, float(np.mean(gains)), *(interval or (None, None)), won])

    notes = sorted(methods) or ["No two of these runs have the same folds."]
    if len(rows) > 1:
        notes.append("Each interval is for one difference, and none allows for how many there are.")
    header = ["run", "minus", "setting", "mean difference", "interval from", "interval to", "folds won"]
    report.add("Paired differences", *notes, differences=Table("Accuracy, fold by fold", header, rows))


def _with_the_same_folds(runs: Runs) -> list[list[str]]:
    """Groups of two or more runs that share their data, their protocol and each fold's test segments."""
    groups = collections.defaultdict(list)
    for name, folder in runs.items():
        test_rows = [row for row in folder.table("splits") if row["part"] == "test"]
        tested = tuple((row["fold"], row["recording"], row["start_s"], row["label"]) for row in test_rows)
        groups[setting(folder.results()), tested].append(name)
    return [names for names in groups.values() if len(names) > 1]


def _accuracy_gains(first: RunFolder, second: RunFolder) -> dict[int, float]:
    """The second run's accuracy minus the first's, for each fold that diverged in neither."""
    folds = zip(first.results()["folds"], second.results()["folds"], strict=True)
    return {a["fold"]: b["accuracy"] - a["accuracy"] for a, b in folds if not a["diverged"] and not b["diverged"]}
