"""The detector, the segmenter and a small SeizureTransformer, compared by events on the same patient folds.

    python -m benchmarks.by_events CHBMIT_DIR --extra recordings:DIR ... --workdir runs/by_events

The trainings are cut short for a CPU. The same command goes on where a stopped one ended.
"""

import argparse
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import seizure_jax
from seizure_jax.eeg.montage import BIPOLAR_23
from seizure_jax.files import read_json, write_json
from seizure_jax.reports.tables.events import corpus_table
from seizure_jax.reports.tables.table import Table
from seizure_jax.runs.folder import RunFolder

CHANGES: dict[str, dict[str, Any]] = {
    "detector": {"train.scenes": 4, "train.epochs": 20, "model.spatial": False, "train.hard_scenes": 0.0},
    "segmenter": {},
    "seizure_transformer": {
        "train.epochs": 8,  # of as many windows as the segmenter's
        "train.windows_per_epoch": 640,
        "train.batch_size": 16,
        # It needs all of its channels in every file, and Siena's clips lack O1 and O2.
        "data.channels": tuple(pair for pair in BIPOLAR_23[:18] if not pair.endswith(("O1", "O2"))),
        "data.rate_hz": 64,
        "data.shares": (0.6, 0.4),
        "model.widths": (8, 16, 16, 32, 32),
        "model.residual_taps": (3, 3, 2),
        "model.depth": 2,
        "model.feedforward_width": 64,
        "train.learning_rate": 0.01,
        "train.schedule": "cosine",
    },
}
# All three get the detector's post-processing, and its rule for choosing a threshold on validation recordings.
POST_PROCESSING = ("threshold", "open_close_steps", "smooth_seconds", "min_seconds", "gap_seconds", "fa_per_24h")


def config_of(name: str, source: str, extra: Sequence[str], folds: int) -> ConfigDict:
    keys = {"data.source": source, "data.extra": tuple(extra), "cv.protocol": "patient", "cv.folds": folds}
    detect = seizure_jax.load_config("detector:chbmit").detect
    keys |= {f"detect.{key}": detect[key] for key in POST_PROCESSING}
    return seizure_jax.load_config(f"{name}:chbmit", keys | CHANGES[name] | {"wandb.mode": "disabled"})


def train(config: ConfigDict, run: Path) -> float:
    """Trains and calibrates. Returns the CPU seconds of training, over all attempts that were not killed outright."""
    timing = run.with_name(f"{run.name}_seconds.json")
    seconds = read_json(timing) if timing.exists() else 0.0
    if not RunFolder(run).is_finished:
        seizure_jax.build(config)
        config.detect.calibrate, started = False, time.process_time()
        try:
            seizure_jax.train(config, run)
        finally:
            seconds += time.process_time() - started
            write_json(timing, seconds)
    config.detect.calibrate = True
    seizure_jax.train(config, run)
    return seconds


def require_same_folds(runs: Sequence[Path]) -> None:
    """Stops unless each fold of every run trains, validates and tests on the same patients."""
    first, *others = (
        {(row["fold"], row["part"], row["patient"]) for row in RunFolder(run).table("splits")} for run in runs
    )
    for run, places in zip(runs[1:], others, strict=True):
        if differences := first ^ places:
            fold, part, patient = min(differences)
            raise SystemExit(f"{runs[0]} and {run} have other folds: only one has {patient} in fold {fold}'s {part}.")


def summary_row(evaluation: Mapping[str, Any]) -> list[Any]:
    counts, resampled = evaluation["ovlp"], evaluation["intervals_over_subjects"]
    return [
        f"{evaluation['recorded_seconds'] / 3600:.2f}",
        f"{counts['tp']} of {counts['tp'] + counts['fn']}",
        " to ".join(f"{share:.0%}" for share in resampled["sensitivity"] or ()),
        counts["fp"],
        f"{counts['fa_per_24h']:.0f}",
        " to ".join(f"{rate:.0f}" for rate in resampled["fa_per_24h"] or ()),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", help="a folder laid out like CHB-MIT")
    parser.add_argument("--extra", nargs="+", default=(), metavar="CORPUS:DIR")
    parser.add_argument("--workdir", type=Path, default=Path("runs/by_events"))
    parser.add_argument("--folds", type=int, default=3)
    parser.add_argument("--models", nargs="+", choices=CHANGES, default=list(CHANGES))
    args = parser.parse_args()
    args.workdir.mkdir(parents=True, exist_ok=True)

    runs, rows = [], []
    for name in args.models:
        runs.append(run := args.workdir / name)
        seconds = train(config_of(name, args.source, args.extra, args.folds), run)
        require_same_folds(runs)
        evaluation = RunFolder(run).evaluation() or seizure_jax.evaluate(run)
        print(name, corpus_table(evaluation).text(), *evaluation["notes"], "", sep="\n", flush=True)
        rows.append([name, RunFolder(run).results()["parameters"], *summary_row(evaluation), f"{seconds:.0f}"])
    headings = ["model", "parameters", "hours", "found", "interval", "false alarms", "per 24 h", "interval"]
    caption = f"Events (OVLP) in {args.folds} folds by patient. The 95% intervals are from resampling patients"
    print(Table(caption, [*headings, "training, CPU s"], rows).text())


if __name__ == "__main__":
    main()
