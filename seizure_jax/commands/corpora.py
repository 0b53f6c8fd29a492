"""The commands `download`, `stats` and `labels`."""

import argparse
import json
import re
from pathlib import Path
from typing import Any

import seizure_jax
from tfds_builders import CORPORA

_DATA_KEYS = ("segment_seconds", "labelling", "task", "subject", "unit", "unannotated", "channels")
_LABEL_KEYS = ("seizure_labels", "ignore_labels", "labels")


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "download", help="download CHB-MIT (42.6 GiB) or Siena (20 GB), resumably and with checksums"
    )
    parser.add_argument(
        "corpus", choices=CORPORA, metavar="CORPUS", help="chbmit or siena; for another, it says where to get it"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the corpus's folder, made or resumed")
    parser.add_argument("--cases", nargs="+", default=(), metavar="CASE", help="such as chb01 or PN00 (default: all)")
    parser.add_argument(
        "--files",
        nargs="+",
        default=(),
        metavar="FILE",
        help="names or patterns, such as chb01/chb01_03.edf or 'chb01_0*.edf'; their labels come along",
    )
    parser.add_argument("--connections", type=int, default=8, metavar="N", help="files fetched at once (default: 8)")
    parser.add_argument(
        "--url", help="the corpus's address on the one mirror to use (default: PhysioNet's cloud copy, then its host)"
    )
    parser.set_defaults(run=_download)

    parser = commands.add_parser("stats", help="count a corpus's recordings, seizures and segments")
    parser.epilog = "Options are the data.* config keys of the same names, and default to the corpus's preset."
    parser.add_argument("corpus", choices=CORPORA, help="the corpus's name; `recordings` for files of your own")
    parser.add_argument("--source", type=Path, help="the corpus's folder")
    parser.add_argument("--segment-seconds", type=float, metavar="S", help="the length of a segment")
    parser.add_argument("--labelling", choices=("exact", "published", "inside"), help="how segments are cut")
    parser.add_argument("--task", help="the classes: seizure, or one such as states")
    parser.add_argument("--subject", help="one patient only")
    parser.add_argument(
        "--channels", type=lambda text: tuple(text.split(",")), metavar="A,B,...", help="that a recording must give"
    )
    parser.add_argument("--unit", help="the unit of signals that state none: uV, mV, V or nV")
    add_unannotated_flag(parser)
    add_label_flags(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=_stats)

    parser = commands.add_parser("labels", help="list how each label is read, and the files that are not used")
    parser.epilog = "It quotes the notes in recordings, which may name patients."
    parser.add_argument("corpus", choices=CORPORA, help="the corpus's name; `recordings` for files of your own")
    parser.add_argument("--source", type=Path, help="the corpus's folder")
    parser.add_argument("--subject", help="one patient only")
    add_unannotated_flag(parser)
    add_label_flags(parser)
    parser.add_argument("--write", type=Path, metavar="FILE", help="write them as one table: .xlsx, .csv or .tsv")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=_labels)


def add_unannotated_flag(parser: argparse._ActionsContainer) -> None:
    """Also under its config key's name, which is how the message about such a file spells it."""
    flags = "--unannotated", "--config.data.unannotated"
    parser.add_argument(*flags, choices=("skip", "background"), help="what files without annotations are")


def add_label_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--labels", type=Path, metavar="FILE", help="a label table, which alone is then the truth")
    for flag, what in (("--seizure-labels", "that mean a seizure"), ("--ignore-labels", "that mean none")):
        text = f"more labels {what}: words, * patterns or regular expressions"
        parser.add_argument(flag, type=_listed, nargs="+", action=_Extend, default=(), metavar="A,B,...", help=text)


def _listed(text: str) -> list[str]:
    """Splits at commas, except those inside a regular expression's brackets."""
    return re.split(r",(?![^\[{]*[]}])", text)


class _Extend(argparse.Action):
    """Gathers the labels of every use of a flag into one flat tuple."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        labels = [label for listed in values for label in listed]
        setattr(namespace, self.dest, (*getattr(namespace, self.dest), *labels))


def _download(args: argparse.Namespace) -> None:
    seizure_jax.download(
        args.corpus, args.out, cases=args.cases, files=args.files, url=args.url, connections=args.connections
    )


def _given(args: argparse.Namespace) -> dict[str, Any]:
    """The `data.*` keys that the flags set."""
    values = {key: getattr(args, key, None) for key in (*_DATA_KEYS, *_LABEL_KEYS)}
    return {key: value for key, value in values.items() if value is not None}


def _stats(args: argparse.Namespace) -> None:
    stats = seizure_jax.stats(args.corpus, args.source, **_given(args))
    if args.json:
        print(json.dumps(stats, indent=2))
        return
    for name, value in stats.items():
        if isinstance(value, dict):
            value = ", ".join(f"{count} {kind}" for kind, count in value.items())
        elif isinstance(value, list):
            value = len(value)  # they were named on standard error
        print(f"{name.replace('_', ' '):<26}{round(value, 2) if isinstance(value, float) else value}")


def _labels(args: argparse.Namespace) -> None:
    found = seizure_jax.labels(args.corpus, args.source, write=args.write, **_given(args))
    if args.json:
        print(json.dumps(found, indent=2))
        return
    print(f"{found['seizures']} seizures in {found['recordings']} labelled recordings")
    if found["seizures_without_recording"]:
        print(f"{found['seizures_without_recording']} more in annotations whose recordings are absent")
    width = max((len(row["read_as"]) for row in found["labels"]), default=0)
    sections = {
        "Labels (count, read as, label)": [
            f"{row['count']:>7}  {row['read_as']:<{width}}  {row['label']!r}, in {_where(row)}"
            for row in found["labels"]
        ],
        "Columns not used": [f"{row['column']!r}, in {_where(row)}" for row in found["unused_columns"]],
        "Files not used": [f"{row['file']}: {row['reason']}" for row in found["unused_files"]],
        "Remarks": found["remarks"],
        "Recordings left out": [f"{row['recording']}: {row['reason']}" for row in found["skipped"]],
    }
    for title, lines in sections.items():
        if lines:
            print("", title, *(f"  {line}" for line in lines), sep="\n")
    if found["written"]:
        print(f"\nWrote {found['written']}. Check it, mend the `doubt` rows, and give it as --labels or data.labels.")
    elif found["way_out"]:
        print(f"\n{found['way_out']}")


def _where(found: dict[str, Any]) -> str:
    return found["example"] + (f" and {found['files'] - 1} more" if found["files"] > 1 else "")
