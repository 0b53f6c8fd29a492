"""A text table or a workbook, as entries."""

import dataclasses
import datetime
import re
from collections.abc import Sequence
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry, NotLabels, Role
from seizure_jax.eeg.labels.formats.writers import COLUMNS, PROBABILITY_COLUMNS
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import sidecar_names
from seizure_jax.eeg.labels.tables.events import EventTable
from seizure_jax.eeg.labels.tables.layout import TextTable, sheet_table
from seizure_jax.eeg.labels.tables.workbooks import read_sheets
from seizure_jax.eeg.labels.text.files import parse_seconds
from seizure_jax.eeg.labels.text.times import Moment, parse_moment
from seizure_jax.eeg.signals.edf_header import check_present
from seizure_jax.errors import UserError

_OTHER_THINGS = "has no labels, and by its name lists something other than seizures"
NO_HEADER = "has no header that names a start (or onset) column and an end or duration column"


def _event_table(table: TextTable, path: Path, ledger: Ledger) -> EventTable | Entry:
    """Or, where its headings are at fault and it lists no files, that fault as one recording's."""
    try:
        return EventTable(table, path, ledger)
    except UserError as error:
        if table.having("file"):
            raise
        return Entry(path, str(path), sidecar_names(path), is_sidecar=True, fault=str(error))


def read_table(table: TextTable, lines: Sequence[str], path: Path, ledger: Ledger) -> list[Entry]:
    headings = tuple(column.heading for column in table.columns)
    if headings == PROBABILITY_COLUMNS:
        raise NotLabels(f"{path} holds a probability for each window, and not events. Use the _events.tsv beside it.")
    events = _event_table(table, path, ledger)
    if isinstance(events, Entry):
        return [events]
    if not events.holds_events:
        raise NotLabels(f"{path} has no end or duration column, and names no seizure.")
    if events.is_of_other_things(path.stem):
        raise NotLabels(f"{path} {_OTHER_THINGS}.")
    entries = events.entries(path.name)
    if events.lists_files:
        return entries
    (entry,) = entries
    if headings == COLUMNS and [row.cells[2:4] for row in table.rows] == [["bckg", "n/a"]]:
        entry = dataclasses.replace(entry, role=Role.BARE)
    if [heading.strip("# ") for heading in headings[:3]] == ["onset", "duration", "description"]:
        entry = dataclasses.replace(entry, is_mnes=True)
    for number, line in enumerate(lines[:50], start=1):
        origin = f"{path}, line {number}"
        if match := re.match(r'\s*"?#\s*duration\s*=\s*([0-9][0-9.,:]*[0-9]|[0-9])', line, flags=re.IGNORECASE):
            entry = dataclasses.replace(entry, duration_s=parse_seconds(match[1], origin, table.mark))
        if match := re.match(r'\s*"?#\s*orig_time\s*:\s*([^,;"\t]+)', line):
            entry = _counted_from(entry, parse_moment(match[1], origin))
    return [entry]


def _counted_from(entry: Entry, origin: Moment | None) -> Entry:
    """MNE's onsets count from its `orig_time`, which is not the first sample of a recording that was cropped."""
    if origin is None or len(origin.dates) != 1 or origin.dates[0].year <= 1970:
        return entry
    zero = datetime.datetime.combine(origin.dates[0], datetime.time()) + datetime.timedelta(seconds=origin.seconds)
    try:
        marks = [
            mark
            if isinstance(mark.start, Moment)
            else dataclasses.replace(mark, start=Moment.of(zero + datetime.timedelta(seconds=mark.start)))
            for mark in entry.marks
        ]
    except OverflowError:
        raise UserError(f"{entry.origin} has an onset outside any recording.") from None
    return dataclasses.replace(entry, marks=tuple(marks), start=origin, trusts_header=True)


def read_workbook(path: Path, ledger: Ledger) -> list[Entry]:
    """A sheet with no file column is of the recording that the workbook is named after, or else the sheet."""
    check_present(path)
    entries, passed_over = [], {}
    for sheet in read_sheets(path):
        table = None if sheet.is_hidden else sheet_table(sheet.rows)
        events = table and _event_table(table, path, ledger)
        named = sidecar_names(Path(sheet.title or "sheet"))
        if isinstance(events, Entry):
            entries.append(dataclasses.replace(events, names=(*named, *events.names)))
        elif events and any(map(events.is_of_other_things, (sheet.title, path.stem))):
            passed_over[f"{path}, sheet {sheet.title}"] = f"it {_OTHER_THINGS}"
        elif events and events.holds_events:
            found = events.entries(path.name)
            entries += [dataclasses.replace(e, names=(*named, *e.names)) if e.is_sidecar else e for e in found]
        elif sheet.rows:
            passed_over[f"{path}, sheet {sheet.title}"] = "it is hidden" if sheet.is_hidden else f"it {NO_HEADER}"
    if not entries and f"it {_OTHER_THINGS}" not in passed_over.values():
        raise NotLabels(f"{path} {NO_HEADER}, in any visible sheet.")
    for place, reason in passed_over.items():
        ledger.unused_file(place, reason, may_hold_labels=True)
    return entries
