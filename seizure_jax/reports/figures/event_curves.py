"""What `evaluate` found, for one run or several together (Thyagachandran et al., Figs 3-6 and Tables 3 and 4)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seizure_jax.reports.figures.plotting import legend_below, line_style, panels
from seizure_jax.reports.notices import merge_notices
from seizure_jax.reports.page import Picture, Report
from seizure_jax.reports.published import published_caveat, published_events
from seizure_jax.reports.tables.table import Cell, Table
from seizure_jax.runs.folder import RunFolder

FA_PER_24H = (1.0, 12.0)  # where none is stated; the second is the rate that the paper gives for human readers
_SCORES = [(scoring, name) for scoring in ("ovlp", "taes") for name in ("sensitivity", "fa_per_24h")]
_SCORE_HEADINGS = (
    "OVLP sensitivity",
    "OVLP false alarms / 24 h",
    "TAES sensitivity",
    "TAES false alarms / 24 h",
    "share of time marked",
)
_CURVES = {"validation": "validation_curve", "test": "curve"}

Evaluations = Mapping[str, Mapping[str, Any]]
Point = Mapping[str, Any]


def add_events(report: Report, runs: Mapping[str, RunFolder], fa_per_24h: float | None) -> None:
    """Adds the section on events, if any of the runs has been evaluated."""
    evaluations = {name: evaluation for name, folder in runs.items() if (evaluation := folder.evaluation())}
    if not evaluations:
        if fa_per_24h is not None:
            report.notices.append("There is no sensitivity at a false-alarm rate until seizure-jax evaluate has run.")
        return
    notes = merge_notices({name: _notes(runs[name], evaluation) for name, evaluation in evaluations.items()})
    if lacking := [name for name in runs if name not in evaluations]:
        notes.append(f"Not evaluated: {', '.join(lacking)}.")
    report.add(
        "Events in whole recordings",
        *notes,
        event_scores=_at_chosen_thresholds(runs, evaluations),
        event_curves=_curves(evaluations),
        at_false_alarm_rate=_at_rates(evaluations, FA_PER_24H if fa_per_24h is None else (fa_per_24h,)),
        seizure_types=_by_type(evaluations),
    )


def within_rate(curve: Sequence[Point], fa_per_24h: float) -> Point | None:
    """Coming down from the top threshold, the last point within an OVLP false-alarm rate.

    Lower ones do not count even if they are within it again, because there alarms merge into a few endless ones.
    """
    found = None
    for point in sorted(curve, key=lambda point: -point["threshold"]):
        if point["ovlp"]["fa_per_24h"] > fa_per_24h:
            break
        found = point
    return found


def _is_outdated(folder: RunFolder, evaluation: Mapping[str, Any]) -> bool:
    """Whether the run's `detect.*` keys are known to have changed since it was evaluated."""
    return evaluation["detect"] is not None and evaluation["detect"] != folder.config["detect"]


def _notes(folder: RunFolder, evaluation: Mapping[str, Any]) -> list[str]:
    notes = []
    if evaluation["known_faults"]:
        notes.append(evaluation["known_faults"])
    elif _is_outdated(folder, evaluation):
        notes.append("This was evaluated under other detect.* settings than the run now has. Run evaluate again.")
    if published_events(folder) and (caveat := published_caveat(folder)):
        notes.append(caveat)
    return notes + evaluation["notes"]


def _scores(point: Point | None) -> list[Cell]:
    """The cells under `_SCORE_HEADINGS`. The time marked exposes one endless alarm, which would score perfectly."""
    if point is None:
        return [None] * len(_SCORE_HEADINGS)
    return [*(point[scoring][name] for scoring, name in _SCORES), point["marked_share"]]


def _at_chosen_thresholds(runs: Mapping[str, RunFolder], evaluations: Evaluations) -> Table:
    rows: list[list[Cell]] = []
    for name, evaluation in evaluations.items():
        has_validation = any(fold["validation"] for fold in evaluation["folds"])
        chosen = f"chosen on validation, for {evaluation['threshold_for']}" if has_validation else "the config's"
        hours = evaluation["recorded_seconds"] / 3600
        rows.append([name, evaluation["protocol"], hours, *_scores(evaluation), chosen])
        if (published := published_events(runs[name])) and not _is_outdated(runs[name], evaluation):
            scores = _scores({**published, "marked_share": None})
            rows.append([f"{name}, published", "", "", *scores, "read off the scored curve"])
    header = ["run", "protocol", "hours", *_SCORE_HEADINGS, "threshold"]
    return Table("Test recordings, at each run's own thresholds", header, rows, prose=True)


