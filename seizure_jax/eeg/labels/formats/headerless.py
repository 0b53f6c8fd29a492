"""The forms that have no header: TUSZ's .tse, SeizeIT1's and Helsinki's tables, and the notes inside a recording."""

import contextlib
import csv
import dataclasses
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry, Mark, Role
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import sidecar_names
from seizure_jax.eeg.labels.tables.row_labels import ABSENT
from seizure_jax.eeg.labels.text.files import CODE_PAGES, UNKNOWN_CODE_PAGE, code_page, decimal_mark, parse_seconds
from seizure_jax.eeg.labels.text.vocabulary import HARMLESS, UNDERSTOOD, Meaning, Verdict
from seizure_jax.eeg.signals.source import Note, Source
from seizure_jax.errors import UserError

_NUMBER_FIRST = re.compile(r"[\s\"]*[-+.]?[0-9]")
_COMMENT = re.compile(r'[\s"]*#(?![A-Z/0]+[!?]|N/A)')  # and not a spreadsheet's error, such as #REF!
_SEIZEIT = re.compile(r"_a[12]\.(tsv|csv|txt)$", re.IGNORECASE)


def read_notes(file: Source, ledger: Ledger) -> Entry:
    """It `is_understood` only if the notes speak of seizures: "lights off" does not say that there were none."""
    marks, is_understood = [], False
    notes = _in_their_code_page(file, ledger)
    if hidden := sum(note.text.strip() == "P_COMMENT" for note in notes):
        ledger.remark(
            f"{file.path} has {hidden} comments whose text Nihon Kohden keeps in {file.path.stem}.CMT, which is not "
            "read. If they mark seizures, list those in a table."
        )
    for note in notes:
        meaning = ledger.read(note.text, file.path, is_note=True)
        is_understood |= speaks_of_seizures(meaning)
        if meaning.verdict not in HARMLESS:
            is_marker = any(file.labels) and note.duration_s * file.rate_hz < 1.5
            duration_s = None if is_marker else note.duration_s or None
            origin = f"{file.path}, annotation at {note.onset_s:g} s"
            marks.append(Mark(meaning, origin, note.onset_s, duration_s and note.onset_s + duration_s))
    return Entry(
        file.path,
        str(file.path),
        sidecar_names(file.path),
        tuple(marks),
        is_sidecar=True,
        duration_s=file.duration_s if any(file.labels) else None,
        is_free_text=True,
        is_understood=is_understood,
    )


def speaks_of_seizures(meaning: Meaning) -> bool:
    if meaning.verdict == Verdict.SEIZURE:
        return not (meaning.is_implied and meaning.edge == "end")
    return meaning.verdict in (Verdict.BACKGROUND, Verdict.DOUBTFUL)


def _in_their_code_page(file: Source, ledger: Ledger) -> list[Note]:
    """The notes. Readers take text that is not UTF-8 for Western, which is undone where its words tell better."""
    notes = file.notes()
    stored = {note.text: data for note in notes if (data := _western_bytes(note.text))}
    page = code_page(b"\n".join(stored.values())) if stored else CODE_PAGES[0]
    if page == CODE_PAGES[0]:
        return notes
    page = page or next((each for each in CODE_PAGES if _spells_users_label(stored.values(), each, ledger)), None)
    if page is None:
        ledger.remark(f"A note in {file.path} {UNKNOWN_CODE_PAGE}. If it marks a seizure, list that in a table.")
        return notes
    texts = {text: data.decode(page, errors="replace") for text, data in stored.items()}
    return [dataclasses.replace(note, text=texts.get(note.text, note.text)) for note in notes]


def _western_bytes(text: str) -> bytes:
    """The bytes that a Western code page would decode to this text. Empty if there are none, or if it is ASCII."""
    for page in () if text.isascii() else ("latin-1", "cp1252"):
        with contextlib.suppress(UnicodeEncodeError):
            return text.encode(page)
    return b""


def _spells_users_label(notes: Iterable[bytes], page: str, ledger: Ledger) -> bool:
    named = ledger.vocabulary.named
    return any(named(data.decode(page, "replace")) and not named(data.decode("ascii", "replace")) for data in notes)


def read_tse(lines: Sequence[str], path: Path, ledger: Ledger) -> Entry:
    """TUSZ v1.5: a version line, then `start stop label probability`, covering the whole recording."""
    rows: list[tuple[str, list[str]]] = []
    for number, line in enumerate(lines, start=1):
        cells = [cell for cell in re.split(r'[\s;"]+', line) if cell]
        if len(cells) == 1 and line.count(",") >= 2:
            cells = [cell for cell in cells[0].split(",") if cell]
        if cells and (rows or _is_row(cells)) and not _COMMENT.match(line):
            if len(cells) not in (3, 4):
                raise UserError(f"{path}, line {number}: expected `start stop label probability`, got {line[:60]!r}.")
            rows.append((f"{path}, line {number}", cells))
    if not rows:
        raise UserError(f"{path} has no `start stop label probability` rows.")
    marks = _marks(rows, path, ledger, ".")
    return _entry(path, marks, duration_s=max(mark.stop for mark in marks if isinstance(mark.stop, float)))


