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
from seizure_jax.eeg.labels.tables.columns import TIMES
from seizure_jax.eeg.labels.tables.layout import TextRow, TextTable
from seizure_jax.eeg.labels.tables.row_labels import ABSENT, RowLabels
from seizure_jax.eeg.labels.tables.row_times import RowTimes, with_parts_joined, with_recording_start
from seizure_jax.eeg.labels.text import words
from seizure_jax.eeg.labels.text.files import parse_seconds
from seizure_jax.eeg.labels.text.times import Moment, parse_moment
from seizure_jax.eeg.labels.text.vocabulary import HARMLESS, UNDERSTOOD, Verdict
from seizure_jax.errors import UserError
from seizure_jax.files import normalised_name

# The same seizure in another unit or on another clock, or the time around it.
_NO_MORE_SEIZURES = "(?:samples?|index|idx|frames?|epochs?|video|utc|unix|abs(?:olute)?|rel(?:ative)?|pre|post)"
_PLACE = re.compile("chan|electrode|lead|montage|side|hemisphere|region|lobe", re.IGNORECASE)
_INDEPENDENT = re.compile("rate[rd]|annotat(or|eur)|expert|observer|scorer|evaluador", re.IGNORECASE)
_SINGLE = ("file", "folder", "patient", "recording_start", "recording_duration", "count", "channel", "reviewed")


