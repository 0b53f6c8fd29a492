"""Peak memory and the time spent waiting for input, on a streamed dataset and on one ten times its size."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import seizure_jax
from benchmarks import workers
from benchmarks.detection import RATE_HZ, write_recording
from seizure_jax.reports.tables.table import Table
from seizure_jax.runs.folder import RunFolder


def _config(folder: str, dense: bool) -> Any:
    """A small network, whose steps leave the input little time to hide in."""
    keys = {"data.source": f"{folder}/source", "data.cache_dir": f"{folder}/cache", "data.memory_gb": 0}
    keys |= {"train.epochs": 1, "cv.folds": 2, "wandb.mode": "disabled"}
    if dense:
        keys |= {"train.windows_per_epoch": 2048, "cv.validation_fraction": 0, "detect.calibrate": False}
        return seizure_jax.load_config("segmenter:recordings", keys)
    keys |= {"data.rate_hz": RATE_HZ, "data.background_ratio": 0, "model.blocks": 1, "model.depth": 2}
    return seizure_jax.load_config("adindrnn:recordings", keys)


def write_corpus(folder: Path, hours: float, patients: int) -> None:
    """A recording for each patient, whose first half is labelled seizure."""
    folder.mkdir()
    lines = ["file,patient,start,end"]
    for patient in range(patients):
        write_recording(folder / f"long{patient}.edf", hours / patients)
        lines.append(f"long{patient}.edf,p{patient},0,{hours / patients * 1800:.0f}")
    (folder / "labels.csv").write_text("\n".join(lines) + "\n")


def build(folder: str, dense: bool) -> dict[str, Any]:
    return {"gb": sum(file.stat().st_size for file in seizure_jax.build(_config(folder, dense)).iterdir()) / 1e9}


def train(folder: str, dense: bool) -> dict[str, Any]:
    seizure_jax.train(_config(folder, dense), f"{folder}/run")
    (epoch,) = RunFolder(Path(folder, "run")).epochs()
    return {"input_share": epoch["input_seconds"] / (epoch["input_seconds"] + epoch["train_seconds"])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=2.4, help="of synthetic EEG in the smaller dataset")
    parser.add_argument("--dense", action="store_true", help="the segmenter's windows, in place of stored segments")
    args = parser.parse_args()
    rows = []
    for hours in (args.hours, 10 * args.hours):
        with tempfile.TemporaryDirectory() as folder:
            write_corpus(Path(folder, "source"), hours, patients=2 if args.dense else 1)
            built, trained = (
                workers.run(f"benchmarks.streaming:{job}", folder=folder, dense=args.dense)
                for job in ("build", "train")
            )
        rows.append([f"{built['gb']:.2f}", f"{trained['peak_gb']:.2f}", f"{trained['input_share']:.1%}"])
    print(Table("One streamed epoch", ["dataset, GB", "peak memory, GB", "waiting for input"], rows).text())


if __name__ == "__main__":
    main()
