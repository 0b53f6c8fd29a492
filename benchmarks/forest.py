"""A random forest on hand-made features, on exactly a run's folds. It trains on both training and validation sets."""

import argparse
import itertools
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal
from sklearn.ensemble import RandomForestClassifier

from seizure_jax import UserError
from seizure_jax.data.dataset import Dataset, build_dataset
from seizure_jax.evaluation.metrics import over_folds, segment_metrics
from seizure_jax.files import cache_dir, write_json
from seizure_jax.reports.tables.segments import runs_table
from seizure_jax.runs.folder import RunFolder
from tfds_builders.presets import data_options

BAND_EDGES_HZ = (0.5, 4, 8, 13, 30, 70, np.inf)
TREES = 300


def features(segment: np.ndarray, rate_hz: float) -> np.ndarray:
    """For each channel: log and relative band powers, line length, deviation and range."""
    hertz, power = signal.welch(segment, rate_hz, nperseg=min(len(segment), round(2 * rate_hz)), axis=0)
    bands = np.array(
        [power[(hertz >= low) & (hertz < high)].sum(axis=0) + 1e-9 for low, high in itertools.pairwise(BAND_EDGES_HZ)]
    )
    line_length = np.abs(np.diff(segment, axis=0)).mean(axis=0)
    return np.vstack(
        [np.log(bands), bands / bands.sum(axis=0), line_length, segment.std(axis=0), np.ptp(segment, axis=0)]
    ).ravel()


def forest_on_folds(run: RunFolder) -> dict[str, Any]:
    """Results in the form of the run's own."""
    data = run.config["data"]
    dataset = Dataset(build_dataset(data_options(data), cache_dir(data["cache_dir"])))
    if dataset.fingerprint != run.description["dataset"]["fingerprint"]:
        raise UserError(f"{data['source']} no longer holds the data that {run.path} was trained on.")
    rows = run.table("splits")
    fold_of, segments, labels = (np.array([row[name] for row in rows], int) for name in ("fold", "segment", "label"))
    is_test = np.array([row["part"] == "test" for row in rows])
    used, places = np.unique(segments, return_inverse=True)
    table = np.array([features(dataset.signal_of(int(index)), dataset.signal.rate_hz) for index in used])

    tested = []
    for fold in np.unique(fold_of):
        train, test = (fold_of == fold) & ~is_test, (fold_of == fold) & is_test
        forest = RandomForestClassifier(TREES, n_jobs=-1, random_state=run.config["seed"]).fit(
            table[places[train]], labels[train]
        )
        tested.append((labels[test], forest.predict_proba(table[places[test]])))
    folds = [
        {"fold": fold, "diverged": False} | segment_metrics(*pair, run.classes) for fold, pair in enumerate(tested)
    ]
    mean, deviation = over_folds(folds)
    pooled = segment_metrics(
        np.concatenate([y for y, _ in tested]), np.concatenate([p for _, p in tested]), run.classes
    )
    return run.results() | {
        "model": "forest",
        "parameters": 0,
        "folds": folds,
        "mean": mean,
        "std": deviation,
        "pooled": pooled,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="each gets a forest.json")
    rows = []
    for path in parser.parse_args().runs:
        try:
            results = forest_on_folds(RunFolder(path))
        except UserError as error:
            raise SystemExit(f"error: {error}") from None
        write_json(path / "forest.json", results)
        rows += [(path.name, RunFolder(path).results()), ("  forest", results)]
    print(runs_table(rows).text())


if __name__ == "__main__":
    main()
