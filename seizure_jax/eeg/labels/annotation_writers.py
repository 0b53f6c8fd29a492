"""Writing seizures as SzCORE's `_events.tsv`, and as an EDF+ annotation file."""

import datetime
from collections.abc import Sequence
from pathlib import Path

import edfio

from seizure_jax.eeg.events import FOCAL, GENERALISED, Event
from seizure_jax.files import replacing, write_csv

COLUMNS = ("onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration")
_TYPES = {FOCAL: "sz_foc", GENERALISED: "sz_gen"}


def write_events(
    path: Path,
    events: Sequence[Event],
    duration_s: float,
    start: datetime.datetime | None = None,
    confidences: Sequence[float] = (),
) -> None:
    """A recording with no seizure gets one background row over its whole length."""
    shared = "n/a", f"{start:%Y-%m-%d %H:%M:%S}" if start else "n/a", f"{duration_s:.2f}"
    stated = [f"{confidence:.4f}" for confidence in confidences] or ["n/a"] * len(events)
    rows = [
        (
            f"{e.start_s:.2f}",
            f"{round(e.stop_s, 2) - round(e.start_s, 2):.2f}",
            _TYPES.get(e.kind, "sz"),
            confidence,
            *shared,
        )
        for e, confidence in zip(events, stated, strict=True)
    ]
    write_csv(path, COLUMNS, rows or [("0.00", f"{duration_s:.2f}", "bckg", "n/a", *shared)], delimiter="\t")


def write_edf_annotations(path: Path, events: Sequence[Event], start: datetime.datetime | None) -> None:
    """It has the recording's start time, by which viewers align it, and nothing else from its header."""
    notes = [edfio.EdfAnnotation(round(e.start_s, 3), round(e.stop_s - e.start_s, 3), "seizure") for e in events]
    start = start if start and 1985 <= start.year <= 2084 else None  # the years that EDF can hold
    file = edfio.Edf(
        [],
        recording=edfio.Recording(startdate=start.date() if start else None),
        starttime=start.time() if start else None,
        annotations=notes or [edfio.EdfAnnotation(0, None, "no seizure")],
    )
    with replacing(path) as temporary:
        file.write(temporary)
