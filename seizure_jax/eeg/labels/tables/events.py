"""A table of events, for one recording or for many, as entries."""

import collections
import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry, Mark, Role
from seizure_jax.eeg.labels.formats.writers import is_marked
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import recording_name, sidecar_names
from seizure_jax.eeg.labels.pairing import doubt
from seizure_jax.eeg.labels.tables.columns import TIMES, UNITS_S, Column
from seizure_jax.eeg.labels.tables.layout import TextRow, TextTable
from seizure_jax.eeg.labels.tables.row_labels import ABSENT, RowLabels
from seizure_jax.eeg.labels.text import words
from seizure_jax.eeg.labels.text.files import parse_seconds
from seizure_jax.eeg.labels.text.times import Moment, Time, parse_dates, parse_moment, parse_time
from seizure_jax.eeg.labels.text.vocabulary import CLINICAL, EEG, HARMLESS, UNDERSTOOD, Verdict
from seizure_jax.errors import UserError
from seizure_jax.files import normalised_name

_SEVERAL = re.compile(r"\s*(?:[;\n|&]|,\s| / | and )\s*")
# The same seizure in another unit or on another clock, or the time around it.
_NO_MORE_SEIZURES = "(?:samples?|index|idx|frames?|epochs?|video|utc|unix|abs(?:olute)?|rel(?:ative)?|pre|post)"
_NO_SEIZURES = re.compile(
    r"((inter|pre|post) ?ictal|art[ei]facts?|background|bckg|baseline|(non ?|no )seizures?|seizure free|spikes?|ieds?"
    r"|sleep( stages?)?|bad|noise|excluded?)( (segments|list|times|periods|intervals|events|labels|annotations))?"
)
_SINGLE = ("file", "folder", "patient", "recording_start", "recording_duration", "count", "channel", "reviewed")


@dataclasses.dataclass
class _Slot:
    """The columns of one of a row's seizures, by role. Of each role, the first that is filled counts."""

    number: int
    columns: dict[str, list[int]] = dataclasses.field(default_factory=lambda: {role: [] for role in TIMES})


