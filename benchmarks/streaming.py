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


def _config(folder: str) -> Any:
    """A small network, whose steps leave the input little time to hide in."""
    data = {
        "source": f"{folder}/source",
        "cache_dir": f"{folder}/cache",
        "memory_gb": 0,
        "rate_hz": RATE_HZ,
        "background_ratio": 0,
    }
    overrides = {f"data.{key}": value for key, value in data.items()}
    overrides |= {"model.blocks": 1, "model.depth": 2, "train.epochs": 1, "cv.folds": 2, "wandb.mode": "disabled"}
    return seizure_jax.load_config("adindrnn:recordings", overrides)


def build(folder: str) -> dict[str, Any]:
    return {"gb": sum(file.stat().st_size for file in seizure_jax.build(_config(folder)).iterdir()) / 1e9}


def train(folder: str) -> dict[str, Any]:
    seizure_jax.train(_config(folder), f"{folder}/run")
    (epoch,) = RunFolder(Path(folder, "run")).epochs()
    return {"input_share": epoch["input_seconds"] / (epoch["input_seconds"] + epoch["train_seconds"])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=2.4, help="of synthetic EEG in the smaller dataset")
    args = parser.parse_args()
    rows = []
    for hours in (args.hours, 10 * args.hours):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "source").mkdir()
            write_recording(Path(folder, "source", "long.edf"), hours)
            Path(folder, "source", "labels.csv").write_text(f"file,start,end\nlong.edf,0,{hours * 1800:.0f}\n")
            built, trained = (workers.run(f"benchmarks.streaming:{job}", folder=folder) for job in ("build", "train"))
        rows.append([f"{built['gb']:.2f}", f"{trained['peak_gb']:.2f}", f"{trained['input_share']:.1%}"])
    print(Table("One streamed epoch", ["dataset, GB", "peak memory, GB", "waiting for input"], rows).text())


if __name__ == "__main__":
    main()
