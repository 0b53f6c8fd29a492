"""How our step scales: against the plain scan, with the number of folds, and with the segment's length."""

import argparse
from typing import Any

from benchmarks import workers
from benchmarks.cases import PAPER_SIZES
from seizure_jax.reports.tables.table import Table


def step(name: str, folds: int, repeats: int, **arguments: Any) -> dict[str, Any]:
    return workers.run("benchmarks.jax_step:time_step", name=name, folds=folds, repeats=repeats, **arguments)


def recurrence(repeats: int) -> Table:
    """The plain scan gets its best too: ten folds over all cores, or one fold with all threads."""
    ours = step("adindrnn", 10, repeats)
    runs = {"time-blocked, ten folds": ours}
    runs["plain scan, ten folds"] = step("adindrnn", 10, repeats, overrides={"model.recurrence": "scan"})
    runs["plain scan, one fold"] = step(
        "adindrnn", 1, repeats, overrides={"model.recurrence": "scan", "devices.count": 1}
    )
    rows = [
        [name, run["seconds"], f"{run['seconds'] / ours['seconds']:.2f}", f"{run['peak_gb']:.1f}"]
        for name, run in runs.items()
    ]
    return Table("ADIndRNN at 30 x 5888 x 17", ["form", "seconds per fold and step", "times ours", "GB"], rows)


def folds(repeats: int) -> Table:
    """On one core both ways, so that a second core cannot hide a cliff. Batches are small, to keep this short."""
    rows = []
    for name in PAPER_SIZES:
        run = workers.run(
            "benchmarks.jax_step:time_alone_and_among_ten",
            workers.all_cores()[:1],
            name=name,
            repeats=repeats,
            overrides={"train.batch_size": 8},
            samples=min(PAPER_SIZES[name][1], 1024),
        )
        rows.append([name, run["alone"], run["among"], f"{run['among'] / run['alone']:.2f}"])
    return Table(
        "A fold's step, at batch 8 and at most 1024 samples", ["model", "alone, s", "among ten, s", "ratio"], rows
    )


def length(repeats: int) -> Table:
    runs = {seconds: step("adindrnn", 10, repeats, samples=256 * seconds) for seconds in (23, 55, 110)}
    rows = [
        [seconds, run["seconds"], run["seconds"] / seconds, f"{run['peak_gb']:.1f}"] for seconds, run in runs.items()
    ]
    return Table(
        "ADIndRNN, ten folds", ["segment, s", "seconds per fold and step", "per second of segment", "GB"], rows
    )


def main() -> None:
    studies = {study.__name__: study for study in (recurrence, folds, length)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print(studies[args.study](args.repeats).text())


if __name__ == "__main__":
    main()
