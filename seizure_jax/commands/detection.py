"""The `detect` and `szcore` commands."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import seizure_jax
from seizure_jax.commands.imports import import_for_good
from seizure_jax.eeg.events import Event
from seizure_jax.errors import name_some

if TYPE_CHECKING:
    from seizure_jax.jobs.detect import Detection

_RUN = "the word pretrained, or the folder of a finished two-class run"
_TRUST = "import the outside code that the run names; it runs with all your rights"


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("detect", help="detect the seizures in recordings")
    parser.add_argument("folder", type=Path, metavar="RUN", help=_RUN)
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="a recording in any format that MNE reads, or a folder of them",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("detections"),
        metavar="DIR",
        help="gets the events and review pages (default: detections)",
    )
    parser.add_argument(
        "--sensitivity",
        choices=("low", "normal", "high"),
        default="normal",
        help="a higher one finds more seizures, and gives more false alarms (default: normal)",
    )
    parser.add_argument("--fold", type=int, metavar="K", help="one fold's model, from 0 (default: the mean of all)")
    parser.add_argument("--threshold", type=float, metavar="P", help="a probability (default: the run's own)")
    parser.add_argument("--unit", default="", help="the unit of signals that state none: uV, mV, V or nV")
    parser.add_argument(
        "--channels",
        default="",
        metavar="A,B,...",
        help="signals to read in place of the run's, in order; for a montage-free model, any number",
    )
    parser.add_argument("--trust", action="store_true", help=_TRUST)
    parser.add_argument("--json", action="store_true", help="print what was found in each file as JSON")
    parser.set_defaults(run=_detect)

    parser = commands.add_parser("szcore", help="detect in one recording, as the SzCORE benchmark asks")
    parser.add_argument("folder", type=Path, metavar="RUN", help=_RUN)
    parser.add_argument("recording", type=Path, metavar="INPUT", help="the recording")
    parser.add_argument("output", type=Path, metavar="OUTPUT", help="the TSV of events to write")
    parser.add_argument("--trust", action="store_true", help=_TRUST)
    parser.set_defaults(run=_szcore)


def spans(events: Sequence[Event]) -> str:
    return name_some((f"{event.start_s:.0f}-{event.stop_s:.0f} s" for event in events), 8)


def describe(detection: "Detection") -> str:
    """One line on what was found in a file, or on why it was not assessed."""
    if detection.error:
        return detection.error
    count = len(detection.events)
    noun = "seizure" if count == 1 else "seizures"
    found = f"{count} {noun} detected, at {spans(detection.events)}" if count else "no seizure detected"
    return f"{detection.path}: {found}. See {detection.page}"


def _detect(args: argparse.Namespace) -> int:
    import_for_good("seizure_jax.jobs.detect")
    channels = [name.strip() for name in args.channels.split(",") if name.strip()]
    options = {name: getattr(args, name) for name in ("out", "fold", "threshold", "sensitivity", "unit", "trust")}
    detections = seizure_jax.detect(args.folder, *args.files, channels=channels, **options)
    failed = [detection for detection in detections if detection.error]
    if args.json:
        print(json.dumps([_as_json(detection) for detection in detections], indent=2, default=str))
    else:
        for detection in detections:
            if not detection.error:
                print(describe(detection))
        if detections[0].index:
            print(f"The likeliest events of all are listed in {detections[0].index}")
    for detection in failed:
        print(f"error: {detection.error}", file=sys.stderr)
    if failed and len(detections) > 1:
        print(f"{len(failed)} of {len(detections)} files were not assessed.", file=sys.stderr)
    return 1 if failed else 0


def _as_json(detection: "Detection") -> dict[str, Any]:
    fields = {name: getattr(detection, name) for name in ("path", "model", "page", "index", "warnings", "error")}
    events = zip(detection.events, detection.channels, strict=True)
    return fields | {"events": [{"start_s": e.start_s, "stop_s": e.stop_s, "channels": names} for e, names in events]}


def _szcore(args: argparse.Namespace) -> None:
    seizure_jax.szcore(args.folder, args.recording, args.output, trust=args.trust)
