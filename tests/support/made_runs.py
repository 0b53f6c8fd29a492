"""Run folders whose predictions and evaluations are made up, so that their reports' figures are known."""

import json
import shutil

import numpy as np

from seizure_jax.evaluation.metrics import over_folds, segment_metrics
from seizure_jax.files import write_csv
from tests.support.recordings import write
from tests.support.runs import ROOT, rows

STORED = ROOT / "tests/stored/format_1/run"
CLASSES = ["background", "seizure"]


def made_run(path, tested, model="adindrnn", subject="", **more):
    """`tested` has a (fold, segment, patient, label, probability of seizure) for each segment of 4 s."""
    shutil.copytree(STORED, path, ignore=shutil.ignore_patterns("checkpoints", "attention.npz", "evaluation"))
    described = json.loads((path / "config.json").read_text())
    described["dataset"]["lengths_s"], described["config"]["model"]["name"] = [4.0], model
    described["config"]["data"]["subject"] = subject
    write(path / "config.json", json.dumps(described))
    columns = ["segment", "patient", "recording", "start_s", "label"]
    cells = [(fold, segment, patient, patient, 4 * segment, label, p) for fold, segment, patient, label, p in tested]
    write_csv(path / "predictions.csv", ["fold", *columns, "p_0", "p_1"], [(*c[:6], 1 - c[6], c[6]) for c in cells])
    splits = [(c[0], part, c[1], c[2], part, *c[4:6]) for c in cells for part in ("test", "train")]
    write_csv(path / "splits.csv", ["fold", "part", *columns], splits)

    def scores(chosen):
        return segment_metrics(np.array([c[5] for c in chosen]), np.array([(1 - c[6], c[6]) for c in chosen]), CLASSES)

    folds = [
        {"fold": fold, "diverged": False} | scores([c for c in cells if c[0] == fold])
        for fold in sorted({c[0] for c in cells})
    ]
    results = json.loads((path / "results.json").read_text()) | {
        "model": model,
        "folds": folds,
        "pooled": scores(cells),
    }
    results["mean"], results["std"] = over_folds(folds)
    write(path / "results.json", json.dumps(results | more))
    return path


def table(folder, name):
    return {next(iter(row.values())): row for row in rows(folder / f"tables/{name}.csv")}


def same_patients_in_every_fold(right_of_ten):
    return [
        (fold, 10 * patient + k, f"p{patient}", k % 2, 0.9 if (k < right) == k % 2 else 0.1)
        for fold in range(3)
        for patient, right in enumerate(right_of_ten)
        for k in range(10)
    ]


def curve(found):
    def point(threshold, count, false):
        scores = {"sensitivity": count / 10, "precision": 0.5, "fa_per_24h": false}
        by_type = {"focal": {"seizures": 10, "found": count}, "generalised": {"seizures": 0, "found": 0}}
        return {
            "threshold": threshold,
            "ovlp": scores,
            "taes": scores | {"sensitivity": count / 20},
            "by_type": by_type,
        }

    return [point(*values) for values in zip((0.01, 0.3, 0.6, 0.9), found, (0, 50, 11, 2), strict=True)]


def evaluated(run, found, **more):
    points, folds = curve(found), [{"fold": 0, "threshold": 0.3, "validation": ["a"]}]
    about = {"notes": [], "folds": folds, "threshold_for": "F1", "protocol": "patient", "recorded_seconds": 7200}
    write(run / "evaluation/evaluation.json", json.dumps(about | points[1] | {"curve": points} | more))
