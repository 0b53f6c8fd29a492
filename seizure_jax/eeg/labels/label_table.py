"""The label table: one plain form that we write, the user mends, and we read back with no guessing."""

import codecs
import collections
import contextlib
import csv
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

from seizure_jax.eeg.events import FOCAL, GENERALISED, UNTYPED, Event
from seizure_jax.eeg.labels.entries import Entry, Mark
from seizure_jax.eeg.labels.names import Name, recording_name
from seizure_jax.eeg.labels.tables.workbooks import read_sheets
from seizure_jax.eeg.labels.text.files import decimal_mark, parse_seconds, read_lines
from seizure_jax.eeg.labels.text.vocabulary import Meaning, Verdict
from seizure_jax.errors import UserError, name_some
from seizure_jax.files import normalised_name, replacing

COLUMNS = ("recording", "patient", "start", "end", "label", "origin")
SEIZURES = {"seizure": UNTYPED, "focal seizure": FOCAL, "generalised seizure": GENERALISED}
NO_SEIZURE, DOUBT, REMARK = "no seizure", "doubt", "remark"
LABELS = (*SEIZURES, NO_SEIZURE, DOUBT, REMARK)
WAY_OUT = (
    "Where labels are in doubt, write them all as one table with `seizure-jax labels ... --write labels.xlsx`, "
    "correct it, and give it as --labels or data.labels."
)
_MISREAD_MARK = codecs.BOM_UTF8.decode("cp1252")
_DELIMITERS = {".csv": ",", ".tsv": "\t"}
# What a spreadsheet would turn into a number, a date, a truth value or a formula, on opening a text file.
_NOT_KEPT_AS_TEXT = re.compile(
    r"[\W_]|[0-9][^a-z]*([eapt]m?[^a-z]*)?$|(true|false)$"
    r"|[^a-z]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[^a-z]*$",
    re.IGNORECASE,
)


@dataclasses.dataclass(frozen=True)
class Row:
    """A seizure, or a word on a whole recording. A remark needs no recording, and changes nothing.

    Attributes:
        recording: Its file's path within the corpus's folder.
        origin: Where the row came from; for a doubt, its cause.
        times: Of a doubt, the start and the end of what may be a seizure, as far as they are known.
    """

    recording: str
    patient: str
    label: str
    origin: str
    seizure: Event | None = None
    times: tuple[float | str, float | str] = ("", "")

    @classmethod
    def of_seizure(cls, recording: str, patient: str, seizure: Event) -> "Row":
        label = next(label for label, kind in SEIZURES.items() if kind == seizure.kind)
        return cls(recording, patient, label, seizure.origin, seizure)

    def cells(self) -> list[str | float]:
        times = (self.seizure.start_s, self.seizure.stop_s) if self.seizure else self.times
        return [self.recording, self.patient, *times, self.label, re.sub(r"[\x00-\x1f]+", " ", self.origin)]


def write_label_table(path: Path, rows: Sequence[Row]) -> None:
    """As a workbook or as text, by the file's ending. A file that says anything else is never replaced."""
    if path.suffix.lower() not in (".xlsx", *_DELIMITERS):
        raise UserError(f"{path}: a label table's name must end in .xlsx, .csv or .tsv.")
    with replacing(path) as temporary:
        if path.suffix.lower() == ".xlsx":
            _write_workbook(temporary, rows)
        else:
            _write_text(temporary, rows, _DELIMITERS[path.suffix.lower()])
        if path.exists() and _content(path) != _content(temporary):
            raise UserError(f"{path} exists, and may hold your corrections. Name a new file, or delete that one.")


def read_label_table(path: Path) -> list[Row]:
    """Anything that is not in the table's form is an error. A row's `origin` becomes its own place, but for a doubt."""
    if not path.is_file():
        raise UserError(f"The label table {path} does not exist.")
    lines, mark = _read_cells(path)
    header = [cell.casefold() for cell in lines[0][1]] if lines else []
    if wrong := [column for column in COLUMNS[:-1] if header.count(column) != 1]:
        raise UserError(
            f"{path} is no label table: its first row must name each of {', '.join(COLUMNS[:-1])} once, and does not "
            f"name {name_some(wrong)} so. Start from one that `seizure-jax labels --write` wrote."
        )
    records = [(place, dict(zip(header, cells, strict=False))) for place, cells in lines[1:]]
    mark_in_use = decimal_mark((cells.get(name, "") for _, cells in records for name in ("start", "end")), mark)
    return [_row(place, *(cells.get(column, "") for column in COLUMNS), mark=mark_in_use) for place, cells in records]


def is_label_table(path: Path) -> bool:
    """Whether a file starts with the very header that we write."""
    try:
        return path.suffix.lower() in (".xlsx", *_DELIMITERS) and _content(path)[:1] == [list(COLUMNS)]
    except (UserError, OSError):
        return False


def by_recording(rows: Sequence[Row]) -> dict[Name, list[Row]]:
    grouped = collections.defaultdict(list)
    for row in (row for row in rows if row.label != REMARK):
        grouped[recording_name(row.recording)].append(row)
    return grouped


