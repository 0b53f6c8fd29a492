"""The times in a table's rows: which columns belong together, and in what unit they are."""

import collections
import dataclasses
import datetime
import functools
import re
from collections.abc import Iterator

from seizure_jax.eeg.labels.entries import Mark
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.tables.columns import TIMES, UNITS_S, UNREADABLE_UNITS, Column
from seizure_jax.eeg.labels.tables.layout import TextRow, TextTable
from seizure_jax.eeg.labels.tables.row_labels import ABSENT
from seizure_jax.eeg.labels.text import words
from seizure_jax.eeg.labels.text.files import parse_seconds
from seizure_jax.eeg.labels.text.times import DAY_S, Moment, Time, parse_dates, parse_moment, parse_time
from seizure_jax.eeg.labels.text.vocabulary import CLINICAL, EEG
from seizure_jax.errors import UserError

_SEVERAL = re.compile(r"\s*(?:[;\n|&]|,\s| / | and )\s*")
_PARTS = {"h": "h|hh|hrs?|hours?|std", "min": "mm|mins?|minut(?:e[sn]?|os|i)", "s": "ss?|se[ck]s?|seconds?|sekunden"}
_SPREADSHEET_DATES = (36526, 54789)  # the years 2000 to 2049, as a spreadsheet counts days


@dataclasses.dataclass
class Slot:
    """The columns of one of a row's seizures, by role. Of each role, the first that is filled counts."""

    number: int
    columns: dict[str, list[int]] = dataclasses.field(default_factory=lambda: {role: [] for role in TIMES})


