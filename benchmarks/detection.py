"""How fast `detect` marks a long recording with one fold's model, and in how much memory, on synthetic EEG."""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import edfio
import numpy as np
from scipy import signal

import seizure_jax
from benchmarks import workers
from seizure_jax.reports.tables import Table
from tfds_builders.demo import synthesis

RATE_HZ = 256
_REPEATED_S = 864
# The papers' sizes. One short epoch is enough, since the speed does not depend on the weights.
_RUNS: dict[str, dict[str, Any]] = {
    "adindrnn": {"data.rate_hz": RATE_HZ, "data.segment_seconds": 23},
    "tdnn_lstm": {"cv.protocol": "random"},
}


def write_recording(path: Path, hours: float) -> None:
    """One stretch of background over and over, in 21 referential channels."""
    random = np.random.default_rng(0)
    stretch = signal.resample_poly(
        synthesis.record(synthesis.Patient.draw(random), _REPEATED_S, [], random), RATE_HZ, synthesis.RATE_HZ, axis=1
    )
    signals = [
        edfio.EdfSignal(row, RATE_HZ, label=name, physical_dimension="uV")
        for name, row in zip(synthesis.ELECTRODES, stretch, strict=True)
    ]
    content, header_bytes, repeats = (
        edfio.Edf(signals).to_bytes(),
        256 * (len(signals) + 1),
        round(hours * 3600 / _REPEATED_S),
    )
    with path.open("wb") as file:
        file.write(content[:236] + f"{repeats * _REPEATED_S:<8}".encode() + content[244:header_bytes])
        for _ in range(repeats):
            file.write(content[header_bytes:])


def train(name: str, run: str) -> dict[str, Any]:
    short = {"train.epochs": 1, "cv.folds": 1, "data.subject": "synthetic01", "wandb.mode": "disabled"}
    seizure_jax.train(seizure_jax.load_config(f"{name}:demo", short | _RUNS[name]), run)
    return {}


def detect(run: str, file: str, out: str) -> dict[str, Any]:
    job = seizure_jax.detect  # imports are not timed; loading the run, compiling, reading and writing are
    started = time.perf_counter()
    (detection,) = job(run, file, out=out, fold=0, threshold=1.0)
    if detection.error:
        raise SystemExit(detection.error)
    return {"seconds": time.perf_counter() - started}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=_RUNS, default=list(_RUNS))
    parser.add_argument("--hours", type=float, nargs="+", default=(2.4, 24))
    args = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for hours in args.hours:
            write_recording(Path(folder, f"{hours}.edf"), hours)
        for name in args.models:
            workers.run("benchmarks.detection:train", name=name, run=f"{folder}/{name}")
            for hours in args.hours:
                result = workers.run(
                    "benchmarks.detection:detect",
                    run=f"{folder}/{name}",
                    file=f"{folder}/{hours}.edf",
                    out=f"{folder}/out",
                )
                rows.append(
                    [
                        name,
                        f"{hours:g}",
                        f"{result['seconds']:.1f}",
                        round(hours * 3600 / result["seconds"]),
                        f"{result['peak_gb']:.2f}",
                    ]
                )
    print(
        Table(
            f"One fold, {len(workers.all_cores())} cores",
            ["model", "hours", "seconds", "times real time", "peak GB"],
            rows,
        ).text()
    )


if __name__ == "__main__":
    main()
