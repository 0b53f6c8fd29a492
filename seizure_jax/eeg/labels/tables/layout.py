"""Finding the table in a text file or a sheet: its header, under any titles, and its rows."""

import csv
import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence

from seizure_jax.eeg.labels.tables.columns import TIMES, Column, name_column
from seizure_jax.eeg.labels.text.files import decimal_mark
from seizure_jax.errors import UserError

_HEADER_WITHIN_LINES = 200
_COMMENT = re.compile(r"""\s*"?#(\s|$|[,;"]+$)""")


@dataclasses.dataclass(frozen=True)
class TextRow:
    origin: str
    cells: Sequence[str]

    def __getitem__(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclasses.dataclass(frozen=True)
class TextTable:
    origin: str  # of the header
    columns: list[Column]
    rows: list[TextRow]
    mark: str | None  # the decimal mark, if it is known

    def having(self, *roles: str) -> list[int]:
        return [index for index, column in enumerate(self.columns) if column.role in roles]

    def only(self, role: str) -> int | None:
        found = self.having(role)
        found = [k for k in found if self.columns[k].heading.casefold() == role] or found
        if len(found) > 1:
            raise UserError(f"{self.origin}: two columns could be the {role.replace('_', ' ')}. Rename or remove one.")
        return next(iter(found), None)


def text_table(lines: Sequence[str], origin: str) -> TextTable | None:
    """The table under the first line that names a start column, or None if there is no such line."""
    filled = [(index, line) for index, line in enumerate(lines) if line.strip()]
    plain = itertools.islice(((k, line) for k, line in filled if not _COMMENT.match(line)), _HEADER_WITHIN_LINES)
    # MNE writes its header as a comment.
    comments = ((k, re.sub(r"#\s*", "", line, count=1)) for k, line in filled[:20] if _COMMENT.match(line))
    for index, line in itertools.chain(plain, comments):
        for delimiter in "\t;,|":
            above = _cells(lines[index - 1], delimiter) if index else []
            if columns := _header(_cells(line, delimiter), above):
                columns = _in_titles_unit(columns, lines[:index])
                # Semicolons come from places where a point may separate thousands.
                default = None if delimiter == ";" else "."
                return _table(f"{origin}, line {index + 1}", columns, _rows(lines, index, delimiter, origin), default)
    return None


def sheet_table(rows: Sequence[TextRow]) -> TextTable | None:
    for index, row in enumerate(rows[:_HEADER_WITHIN_LINES]):
        if columns := _header(row.cells, rows[index - 1].cells if index else ()):
            columns = _in_titles_unit(columns, [" ".join(title.cells) for title in rows[:index]])
            width = max(len(each.cells) for each in rows)
            return _table(row.origin, columns + [Column("")] * (width - len(columns)), iter(rows[index + 1 :]), ".")
    return None


def _in_titles_unit(columns: list[Column], titles: Sequence[str]) -> list[Column]:
    """A title may give the unit of all the times, as "Times in minutes" does."""
    stated = re.search(r"\btimes (?:are )?(?:given )?in (min(?:utes)?|ms|milliseconds)\b", "\n".join(titles).casefold())
    if not stated:
        return columns
    return [dataclasses.replace(each, unit=each.unit or stated[1]) if each.role in TIMES else each for each in columns]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _header(cells: Sequence[str], above: Sequence[str]) -> list[Column] | None:
    columns = [name_column(cell) for cell in cells]
    weak = [each for each in columns if each.heading.casefold() in ("from", "to")]  # times only if nothing else is
    taken = {each.role for each in columns if each not in weak}
    columns = [Column(each.heading) if each in weak and each.role in taken else each for each in columns]
    roles = [column.role for column in columns]
    has_ends, has_labels = {"stop", "duration"} & set(roles), {"label", "description", "value"} & set(roles)
    if "start" not in roles and "time" in roles and has_labels:
        return [dataclasses.replace(each, role="start") if each.role == "time" else each for each in columns]
    if "start" not in roles or not (has_ends or has_labels):
        return None
    starts = [column for column in columns if column.role == "start"]
    if len(set(starts)) == len(starts) or len(set(above) - {""}) < 2:
        return columns
    # Two rows of headings, such as "Recording" and "Seizure 1", each over a start and an end.
    groups = [next(filter(None, reversed(above[: index + 1])), "") for index in range(len(cells))]
    return [
        name_column(f"{group} {column.heading}".strip()) if column.role in TIMES or not column.heading else column
        for group, column in zip(groups, columns, strict=False)
    ]


def _rows(lines: Sequence[str], header: int, delimiter: str, origin: str) -> Iterator[TextRow]:
    reader = csv.reader(lines[header + 1 :], delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            if not _COMMENT.match(lines[header + reader.line_num]):
                yield TextRow(f"{origin}, line {header + 1 + reader.line_num}", [cell.strip() for cell in cells])
    except csv.Error as error:
        raise UserError(f"{origin}, line {header + 1 + reader.line_num}: {error}. Check its quotation marks.") from None


def _table(origin: str, columns: list[Column], found: Iterator[TextRow], default_mark: str | None) -> TextTable:
    times = [index for index, column in enumerate(columns) if column.role in (*TIMES, "recording_duration")]
    rows = []
    for row in found:
        last = len(columns) - 1
        if any(row.cells[last + 1 :]) and columns[last].role == "description" and row[last][:1].isalpha():
            row = TextRow(row.origin, [*row.cells[:last], ", ".join(row.cells[last:])])  # viewers do not quote a note
        if any(row.cells[len(columns) :]):
            raise UserError(
                f"{row.origin} has {len(row.cells)} cells under {len(columns)} columns. "
                "With decimal commas, separate the cells by semicolons or tabs."
            )
        is_header_again = times and all(row[k][:1].isalpha() and name_column(row[k]).role for k in times)
        if any(row.cells) and not is_header_again:
            rows.append(row)
    return TextTable(origin, columns, rows, decimal_mark((row[k] for row in rows for k in times), default_mark))