class RowTimes:
    """Reads each row's times.

    Args:
        is_by_hand: A person may have typed the table in a spreadsheet, where a time can lose its format.
    """

    def __init__(self, table: TextTable, ledger: Ledger, is_by_hand: bool) -> None:
        self._table, self._ledger, self._is_by_hand = table, ledger, is_by_hand
        self.slots = _slots(table)

    def filled(self, row: TextRow, slot: Slot) -> dict[str, int]:
        """The column that holds the row's start, its stop and its duration, for those that it has."""
        filled = {
            role: [k for k in columns if row[k].casefold() not in ABSENT] for role, columns in slot.columns.items()
        }
        cells = {role: columns[0] for role, columns in filled.items() if columns}
        seen = {role: self._table.columns[k].seen for role, k in cells.items()}
        if len(cells) == len(TIMES) and len(set(seen.values())) > 1:  # they need not agree, so one end is chosen
            del cells["stop" if seen["duration"] == seen["start"] else "duration"]
        return cells

    def timed(self, row: TextRow, cells: dict[str, int], mark: Mark, slot: Slot) -> Iterator[Mark]:
        """The mark, with its times. A cell may list several, as `10; 40` does."""
        columns = self._table.columns
        parts = {
            role: [row[k]] if parse_moment(row[k], row.origin) else _SEVERAL.split(row[k]) for role, k in cells.items()
        }
        if len({len(texts) for texts in parts.values()}) > 1:
            raise UserError(f"{row.origin} lists different numbers of starts and ends.")
        dated = (row[k] for k in self._table.having("date") if columns[k].number in (0, slot.number))
        mark = dataclasses.replace(mark, dates=tuple(date for text in dated for date in parse_dates(text)))
        used = {role: self._with_rows_unit(columns[k], row) for role, k in cells.items()}
        used = self._with_shared_doubt(used)
        for texts in zip(*parts.values(), strict=True):
            times = {role: self._time(text, used[role], row) for role, text in zip(parts, texts, strict=True)}
            if not used["start"].unit and not isinstance(times.get("stop"), float):
                self._check_not_days(times["start"], row)
            length = times.get("duration")
            duration_s = length.seconds if isinstance(length, Moment) else length
            yield dataclasses.replace(mark, start=times["start"], stop=times.get("stop"), duration_s=duration_s)

    def _with_rows_unit(self, column: Column, row: TextRow) -> Column:
        """A `unit` column may also name a ward."""
        stated = (row[k].casefold().rstrip(".") for k in self._table.having("unit"))
        unit = next((text for text in stated if text and (text in UNITS_S or text in UNREADABLE_UNITS)), "")
        if row.section and not unit:
            unit = row.section.units.get(column.role, "")
        return dataclasses.replace(column, unit=unit) if unit and not column.unit else column

    def _with_shared_doubt(self, columns: dict[str, Column]) -> dict[str, Column]:
        """Beside `end (min)`, a bare `start` may be in minutes or in seconds. All three times are compared instead."""
        scaled = next((column for column in columns.values() if column.unit_s != 1), None)
        if not scaled or len(columns) == len(TIMES):
            return columns
        bare = [role for role, column in columns.items() if not column.unit and role != "stop"]
        if bare == ["duration"] and self._has_durations_in_seconds:
            return columns
        return columns | {role: dataclasses.replace(columns[role], unit=scaled.heading) for role in bare}

    @functools.cached_property
    def _has_durations_in_seconds(self) -> bool:
        """Whether most are from 10 to 999, which as minutes or as milliseconds would be no ordinary seizures."""
        texts = [row[k] for row in self._table.rows for k in self._table.having("duration") if row[k]]
        are_seconds = 2 * sum(bool(re.fullmatch("[1-9][0-9]{1,2}([.,][0-9]+)?", text)) for text in texts) > len(texts)
        if are_seconds:
            self._ledger.remark(f"{self._table.origin}: the durations have no unit, and are read as seconds.")
        return are_seconds

    def _time(self, text: str, column: Column, row: TextRow) -> Time:
        if (worded := re.fullmatch(r"([0-9.,]+) ?([a-z]+)", text)) and worded[2] in UNITS_S:
            return parse_seconds(worded[1], row.origin, self._table.mark, UNITS_S[worded[2]])
        if column.unit in ("mmss", "minsec") and text.count(":") < 2:
            return _minutes_and_seconds(text, column, row.origin)
        time = parse_time(text, row.origin, self._table.mark, column.unit_s)
        if isinstance(time, Moment):
            of_day = dataclasses.replace(time, is_of_day=time.is_of_day or column.is_of_day)
            return time.seconds if column.unit == "elapsed" else of_day
        if column.is_of_day or (column.unit in ("hmmss", "hhmmss") and time):
            raise UserError(f"{row.origin}: write {text[:40]!r}, under {column.heading!r}, as h:mm:ss.")
        if column.unit not in UNITS_S:
            raise UserError(
                f"{row.origin}: {column.unit[:60]!r} leaves the unit of {text[:40]!r} in doubt. Give the times in "
                f"s, min or ms, and say which in the heading, as in `{column.role} (s)`."
            )
        return time

    @functools.cached_property
    def _has_starts_in_seconds(self) -> bool:
        starts = (row[k] for row in self._table.rows for k in self._table.having("start"))
        return any(re.fullmatch("[1-9][0-9]*([.,][0-9]+)?", text) for text in starts)

    def _check_not_days(self, start: Time, row: TextRow) -> None:
        """A spreadsheet keeps 09:10:00 as 0.381944 days, and shows that if the cell loses its format."""
        if isinstance(start, Moment) or not self._is_by_hand:
            return
        decimals = len(f"{start:.9f}".rstrip("0").partition(".")[2])
        seconds = start % 1 * DAY_S
        is_whole = abs(seconds - round(seconds)) <= DAY_S * 10**-decimals / 2 + 1e-3
        is_usual = decimals == 3 or (start * 1024).is_integer()  # milliseconds, or samples
        is_time = 0 < start < 1 and decimals >= 3 and not (is_usual and self._has_starts_in_seconds)
        is_date = _SPREADSHEET_DATES[0] <= start < _SPREADSHEET_DATES[1] and decimals >= 8
        if is_whole and (is_time or is_date):
            raise UserError(
                f"{row.origin}: {start:g} may be the time {datetime.timedelta(seconds=round(seconds))}, in a cell that "
                "lost its format. Format it as a time, or, if it is seconds, head the column `start (s)`."
            )


def _minutes_and_seconds(text: str, column: Column, origin: str) -> float:
    """Under `min.sec`, 10.3 is 10:30, because a spreadsheet drops the last zero."""
    if match := re.fullmatch(r"([0-9]{1,6}):([0-5][0-9]([.,][0-9]+)?)", text):
        return 60 * int(match[1]) + float(match[2].replace(",", "."))
    match = re.fullmatch(r"([0-9]{1,6})(?:[.,]([0-5][0-9]?))?", text)
    if match and (text == "0" or re.search(r"[mn][.,] ?s", column.heading.casefold())):
        return 60 * int(match[1]) + float((match[2] or "").ljust(2, "0"))
    parse_seconds(text, origin)  # which says so, if it is no number at all
    raise UserError(f"{origin}: write {text[:40]!r}, under {column.heading!r}, as minutes:seconds.")


