"""The `score` command."""

import argparse
import json
from pathlib import Path
from typing import Any

import seizure_jax
from seizure_jax.commands.corpora import add_label_flags
from seizure_jax.reports.tables.events import score_table, uncertainty


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("score", help="score any detector's events: OVLP, TAES and SzCORE")
    parser.add_argument(
        "--reference", type=Path, required=True, metavar="PATH", help="an annotation file, or a folder of them"
    )
    parser.add_argument("--hypothesis", type=Path, required=True, metavar="PATH", help="the same, from the detector")
    add_label_flags(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=_score)


def _score(args: argparse.Namespace) -> None:
    options = {name: getattr(args, name) for name in ("seizure_labels", "ignore_labels", "labels")}
    scores = seizure_jax.score(args.reference, args.hypothesis, **options)
    if args.json:
        print(json.dumps(scores, indent=2))
        return
    print(score_table(scores).text())
    if intervals := uncertainty(scores):
        print(intervals)
