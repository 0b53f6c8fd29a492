"""Time, memory and disk of the detector on a whole corpus: train and calibrate, evaluate, and evaluate again.

    python -m benchmarks.whole_corpus chbmit data/chbmit --work /scratch/benchmark
    python -m benchmarks.whole_corpus tusz /scratch/tusz --work /scratch/benchmark --stand-in 0.1 --kill-every 240

The cache and the run go in --work, so give it an empty folder.
"""

import argparse
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import seizure_jax
from benchmarks.stand_in import write_tusz_stand_in


def measure(name: str, arguments: list[str], cache: Path, kill_every_s: float | None) -> None:
    """Runs a command of ours to its end, giving it again after each kill, and prints a line about it."""
    environment = os.environ | {"SEIZURE_JAX_CACHE": str(cache), "WANDB_MODE": "offline"}
    started, cpu_s, peak_gb, kills = time.perf_counter(), 0.0, 0.0, 0
    while True:
        process = subprocess.Popen([sys.executable, "-m", *arguments], env=environment, stdout=sys.stderr)
        killer = threading.Timer(kill_every_s or threading.TIMEOUT_MAX, process.kill)
        killer.start()
        _, status, usage = os.wait4(process.pid, 0)
        was_killed = killer.finished.is_set()
        killer.cancel()
        cpu_s, peak_gb = cpu_s + usage.ru_utime + usage.ru_stime, max(peak_gb, usage.ru_maxrss * 1024 / 1e9)
        if not status:
            break
        if not was_killed:
            sys.exit(f"{name} failed.")
        kills += 1
    minutes, cache_gb = (time.perf_counter() - started) / 60, seizure_jax.cache(cache)["bytes"] / 1e9
    print(f"| {name} | {minutes:.1f} | {cpu_s / 60:.1f} | {peak_gb:.1f} | {cache_gb:.1f} | {kills} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus")
    parser.add_argument("source", type=Path)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument(
        "--stand-in", type=float, metavar="SHARE", help="first write noise, shaped as this much of TUSZ"
    )
    parser.add_argument("--kill-every", type=float, metavar="SECONDS", help="kill each command this often")
    options = parser.parse_args()
    if options.stand_in:
        write_tusz_stand_in(options.source, options.stand_in)

    run, cache = str(options.work / "run"), options.work / "cache"
    config = [f"--config=detector:{options.corpus}", f"--config.data.source={options.source}", f"--workdir={run}"]
    commands = {
        "train, with calibration": ["seizure_jax.main", *config],
        "evaluate": ["seizure_jax", "evaluate", run],
        "evaluate at another rate": ["seizure_jax", "evaluate", run, "--fa-per-24h=2"],
    }
    print("| Command | Minutes | CPU minutes | Memory, GB | Cache, GB | Kills |\n|---|---|---|---|---|---|")
    for name, arguments in commands.items():
        measure(name, arguments, cache, options.kill_every)


if __name__ == "__main__":
    main()