class EventTable:
    def __init__(self, table: TextTable, path: Path, ledger: Ledger) -> None:
        self._table = table = with_recording_start(with_parts_joined(table))
        self._path, self._ledger = path, ledger
        self._at = {role: table.only(role) for role in _SINGLE}
        is_export = not self.lists_files and table.having("label", "description") and ".xls" not in path.suffix.lower()
        self._times, self._labels = RowTimes(table, ledger, not is_export), RowLabels(table, path, ledger)
        used = {*table.having(*_SINGLE, *TIMES, "date", "unit"), *self._labels.columns}
        files = [row[self._at["file"]] for row in table.rows]
        raters = {k: set(zip(files, (row[k] for row in table.rows), strict=True)) for k in table.having("rater")}
        self._at["rater"] = next((k for k in raters if len(raters[k]) > len(set(files))), None)  # two on one file
        unused = (k for k in range(len(table.columns)) if k not in used and k != self._at["rater"])
        self._unused = [k for k in unused if any(row[k] for row in table.rows)]

    @property
    def lists_files(self) -> bool:
        return self._at["file"] is not None

    @property
    def has_labels(self) -> bool:
        return self._labels.has_labels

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

    def entries(self, named_after: str) -> list[Entry]:
        """With a file column, a row with no times declares its file seizure-free."""
        table = self._table
        self._ledger.unused_columns((table.columns[k].heading or f"column {k + 1}" for k in self._unused), self._path)
        if not self.lists_files:
            sidecar = Entry(self._path, str(self._path), sidecar_names(Path(named_after)), is_sidecar=True)
            return self._by_rater(sidecar, table.rows)
        by_file: dict[tuple[str, ...], list[TextRow]] = collections.defaultdict(list)
        for row in table.rows:
            file, has_times = row[self._at["file"]], any(row[k] for k in table.having("start", "stop"))
            if file and not (has_times and _is_no_name(file)):
                name = recording_name(file)
                folders = recording_name(f"{row[self._at['folder']]}/")[:-1] if len(name) == 1 else ()
                by_file[(*folders, *name)].append(row)
            elif has_times:
                raise UserError(f"{row.origin} names no file. Fill the file column in every row.")
            else:
                self._ledger.remark(f"{row.origin} names no file and has no times, so it is not used.")
        return [
            entry
            for name, listed in by_file.items()
            for rows in self._split(listed, "patient")
            for entry in self._by_rater(Entry(self._path, rows[0].origin, (name,)), rows)
        ]

    def _by_rater(self, blank: Entry, rows: list[TextRow]) -> list[Entry]:
        """Each rater's rows are an entry, and must agree with the others'. Readers on shifts make one between them."""
        ratings = self._split(rows, "rater")
        if len(ratings) == 1:
            return [self._entry(blank, rows)]
        entries = [self._entry(dataclasses.replace(blank, origin=own[0].origin), own) for own in ratings]
        marks = sorted((mark for entry in entries for mark in entry.marks), key=_span)
        are_apart = all(_span(a)[1] < _span(b)[0] for a, b in itertools.pairwise(marks))
        heading = self._table.columns[self._at["rater"] or 0].heading
        if _INDEPENDENT.search(heading) or not are_apart or not all(entry.marks for entry in entries):
            return entries
        self._ledger.remark(
            f"{rows[0].origin}: the people under {heading!r} marked different seizures, and all are used. If each "
            "read the whole recording, they disagree: call that column `rater`."
        )
        return [dataclasses.replace(entries[0], marks=tuple(marks))]

    def _split(self, rows: list[TextRow], role: str) -> list[list[TextRow]]:
        """By patient, since two may each have a file of one name, or by rater. A blank cell is no second name."""
        groups = collections.defaultdict(list)
        for row in rows:
            groups[normalised_name(row[self._at[role]])].append(row)
        return [rows] if len(groups.keys() - {""}) < 2 else list(groups.values())

    def _entry(self, entry: Entry, rows: Sequence[TextRow]) -> Entry:
        named, timed, started = (
            self._first(rows, role) for role in ("patient", "recording_duration", "recording_start")
        )
        entry = dataclasses.replace(entry, patient=named[self._at["patient"]] if named else "", role=self.role)
        verdicts: set[Verdict] = set()
        marks, faults = [], []
        for row in rows:
            try:
                marks += list(self._marks(row, verdicts))
            except UserError as error:
                faults.append(str(error))
        if faults:
            return dataclasses.replace(entry, marks=tuple(marks), further_faults=tuple(faults[1:])).in_doubt(faults[0])
        try:
            self._check_windows(marks, rows)
            self._check_count(marks, rows)
            self._check_overlaps(marks, rows)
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
            return dataclasses.replace(entry, marks=tuple(marks)).in_doubt(str(error))

    def _first(self, rows: Sequence[TextRow], role: str) -> TextRow | None:
        return next((row for row in rows if row[self._at[role]].casefold() not in ABSENT), None)

    def _marks(self, row: TextRow, verdicts: set[Verdict]) -> Iterator[Mark]:
        self._check_unheaded(row)
        self._check_unread_times(row)
        filled = [(slot, cells) for slot in self._times.slots if (cells := self._times.filled(row, slot))]
        for slot, cells in filled or [(self._times.slots[0], {})]:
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
            yield from self._times.timed(row, cells, Mark(meaning, row.origin, 0, label=label), slot)
            if not row.struck.isdisjoint([self._at["file"], *self._labels.columns]):
                raise UserError(f"{row.origin} is partly struck out. Remove the row, or the line through it.")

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

    def _check_overlaps(self, marks: list[Mark], rows: Sequence[TextRow]) -> None:
        """Seizures that overlap are two opinions, if they share a row or a column of unknown meaning parts them."""
        if self._at["channel"] is not None:
            return
        columns, by_origin = self._table.columns, {row.origin: row for row in rows}
        unknown = [k for k in self._unused if not columns[k].role and not _PLACE.search(columns[k].heading)]
        seizures = sorted((m for m in marks if m.meaning.verdict == Verdict.SEIZURE and not m.meaning.edge), key=_span)
        for a, b in itertools.pairwise(seizures):
            if _span(b)[0] >= _span(a)[1] - 1e-6 or _span(a) == _span(b) or a.meaning != b.meaning:
                continue
            first, second = by_origin[a.origin], by_origin[b.origin]
            if first is second or any(first[k] != second[k] and not re.match("[0-9.,]{3}", first[k]) for k in unknown):
                raise UserError(f"{b.origin}: two seizures overlap, and may be two raters' that disagree. Keep one.")

    def _check_unheaded(self, row: TextRow) -> None:
        first = min(self._table.having(*TIMES))
        extra = [k for k in self._unused if k > first and not self._table.columns[k].heading and row[k][:1].isdigit()]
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


def _is_no_name(text: str) -> bool:
    """In a text file, two bare ditto marks quote all the lines between them as one cell."""
    return not re.search(r"\w", text) or bool(words.DITTO.fullmatch(text) or re.search(r"^[,;]|\n", text))


def _span(mark: Mark) -> tuple[float, float]:
    start_s, stop_s = (time.seconds if isinstance(time, Moment) else time for time in (mark.start, mark.stop or 0))
    return start_s, stop_s or start_s + (mark.duration_s or 0)
