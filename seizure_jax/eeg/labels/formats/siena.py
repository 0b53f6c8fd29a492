"""Siena's `Seizures-list-PNxx.txt`: blocks of times of day, typed by hand."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry, Mark
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import Name, recording_name
from seizure_jax.eeg.labels.text.files import KeyedLine, keyed_blocks
from seizure_jax.eeg.labels.text.times import DAY_S, Moment
from seizure_jax.eeg.labels.text.vocabulary import Meaning, Verdict
from seizure_jax.errors import UserError

_KEYS = {
    "file": "file name",
    "first": "registration start( time)?",
    "last": "registration end( time)?",
    "start": "(seizure )?start( time)?",
    "stop": "(seizure )?end( time)?",
}
_TIME = re.compile(r"(?<![0-9.:])([01]? ?[0-9]|2 ?[0-3]) ?[.:] ?([0-5][0-9]) ?[.:] ?([0-5][0-9])(?![0-9])([^0-9]*)")
_LONGEST_MENDED_S = 600


def is_siena(lines: Sequence[str]) -> bool:
    return any(re.match(r"\W*registration\s+start(\s+time)?\s*:", line, re.IGNORECASE) for line in lines)


def read_siena(lines: Sequence[str], path: Path, ledger: Ledger) -> list[Entry]:
    """A file with several seizures may have several blocks, of which only one need say when it starts."""
    by_file: dict[Name, list[KeyedLine]] = {}
    for block in keyed_blocks(lines, _KEYS, path):
        by_file.setdefault(_mended(recording_name(block[0].value)), []).extend(block)
    return [_entry(name, of_file, path, ledger) for name, of_file in by_file.items()]


def _mended(name: Name) -> Name:
    """The lists have PNO6 with a letter O, and PN11- for PN11-1."""
    return *name[:-1], re.sub(r"-$", "-1", re.sub(r"^pno(?=[0-9])", "pn0", name[-1]))


def _entry(name: Name, lines: list[KeyedLine], path: Path, ledger: Ledger) -> Entry:
    entry = Entry(path, lines[0].origin, (name, (*name[:-1], f"{name[-1]}-1")), trusts_header=True)
    try:
        first, last = (next((_time(line, ledger) for line in lines if line.key == k), None) for k in ("first", "last"))
        times = [line for line in lines if line.key in ("start", "stop")]
        if not times or [line.key for line in times] != ["start", "stop"] * (len(times) // 2):
            raise UserError(f"{entry.origin}: each seizure needs a start time and then an end time.")
        marks = []
        for opening, closing in zip(times[::2], times[1::2], strict=True):
            start, stop = _time(opening, ledger), _time(closing, ledger)
            meaning = ledger.count("Seizure start time", Meaning(Verdict.SEIZURE), path)
            marks.append(Mark(meaning, opening.origin, start, _within(start, stop, last, closing.origin, ledger)))
    except UserError as error:
        return dataclasses.replace(entry, fault=str(error))
    return dataclasses.replace(entry, marks=tuple(marks), start=first)


def _time(line: KeyedLine, ledger: Ledger) -> Moment:
    """Of two times, the EEG's counts, or else the first."""
    found = _TIME.findall(line.value)
    if not found:
        raise UserError(f"{line.origin}: expected a time of day such as 19.58.36, got {line.value[:40]!r}.")
    *parts, _ = next((each for each in found if re.search("electr|eeg", each[3], re.IGNORECASE)), found[0])
    hours, minutes, seconds = (int(part.replace(" ", "")) for part in parts)
    if len(found) > 1:
        ledger.remark(f"{line.origin} gives {len(found)} times, of which {'.'.join(parts)} is used.")
    return Moment(3600.0 * hours + 60 * minutes + seconds, is_of_day=True)


def _within(start: Moment, stop: Moment, last: Moment | None, origin: str, ledger: Ledger) -> Moment:
    """An end that lies after the recording's, and an hour after a likely one, has a slip in its hour."""
    length_s = (stop.seconds - start.seconds) % DAY_S
    left_s = (last.seconds - start.seconds) % DAY_S if last else DAY_S
    if length_s > left_s and 0 < length_s - 3600 <= min(_LONGEST_MENDED_S, left_s):
        ledger.remark(f"{origin}: the seizure ends after its recording does, and is read as ending an hour earlier.")
        return dataclasses.replace(stop, seconds=(stop.seconds - 3600) % DAY_S)
    return stop
