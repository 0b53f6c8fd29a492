"""Readers for each annotation format but the CHB-MIT summary."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

from seizure_jax.eeg.events import (
    BACKGROUND,
    UNTYPED,
    Annotation,
    Event,
    check_within,
    classify_label,
    label_words,
    mentions_seizure,
    union,
)
from seizure_jax.eeg.labels.tables import Row, Table, parse_table
from seizure_jax.eeg.labels.text import decimal_mark, parse_seconds, read_lines
from seizure_jax.eeg.signals.edf import EdfFile
from seizure_jax.errors import UserError

_OTHER_EVENTS = (
    r"arte?i?facts?|artf|eyem|eyes? \w+|blinks?|chew|shiv|musc|muscle|movement|elpp|elec|spikes?|spsw|gped|pled"
)
_OTHER_EVENTS += r"|sleep( \w+)*|wake|awake|arousal|photic|hyperventilation"
_DURATION_TOLERANCE_S = 1.0


def read_tse(path: Path) -> Annotation:
    """TUSZ v1.5: a version line, then `start stop label probability`, covering the whole recording."""
    rows: list[Row] = []
    for number, line in enumerate(read_lines(path), start=1):
        cells = [cell for cell in re.split(r'[\s;"]+', line) if cell]
        if len(cells) == 1 and line.count(",") >= 2:
            cells = [cell for cell in cells[0].split(",") if cell]
        is_title = not rows and not re.match(r"[\s\"]*[-+.]?[0-9]", line)
        if cells and not is_title and not line.lstrip().startswith("#"):
            if len(cells) not in (3, 4):
                raise UserError(f"{path}, line {number}: expected `start stop label probability`, got {line[:60]!r}.")
            rows.append(Row(f"{path}, line {number}", dict(zip(("start", "stop", "label"), cells, strict=False))))
    if not rows:
        raise UserError(f"{path} has no `start stop label probability` rows.")
    mark = decimal_mark((row.cells[name] for row in rows for name in ("start", "stop")), default=".")
    table = Table({"start": 1, "stop": 1, "label": 1}, rows, mark)
    return Annotation(_events(table, rows), str(path), max(table.seconds(row, "stop") or 0 for row in rows))


def read_event_table(path: Path) -> Annotation:
    """One recording's table: SzCORE's `_events.tsv`, or TUSZ v2's `.csv_bi` and `.csv`."""
    lines = read_lines(path)
    table = require_table(lines, path)
    events = _events(table, table.rows)
    if "channel" in table.units_s and len({row.cells.get("channel") for row in table.rows}) > 1:
        events = union(events)  # a row for each channel that the seizure reaches
    duration_s = _stated_duration_s(table, table.rows)
    for number, line in enumerate(lines, start=1):
        if match := re.match(r'\s*"?#\s*duration\s*=\s*([0-9][0-9.,:]*[0-9]|[0-9])', line, flags=re.IGNORECASE):
            duration_s = parse_seconds(match[1], f"{path}, line {number}", table.mark)
    if duration_s is not None:
        check_within(events, duration_s, "its recording")
    return Annotation(events, str(path), duration_s)


def read_spreadsheet(table: Table) -> list[tuple[str, Annotation]]:
    """One table for many recordings, by file name. A row with no times declares its file seizure-free."""
    by_file: dict[tuple[str, str], list[Row]] = {}
    for row in table.rows:
        if not row.cells.get("file"):
            raise UserError(f"{row.origin} names no file. Fill the file column in every row.")
        by_file.setdefault((row.cells["file"], row.cells.get("patient", "")), []).append(row)
    return [
        (file, Annotation(_events(table, rows), rows[0].origin, _stated_duration_s(table, rows), patient))
        for (file, patient), rows in by_file.items()
    ]


def require_table(lines: Sequence[str], path: Path) -> Table:
    table = parse_table(lines, str(path))
    if table is None:
        raise UserError(f"{path} has no header that names a start (or onset) column and an end or duration column.")
    return table


def _stated_duration_s(table: Table, rows: Sequence[Row]) -> float | None:
    return next(filter(None, (table.seconds(row, "recording_duration") for row in rows)), None)


