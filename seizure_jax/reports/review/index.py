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
class _Entry:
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
    likeliest: tuple[_Entry, ...]
    doubts: tuple[str, ...]

    @classmethod
    def of(
        cls, name: str, page: Path, trace: Trace, events: Sequence[Event], doubts: Sequence[str]
    ) -> "IndexedRecording":
        confidences = [trace.confidence(event) for event in events]
        entries = tuple(_Entry(k + 1, events[k], confidences[k]) for k in likeliest(confidences)[:MOST_EVENTS_INDEXED])
        start_s, stop_s = trace.cells()
        assessed_s = float((stop_s - start_s).sum())
        return cls(name, page, assessed_s, float(trace.probability.max()), len(events), entries, tuple(doubts))


def write_index(
    path: Path, marked: Sequence[IndexedRecording], not_assessed: Sequence[tuple[str, str]], synthetic: bool = False
) -> None:
    """`not_assessed` has each file's name, and why."""
    total = sum(each.count for each in marked)
    notices = [DISCLAIMER, *[SYNTHETIC] * synthetic]
    sections = [Section("Likeliest events", [_events(path, marked, total) if total else "No seizure was marked."])]
    if not_assessed:
        notices.append(
            f"Files that were not assessed, and may hold seizures: {len(not_assessed)}. They are named below."
        )
        sections.append(Section("Not assessed", [Table("", ["file", "why"], not_assessed, prose=True)]))
    if marked:
        sections.append(Section("Recordings", [_recordings(path, marked)]))
    hours = sum(each.assessed_s for each in marked) / 3600
    lead = f"Recordings assessed: {len(marked)}, of {hours:.2f} h in all. Events marked: {total}."
    write_page(path, "Recordings to review", lead, notices, sections)


def _events(index: Path, marked: Sequence[IndexedRecording], total: int) -> Table:
    entries = ((each, entry) for each in marked for entry in each.likeliest)
    rows: list[list[Cell]] = [
        [
            Link(each.name, f"{_address(index, each.page)}#event={entry.number}"),
            entry.number,
            clock(entry.event.start_s),
            f"{entry.event.stop_s - entry.event.start_s:.1f}",
            f"{entry.probability:.3f}",
        ]
        for each, entry in heapq.nlargest(MOST_EVENTS_INDEXED, entries, key=lambda pair: pair[1].probability)
    ]
    some = f"The {len(rows)} likeliest of {total}. " if len(rows) < total else ""
    header = ["recording", "event", "start", "seconds", "mean probability"]
    return Table(f"{some}Times count from each recording's first sample.", header, rows)


def _recordings(index: Path, marked: Sequence[IndexedRecording]) -> Table:
    def rank(each: IndexedRecording) -> tuple[float, float]:
        return each.likeliest[0].probability if each.likeliest else -1, each.highest

    rows: list[list[Cell]] = [
        [
            Link(each.name, _address(index, each.page)),
            clock(each.assessed_s),
            each.count,
            f"{each.highest:.3f}",
            " ".join(each.doubts),
        ]
        for each in sorted(marked, key=rank, reverse=True)
    ]
    header = ["recording", "assessed", "events", "highest probability", "doubts"]
    return Table("In the order of their likeliest events.", header, rows, prose=True)


def _address(index: Path, page: Path) -> str:
    return urllib.parse.quote(os.fsencode(Path(os.path.relpath(page, index.parent)).as_posix()))
