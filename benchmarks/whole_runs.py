"""A whole `train` command of this checkout beside another's: their times, and how their results differ.

    python -m benchmarks.whole_runs ../released -- --config=best --config.data.source=data/clips

Each has its dataset built beforehand, unless --unbuilt is given. Every run compiles anew, unless --warm is given.
The two run for a second each in turn, while the other is paused, because a shared machine's speed drifts.
"""

import argparse
import contextlib
import csv
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from seizure_jax.files import read_json
from seizure_jax.reports.tables.table import Table

TURN_S = 1.0


def start(checkout: Path, scratch: Path, arguments: Sequence[str], data: int = 0, steps: int = 0) -> subprocess.Popen:
    """`data` and `steps` number its caches of datasets and of compiled steps. Its messages go to `scratch`/log."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "SEIZURE_JAX_CACHE": str(scratch / f"cache{data}")}
    environment["JAX_COMPILATION_CACHE_DIR"] = str(scratch / f"compiled{steps}")
    scratch.mkdir(exist_ok=True)
    with (scratch / "log").open("w") as log:
        command = [sys.executable, "-P", "-m", "seizure_jax", *arguments]
        return subprocess.Popen(command, env=environment, stdout=log, stderr=log)


def in_turns(processes: Mapping[str, subprocess.Popen], folder: Path) -> dict[str, float]:
    """Runs them to their ends, one at a time, and gives the seconds that each had the machine."""
    seconds = dict.fromkeys(processes, 0.0)
    try:
        for process in processes.values():
            process.send_signal(signal.SIGSTOP)
        while waiting := [name for name, process in processes.items() if process.returncode is None]:
            name, started = min(waiting, key=seconds.__getitem__), time.perf_counter()
            processes[name].send_signal(signal.SIGCONT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                if code := processes[name].wait(TURN_S):
                    log = (folder / name / "log").read_text()
                    raise SystemExit(f"The {name} checkout ended with code {code}:\n{log}")
            processes[name].send_signal(signal.SIGSTOP)
            seconds[name] += time.perf_counter() - started
    finally:
        for process in processes.values():
            process.kill()
    return seconds


def probabilities(run: Path) -> dict[tuple[str, str, str], float]:
    with (run / "predictions.csv").open(newline="") as file:
        return {(row["fold"], row["recording"], row["start_s"]): float(row["p_0"]) for row in csv.DictReader(file)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, help="another checkout")
    parser.add_argument("flags", nargs="+", help="of train, after --")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--warm", action="store_true", help="keep compiled steps from one repeat to the next")
    parser.add_argument("--unbuilt", action="store_true", help="time the building of the dataset too, in each repeat")
    args = parser.parse_args()
    checkouts = {"other": args.other.resolve(), "this": Path(__file__).resolve().parents[1]}
    repeats = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if not args.unbuilt:
            builds = {name: start(path, folder / name, ["build", *args.flags]) for name, path in checkouts.items()}
            in_turns(builds, folder)
        train = ["train", "--config.wandb.mode=disabled", *args.flags]
        for repeat in range(args.repeats):
            caches = repeat if args.unbuilt else 0, 0 if args.warm else repeat
            processes = {
                name: start(path, folder / name, [*train, f"--workdir={folder}/{name}/{repeat}"], *caches)
                for name, path in checkouts.items()
            }
            repeats.append(took := in_turns(processes, folder))
            print(f"Repeat {repeat + 1}: {took['this']:.1f} s against {took['other']:.1f} s.", flush=True)
        aurocs = {name: read_json(Path(folder, name, "0", "results.json"))["pooled"]["auroc"] for name in checkouts}
        theirs, ours = (probabilities(Path(folder, name, "0")) for name in checkouts)
    rows = [[name, ", ".join(f"{took[name]:.1f}" for took in repeats), f"{aurocs[name]:.4f}"] for name in checkouts]
    print(Table("Whole runs", ["checkout", "seconds", "pooled AUROC"], rows).text())
    share = statistics.median(took["this"] / took["other"] for took in repeats)
    print(f"This takes {share:.3f} of the other's time.")
    if ours.keys() == theirs.keys():
        gaps = np.abs([ours[key] - theirs[key] for key in ours])
        print(f"Probabilities differ by {np.median(gaps):.2g} in the median, and by {gaps.max():.2g} at most.")
    else:
        print("They tested other segments.")


if __name__ == "__main__":
    main()
