"""evaluate."""

import argparse
import json
from pathlib import Path
from typing import Any

import seizure_jax
from seizure_jax.reports.tables import score_table, seizure_table, threshold_origin


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("evaluate", help="mark and score a run's held-out recordings")
    parser.add_argument("folder", type=Path, metavar="RUN")
    parser.add_argument(
        "--fa-per-24h",
        type=float,
        metavar="RATE",
        help="choose thresholds for this false-alarm rate (default: best F1)",
    )
    parser.add_argument("--source", type=Path, metavar="DIR", help="where the corpus is, if it has moved")
    parser.add_argument("--json", action="store_true")
    parser.set_defaults(run=_evaluate)


def _evaluate(args: argparse.Namespace) -> None:
    evaluation = seizure_jax.evaluate(args.folder, fa_per_24h=args.fa_per_24h, source=args.source)
    if args.json:
        print(json.dumps(evaluation, indent=2))
        return
    data = "Synthetic data; protocol" if evaluation["synthetic"] else "Protocol"
    heading = f"{data} {evaluation['protocol']}. {threshold_origin(evaluation)}"
    page = f"The curves are in {args.folder / 'evaluation' / 'evaluation.html'}."
    print(
        heading,
        score_table(evaluation).text(),
        seizure_table(evaluation).text(),
        *evaluation["notes"],
        page,
        sep="\n\n",
    )
