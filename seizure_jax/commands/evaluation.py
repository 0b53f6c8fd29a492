"""The `evaluate` command."""

import argparse
import json
from pathlib import Path
from typing import Any

import seizure_jax
from seizure_jax.commands.corpora import add_unannotated_flag
from seizure_jax.reports.tables.events import corpus_table, score_table, seizure_table, threshold_origin, uncertainty

_OPTIONS = ("fa_per_24h", "source", "extra", "on", "fold", "sensitivity", "unannotated", "labels", "out", "trust")


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("evaluate", help="score a run's events on its test recordings, or another corpus")
    parser.add_argument("folder", type=Path, metavar="RUN", help="a finished two-class run, or pretrained")
    parser.add_argument("--trust", action="store_true", help="import and run the outside code that the run names")
    parser.add_argument("--labels", type=Path, metavar="FILE", help="a label table, which alone is then the truth")
    parser.add_argument("--json", action="store_true", help="print evaluation.json")
    own = parser.add_argument_group("the run's held-out recordings")
    own.add_argument(
        "--fa-per-24h",
        type=float,
        metavar="RATE",
        help="choose thresholds for this false-alarm rate (default: detect.fa_per_24h, or else the best F1)",
    )
    own.add_argument("--source", type=Path, metavar="DIR", help="where the corpus is, if it has moved")
    own.add_argument("--extra", default="", metavar="CORPUS:DIR,...", help="the same for data.extra")
    other = parser.add_argument_group("another corpus, as detect would see it")
    other.add_argument("--on", action="append", default=[], metavar="CORPUS:DIR", help="may be given several times")
    other.add_argument("--fold", type=int, metavar="K", help="this fold alone (default: the mean of all)")
    other.add_argument(
        "--sensitivity", choices=("low", "normal", "high"), default="normal", help="as for detect (default: normal)"
    )
    add_unannotated_flag(other)
    other.add_argument("--out", type=Path, metavar="DIR", help="default: a folder in RUN/evaluation_on")
    parser.set_defaults(run=_evaluate)


def _evaluate(args: argparse.Namespace) -> None:
    evaluation = seizure_jax.evaluate(args.folder, **{name: getattr(args, name) for name in _OPTIONS})
    if args.json:
        print(json.dumps(evaluation, indent=2))
        return
    setting = f"protocol {evaluation['protocol']}"
    if args.on:
        setting = f"model {evaluation['model']}, on {', '.join(evaluation['on'])}"
    setting = f"Synthetic data; {setting}" if evaluation["synthetic"] else setting[0].upper() + setting[1:]
    paragraphs = [f"{setting}. {threshold_origin(evaluation)}", score_table(evaluation).text(), uncertainty(evaluation)]
    if len(evaluation["by_corpus"]) > 1:
        paragraphs.append(corpus_table(evaluation).text())
    if evaluation["seizures"]["all"]["seizures"]:
        paragraphs.append(seizure_table(evaluation).text())
    print(*paragraphs, *evaluation["notes"], f"The curves are in {evaluation['page']}.", sep="\n\n")