def _at_rates(evaluations: Evaluations, rates: Sequence[float]) -> Table:
    rows: list[list[Cell]] = []
    for rate in rates:
        for name, evaluation in evaluations.items():
            for split, key in _CURVES.items():
                if evaluation[key]:
                    point = within_rate(evaluation[key], rate)
                    threshold = f"{point['threshold']:g}" if point else "none meets it"
                    rows.append([name, f"{rate:g}", split, threshold, *_scores(point)])
    return Table(
        "Read off a curve at a stated OVLP false-alarm rate, as papers do. This is optimistic, since the threshold is "
        "chosen on the recordings that it is scored on: evaluate --fa-per-24h keeps them apart.",
        ["run", "at most, / 24 h", "curve", "threshold", *_SCORE_HEADINGS],
        rows,
    )


def _curves(evaluations: Evaluations) -> Picture:
    with panels([3.3] * 3, 3.1, legend=len(evaluations)) as (figure, (sensitivity, precision, alarms)):
        for index, (name, evaluation) in enumerate(evaluations.items()):
            thresholds, style = [point["threshold"] for point in evaluation["curve"]], line_style(index)
            found, precisions, false = (
                np.array([point["ovlp"][key] for point in evaluation["curve"]], float)
                for key in ("sensitivity", "precision", "fa_per_24h")
            )
            sensitivity.plot(thresholds, found, label=name, **style)
            precision.plot(thresholds, precisions, **style)
            peak = int(np.argmax(false))  # below it, false alarms fall only because they merge
            # In steps, since a slope would promise sensitivities that no threshold gave.
            alarms.plot(false[peak:], found[peak:], marker=".", drawstyle="steps-pre", **style)
        sensitivity.set(xlabel="threshold", ylabel="sensitivity", xlim=(0, 1), ylim=(-0.03, 1.03))
        precision.set(xlabel="threshold", ylabel="precision", xlim=(0, 1), ylim=(-0.03, 1.03))
        alarms.set_xscale("symlog", linthresh=1)
        alarms.set(xlabel="false alarms per 24 h", ylabel="sensitivity", ylim=(-0.03, 1.03), xlim=(-0.1, None))
        alarms.xaxis.set_major_formatter("{x:g}")
        legend_below(figure)
        caption = (
            "OVLP on the test recordings, with one threshold for all folds. The last panel leaves out thresholds so "
            "low that false alarms fall again, by merging."
        )
        return Picture.of(figure, caption)


def _by_type(evaluations: Evaluations) -> Picture | None:
    """A panel for each run whose evaluation counted the types of seizure apart."""
    curves = {name: run["curve"] for name, run in evaluations.items() if run["curve"][0]["by_type"]}
    if not curves:
        return None
    columns = min(len(curves), 3)
    with panels([3.3 if columns > 1 else 5] * columns, 2.9, math.ceil(len(curves) / columns)) as (figure, all_axes):
        for axes, (name, curve) in zip(all_axes, curves.items(), strict=False):
            thresholds = [point["threshold"] for point in curve]
            counts = {kind: row["seizures"] for kind, row in curve[0]["by_type"].items() if kind != "all"}
            for index, (kind, count) in enumerate(counts.items()):
                if count:
                    found = [point["by_type"][kind]["found"] / count for point in curve]
                    axes.plot(thresholds, found, label=f"{kind} ({count})", **line_style(index))
            together = np.array([point["ovlp"]["sensitivity"] for point in curve], float)
            axes.plot(thresholds, together, "--", color="black", label="all")
            axes.set(title=name, xlabel="threshold", ylabel="sensitivity", ylim=(-0.03, 1.03))
            axes.legend(loc="lower left")
        for axes in all_axes[len(curves) :]:
            axes.set_axis_off()
        return Picture.of(figure, "Each type of seizure against the threshold: OVLP, on the test recordings.")
