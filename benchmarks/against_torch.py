"""Seconds per fold and step of a ten-fold run, beside PyTorch at its best and the machine's peak matmul rate."""

import argparse
import importlib.util
import statistics
import tempfile
from typing import Any

from benchmarks import workers
from seizure_jax.reports.tables.table import Cell, Table

MODELS = ("adindrnn", "indrnn", "arnn", "rcnn", "cnn", "lstm", "tdnn_lstm")
WITH_INDRNN = ("adindrnn", "indrnn", "rcnn")
LARGEST_DIFFERENCE = 2e-3


def time_torch(file: str, by_hand: bool, repeats: int, peak: dict[str, Any]) -> tuple[float, float]:
    """The better of one process with all threads and a process per core (or per GPU), and the outputs' difference."""
    job: dict[str, Any] = {
        "function": "benchmarks.torch_step:time_step",
        "file": file,
        "by_hand": by_hand,
        "repeats": repeats,
    }
    alone = workers.run(**job)
    if alone["difference"] > LARGEST_DIFFERENCE:
        raise SystemExit(f"The PyTorch twin's logits differ from ours by {alone['difference']:.1e} of the largest.")
    if alone["device"] == "cuda":
        started = [workers.start(**job, gpu=gpu) for gpu in range(peak["devices"])]
    else:
        started = [workers.start(**job, cores=[core]) for core in workers.all_cores()]
    together = statistics.mean(workers.finish(process)["seconds"] for process in started) / len(started)
    return min(alone["seconds"], together), alone["difference"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS, metavar="MODEL", help=f"default: {' '.join(MODELS)}")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    if importlib.util.find_spec("torch") is None:
        raise SystemExit("This needs PyTorch: pip install '.[torch]'")

    peak = workers.run("benchmarks.jax_step:peak_rate")
    rows: list[list[Cell]] = []
    for name in args.models:
        ours = workers.run("benchmarks.jax_step:time_step", name=name, folds=10, repeats=args.repeats)
        flops = workers.run("benchmarks.jax_step:count_flops", name=name)["flops"]
        with tempfile.NamedTemporaryFile() as file:
            workers.run("benchmarks.jax_step:export", name=name, file=file.name)
            for by_hand in (False, True)[: 1 + (name in WITH_INDRNN)]:
                seconds, difference = time_torch(file.name, by_hand, args.repeats, peak)
                share = f"{flops / ours['seconds'] / peak['flops']:.0%}"
                times = f"{ours['seconds']:.3f}", f"{seconds:.3f}", f"{seconds / ours['seconds']:.2f}"
                backward = "by hand" if by_hand else "autograd"
                rows.append(
                    [name, backward, *times, f"{flops / 1e9:.0f}", share, f"{ours['peak_gb']:.1f}", f"{difference:.0e}"]
                )
                print(*rows[-1], flush=True)
    where = "; PyTorch ran on the host's CPU" if peak["platform"] == "tpu" else ""
    caption = (
        f"\n{peak['device']}, {len(workers.all_cores())} cores, peak matmul {peak['flops'] / 1e9:.0f} GFLOP/s{where}"
    )
    header = [
        "model",
        "PyTorch backward",
        "ours, s",
        "PyTorch, s",
        "speed-up",
        "GFLOP",
        "of peak",
        "our GB",
        "logits differ by",
    ]
    print(Table(caption, header, rows).text())


if __name__ == "__main__":
    main()