def contradiction(rows: Sequence[Row]) -> str:
    """How one recording's rows contradict each other, if they do."""
    seizure, none = (next((row for row in rows if row.label in kind), None) for kind in (SEIZURES, [NO_SEIZURE]))
    if seizure and none:
        return f"{none.origin} says that it has no seizure, and {seizure.origin} gives one. Delete one."
    patients = {normalised_name(row.patient): row.origin for row in rows if row.patient and row.label != DOUBT}
    return f"{' and '.join(patients.values())} give it different patients." if len(patients) > 1 else ""


def as_entries(rows: Sequence[Row], path: Path) -> list[Entry]:
    """For scoring, which needs no recordings. `path` lies in the folder that the rows' paths start from."""
    entries = []
    for name, own in by_recording(rows).items():
        seizures = (row.seizure for row in own if row.seizure)
        marks = tuple(
            Mark(Meaning(Verdict.SEIZURE, e.kind), e.origin, e.start_s, e.stop_s, label="seizure") for e in seizures
        )
        fault = next((row.origin for row in own if row.label == DOUBT), contradiction(own))
        patient = next((row.patient for row in own if row.patient), "")
        entries.append(Entry(path, own[0].origin, (name,), marks, patient=patient, fault=fault))
    return entries


def _row(place: str, *cells: str, mark: str | None) -> Row:
    recording, patient, start, end, label, origin = cells
    label = " ".join(label.casefold().replace("generalized", "generalised").split())
    if label not in LABELS:
        raise UserError(f"{place}: the label must be one of {', '.join(map(repr, LABELS))}; got {label[:40]!r}.")
    if not recording and (label != REMARK or start or end):
        raise UserError(f"{place} names no recording. Each row needs its own.")
    if label in SEIZURES:
        if not (start and end):
            raise UserError(f"{place}: a seizure needs a start and an end, in seconds from the recording's start.")
        seizure = Event(parse_seconds(start, place, mark), parse_seconds(end, place, mark), SEIZURES[label], place)
        return Row(recording, patient, label, place, seizure)
    if label != DOUBT and (start or end):
        raise UserError(f"{place}: {label!r} takes no times. Delete them, or label the row a seizure.")
    return Row(recording, patient, label, f"{place} has it in doubt: {origin}" if label == DOUBT else place)


def _write_text(path: Path, rows: Sequence[Row], delimiter: str) -> None:
    def shown(cell: str | float) -> str:
        if isinstance(cell, str):
            return f"'{cell}" if _NOT_KEPT_AS_TEXT.match(cell) else cell
        return repr(float(cell)).removesuffix(".0")

    with path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:  # Excel needs the mark
        csv.writer(file, delimiter=delimiter).writerows([COLUMNS, *(map(shown, row.cells()) for row in rows)])


def _write_workbook(path: Path, rows: Sequence[Row]) -> None:
    import openpyxl  # here, because it takes long to load

    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "labels", "A2"
    lines: list[Sequence[str | float]] = [COLUMNS, *(row.cells() for row in rows)]
    for number, cells in enumerate(lines, start=1):
        for column, value in zip("ABCDEF", cells, strict=True):
            cell = sheet[f"{column}{number}"]
            cell.value = None if value == "" else value
            if column not in "CD":
                cell.data_type, cell.number_format = "s", "@"  # text, even if it looks like a formula or a number
    for column, width in zip("ABCDEF", (45, 14, 12, 12, 20, 120), strict=True):
        sheet.column_dimensions[column].width = width
    book.save(path)


def _content(path: Path) -> list[list[str]]:
    return [cells for _, cells in _read_cells(path)[0]]


def _read_cells(path: Path) -> tuple[list[tuple[str, list[str]]], str]:
    """The rows that are not blank, each with its place; and the decimal mark that such a file usually has."""
    with path.open("rb") as file:
        is_workbook = file.read(4) == b"PK\x03\x04"
    if is_workbook:
        sheets = [sheet for sheet in read_sheets(path) if sheet.rows]
        if len(sheets) > 1:
            raise UserError(f"{path} has {len(sheets)} sheets that are not empty, and a label table has one.")
        found, mark = [(row.origin, row.cells) for sheet in sheets for row in sheet.rows], "."
    else:
        lines = read_lines(path)
        delimiter = max(",;\t", key=next(filter(None, lines), "").count)
        reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, strict=True)
        try:
            found = [(f"{path}, line {reader.line_num}", cells) for cells in reader]
        except csv.Error as error:
            raise UserError(f"{path}, line {reader.line_num}: its quotation marks do not pair ({error}).") from None
        mark = "," if delimiter == ";" else "."
    if found and "".join(found[0][1]).startswith(_MISREAD_MARK):
        found = [(place, list(map(_as_utf8, cells))) for place, cells in found]
    return [(place, list(map(_unguarded, cells))) for place, cells in found if "".join(cells).strip()], mark


def _as_utf8(cell: str) -> str:
    """Undoes a spreadsheet's reading of UTF-8 as Western text. What the user typed afterwards stays as it is."""
    for misread_as in ("cp1252", "latin-1"):
        with contextlib.suppress(UnicodeError):
            return cell.encode(misread_as).decode("utf-8-sig")
    return cell


def _unguarded(cell: str) -> str:
    """Without the apostrophe that kept it text. A table written as text may since have been saved as a workbook."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and _NOT_KEPT_AS_TEXT.match(cell[1:]) else cell
