"""The page of `evaluate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from seizure_jax.reports.drawing import BLUE, GREY, ORANGE, panels
from seizure_jax.reports.page import SYNTHETIC, Picture, Section, write_page
from seizure_jax.reports.tables import Table, score_table, seizure_table, setting, threshold_origin
from seizure_jax.runs.folder import RunFolder


def write_evaluation_page(path: Path, run: RunFolder, evaluation: Mapping[str, Any]) -> None:
    rows = [
        [fold["fold"], f"{fold['threshold']:g}", len(fold["validation"]), len(fold["test"])]
        for fold in evaluation["folds"]
    ]
    thresholds = Table(
        threshold_origin(evaluation),
        ["fold", "threshold", "validation recordings", "test recordings"],
        rows,
    )
    tables = {"events": score_table(evaluation), "seizures": seizure_table(evaluation), "thresholds": thresholds}
    for name, table in tables.items():
        table.export(path.parent / "tables" / name)
    sections = [
        Section("Scores at the chosen thresholds", [tables["events"], tables["seizures"]]),
        Section("Curves", [_curves(evaluation)]),
        Section("Thresholds", [thresholds]),
    ]
    title = f"{run.config['model']['name']} on held-out recordings"
    write_page(path, title, setting(run.results()), [*[SYNTHETIC] * run.is_synthetic, *evaluation["notes"]], sections)


def _curves(evaluation: Mapping[str, Any]) -> Picture:
    def column(scoring: str, name: str) -> np.ndarray:
        return np.array([point[scoring][name] for point in evaluation["curve"]], float)

    thresholds = [point["threshold"] for point in evaluation["curve"]]
    with panels([3.4, 3.4, 3.2], 3.2) as (figure, (alarms, against_threshold, latency)):
        for scoring, colour in (("ovlp", BLUE), ("taes", ORANGE)):
            name = scoring.upper()
            alarms.plot(column(scoring, "fa_per_24h"), column(scoring, "sensitivity"), ".-", color=colour, label=name)
            alarms.plot(
                evaluation[scoring]["fa_per_24h"],
                evaluation[scoring]["sensitivity"] or 0,
                "*",
                color=colour,
                markersize=13,
            )
            against_threshold.plot(
                thresholds, column(scoring, "sensitivity"), color=colour, label=f"{name} sensitivity"
            )
            against_threshold.plot(
                thresholds, column(scoring, "precision"), "--", color=colour, label=f"{name} precision"
            )
        alarms.set(xlabel="false alarms per 24 h", ylabel="sensitivity", ylim=(-0.03, 1.03))
        against_threshold.set(xlabel="threshold", ylim=(-0.03, 1.03))
        alarms.legend()
        against_threshold.legend()
        latency.hist(evaluation["seizures"]["all"]["latencies_s"], bins=15, color=GREY)
        latency.set(xlabel="onset latency, s", ylabel="seizures")
        caption = (
            f"Test recordings; protocol {evaluation['protocol']}. Stars are the chosen thresholds. The curves use "
            "one threshold for all folds, and only describe: a threshold read off them would be tuned on test data."
        )
        return Picture.of(figure, caption)
