"""The time and memory of the whole `detect` command, here and in another checkout, on synthetic EEG.

    python -m benchmarks.detection pretrained --beside ../released ../released/runs/detector

The first call has an empty cache, and leaves its compiled code for the rest. The threshold is 1, so that no model has
an event to explain. Two checkouts run for a second each in turn, because a shared machine's speed drifts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import edfio
import numpy as np
from scipy import signal

from benchmarks import workers
from benchmarks.whole_runs import in_turns
from seizure_jax.reports.tables.table import Table
from tfds_builders.demo import synthesis

RATE_HZ = 256
_REPEATED_S = 300
# The command, and then the kernel's account of the process, which has its peak memory.
_COMMAND = (
    "from seizure_jax.commands import main; code = main(); print(open('/proc/self/status').read()); "
    "raise SystemExit(code)"
)


def write_recording(path: Path, hours: float) -> None:
    """Five minutes of background over and over, in 21 referential channels."""
    random = np.random.default_rng(0)
    stretch = signal.resample_poly(
        synthesis.record(synthesis.Patient.draw(random), _REPEATED_S, [], random), RATE_HZ, synthesis.RATE_HZ, axis=1
    )
    signals = [
        edfio.EdfSignal(row, RATE_HZ, label=name, physical_dimension="uV")
        for name, row in zip(synthesis.ELECTRODES, stretch, strict=True)
    ]
    content, header_bytes = edfio.Edf(signals).to_bytes(), 256 * (len(signals) + 1)
    repeats = round(hours * 3600 / _REPEATED_S)
    with path.open("wb") as file:
        file.write(content[:236] + f"{repeats * _REPEATED_S:<8}".encode() + content[244:header_bytes])
        for _ in range(repeats):
            file.write(content[header_bytes:])


def measure(sides: Mapping[str, tuple[Path, str]], recordings: Path, scratch: Path) -> list[tuple[float, float]]:
    """The seconds and the peak GB of each side, which is a checkout and a run."""
    processes = {}
    for name, (checkout, run) in sides.items():
        (scratch / name).mkdir(exist_ok=True)
        environment = os.environ | {"PYTHONPATH": str(checkout), "SEIZURE_JAX_CACHE": str(scratch / name / "cache")}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        out = scratch / name / recordings.stem
        command = [
            sys.executable,
            "-P",
            "-c",
            _COMMAND,
            "detect",
            run,
            str(recordings),
            f"--out={out}",
            "--threshold=1",
        ]
        with (scratch / name / "log").open("w") as log:
            processes[name] = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
    seconds = in_turns(processes, scratch)
    peaks_kb = {name: int((scratch / name / "log").read_text().split("VmHWM:")[1].split()[0]) for name in sides}
    return [(seconds[name], peaks_kb[name] * 1024 / 1e9) for name in sides]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", metavar="RUN", help="a run for this checkout, or the word pretrained")
    parser.add_argument("--beside", nargs=2, metavar=("CHECKOUT", "RUN"), help="another checkout, and a run for it")
    parser.add_argument("--files", type=int, default=60, help="of five minutes, in the folder")
    parser.add_argument("--hours", type=int, nargs="+", default=(2, 24), help="of the long files")
    args = parser.parse_args()
    sides = {"this": (Path(__file__).parents[1], args.run)}
    if args.beside:
        sides["other"] = Path(args.beside[0]).resolve(), args.beside[1]

    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        short, folder = scratch / "short.edf", scratch / "folder"
        write_recording(short, 5 / 60)
        folder.mkdir()
        for number in range(args.files):
            (folder / f"{number}.edf").write_bytes(short.read_bytes())
        cases = [("5 min, first call", short, 5 / 60), (f"{args.files} files of 5 min", folder, args.files * 5 / 60)]
        for hours in args.hours:
            write_recording(scratch / f"{hours}.edf", hours)
            cases.append((f"{hours} h", scratch / f"{hours}.edf", hours))
        rows = []
        for name, recordings, hours in cases:
            (seconds, peak_gb), *others = measure(sides, recordings, scratch)
            rows.append([name, f"{seconds:.1f}", f"{hours * 3600 / seconds:.0f}", f"{peak_gb:.2f}"])
            for other_s, other_gb in others:
                rows[-1] += [f"{other_s:.1f}", f"{other_gb:.2f}", f"{other_s / seconds:.2f}"]
    header = ["input", "seconds", "times real time", "peak GB"]
    header += ["other's seconds", "other's peak GB", "speed-up"] if args.beside else []
    print(Table(f"On {len(workers.all_cores())} cores", header, rows).text())


if __name__ == "__main__":
    main()
