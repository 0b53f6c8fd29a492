"""CHB-MIT's `chbNN-summary.txt`: the seizures of each file of one case."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

from seizure_jax.eeg.events import Annotation, Event
from seizure_jax.eeg.labels.entries import Entry, Mark
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import recording_name
from seizure_jax.eeg.labels.text.files import (
    KeyedLine,
    decimal_mark,
    keyed_blocks,
    parse_number,
    parse_seconds,
    read_lines,
)
from seizure_jax.eeg.labels.text.vocabulary import Meaning, Verdict
from seizure_jax.errors import UserError

_KEYS = {
    "file": r"file name",
    "count": r"number of seizures( in file)?",
    "start": r"seizure( [0-9]+)? start( time)?",
    "stop": r"seizure( [0-9]+)? end( time)?",
}


def is_summary(lines: Sequence[str]) -> bool:
    return any(re.match(r"\W*file\s+name\s*:", line, re.IGNORECASE) for line in lines)


def read_summary(path: Path) -> list[tuple[str, Annotation]]:
    """Each file as the summary names it. Any fault is an error."""
    return [(block[0].value, _annotation(block, mark)) for block, mark in _blocks(read_lines(path), path)]


def summary_entries(lines: Sequence[str], path: Path, ledger: Ledger) -> list[Entry]:
    """A fault in one file's block is that file's alone."""
    entries = []
    for block, mark in _blocks(lines, path):
        entry = Entry(path, block[0].origin, (recording_name(block[0].value),))
        try:
            events = _annotation(block, mark).events
        except UserError as error:
            entries.append(dataclasses.replace(entry, fault=str(error)))
            continue
        meanings = [ledger.count("Seizure Start Time", Meaning(Verdict.SEIZURE), path) for _ in events]
        marks = (Mark(meaning, e.origin, e.start_s, e.stop_s) for meaning, e in zip(meanings, events, strict=True))
        entries.append(dataclasses.replace(entry, marks=tuple(marks)))
    return entries


def _blocks(lines: Sequence[str], path: Path) -> list[tuple[list[KeyedLine], str | None]]:
    """Each file's lines, with the summary's decimal mark."""
    entries = keyed_blocks(lines, _KEYS, path)
    if not entries:
        raise UserError(f"{path} has no `File Name:` line, so it is no CHB-MIT summary. Download it again.")
    times = (line.value.split(" ")[0] for entry in entries for line in entry if line.key in ("start", "stop"))
    mark = decimal_mark(times, default=".")
    return [(entry, mark) for entry in entries]


def _annotation(entry: list[KeyedLine], mark: str | None) -> Annotation:
    file, *rest = entry
    counts = [line for line in rest if line.key == "count"]
    times = [line for line in rest if line.key != "count"]
    if len(counts) != 1:
        raise UserError(
            f"{file.origin}: {file.value} needs one `Number of Seizures in File:` line, and has {len(counts)}."
        )
    for index, line in enumerate(times):
        if line.key != ("start", "stop")[index % 2] or (line is times[-1] and line.key == "start"):
            raise UserError(f"{line.origin}: each seizure needs a start time and then an end time.")
    seconds = [parse_seconds(line.value, line.origin, mark) for line in times]
    events = [Event(seconds[k], seconds[k + 1], origin=times[k].origin) for k in range(0, len(times), 2)]
    if parse_number(counts[0].value, counts[0].origin) != len(events):
        raise UserError(
            f"{counts[0].origin} counts {counts[0].value} seizures in {file.value}, but lists {len(events)}."
        )
    return Annotation(tuple(sorted(events)), file.origin)
