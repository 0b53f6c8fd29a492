"""Whether a table's rows are seizures, by the names and titles that they stand under."""

import dataclasses
import functools
import glob
import re
from collections.abc import Iterable
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import TABLE_SUFFIXES
from seizure_jax.eeg.labels.tables.columns import TIMES
from seizure_jax.eeg.labels.tables.layout import TextTable
from seizure_jax.eeg.labels.tables.row_labels import NO_LABEL
from seizure_jax.eeg.labels.tables.titles import Subject, Title
from seizure_jax.eeg.labels.text import words
from seizure_jax.eeg.labels.text.vocabulary import Verdict

_PERSON = re.compile(r"(?:dr|mrs?|ms) (?:\w )?\w+|(?:patient|pt|subject) \w+ [0-9]+")


@dataclasses.dataclass
class Titles:
    """All that stands over one table: its file's name, its sheet's, its titles, and those between its rows.

    An unknown word may be a patient's name or another kind of event. It is a doubt where the seizures have a sheet or
    a block of their own, unless the rows or a folder show it to be a name.
    """

    table: TextTable
    first: TextTable  # of its file or sheet
    path: Path
    sheet: Title | None
    sheet_subjects: frozenset[Subject]  # of all the workbook's tables
    ledger: Ledger

    @functools.cached_property
    def names(self) -> list[Title]:
        """The sheet's and the file's, unless they are a recording's."""
        sheet, file = self.sheet, Title(str(self.path), self.path.stem)
        if not self.table.having("file"):
            may_matter = sheet and (sheet.subject != Subject.UNKNOWN or Subject.SEIZURES in self.sheet_subjects)
            return [sheet] if sheet and may_matter and not self._is_a_recordings(sheet) else []
        if sheet and sheet.subject == Subject.SEIZURES and file.subject == Subject.MIXED:
            return [sheet]  # as in "seizures and spikes.xlsx"
        return [sheet, file] if sheet else [file]

    def say_other_things(self) -> bool:
        """Whether a name such as "Artifacts" says what the rows are, and nothing nearer to them says otherwise."""
        is_named = any(self.table.columns[k].names_seizure for k in self.table.having(*TIMES))
        for title in (*self.table.titles, *self.names):
            if is_named or title.subject == Subject.SEIZURES:
                return False
            if title in self.names and title.subject == Subject.OTHER_THINGS:
                return self._users_verdict(title) != Verdict.SEIZURE
        return False

    def weighed(self, entries: list[Entry], has_labels: bool) -> list[Entry]:
        """The entries, with a fault for each that has a seizure under a title that is in doubt."""
        over_all = [*self.table.titles, *self.names]
        sections = {row.origin: [row.section] for row in self.table.rows if row.section}
        titles = dict.fromkeys([*over_all, *(title for (title,) in sections.values())])
        verdicts = {title: self._users_verdict(title) for title in titles if self._is_in_doubt(title, has_labels)}
        if not verdicts:
            return entries

        def weigh(entry: Entry) -> Entry:
            kept = []
            for mark in entry.marks:
                over = {t: verdicts[t] for t in (*sections.get(mark.origin, ()), *over_all) if t in verdicts}
                if Verdict.IGNORED in over.values():
                    continue
                if doubted := next((title for title, verdict in over.items() if verdict != Verdict.SEIZURE), None):
                    return _in_doubt(entry, doubted, mark.origin, self.ledger)
                kept.append(mark)
            is_emptied = bool(entry.marks) and not kept
            return dataclasses.replace(
                entry, marks=tuple(kept), is_about_seizures=entry.is_about_seizures and not is_emptied
            )

        return [weigh(entry) for entry in entries]

    def _is_in_doubt(self, title: Title, has_labels: bool) -> bool:
        if has_labels:
            return title.objects
        if title == self.sheet and title.is_around_seizures:  # a file of such a name may be a detector's
            return True
        if title.subject != Subject.UNKNOWN:
            return title.subject not in (Subject.SEIZURES, Subject.NOTHING)
        if _is_somebodys(title, self.path.parent, self._words_in_names):
            return False
        if title == self.sheet:
            is_in_doubt, is_odd = Subject.SEIZURES in self.sheet_subjects, Subject.NOTHING in self.sheet_subjects
        elif title in self.names:  # a file's name counts only among its folder's other lists
            is_in_doubt, is_odd = False, False
        else:
            is_odd = title not in self.first.titles
            is_in_doubt = is_odd and self._opens_with_seizures
        if is_odd and not is_in_doubt:
            self.ledger.remark(f"{title.origin}: the rows under {title.text[:60]!r} are taken for seizures.")
        return is_in_doubt

    def _users_verdict(self, title: Title) -> Verdict | None:
        meaning = self.ledger.vocabulary.named(title.text)
        return meaning.verdict if meaning else None

    @functools.cached_property
    def _opens_with_seizures(self) -> bool:
        """And not with a block that has a name of the same kind as those of the others."""
        section = self.first.rows[0].section if self.first.rows else None
        opening = section or next(reversed(self.first.titles), None)
        return opening is None or opening.subject != Subject.UNKNOWN

    @functools.cached_property
    def _words_in_names(self) -> set[str]:
        timed = [row for row in self.table.rows if any(row[k][:1].isdigit() for k in self.table.having("start"))]
        return _words_in({row[k] for row in timed for k in self.table.having("file", "folder", "patient", "rater")})

    def _is_a_recordings(self, title: Title) -> bool:
        found = self.path.parent.rglob(f"{glob.escape(title.text)}.*") if title.subject != Subject.NOTHING else ()
        return any(path.suffix.lower() not in TABLE_SUFFIXES for path in found)