def _events(table: Table, rows: Sequence[Row]) -> tuple[Event, ...]:
    events = []
    for row in rows:
        start_s, stop_s, duration_s = (table.seconds(row, name) for name in ("start", "stop", "duration"))
        is_blank = start_s is None and stop_s is None and duration_s is None
        kind = _kind(table, row, is_blank)
        if kind == BACKGROUND:
            continue
        if start_s is not None and stop_s is None and duration_s is not None:
            stop_s = round(start_s + duration_s, 9)
        if start_s is None or stop_s is None:
            raise UserError(f"{row.origin}: a seizure needs a start, and an end or a duration.")
        events.append(Event(start_s, stop_s, kind, row.origin))
        if duration_s is not None and abs(stop_s - start_s - duration_s) > _DURATION_TOLERANCE_S:
            raise UserError(f"{row.origin}: {start_s:g} to {stop_s:g} s disagrees with the duration, {duration_s:g} s.")
    return tuple(sorted(events))


def _kind(table: Table, row: Row, is_blank: bool) -> str:
    # Without a label column, a description is all that tells a seizure from an artefact.
    column = "label" if "label" in table.units_s else "description"
    label = row.cells.get(column, "")
    if not label and is_blank and "file" in table.units_s:
        return BACKGROUND
    if column not in table.units_s:
        return UNTYPED
    kind = classify_label(label)
    if kind is None and not re.fullmatch(_OTHER_EVENTS, label_words(label)):
        raise UserError(
            f"{row.origin}: is {label[:40]!r} a seizure? Write `seizure` or `background` in its place; "
            "or, if every row is a seizure, remove that column."
        )
    return kind or BACKGROUND


def read_edf_annotations(file: EdfFile) -> Annotation | None:
    """The seizures among a file's own annotations, or None if those say nothing about seizures."""
    events, is_annotated = [], False
    opened: Event | None = None
    for note in sorted(file.notes(), key=lambda note: note.onset_s):
        origin = f"{file.path}, annotation at {note.onset_s:g} s"
        words = label_words(note.text)
        is_end = re.search(r"\b(ends?|stops?|offset|off)\b", words) is not None
        kind = classify_label(re.sub(r"\b(ends?|stops?|offset|off|starts?|onset|begins?|on|of)\b", "", words))
        if not mentions_seizure(note.text) and words not in ("bckg", "background") and not words.endswith("sz"):
            continue
        if kind is None:
            # The text is free, and may name the patient: it stays out of the message.
            raise UserError(
                f"{origin} mentions a seizure in words that could mean either yes or no. "
                "Reword it as `seizure`, or list this file's seizures in a spreadsheet, which takes precedence."
            )
        if kind == BACKGROUND:
            is_annotated |= not words.endswith("ictal")
        elif opened is not None:
            if not is_end:
                break
            events.append(dataclasses.replace(opened, stop_s=note.onset_s))
            opened = None
        elif is_end:
            if not (events and abs(events[-1].stop_s - note.onset_s) <= _DURATION_TOLERANCE_S):
                raise UserError(f"{origin} ends a seizure that has no start.")
        elif note.duration_s:
            events.append(Event(note.onset_s, note.onset_s + note.duration_s, kind, origin))
        else:
            opened = Event(note.onset_s, note.onset_s, kind, origin)
    if opened is not None:
        raise UserError(f"{opened.origin} starts a seizure that has neither a duration nor a `seizure end` after it.")
    duration_s = file.duration_s if any(file.labels) else None
    return Annotation(tuple(events), str(file.path), duration_s) if events or is_annotated else None


def with_kinds(events: Sequence[Event], typed: Sequence[Event]) -> tuple[Event, ...]:
    """Gives each event the kind of the typed event that overlaps it most."""

    def typed_as(event: Event) -> Event:
        best = max(typed, key=lambda other: other.overlap_s(event.start_s, event.stop_s), default=event)
        return dataclasses.replace(event, kind=best.kind) if best.overlap_s(event.start_s, event.stop_s) else event

    return tuple(map(typed_as, events))