class EventTable:
    def __init__(self, table: TextTable, path: Path, ledger: Ledger) -> None:
        self._table = table = _with_recording_start(table)
        self._path, self._ledger = path, ledger
        self._at = {role: table.only(role) for role in _SINGLE}
        self._slots, self._labels = _slots(table), RowLabels(table, path, ledger)
        used = {*table.having(*_SINGLE, *TIMES, "date", "unit"), *self._labels.columns}
        self._unused = [k for k in range(len(table.columns)) if k not in used and any(row[k] for row in table.rows)]

    @property
    def lists_files(self) -> bool:
        return self._at["file"] is not None

    @functools.cached_property
    def role(self) -> Role:
        """Whether it is `detect`'s table or the review page's, saved again in whatever way."""
        headings = [re.sub(r"[\W_]", "", column.heading.casefold()) for column in self._table.columns]
        if not {"eventtype", "confidence"} <= set(headings):
            return Role.LABELS
        if any(row[self._at["reviewed"]].casefold() == "yes" for row in self._table.rows):
            return Role.REVIEWED
        confidences = [row[headings.index("confidence")] for row in self._table.rows]
        return Role.DETECTION if is_marked(confidences) else Role.LABELS

    @property
    def holds_events(self) -> bool:
        """Any log has times and texts. One with no ends or durations counts if it names a seizure."""
        if self._table.having("stop", "duration"):
            return True
        texts = {row[k] for row in self._table.rows for k in self._labels.columns}
        return any(self._ledger.vocabulary.read(text).verdict in (Verdict.SEIZURE, Verdict.DOUBTFUL) for text in texts)

    def is_of_other_things(self, title: str) -> bool:
        """Whether only its title, such as "Artifacts", says what a list's rows are."""
        is_named = any(self._table.columns[k].names_seizure for k in self._table.having(*TIMES))
        is_bare = self.lists_files and not is_named and not self._labels.has_labels
        return is_bare and bool(_NO_SEIZURES.fullmatch(words.split(title)))

    def entries(self, named_after: str) -> list[Entry]:
        """With a file column, a row with no times declares its file seizure-free."""
        table = self._table
        self._ledger.unused_columns((table.columns[k].heading or f"column {k + 1}" for k in self._unused), self._path)
        if not self.lists_files:
            return [
                self._entry(Entry(self._path, str(self._path), sidecar_names(Path(named_after)), (), True), table.rows)
            ]
        by_file: dict[tuple[str, ...], list[TextRow]] = collections.defaultdict(list)
        for row in table.rows:
            if row[self._at["file"]]:
                name = recording_name(row[self._at["file"]])
                folders = recording_name(f"{row[self._at['folder']]}/")[:-1] if len(name) == 1 else ()
                by_file[(*folders, *name)].append(row)
            elif any(row[k] for k in table.having("start", "stop")):
                raise UserError(f"{row.origin} names no file. Fill the file column in every row.")
            else:
                self._ledger.remark(f"{row.origin} names no file and has no times, so it is not used.")
        return [
            self._entry(Entry(self._path, rows[0].origin, (name,)), rows)
            for name, listed in by_file.items()
            for rows in self._by_patient(listed)
        ]

    def _by_patient(self, rows: list[TextRow]) -> list[list[TextRow]]:
        """Two patients may each have a file of one name. A blank cell is no third patient."""
        by_patient = collections.defaultdict(list)
        for row in rows:
            by_patient[normalised_name(row[self._at["patient"]])].append(row)
        return [rows] if len(by_patient.keys() - {""}) < 2 else list(by_patient.values())

    def _entry(self, entry: Entry, rows: Sequence[TextRow]) -> Entry:
        named, timed, started = (
            self._first(rows, role) for role in ("patient", "recording_duration", "recording_start")
        )
        entry = dataclasses.replace(entry, patient=named[self._at["patient"]] if named else "", role=self.role)
        try:
            verdicts: set[Verdict] = set()
            marks = [mark for row in rows for mark in self._marks(row, verdicts)]
            self._check_windows(marks, rows)
            self._check_count(marks, rows)
            return dataclasses.replace(
                entry,
                marks=tuple(marks),
                duration_s=self._recording_duration_s(timed) if timed else None,
                start=self._recording_start(started) if started else self._reviewed_start(rows),
                is_free_text=self._labels.is_free_text,
                is_understood=not verdicts or bool(verdicts & UNDERSTOOD),
                is_about_seizures=not verdicts or bool(verdicts - {Verdict.OTHER, Verdict.IGNORED, Verdict.VAGUE}),
                has_row_per_channel=len({row[self._at["channel"]] for row in rows}) > 1,
            )
        except UserError as error:
            return dataclasses.replace(entry, fault=str(error))

    def _first(self, rows: Sequence[TextRow], role: str) -> TextRow | None:
        return next((row for row in rows if row[self._at[role]].casefold() not in ABSENT), None)

    def _marks(self, row: TextRow, verdicts: set[Verdict]) -> Iterator[Mark]:
        self._check_unheaded(row)
        self._check_unread_times(row)
        filled = [(slot, cells) for slot in self._slots if (cells := self._filled(row, slot))]
        for slot, cells in filled or [(self._slots[0], {})]:
            labelled = self._labels.read(row, slot.number)
            if labelled is None and not cells and (self.lists_files or not self._labels.has_labels):
                self._labels.check_seizure_free(row)
                verdicts.add(Verdict.BACKGROUND)
                continue
            meaning, label = labelled or self._labels.unlabelled(row)
            verdicts.add(meaning.verdict)
            if meaning.verdict in HARMLESS:
                continue
            if "start" not in cells and meaning.verdict != Verdict.SEIZURE:
                raise doubt(row.origin, label, meaning.verdict)
            if "start" not in cells or (len(cells) == 1 and not self._labels.has_labels):
                raise UserError(f"{row.origin}: a seizure needs a start, and an end or a duration.")
            yield from self._timed(row, cells, Mark(meaning, row.origin, 0, label=label), slot)

    def _filled(self, row: TextRow, slot: _Slot) -> dict[str, int]:
        filled = {
            role: [k for k in columns if row[k].casefold() not in ABSENT] for role, columns in slot.columns.items()
        }
        cells = {role: columns[0] for role, columns in filled.items() if columns}
        seen = {role: self._table.columns[k].seen for role, k in cells.items()}
        if len(cells) == len(TIMES) and len(set(seen.values())) > 1:  # they need not agree, so one end is chosen
            del cells["stop" if seen["duration"] == seen["start"] else "duration"]
        return cells

    def _timed(self, row: TextRow, cells: dict[str, int], mark: Mark, slot: _Slot) -> Iterator[Mark]:
        """A cell may list several times, as `10; 40` does."""
        columns = self._table.columns
        parts = {
            role: [row[k]] if parse_moment(row[k], row.origin) else _SEVERAL.split(row[k]) for role, k in cells.items()
        }
        if len({len(texts) for texts in parts.values()}) > 1:
            raise UserError(f"{row.origin} lists different numbers of starts and ends.")
        dated = (row[k] for k in self._table.having("date") if columns[k].number in (0, slot.number))
        mark = dataclasses.replace(mark, dates=tuple(date for text in dated for date in parse_dates(text)))
        for texts in zip(*parts.values(), strict=True):
            times = {role: self._time(text, columns[cells[role]], row) for role, text in zip(parts, texts, strict=True)}
            length = times.get("duration")
            duration_s = length.seconds if isinstance(length, Moment) else length
            yield dataclasses.replace(mark, start=times["start"], stop=times.get("stop"), duration_s=duration_s)

    def _time(self, text: str, column: Column, row: TextRow) -> Time:
        if column.unit in ("mmss", "minsec") and (
            match := re.fullmatch(r"([0-9]{1,6}):([0-5][0-9]([.,][0-9]+)?)", text)
        ):
            return 60 * int(match[1]) + float(match[2].replace(",", "."))
        stated = (row[k].casefold() for k in self._table.having("unit") if not column.unit)
        time = parse_time(
            text, row.origin, self._table.mark, next(filter(None, map(UNITS_S.get, stated)), column.unit_s)
        )
        if isinstance(time, Moment) and column.unit == "elapsed":
            return time.seconds
        is_share_of_day = not isinstance(time, Moment) and column.unit in ("hmmss", "hhmmss") and 0 < time < 1
        if is_share_of_day or (column.is_of_day and not isinstance(time, Moment)):
            raise UserError(f"{row.origin}: write {text[:40]!r}, under {column.heading!r}, as h:mm:ss.")
        return dataclasses.replace(time, is_of_day=True) if isinstance(time, Moment) and column.is_of_day else time

    def _recording_duration_s(self, row: TextRow) -> float | None:
        (index,) = self._table.having("recording_duration")
        return parse_seconds(row[index], row.origin, self._table.mark, self._table.columns[index].unit_s) or None

    def _recording_start(self, row: TextRow) -> Moment | None:
        moment = parse_moment(row[self._at["recording_start"]], row.origin, needs_seconds=False)
        return moment and dataclasses.replace(moment, is_of_day=True)

    def _reviewed_start(self, rows: Sequence[TextRow]) -> Moment | None:
        """SzCORE's `dateTime`, which a spreadsheet may have saved without its seconds."""
        headings = [column.heading.casefold() for column in self._table.columns]
        if self.role != Role.REVIEWED or "datetime" not in headings:
            return None
        return parse_moment(rows[0][headings.index("datetime")], rows[0].origin, needs_seconds=False)

    def _check_count(self, marks: list[Mark], rows: Sequence[TextRow]) -> None:
        counted = next((row for row in rows if re.fullmatch("[1-9][0-9]{0,5}", row[self._at["count"]])), None)
        if counted and (count := int(counted[self._at["count"]])) > len(marks):
            if not marks:
                raise UserError(f"{counted.origin} counts {count} seizures, and gives no times.")
            # The count may be the patient's.
            self._ledger.remark(f"{counted.origin} counts {count} seizures, and gives the times of {len(marks)}.")

    def _check_unheaded(self, row: TextRow) -> None:
        last = max(self._table.having(*TIMES))
        extra = [k for k in self._unused if k > last and not self._table.columns[k].heading and row[k][:1].isdigit()]
        if len(extra) > 1:
            raise UserError(
                f"{row.origin} has numbers under no heading. If they are seizures, head them `start 2`, `end 2`."
            )

    def _check_unread_times(self, row: TextRow) -> None:
        unread = [self._table.columns[k] for k in self._unused if row[k][:1].isdigit()]
        said = {words.split(column.heading): column.heading for column in unread if column.names_seizure}
        times = [text for text in said if not words.has(_NO_MORE_SEIZURES, text)]
        starts = [text for text in times if words.has(words.ONSET, text)]
        if starts and any(words.has(f"(?:{words.END}|duration)", text) for text in times):
            raise UserError(
                f"{row.origin} has times under {said[starts[0]]!r}, which is not understood. If they are another "
                "seizure's, head them `start 2`, `end 2`."
            )

    def _check_windows(self, marks: list[Mark], rows: Sequence[TextRow]) -> None:
        """Unlabelled rows that follow one another without a break are windows, which some other column grades."""
        if self._labels.has_labels or self._at["channel"] is not None or len(marks) < 3:
            return
        spans = [_span(mark) for mark in marks]
        varying = [k for k in self._unused if not self._table.columns[k].role and all(row[k] for row in rows)]
        varying = [k for k in varying if rows[0][k][0].isdigit() or len({row[k] for row in rows}) > 1]
        if varying and all(a[0] < b[0] <= a[1] + 1e-6 for a, b in itertools.pairwise(spans)):
            raise UserError(
                f"{rows[0].origin}: these rows are consecutive windows, graded by "
                f"{self._table.columns[varying[-1]].heading!r}, and not events. Give a `seizure` column of 0 and 1."
            )


def _span(mark: Mark) -> tuple[float, float]:
    start_s, stop_s = (time.seconds if isinstance(time, Moment) else time for time in (mark.start, mark.stop or 0))
    return start_s, stop_s or start_s + (mark.duration_s or 0)


def _with_recording_start(table: TextTable) -> TextTable:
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


def _slots(table: TextTable) -> list[_Slot]:
    """Columns belong together by their number, or, where headings repeat, by their order."""
    slots: dict[tuple[int, int], _Slot] = {}
    repeats: collections.Counter[str] = collections.Counter()
    for index in table.having(*TIMES):
        column = table.columns[index]
        slot = slots.setdefault((column.number, repeats[column.heading.casefold()]), _Slot(column.number))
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