def among_lists(entries: list[Entry], ledger: Ledger) -> list[Entry]:
    """Beside `seizures.csv`, the unlabelled rows of `tics.csv` are in doubt, as they would be on a second sheet.

    Beside `labels.csv`, they draw a warning.
    """
    names = {entry.path: Title(str(entry.path), entry.path.stem) for entry in entries if not entry.is_sidecar}
    places = {(entry.path.parent, entry.origin.removeprefix(str(entry.path.parent))) for entry in entries}
    folders = {folder for folder, file_and_sheet in places if words.has(words.SEIZURE, words.split(file_and_sheet))}
    with_plain_list = {path.parent for path, name in names.items() if name.subject == Subject.NOTHING}

    def weigh(entry: Entry) -> Entry:
        name, unlabelled = names.get(entry.path), next((m for m in entry.marks if m.label == NO_LABEL), None)
        if not (name and unlabelled) or name.subject != Subject.UNKNOWN:
            return entry
        is_beside_seizures = not folders.isdisjoint(entry.path.parents)
        if not is_beside_seizures and entry.path.parent not in with_plain_list:
            return entry
        if _is_somebodys(name, entry.path.parent, _words_in([entry.patient, *entry.names[0]])):
            return entry
        if meaning := ledger.vocabulary.named(name.text):
            is_ignored = meaning.verdict != Verdict.SEIZURE
            return dataclasses.replace(entry, marks=(), is_about_seizures=False) if is_ignored else entry
        return (_in_doubt if is_beside_seizures else _with_warning)(entry, name, unlabelled.origin, ledger)

    return [weigh(entry) for entry in entries]


def _words_in(texts: Iterable[str]) -> set[str]:
    return {word for text in texts for word in words.split(text).split() if word.isalpha() and len(word) > 2}


def _is_somebodys(title: Title, folder: Path, words_in_names: set[str]) -> bool:
    said = words.split(title.text)
    is_folder = title.text.isalnum() and any((folder / each).is_dir() for each in (title.text, said))
    return is_folder or bool(_PERSON.fullmatch(said)) or not words_in_names.isdisjoint(said.split())


def _with_warning(entry: Entry, title: Title, origin: str, ledger: Ledger) -> Entry:
    ledger.remark(f"{origin} is taken for a seizure, though it stands under {title.text[:60]!r}.")
    return entry


def _in_doubt(entry: Entry, title: Title, origin: str, ledger: Ledger) -> Entry:
    if not ledger.doubts_names:
        return _with_warning(entry, title, origin, ledger)
    return entry.in_doubt(
        f"{origin} stands under {title.text[:60]!r}, so it may be no seizure. Change that title, or name it in "
        "data.seizure_labels or data.ignore_labels (--seizure-labels, --ignore-labels)."
    )
