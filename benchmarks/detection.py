"""How fast `detect` marks a long recording with all of a run's folds, and in how much memory, on synthetic EEG."""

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
from seizure_jax.files import cache_dir
from seizure_jax.reports.tables.table import Table
from tfds_builders.demo import synthesis
from tfds_builders.demo.corpus import demo_source

RATE_HZ = 256
_REPEATED_S = 864
# One short epoch is enough, since the speed does not depend on the weights.
_SHORT = {"train.epochs": 1, "cv.protocol": "random", "data.subject": "synthetic01", "wandb.mode": "disabled"}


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


def train(name: str, folds: int, run: str) -> dict[str, Any]:
    """At the size that the config has for CHB-MIT, whose layout the demo's files share."""
    keys = _SHORT | {"cv.folds": folds, "data.source": demo_source(cache_dir())}
    seizure_jax.train(seizure_jax.load_config(name if ":" in name else f"{name}:chbmit", keys), run)
    return {}


def detect(run: str, file: str, out: str) -> dict[str, Any]:
    job = seizure_jax.detect  # imports are not timed; loading the run, compiling, reading and writing are
    started = time.perf_counter()
    (detection,) = job(run, file, out=out, threshold=1.0)
    if detection.error:
        raise SystemExit(detection.error)
    return {"seconds": time.perf_counter() - started}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--models", nargs="+", default=("detector", "best", "adindrnn", "tdnn_lstm:demo"), help="configs"
    )
    parser.add_argument("--folds", type=int, default=10)
    parser.add_argument("--hours", type=float, nargs="+", default=(2.4, 24))
    args = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for hours in args.hours:
            write_recording(Path(folder, f"{hours}.edf"), hours)
        for number, name in enumerate(args.models):
            workers.run("benchmarks.detection:train", name=name, folds=args.folds, run=f"{folder}/{number}")
            for hours in args.hours:
                result = workers.run(
                    "benchmarks.detection:detect",
                    run=f"{folder}/{number}",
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
            f"The mean of {args.folds} folds, {len(workers.all_cores())} cores",
            ["model", "hours", "seconds", "times real time", "peak GB"],
            rows,
        ).text()
    )


if __name__ == "__main__":
    main()
