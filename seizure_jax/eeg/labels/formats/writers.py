"""Writing seizures as SzCORE's `_events.tsv` and as an EDF+ annotation file, and knowing those files again."""

import datetime
import re
from collections.abc import Sequence
from pathlib import Path

from seizure_jax.eeg.events import FOCAL, GENERALISED, Event
from seizure_jax.eeg.labels.text.files import read_lines
from seizure_jax.eeg.signals import edf
from seizure_jax.errors import UserError
from seizure_jax.files import replacing, write_csv

COLUMNS = ("onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration")
REVIEWED_COLUMNS = (*COLUMNS, "reviewed")
PROBABILITY_COLUMNS = ("start_s", "stop_s", "probability")
_TYPES = {FOCAL: "sz_foc", GENERALISED: "sz_gen"}
_EQUIPMENT = "seizure_jax"
_FIRST_VERSION = re.compile(r"([0-9]+\.[0-9]{2}\t){2}sz\t[01]\.[0-9]{4}\tn/a\t")
_RECORDING_FIELD = slice(88, 168)


def write_events(
    path: Path,
    events: Sequence[Event],
    duration_s: float,
    start: datetime.datetime | None = None,
    confidences: Sequence[float] = (),
    channels: Sequence[Sequence[str]] = (),
    background_confidence: float | None = None,
) -> None:
    """A recording with no seizure gets one background row over its whole length.

    Confidences mark the file as a detector's, wherever it is copied. A reference is written without them.
    """
    shared = f"{start:%Y-%m-%d %H:%M:%S}" if start else "n/a", f"{duration_s:.2f}"
    stated = [_confidence(confidence) for confidence in confidences] or ["n/a"] * len(events)
    places = [",".join(names) or "n/a" for names in channels] or ["n/a"] * len(events)
    rows = [
        (f"{e.start_s:.2f}", f"{round(e.stop_s, 2) - round(e.start_s, 2):.2f}", _TYPES.get(e.kind, "sz"), *own, *shared)
        for e, *own in zip(events, stated, places, strict=True)
    ]
    background = ("0.00", f"{duration_s:.2f}", "bckg", _confidence(background_confidence), "n/a", *shared)
    write_csv(path, COLUMNS, rows or [background], delimiter="\t")


def _confidence(value: float | None) -> str:
    """Its last digit is never 0, so the mark survives a spreadsheet, which would save 1.0000 as an expert's 1."""
    if value is None:
        return "n/a"
    exact = float(value) * 10**4
    digits = min(max(round(exact), 1), 9999)
    if digits % 10 == 0:
        digits += 1 if exact >= digits else -1
    return f"0.{digits:04d}"


def write_edf_annotations(path: Path, events: Sequence[Event], start: datetime.datetime | None) -> None:
    """It has the recording's start time, by which viewers align it, and nothing else from its header."""
    import edfio  # here, because scoring reads this module's marks and must start quickly

    notes = [edfio.EdfAnnotation(round(e.start_s, 3), round(e.stop_s - e.start_s, 3), "seizure") for e in events]
    start = start if start and 1985 <= start.year <= 2084 else None  # the years that EDF can hold
    file = edfio.Edf(
        [],
        recording=edfio.Recording(startdate=start.date() if start else None, equipment_code=_EQUIPMENT),
        starttime=start.time() if start else None,
        annotations=notes or [edfio.EdfAnnotation(0, None, "no seizure")],
    )
    with replacing(path) as temporary:
        file.write(temporary)


def is_reviewed(path: Path) -> bool:
    """Whether a table was saved by the review page."""
    return any(row.get("reviewed", "").casefold() == "yes" for row in _szcore_rows(path))


def is_detection(path: Path) -> bool:
    """Whether `detect` or `evaluate` wrote a file, in this version or an earlier one."""
    name = path.name.lower()
    if name.endswith("_probabilities.csv"):
        return True
    if name.endswith(edf.SUFFIXES):
        return _is_our_edf(path)
    rows = _szcore_rows(path)
    if not rows or "reviewed" in rows[0]:
        return False
    if is_marked([row.get("confidence", "") for row in rows]):
        return True
    # Version 0.1 could write 1.0000, and always wrote its rows in this way.
    if all(tuple(row) == COLUMNS and _FIRST_VERSION.match("\t".join(row.values())) for row in rows):
        return True
    # Version 0.1 gave its background row no confidence. It is known by its company, or by a name that BIDS forbids.
    is_bare = len(rows) == 1 and tuple(rows[0]) == COLUMNS and rows[0]["eventType"] == "bckg"
    if name.startswith("sub-"):
        return is_bare and name.endswith(("_eeg_events.tsv", "_ieeg_events.tsv"))
    return is_bare and _has_probabilities(path, "_events.tsv")


def is_marked(confidences: Sequence[str]) -> bool:
    """Whether a table's confidences are a detector's. Experts give none, or ones of at most two decimals."""
    are_numbers = all(re.fullmatch(r"[01]([.,][0-9]+)?", text) for text in confidences)
    return are_numbers and any(len(text.rstrip("0")) > len("0.00") for text in confidences)


def _has_probabilities(path: Path, ending: str) -> bool:
    return path.name.endswith(ending) and path.with_name(path.name[: -len(ending)] + "_probabilities.csv").exists()


def _is_our_edf(path: Path) -> bool:
    if not edf.holds_annotations_only(path):
        return False
    with path.open("rb") as file:
        fields = file.read(256)[_RECORDING_FIELD].decode("latin-1").split()
    if _EQUIPMENT in fields or _has_probabilities(path, "_annotations.edf"):
        return True
    # Version 0.1 left every field unknown, and used these two texts alone.
    if not path.name.endswith("_annotations.edf") or fields[2:] != ["X", "X", "X"]:
        return False
    return {note.text for note in edf.EdfFile(path).notes()} in ({"seizure"}, {"no seizure"})


def _szcore_rows(path: Path) -> list[dict[str, str]]:
    """The rows of a table that starts as ours do, or none."""
    try:
        lines = [line.replace('"', "") for line in read_lines(path) if line.strip()]
    except UserError:
        return []
    for index, line in enumerate(lines):
        if match := re.match(r"onset(\W)duration\1eventType\1confidence\1", line):
            header, *rows = ([cell.strip() for cell in row.split(match[1])] for row in lines[index:])
            return [dict(zip(header, row, strict=False)) for row in rows if any(row)]
    return []
