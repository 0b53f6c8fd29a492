"""evaluation.html, the page of event scores that `evaluate` writes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from seizure_jax.reports.figures.plotting import BLUE, GREY, ORANGE, panels
from seizure_jax.reports.page import SYNTHETIC, Picture, Section, write_page
from seizure_jax.reports.tables.events import (
    corpus_table,
    score_table,
    seizure_table,
    threshold_origin,
    threshold_table,
    uncertainty,
)
from seizure_jax.reports.tables.table import Table, setting
from seizure_jax.runs.folder import RunFolder

_SHARE_LIMITS = (-0.03, 1.03)


def write_evaluation_page(path: Path, run: RunFolder, evaluation: Mapping[str, Any]) -> None:
    """Writes the page, and its tables in a folder beside it."""

    def exported(name: str, table: Table) -> Table:
        table.export(path.parent / "tables" / name)
        return table

    scores: list[str | Table] = [
        exported("events", score_table(evaluation)),
        uncertainty(evaluation),
        exported("corpora", corpus_table(evaluation)),
    ]
    curves = []
    seizures = exported("seizures", seizure_table(evaluation))
    if seizures.rows:
        scores.append(seizures)
        curves.append(_sensitivity(evaluation))
    curves.append(_false_alarms_and_delays(evaluation))
    sections = [Section("Scores at the chosen thresholds", scores), Section("Curves", curves)]
    if "on" in evaluation:
        lead, subject = f"Model {run.name}. {_origin(run)}. {threshold_origin(evaluation)}", ", ".join(evaluation["on"])
    else:
        lead, subject = setting(run.results()), "held-out recordings"
        sections.append(Section("Thresholds", [exported("thresholds", threshold_table(evaluation))]))
    rows = [[entry["recording"], entry["reason"]] for entry in evaluation["not_scored"]]
    unscored = exported("not_scored", Table(f"{len(rows)} recordings", ["recording", "reason"], rows, prose=True))
    if rows:
        sections.append(Section("Not scored", [unscored], folded=True))
    notices = [SYNTHETIC] if run.is_synthetic else []
    notices += evaluation["notes"]
    write_page(path, f"{run.config['model']['name']} on {subject}", lead, notices, sections)


def _origin(run: RunFolder) -> str:
    if run.has_training_record:
        return f"Trained on {setting(run.results())}"
    return f"The model was {run.description['model_only']['origin']}"


def _along_curve(evaluation: Mapping[str, Any], key: str, *within: str) -> np.ndarray:
    """One value from each point of the curve, found by a path of keys."""
    values = [point[key] for point in evaluation["curve"]]
    for name in within:
        values = [value[name] for value in values]
    return np.array(values, float)


def _sensitivity(evaluation: Mapping[str, Any]) -> Picture:
    thresholds = _along_curve(evaluation, "threshold")
    with panels([3.4, 3.4, 3.2], 3.2) as (figure, (alarms, against_threshold, by_type)):
        for scoring, colour in (("ovlp", BLUE), ("taes", ORANGE)):
            name, chosen = scoring.upper(), evaluation[scoring]
            sensitivity, precision = (_along_curve(evaluation, scoring, rate) for rate in ("sensitivity", "precision"))
            alarms.plot(_along_curve(evaluation, scoring, "fa_per_24h"), sensitivity, ".-", color=colour, label=name)
            alarms.plot(chosen["fa_per_24h"], chosen["sensitivity"], "*", color=colour, markersize=13)
            against_threshold.plot(thresholds, sensitivity, color=colour, label=f"{name} sensitivity")
            against_threshold.plot(thresholds, precision, "--", color=colour, label=f"{name} precision")
        for kind, colour in zip(evaluation["curve"][0]["by_type"], (BLUE, ORANGE, GREY), strict=True):
            if count := evaluation["seizures"][kind]["seizures"]:
                found = _along_curve(evaluation, "by_type", kind, "found")
                by_type.plot(thresholds, found / count, color=colour, label=f"{kind} ({count})")
        alarms.set(xlabel="false alarms per 24 h", ylabel="sensitivity", ylim=_SHARE_LIMITS)
        against_threshold.set(xlabel="threshold", ylim=_SHARE_LIMITS)
        by_type.set(xlabel="threshold", ylabel="OVLP sensitivity", ylim=_SHARE_LIMITS)
        for axes in (alarms, against_threshold, by_type):
            axes.legend()
        caption = (
            "Stars are the chosen thresholds. The curves use one threshold for all the scored recordings, "
            "and only describe: a threshold read off them would be tuned on test data."
        )
        return Picture.of(figure, caption)


def _false_alarms_and_delays(evaluation: Mapping[str, Any]) -> Picture:
    thresholds, delays_s = _along_curve(evaluation, "threshold"), evaluation["seizures"]["all"]["delays_s"]
    with panels([3.4, 3.4, 3.2] if delays_s else [3.4, 3.4], 2.8) as (figure, all_axes):
        alarms, marked = all_axes[:2]
        alarms.plot(thresholds, _along_curve(evaluation, "ovlp", "fa_per_24h"), ".-", color=BLUE, clip_on=False)
        alarms.set(xlabel="threshold", ylabel="OVLP false alarms per 24 h", ylim=(0, None))
        marked.plot(thresholds, _along_curve(evaluation, "marked_share"), ".-", color=BLUE, clip_on=False)
        marked.set(xlabel="threshold", ylabel="time marked", ylim=(0, None))
        marked.yaxis.set_major_formatter(PercentFormatter(1))
        if delays_s:
            axes = all_axes[2]
            axes.hist(delays_s, bins=15, color=GREY)
            axes.set(xlabel="from onset to the earliest alarm, s", ylabel="seizures")
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        caption = "At low thresholds, false alarms can fall as they merge. The share of time marked cannot."
        return Picture.of(figure, caption)
