"""A text table or a workbook, as entries."""

import dataclasses
import datetime
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry, NotLabels, Role
from seizure_jax.eeg.labels.formats.writers import COLUMNS, PROBABILITY_COLUMNS
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import sidecar_names
from seizure_jax.eeg.labels.tables.columns import UNITS_S
from seizure_jax.eeg.labels.tables.events import EventTable
from seizure_jax.eeg.labels.tables.layout import TextTable, sheet_table
from seizure_jax.eeg.labels.tables.subjects import Titles
from seizure_jax.eeg.labels.tables.titles import Subject, Title, in_units_of, units_in_prose
from seizure_jax.eeg.labels.tables.workbooks import read_sheets
from seizure_jax.eeg.labels.text.files import parse_seconds
from seizure_jax.eeg.labels.text.times import Moment, parse_moment
from seizure_jax.eeg.signals.edf_header import check_present
from seizure_jax.errors import UserError

NO_HEADER = "has no header that names a start (or onset) column and an end or duration column"
_NO_EVENTS = "has no end or duration column, and names no seizure"
_OTHER_THINGS = "has no labels, and by its name lists something other than seizures"


def read_table(table: TextTable, lines: Sequence[str], path: Path, ledger: Ledger) -> list[Entry]:
    headings = tuple(column.heading for column in table.columns)
    if headings == PROBABILITY_COLUMNS:
        raise NotLabels(f"{path} holds a probability for each window, and not events. Use the _events.tsv beside it.")
    entries = _read(table, path, ledger)
    if isinstance(entries, str):
        raise NotLabels(f"{path} {entries}.")
    if table.having("file"):
        return entries
    if headings == COLUMNS and [row.cells[2:4] for row in table.rows] == [["bckg", "n/a"]]:
        entries = [dataclasses.replace(entry, role=Role.BARE) for entry in entries]
    if [heading.strip("# ") for heading in headings[:3]] == ["onset", "duration", "description"]:
        entries = [dataclasses.replace(entry, is_mnes=True) for entry in entries]
    return [_with_settings(entry, lines, table.mark) for entry in entries]


def read_workbook(path: Path, ledger: Ledger) -> list[Entry]:
    """A sheet with no file column is of the recording that the workbook is named after, or else the sheet."""
    check_present(path)
    sheets = [sheet for sheet in read_sheets(path) if sheet.rows]
    names = [Title(f"{path}, sheet {sheet.title}", sheet.title) for sheet in sheets]
    tables = [None if sheet.is_hidden else sheet_table(sheet.rows) for sheet in sheets]
    subjects = frozenset(name.subject for name, table in zip(names, tables, strict=True) if table)
    prose = [row for sheet, table in zip(sheets, tables, strict=True) if not table for row in sheet.rows]
    in_prose = units_in_prose(row.as_title.text for row in prose)
    if scaled := {unit for unit in in_prose.values() if UNITS_S.get(unit, 1) != 1}:
        ledger.remark(f"{path}: as a sheet of notes says, bare times are read in {' and '.join(sorted(scaled))}.")
    entries, passed_over = [], {}
    for sheet, name, table in zip(sheets, names, tables, strict=True):
        found = _read(table, path, ledger, name, subjects, in_prose) if table else NO_HEADER
        if isinstance(found, str):
            passed_over[name.origin] = "is hidden" if sheet.is_hidden else found
        else:
            named = sidecar_names(Path(sheet.title or "sheet"))
            entries += [dataclasses.replace(e, names=(*named, *e.names)) if e.is_sidecar else e for e in found]
    if not entries and _OTHER_THINGS not in passed_over.values():
        raise NotLabels(f"{path} {NO_HEADER}, in any visible sheet.")
    for place, reason in passed_over.items():
        ledger.unused_file(place, f"it {reason}", may_hold_labels=True)
    return entries


def _read(
    first: TextTable,
    path: Path,
    ledger: Ledger,
    sheet: Title | None = None,
    subjects: frozenset[Subject] = frozenset(),
    in_prose: Mapping[str, str] | None = None,
) -> list[Entry] | str:
    """The entries of a file's or a sheet's tables, or why it has none.

    Args:
        subjects: Of all the workbook's tables.
        in_prose: The units that its sheets of notes give.
    """
    entries, reasons = [], []
    for table in (first, *first.further):
        titles = Titles(table, first, path, sheet, subjects, ledger)
        columns = in_units_of([*table.titles, *first.titles, *titles.names], table.columns, in_prose or {})
        try:
            events = EventTable(dataclasses.replace(table, columns=columns), path, ledger)
        except UserError as error:  # in its headings
            if table.having("file"):
                raise
            entries.append(Entry(path, str(path), sidecar_names(path), is_sidecar=True, fault=str(error)))
            continue
        if first.having("file") and not events.lists_files:
            raise UserError(f"{table.origin} starts a second table, which names no files. Give it a file column.")
        if not events.holds_events:
            reasons.append(_NO_EVENTS)
        elif not events.has_labels and titles.say_other_things():
            reasons.append(_OTHER_THINGS)
        else:
            entries += titles.weighed(events.entries(path.name), events.has_labels)
    return reasons[0] if reasons and not entries else entries


def _with_settings(entry: Entry, lines: Sequence[str], mark: str | None) -> Entry:
    """With what the comments above a table state: TUSZ's duration, and MNE's `orig_time`."""
    for number, line in enumerate(lines[:50], start=1):
        origin = f"{entry.path}, line {number}"
        if match := re.match(r'\s*"?#\s*duration\s*=\s*([0-9][0-9.,:]*[0-9]|[0-9])', line, flags=re.IGNORECASE):
            entry = dataclasses.replace(entry, duration_s=parse_seconds(match[1], origin, mark))
        if match := re.match(r'\s*"?#\s*orig_time\s*:\s*([^,;"\t]+)', line):
            entry = _counted_from(entry, parse_moment(match[1], origin))
    return entry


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