def with_parts_joined(table: TextTable) -> TextTable:
    """Neighbours such as `start min` and `start sec` become one column of h:mm:ss."""
    columns, rows = list(table.columns), table.rows
    parts = [_part(column.heading) for column in columns]
    for last, (name, part) in enumerate(parts):
        if not last or part != "s" or parts[last - 1] != (name, "min") or columns[last].role not in TIMES:
            continue
        has_hours = last > 1 and parts[last - 2] == (name, "h")
        first = last - 1 - has_hours
        joined = dataclasses.replace(columns[last], unit="hmmss" if has_hours else "elapsed")
        columns[first : last + 1] = [*[Column("")] * (last - first), joined]
        rows = [_with_clock(row, first, last) for row in rows]
    return dataclasses.replace(table, columns=columns, rows=rows)


def _part(heading: str) -> tuple[str, str]:
    """The heading without its unit, and whether that is "h", "min" or "s"."""
    name, _, unit = words.split(heading).rpartition(" ")
    return name, next((part for part, pattern in _PARTS.items() if re.fullmatch(pattern, unit)), "")


def _with_clock(row: TextRow, first: int, last: int) -> TextRow:
    texts = [row[k] for k in range(first, last + 1)]
    clock = ":".join(["0", *texts][-3:])
    if len(texts) == 2 and re.fullmatch("[0-9]{1,5}", texts[0]):
        clock = ":".join([*map(str, divmod(int(texts[0]), 60)), texts[1]])
    if all(text.casefold() in ABSENT for text in texts):
        clock = ""
    cells = [*(row[k] for k in range(first)), *[""] * (last - first), clock, *row.cells[last + 1 :]]
    return dataclasses.replace(row, cells=cells)


def with_recording_start(table: TextTable) -> TextTable:
    """Beside a seizure's own start, `EEG start` and its end are the recording's; so is a bare `start` by the clock."""
    starts = {k: table.columns[k] for k in table.having("start")}
    is_named = any(c.names_seizure and not c.number for c in starts.values())
    prefix = "" if is_named and not any(c.seen for c in starts.values()) else "eeg "
    whole = [k for k, c in starts.items() if re.fullmatch(f"{prefix}start( time)?", words.split(c.heading))]
    if not whole or all(k in whole or c.seen == CLINICAL for k, c in starts.items()) or table.having("recording_start"):
        return table
    if not prefix and not all(":" in row[k] for row in table.rows for k in whole if row[k]):
        return table

    def renamed(k: int, column: Column) -> Column:
        if k in whole:
            return Column(column.heading, "recording_start")
        is_its_end = re.match(f"{prefix}(end|stop|dur|length)", words.split(column.heading))
        return Column(column.heading) if is_its_end and column.role in TIMES and not column.names_seizure else column

    return dataclasses.replace(table, columns=[renamed(*each) for each in enumerate(table.columns)])


def _slots(table: TextTable) -> list[Slot]:
    """Columns belong together by their number, or, where headings repeat, by their order."""
    slots: dict[tuple[int, int], Slot] = {}
    repeats: collections.Counter[str] = collections.Counter()
    for index in table.having(*TIMES):
        column = table.columns[index]
        slot = slots.setdefault((column.number, repeats[column.heading.casefold()]), Slot(column.number))
        repeats[column.heading.casefold()] += 1
        if any(table.columns[other].seen == column.seen for other in slot.columns[column.role]):
            raise UserError(f"{table.origin}: two columns could be the {column.role}. Rename or remove one.")
        slot.columns[column.role].append(index)
        slot.columns[column.role].sort(key=lambda k: ("", EEG, CLINICAL).index(table.columns[k].seen))
    for slot in slots.values():
        if not slot.columns["start"]:
            heading = table.columns[(slot.columns["stop"] or slot.columns["duration"])[0]].heading
            raise UserError(f"{table.origin}: {heading!r} has no start column of its own. Rename or remove it.")
    if not slots:
        raise UserError(f"{table.origin}: no pair of headings names a seizure's start and its end.")
    return list(slots.values())
