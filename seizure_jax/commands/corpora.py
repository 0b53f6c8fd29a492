"""download and stats."""

import argparse
import json
from pathlib import Path
from typing import Any

import seizure_jax
from tfds_builders import CORPORA

_DATA_KEYS = ("segment_seconds", "labelling", "task", "subject", "unit", "unannotated", "channels")


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("download", help="download CHB-MIT (42.6 GiB), resumably and with checksums")
    parser.add_argument(
        "corpus", choices=CORPORA, metavar="CORPUS", help="chbmit; for another, it says where to get it"
    )
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--cases", nargs="+", default=(), metavar="CASE", help="such as chb01 (default: all)")
    parser.add_argument("--url", help="a mirror's address (default: PhysioNet)")
    parser.set_defaults(run=_download)

    parser = commands.add_parser("stats", help="count a corpus's recordings, seizures and segments")
    parser.epilog = "Options are the data.* config keys of the same names, and default to the corpus's preset."
    parser.add_argument("corpus", choices=CORPORA)
    parser.add_argument("--source", type=Path, help="the corpus's folder")
    parser.add_argument("--segment-seconds", type=float, metavar="S")
    parser.add_argument("--labelling", choices=("exact", "published", "inside"))
    parser.add_argument("--task")
    parser.add_argument("--subject")
    parser.add_argument("--channels", type=lambda text: tuple(text.split(",")), metavar="A,B,...")
    parser.add_argument("--unit")
    parser.add_argument("--unannotated", choices=("skip", "background"))
    parser.add_argument("--json", action="store_true")
    parser.set_defaults(run=_stats)


def _download(args: argparse.Namespace) -> None:
    seizure_jax.download(args.corpus, args.out, cases=args.cases, url=args.url)


def _stats(args: argparse.Namespace) -> None:
    given = {key: value for key in _DATA_KEYS if (value := getattr(args, key)) is not None}
    stats = seizure_jax.stats(args.corpus, args.source, **given)
    if args.json:
        print(json.dumps(stats, indent=2))
        return
    stats["skipped"] = len(stats["skipped"])  # they were named on standard error
    stats["segments_by_class"] = ", ".join(f"{count} {name}" for name, count in stats["segments_by_class"].items())
    for name, value in stats.items():
        print(f"{name.replace('_', ' '):<26}{round(value, 2) if isinstance(value, float) else value}")
