"""The page that leads into a folder's review pages, with the likeliest events first."""

import dataclasses
import heapq
import os
import urllib.parse
from collections.abc import Sequence
from pathlib import Path

from seizure_jax.eeg.events import Event
from seizure_jax.evaluation.post_processing import Trace
from seizure_jax.reports.page import SYNTHETIC, Section, write_page
from seizure_jax.reports.review.recording import DISCLAIMER, clock, likeliest
from seizure_jax.reports.tables.table import Cell, Link, Table

MOST_EVENTS_INDEXED = 200


@dataclasses.dataclass(frozen=True)
class _NumberedEvent:
    number: int
    event: Event
    probability: float


@dataclasses.dataclass(frozen=True)
class IndexedRecording:
    """What the index needs of one recording."""

    name: str
    page: Path
    assessed_s: float
    highest: float
    count: int
    likeliest: tuple[_NumberedEvent, ...]
    doubts: tuple[str, ...]

    @classmethod
    def of(
        cls, name: str, page: Path, trace: Trace, events: Sequence[Event], doubts: Sequence[str]
    ) -> "IndexedRecording":
        confidences = [trace.confidence(event) for event in events]
        indexed = likeliest(confidences)[:MOST_EVENTS_INDEXED]
        entries = tuple(_NumberedEvent(k + 1, events[k], confidences[k]) for k in indexed)
        start_s, stop_s = trace.cells()
        assessed_s = float((stop_s - start_s).sum())
        return cls(name, page, assessed_s, float(trace.probability.max()), len(events), entries, tuple(doubts))


def write_index(
    path: Path,
    assessed: Sequence[IndexedRecording],
    not_assessed: Sequence[tuple[str, str]],
    synthetic: bool = False,
    model: str = "the model",
) -> None:
    """Writes the index page. `not_assessed` has each file's name, and why."""
    total = sum(recording.count for recording in assessed)
    notices = [DISCLAIMER, SYNTHETIC] if synthetic else [DISCLAIMER]
    sections = [Section("Likeliest events", [_events(path, assessed, total) if total else "No seizure was detected."])]
    if not_assessed:
        notices.append(
            f"Files that were not assessed, and may hold seizures: {len(not_assessed)}. They are named below."
        )
        sections.append(Section("Not assessed", [Table("", ["file", "why"], not_assessed, prose=True)]))
    if assessed:
        sections.append(Section("Recordings", [_recordings(path, assessed)]))
    hours = sum(recording.assessed_s for recording in assessed) / 3600
    lead = f"Recordings assessed: {len(assessed)}, of {hours:.2f} h in all. Events detected: {total}, by {model}."
    write_page(path, "Recordings to review", lead, notices, sections)


def _events(index: Path, assessed: Sequence[IndexedRecording], total: int) -> Table:
    entries = ((recording, entry) for recording in assessed for entry in recording.likeliest)
    rows: list[list[Cell]] = [
        [
            Link(recording.name, f"{_address(index, recording.page)}#event={entry.number}"),
            entry.number,
            clock(entry.event.start_s),
            f"{entry.event.stop_s - entry.event.start_s:.1f}",
            f"{entry.probability:.3f}",
        ]
        for recording, entry in heapq.nlargest(MOST_EVENTS_INDEXED, entries, key=lambda pair: pair[1].probability)
    ]
    some = f"The {len(rows)} likeliest of {total}. " if len(rows) < total else ""
    header = ["recording", "event", "start", "seconds", "mean probability"]
    return Table(f"{some}Times count from each recording's first sample.", header, rows)


def _recordings(index: Path, assessed: Sequence[IndexedRecording]) -> Table:
    def rank(recording: IndexedRecording) -> tuple[float, float]:
        return recording.likeliest[0].probability if recording.likeliest else -1, recording.highest

    rows: list[list[Cell]] = [
        [
            Link(recording.name, _address(index, recording.page)),
            clock(recording.assessed_s),
            recording.count,
            f"{recording.highest:.3f}",
            " ".join(recording.doubts),
        ]
        for recording in sorted(assessed, key=rank, reverse=True)
    ]
    header = ["recording", "assessed", "events", "highest probability", "warnings"]
    return Table("In the order of their likeliest events.", header, rows, prose=True)


def _address(index: Path, page: Path) -> str:
    return urllib.parse.quote(os.fsencode(Path(os.path.relpath(page, index.parent)).as_posix()))
