"""A run small enough for tests, in this process or in another."""

import contextlib
import csv
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np

import seizure_jax

ROOT = Path(__file__).parents[2]
SMALL = {
    "model.blocks": 2,
    "model.depth": 2,
    "model.widths": "12,12",
    "train.epochs": 4,
    "train.learning_rate": 0.01,
    "train.statistics_batches": 2,
    "cv.protocol": "patient",
    "cv.folds": 3,
    "wandb.mode": "disabled",
}


def small_config(changes=None):
    return seizure_jax.load_config("adindrnn:demo", SMALL | (changes or {}))


def small_flags(changes=None):
    return ["--config=adindrnn:demo", *(f"--config.{key}={value}" for key, value in (SMALL | (changes or {})).items())]


def start(*arguments, first="", **options):
    """`first` is Python to run before the command."""
    program = ["-c", f"{first}\nimport seizure_jax.__main__ as m\nexit(m.main())"] if first else ["-m", "seizure_jax"]
    command = [sys.executable, *program, *map(str, arguments)]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


@contextlib.contextmanager
def full_disk(room_bytes):
    """Makes the system fail any write past this size of file, as a full disk would. None leaves room."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes or limits[0], limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def rows(path, delimiter=","):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def probabilities(run, fold=None):
    """Of the seizure class, by fold and segment."""
    chosen = (row for row in rows(Path(run, "predictions.csv")) if fold in (None, int(row["fold"])))
    return {(row["fold"], row["segment"]): float(row["p_1"]) for row in chosen}


def assert_same_predictions(first, second, fold=None, tolerance=2e-3):
    ours, theirs = probabilities(first, fold), probabilities(second, fold)
    assert list(ours) == list(theirs)
    assert np.std(list(ours.values())) > 0.05, "a model that says the same of everything proves nothing"
    np.testing.assert_allclose(list(ours.values()), list(theirs.values()), atol=tolerance)
