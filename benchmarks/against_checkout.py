"""Each network's train step in this checkout and in another, such as the last release's.

    git worktree add ../before COMMIT
    python -m benchmarks.against_checkout ../before

The two take turns, because a shared machine's speed drifts. Each runs its own code, at the papers' sizes.
"""

import argparse
import statistics
from pathlib import Path

from benchmarks import workers
from benchmarks.cases import PAPER_SIZES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, help="the other checkout's folder")
    parser.add_argument("--networks", nargs="+", choices=PAPER_SIZES, default=list(PAPER_SIZES), metavar="NAME")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--folds", type=int, default=len(workers.all_cores()), help="default: one for each core")
    parser.add_argument("--samples", type=int, default=0, help="in a segment (default: the paper's)")
    args = parser.parse_args()
    if not (args.other / "benchmarks" / "jax_step.py").is_file():
        parser.error(f"{args.other} is no checkout of seizure_jax.")

    print("| Network | There, s | Here, s | Here over there: median | Least | Most |\n" + "|---" * 6 + "|")
    for name in args.networks:
        job = {"name": name, "folds": args.folds, "repeats": 3, "samples": args.samples}
        turns = [
            [
                workers.finish(workers.start("benchmarks.jax_step:time_step", (), checkout, **job))["seconds"]
                for checkout in (args.other, Path(__file__).parents[1])
            ]
            for _ in range(args.turns)
        ]
        there, here = map(statistics.median, zip(*turns, strict=True))
        ratios = [after / before for before, after in turns]
        cells = f"{there:.4f} | {here:.4f} | {statistics.median(ratios):.2f} | {min(ratios):.2f} | {max(ratios):.2f}"
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
