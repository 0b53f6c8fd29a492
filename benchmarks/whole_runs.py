"""A whole `train` command of this checkout beside another's, in turns: their times, and how their results differ.

    python -m benchmarks.whole_runs ../released -- --config=best --config.data.source=data/clips

Each has its dataset built beforehand. Every run compiles anew, unless --warm is given.
"""

import argparse
import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from seizure_jax.files import read_json
from seizure_jax.reports.tables import Table


def run_command(checkout: Path, scratch: Path, arguments: Sequence[str], compiled: str = "compiled") -> float:
    """Its wall time."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "SEIZURE_JAX_CACHE": str(scratch / "cache")}
    environment["JAX_COMPILATION_CACHE_DIR"] = str(scratch / compiled)
    command = [sys.executable, "-P", "-m", "seizure_jax", *arguments]
    started = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{checkout} failed:\n{done.stderr}")
    return time.perf_counter() - started


def probabilities(run: Path) -> dict[tuple[str, str, str], float]:
    with (run / "predictions.csv").open(newline="") as file:
        return {(row["fold"], row["recording"], row["start_s"]): float(row["p_0"]) for row in csv.DictReader(file)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, help="another checkout")
    parser.add_argument("flags", nargs="+", help="of train, after --")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--warm", action="store_true", help="keep compiled steps from one repeat to the next")
    args = parser.parse_args()
    checkouts = {"other": args.other.resolve(), "this": Path(__file__).resolve().parents[1]}
    seconds: dict[str, list[float]] = {name: [] for name in checkouts}
    with tempfile.TemporaryDirectory() as folder:
        for name, checkout in checkouts.items():
            run_command(checkout, Path(folder, name), ["build", *args.flags])
        for repeat in range(args.repeats):
            for name, checkout in checkouts.items():
                train = ["train", "--config.wandb.mode=disabled", *args.flags, f"--workdir={folder}/{name}/{repeat}"]
                seconds[name].append(
                    run_command(checkout, Path(folder, name), train, f"compiled{'' if args.warm else repeat}")
                )
        aurocs = {name: read_json(Path(folder, name, "0", "results.json"))["pooled"]["auroc"] for name in checkouts}
        theirs, ours = (probabilities(Path(folder, name, "0")) for name in checkouts)
    rows = [[name, ", ".join(f"{s:.1f}" for s in seconds[name]), f"{aurocs[name]:.4f}"] for name in checkouts]
    print(Table("Whole runs", ["checkout", "seconds", "pooled AUROC"], rows).text())
    share = statistics.median(seconds["this"]) / statistics.median(seconds["other"])
    print(f"This takes {share:.3f} of the other's time.")
    if ours.keys() == theirs.keys():
        gaps = np.abs([ours[key] - theirs[key] for key in ours])
        print(f"Probabilities differ by {np.median(gaps):.2g} in the median, and by {gaps.max():.2g} at most.")
    else:
        print("They tested other segments.")


if __name__ == "__main__":
    main()
