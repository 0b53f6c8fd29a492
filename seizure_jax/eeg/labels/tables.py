"""Tables of events, as spreadsheets and annotation tools write them: finding the header and naming the columns."""

import csv
import dataclasses
import re
from collections.abc import Sequence

from seizure_jax.eeg.labels.text import decimal_mark, parse_seconds
from seizure_jax.errors import UserError

_UNITS_S = {"": 1.0, "s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "hmmss": 1.0, "hhmmss": 1.0}
_UNITS_S |= {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "min": 60.0, "mins": 60.0, "minutes": 60.0}
_TIMES = {
    "start": "(?:seizure|sz|event)?(?:start|onset|begin)(?:time)?",
    "stop": "(?:seizure|sz|event)?(?:end|stop|offset)(?:time)?",
    "duration": "(?:seizure|sz|event)?(?:duration|dur|length)",
    "recording_duration": "(?:recording|file)(?:duration|length)",
}
_COLUMNS = {name: f"{pattern}(?:in)?({'|'.join(_UNITS_S)})" for name, pattern in _TIMES.items()} | {
    "file": "(?:edf)?(?:file|recording|record|edf|path)(?:name|id|path)?()",
    "patient": "(?:patient|subject|participant|case)(?:id|name)?()",
    "label": "(?:label|event|class|(?:event|seizure|trial)?type)()",
    "description": "(?:event)?(?:description|annotation|category|eventname)s?()",
    "channel": "channel()",
}
_ABSENT = {"", "n/a", "na", "-", "none"}
_HEADER_WITHIN_LINES = 200


@dataclasses.dataclass(frozen=True)
class Row:
    origin: str
    cells: dict[str, str]


@dataclasses.dataclass(frozen=True)
class Table:
    units_s: dict[str, float]  # by column; 1 for those that hold no time
    rows: list[Row]
    mark: str | None

    def seconds(self, row: Row, column: str) -> float | None:
        text = row.cells.get(column, "")
        return None if text.casefold() in _ABSENT else parse_seconds(text, row.origin, self.mark, self.units_s[column])


def parse_table(lines: Sequence[str], origin: str) -> Table | None:
    """The table under the first line that names a start column, or None if there is no such line."""
    filled = [index for index, line in enumerate(lines) if line.strip() and not _is_comment(line)]
    for index in filled[:_HEADER_WITHIN_LINES]:
        for delimiter in "\t;,|":
            try:
                header = next(csv.reader([lines[index]], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            columns = [_name_column(cell) for cell in header]
            names = [column[0] for column in columns if column]
            if "start" in names and ("stop" in names or "duration" in names):
                return _read_rows(lines, index, delimiter, columns, origin)
    return None


def _is_comment(line: str) -> bool:
    return re.match(r"""\s*"?#(\s|$|[,;"]+$)""", line) is not None


def _name_column(cell: str) -> tuple[str, float] | None:
    letters = re.sub(r"[\W_]", "", cell.casefold())
    for name, pattern in _COLUMNS.items():
        if match := re.fullmatch(pattern, letters):
            return name, _UNITS_S[match[1]]
    return None


def _read_rows(
    lines: Sequence[str], header: int, delimiter: str, columns: list[tuple[str, float] | None], origin: str
) -> Table:
    names = [column[0] for column in columns if column]
    for name in names:
        is_read = name != "description" or "label" not in names
        if is_read and names.count(name) > 1:
            raise UserError(f"{origin}, line {header + 1}: two columns could be the {name}. Rename or remove one.")
    reader = csv.reader(lines[header + 1 :], delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = []
    try:
        for raw in reader:
            place = f"{origin}, line {header + 1 + reader.line_num}"
            cells = [cell.strip() for cell in raw]
            is_header_again = [_name_column(cell) for cell in cells[: len(columns)]] == columns
            if not any(cells) or is_header_again or _is_comment(lines[header + reader.line_num]):
                continue
            if any(cells[len(columns) :]):
                raise UserError(
                    f"{place} has {len(cells)} cells under {len(columns)} columns. "
                    "With decimal commas, separate the cells by semicolons or tabs."
                )
            rows.append(Row(place, {column[0]: cell for column, cell in zip(columns, cells, strict=False) if column}))
    except csv.Error as error:
        raise UserError(f"{origin}, line {header + 1 + reader.line_num}: {error}. Check its quotation marks.") from None
    times = (row.cells.get(name, "") for row in rows for name in _TIMES)
    # Semicolons come from places where a point may separate thousands.
    mark = decimal_mark(times, default=None if delimiter == ";" else ".")
    return Table(dict(column for column in columns if column), rows, mark)