def is_seizeit(lines: Sequence[str], path: Path) -> bool:
    return bool(_SEIZEIT.search(path.name)) and any(
        re.match(r'\W*#\s*(Subject|Source)|"?[0-9]', line) for line in lines
    )


def read_seizeit(lines: Sequence[str], path: Path, ledger: Ledger) -> Entry:
    """SeizeIT1: comments, then `start stop type remarks` for each seizure. Some seizures have no end."""
    rows: list[tuple[str, list[str]]] = []
    patient = ""
    for number, line in enumerate(lines, start=1):
        if subject := re.match(r'\W*#\s*Subject:\s*([^\s,;"]+)', line):
            patient = subject[1]
        if _COMMENT.match(line) or not line.strip('\t ,;"'):
            continue
        delimiter = next((each for each in "\t;|" if each in line), ",")
        cells = [cell.strip() for cell in next(csv.reader([line[:1000]], delimiter=delimiter, skipinitialspace=True))]
        if not rows and not _is_row(cells):
            continue
        if len(cells) < 3:
            raise UserError(f"{path}, line {number}: expected `start stop type`, got {line[:60]!r}.")
        if cells[1].casefold() in {*ABSENT, "nan"}:
            raise UserError(f"{path}, line {number}: the seizure at {cells[0]} s has no end.")
        # Every row is a seizure, whatever its type.
        label = cells[2] if ledger.vocabulary.read(cells[2]).verdict in UNDERSTOOD else "seizure"
        rows.append((f"{path}, line {number}", [*cells[:2], label]))
    return _entry(path, _marks(rows, path, ledger, None), patient=patient)


def _is_row(cells: Sequence[str]) -> bool:
    """As against a title. A row whose first time is damaged must not pass for one."""
    return any(_NUMBER_FIRST.match(cell) for cell in cells[: 2 if len(cells) > 2 else 1])


def _marks(rows: Sequence[tuple[str, list[str]]], path: Path, ledger: Ledger, usual_mark: str | None) -> list[Mark]:
    mark = decimal_mark((cell for _, cells in rows for cell in cells[:2]), usual_mark)
    return [
        Mark(
            ledger.read(label, path),
            origin,
            parse_seconds(a, origin, mark),
            parse_seconds(b, origin, mark),
            None,
            label,
        )
        for origin, (a, b, label, *_) in rows
    ]


def _entry(path: Path, marks: list[Mark], patient: str = "", duration_s: float | None = None) -> Entry:
    kept = tuple(mark for mark in marks if mark.meaning.verdict not in HARMLESS)
    return Entry(path, str(path), sidecar_names(path), kept, True, patient, duration_s)


def read_helsinki(lines: Sequence[str], path: Path, ledger: Ledger) -> list[Entry] | None:
    """One expert's table: a column for each infant, headed by its number, with a 0 or a 1 for each second."""
    if "annotation" not in path.name.lower():
        return None
    first = next(
        (k for k, line in enumerate(lines[:20]) if re.match(r'[\s"]*[0-9]+(\.0)?[\s"]*([,;|]|\t|$)', line)), None
    )
    if first is None:
        return None
    delimiter = next((each for each in "\t;|" if each in lines[first]), ",")
    header, *rows = ([cell.strip(' "') for cell in line.split(delimiter)] for line in lines[first:] if line.strip())
    header = [cell.removesuffix(".0") for cell in header]
    numbers = [cell for cell in header if cell]
    if (
        not all(re.fullmatch("0*[1-9][0-9]{0,5}", cell) for cell in numbers)
        or len(set(numbers)) < len(numbers)
        or not rows
    ):
        return None
    rows = [row for row in rows if any(row)]
    columns = itertools.zip_longest(header, *rows, fillvalue="")
    return [_rating(number, cells, path, ledger) for number, *cells in columns if number]


def _rating(number: str, cells: list[str], path: Path, ledger: Ledger) -> Entry:
    origin, name = f"{path}, column {number}", f"eeg{int(number)}"
    runs = [(re.sub(r"[.,]0*$", "", cell.casefold()), len(list(run))) for cell, run in itertools.groupby(cells)]
    while runs and runs[-1][0] in ("", "nan", "na"):  # the columns are as long as their recordings
        runs.pop()
    marks, second = [], 0
    for value, length in runs:
        if value not in ("0", "1"):
            fault = f"{origin}: second {second + 1} holds {value[:20]!r}, and not 0 or 1."
            return Entry(path, origin, ((name,),), fault=fault)
        meaning = ledger.count(
            f"a run of {value}s", Meaning(Verdict.SEIZURE if value == "1" else Verdict.BACKGROUND), path
        )
        if value == "1":
            marks.append(Mark(meaning, origin, float(second), float(second + length)))
        second += length
    fault = "" if second else f"{origin} is empty."
    return Entry(path, origin, ((name,),), tuple(marks), patient=name, duration_s=second, role=Role.RATING, fault=fault)
