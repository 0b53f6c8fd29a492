"""Finding the tables in a text file or a sheet: their titles, headers and rows."""

import csv
import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence

from seizure_jax.eeg.labels.tables import header
from seizure_jax.eeg.labels.tables.columns import TIMES, Column, name_column
from seizure_jax.eeg.labels.tables.titles import Subject, Title
from seizure_jax.eeg.labels.text import words
from seizure_jax.eeg.labels.text.files import decimal_mark
from seizure_jax.errors import UserError

_HEADER_WITHIN_LINES = 200
_COMMENT = re.compile(r"""\s*"?#(\s|$|[,;"]+$)""")
# A program's settings, such as TUSZ's "# bname = ...", and facts about the patient.
_NO_TITLE = re.compile(r"#\s*\w+ = |#? ?(diagnosis|indication|reason|history|medications?|age|sex)\b", re.IGNORECASE)
_FILE_NAME = re.compile(r"[_/\\]|\w\.\w|[^\W\d]-?\d")


@dataclasses.dataclass(frozen=True)
class TextRow:
    origin: str
    cells: Sequence[str]
    struck: frozenset[int] = frozenset()  # the cells that are struck out
    section: Title | None = None  # the last title between the header and this row

    def __getitem__(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def as_title(self) -> Title:
        return Title(self.origin, " ".join(dict.fromkeys(filter(None, self.cells))))


@dataclasses.dataclass(frozen=True)
class TextTable:
    origin: str  # of the header
    columns: list[Column]
    rows: list[TextRow]
    mark: str | None  # the decimal mark, if it is known
    titles: list[Title]  # the lines above the header, and any footnotes
    further: tuple["TextTable", ...] = ()  # those below it, under other headings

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
            if header.columns_of(_cells(line, delimiter)):
                texts = enumerate([*lines[:index], line], start=1)
                top = [TextRow(f"{origin}, line {number}", _cells(text, delimiter)) for number, text in texts]
                # Semicolons come from places where a point may separate thousands.
                default_mark = None if delimiter == ";" else "."
                return _tables([*top, *_rows(lines, index, delimiter, origin)], index, default_mark)
    return None


def sheet_table(rows: Sequence[TextRow]) -> TextTable | None:
    index = next((k for k, row in enumerate(rows[:_HEADER_WITHIN_LINES]) if header.columns_of(row.cells)), None)
    if index is None:
        return None
    width = max(len(row.cells) for row in rows)
    return _tables([dataclasses.replace(row, cells=[row[k] for k in range(width)]) for row in rows], index, ".")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _rows(lines: Sequence[str], head: int, delimiter: str, origin: str) -> Iterator[TextRow]:
    reader = csv.reader(lines[head + 1 :], delimiter=delimiter, skipinitialspace=True, strict=True)
    section = None
    try:
        for cells in reader:
            row = TextRow(f"{origin}, line {head + 1 + reader.line_num}", [cell.strip() for cell in cells])
            if not _COMMENT.match(lines[head + reader.line_num]):
                if any(row.cells):
                    yield dataclasses.replace(row, section=section)
            elif row.as_title.subject in (Subject.OTHER_THINGS, Subject.SEIZURES):  # as "# PNES" heads a block
                section = row.as_title
    except csv.Error as error:
        raise UserError(f"{origin}, line {head + 1 + reader.line_num}: {error}. Check its quotation marks.") from None


def _tables(rows: Sequence[TextRow], first: int, default_mark: str | None) -> TextTable:
    """A header that only repeats the first, as on a new page, starts no new table."""
    starts = [first]
    for index in range(first + 1, len(rows)):
        columns = _is_wordy(rows[index]) and header.columns_of(rows[index].cells)
        if columns and _meanings(columns) != _meanings(header.columns_of(rows[starts[-1]].cells) or []):
            starts.append(index)
    tops = [0, *(index - bool(_lone_text(rows[index - 1])) for index in starts[1:])]
    table, *further = (
        _table(rows[top:index], rows[index], rows[index + 1 : end], default_mark)
        for top, index, end in zip(tops, starts, [*tops[1:], len(rows)], strict=True)
    )
    return dataclasses.replace(table, further=tuple(further))


def _meanings(columns: list[Column]) -> list[tuple[int, str, str, int]]:
    return [(k, column.role, column.unit, column.number) for k, column in enumerate(columns) if column.role]


def _is_wordy(row: TextRow) -> bool:
    return sum(map(bool, row.cells)) > 1 and not any(cell.lstrip("+-.")[:1].isdigit() for cell in row.cells)


def _lone_text(row: TextRow) -> str:
    """The text of a row that has no other. It may be merged across the row."""
    texts = set(row.cells) - {""}
    return text if len(texts) == 1 and re.search(r"[^\W\d]{2}", text := texts.pop()) else ""


def _table(above: Sequence[TextRow], head: TextRow, body: Sequence[TextRow], default_mark: str | None) -> TextTable:
    columns = header.columns_of(head.cells) or []
    if above and (grouped := header.with_row_above(columns, above[-1].cells)):
        columns, above = grouped, above[:-1]
    if body and (detailed := header.with_row_below(columns, body[0].cells)):
        columns, body = detailed, body[1:]
    rows = _with_dittos_filled(_in_sections([_fitted(row, columns) for row in body], columns), columns)
    last = itertools.takewhile(_lone_text, reversed(body))
    footnotes = [row for row in last if len(_lone_text(row).split()) > 2]
    titles = [row.as_title for row in (*above, *footnotes) if any(row.cells) and not _NO_TITLE.match(row[0])]
    times = [index for index, column in enumerate(columns) if column.role in (*TIMES, "recording_duration")]
    mark = decimal_mark((row[k] for row in rows for k in times), default_mark)
    return TextTable(head.origin, columns, rows, mark, titles)


def _fitted(row: TextRow, columns: list[Column]) -> TextRow:
    last = len(columns) - 1
    if not any(row.cells[last + 1 :]):
        return row
    if columns[last].role == "description" and row[last][:1].isalpha():  # viewers do not quote a note
        return TextRow(row.origin, [*row.cells[:last], ", ".join(row.cells[last:])])
    raise UserError(
        f"{row.origin} has {len(row.cells)} cells under {len(columns)} columns. "
        "With decimal commas, separate the cells by semicolons or tabs."
    )


def _in_sections(body: list[TextRow], columns: list[Column]) -> list[TextRow]:
    """The rows, each with the title that it stands under, and without repeats of the header."""
    times = [k for k, column in enumerate(columns) if column.role in TIMES]
    file = next((k for k, column in enumerate(columns) if column.role == "file"), None)
    left = next((k for k, column in enumerate(columns) if column.heading), 0)
    is_header = [bool(times) and all(row[k][:1].isalpha() and name_column(row[k]).role for k in times) for row in body]
    timed = (row for row in body if any(row[k][:1].isdigit() for k in times))
    files_have_endings = all("." in row[file] or _is_ditto(row[file]) for row in timed)
    rows, section = [], None
    for row, is_repeat, precedes_header in zip(body, is_header, [*is_header[1:], False], strict=False):
        text = _lone_text(row) if any(row.cells[: left + 1]) else ""
        is_merged = bool(text) and row.cells.count(text) > 1 and file is not None
        # Alone in the file column, a text may be a title, or a recording that has no seizures.
        may_be_file = text == row[file] and not (is_merged or precedes_header)
        if may_be_file and (_FILE_NAME.search(text) or not (files_have_endings or row.as_title.objects)):
            text = ""
        section = row.as_title if text else section
        if not is_repeat and not is_merged:
            rows.append(dataclasses.replace(row, section=section) if section else row)
    return rows


def _is_ditto(text: str) -> bool:
    return len(text) < 20 and bool(words.DITTO.fullmatch(text))


def _with_dittos_filled(rows: list[TextRow], columns: list[Column]) -> list[TextRow]:
    """A ditto mark stands for the cell above it. One with nothing above it is left as it is."""
    texts = {k for k, column in enumerate(columns) if column.role not in TIMES}
    for index, row in enumerate(rows[1:], start=1):
        above = rows[index - 1]
        dittos = {k for k in texts if row[k] and above[k] and _is_ditto(row[k])}
        if dittos and not (above.section and above.section.origin == above.origin):
            cells = [above[k] if k in dittos else cell for k, cell in enumerate(row.cells)]
            rows[index] = dataclasses.replace(row, cells=cells)
    return rows
