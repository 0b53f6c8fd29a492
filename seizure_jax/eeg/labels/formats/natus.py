"""The notes that Natus NeuroWorks (XLTEK) exports as text: a day, a time of day and a title on each line."""

import csv
import dataclasses
import datetime
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry, Mark, NotLabels
from seizure_jax.eeg.labels.formats.headerless import speaks_of_seizures
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import sidecar_names
from seizure_jax.eeg.labels.text.files import parse_seconds
from seizure_jax.eeg.labels.text.times import Moment, parse_dates, parse_moment
from seizure_jax.eeg.labels.text.vocabulary import HARMLESS, Verdict
from seizure_jax.errors import UserError

_CLOCK = r"[0-9]{1,2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]+)?(?: ?[ap]m\b)?"
_ROW = re.compile(rf'[\s"]*(?:d(?P<day>[0-9]{{1,3}})\s+)?(?P<clock>{_CLOCK})(?P<rest>[\s",;].*|)', re.IGNORECASE)
_HEADER = re.compile(r"\W*time\b.*\btitle\b", re.IGNORECASE)
_CREATED = re.compile(r"\W*creation date\b(.*)", re.IGNORECASE)
_EARLIEST_S = 3600  # that a note may lie before the study was created


@dataclasses.dataclass
class _Row:
    origin: str
    day: int  # from 1, or 0 if it gives none
    time: Moment
    title: str
    duration: str


def is_natus(lines: Sequence[str]) -> bool:
    """By two of its three signs."""
    head = lines[:50]
    has_days = any(row and row["day"] for row in map(_ROW.fullmatch, head))
    return has_days + any(map(_HEADER.match, head)) + any(map(_CREATED.match, head)) >= 2


def read_natus(lines: Sequence[str], path: Path, ledger: Ledger) -> Entry:
    rows, created = list(_rows(lines, path)), _creation(lines, path)
    is_one_day = all(row.day <= 1 for row in rows)
    marks, meanings = [], []
    for row in rows:
        if row.day == 1 and row.time.seconds < created.seconds - _EARLIEST_S:
            raise UserError(f"{row.origin} lies before the study's creation. Export the notes with times of day.")
        meanings.append(meaning := ledger.read(row.title, path, is_note=True))
        if meaning.verdict in HARMLESS:
            continue
        dates = tuple(date + datetime.timedelta(days=row.day - 1) for date in created.dates if row.day)
        time = row.time
        if meaning.verdict == Verdict.SEIZURE and not is_one_day:  # its time of day alone could fit another day's file
            if not dates:
                raise UserError(f"{path} spans several days, and has no `Creation Date:` that says which is the first.")
            time = dataclasses.replace(time, dates=dates)
        duration = f"0:{row.duration}" if row.duration.count(":") == 1 else row.duration
        duration_s = parse_seconds(duration or "0", row.origin)
        marks.append(Mark(meaning, row.origin, time, duration_s=duration_s or None, dates=dates))
    if not any(map(speaks_of_seizures, meanings)):
        raise NotLabels(f"{path} has no annotation that speaks of seizures.")
    return Entry(path, str(path), sidecar_names(path), tuple(marks), is_sidecar=True, is_free_text=True)


def _creation(lines: Sequence[str], path: Path) -> Moment:
    """Midnight and no date, as far as it is not given."""
    text = next((match[1] for match in map(_CREATED.match, lines) if match), "")
    clock = re.search(_CLOCK, text, re.IGNORECASE)
    time = clock and parse_moment(clock[0], str(path))
    return Moment(time.seconds if time else 0, True, parse_dates(text.replace(clock[0], " ") if clock else text))


def _rows(lines: Sequence[str], path: Path) -> Iterator[_Row]:
    header = next(filter(_HEADER.match, lines), "")
    delimiter = next((each for each in "\t;," if each in header), "\t")
    headings = [cell.strip(' "').casefold() for cell in header.split(delimiter)]
    has_more_columns = len(set(headings) - {""}) > 2
    row = None
    for number, line in enumerate(lines, start=1):
        origin, match = f"{path}, line {number}", _ROW.fullmatch(line)
        if match and (time := parse_moment(match["clock"], origin)):
            yield from [row] if row else []
            title, duration = match["rest"].strip('\t ",;'), ""
            if has_more_columns:
                cells = dict(zip(headings, next(csv.reader([line[:1000]], delimiter=delimiter)), strict=False))
                title, duration = cells.get("title", "").strip(), cells.get("duration", "").strip()
                if not title and re.search(r"[^\W\d]", match["rest"]):
                    raise UserError(f"{origin} has nothing under `Title`, so its columns may have shifted.")
            row = _Row(origin, int(match["day"] or 0), dataclasses.replace(time, is_of_day=True), title, duration)
        elif re.match(r'[\s"]*(d[0-9]+\s|[0-9]+:[0-9])', line, re.IGNORECASE):
            raise UserError(f"{origin}: expected a day and a time of day, such as `d1 09:00:00`.")
        elif row and (more := line.strip('\t ",;')):  # a title may run over several lines
            row.title += f" {more}"
    yield from [row] if row else []
