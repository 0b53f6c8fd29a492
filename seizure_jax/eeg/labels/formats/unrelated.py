"""Files that look like labels and are about something else, such as ripples or a task. They must stop nothing."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Sequence
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry, Mark, Role
from seizure_jax.eeg.labels.formats import bids
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import recording_name
from seizure_jax.eeg.labels.owners import names_of
from seizure_jax.eeg.labels.pairing import SHORTEST_HIDDEN_S
from seizure_jax.eeg.labels.tables.row_labels import NO_LABEL
from seizure_jax.eeg.labels.text import words
from seizure_jax.eeg.labels.text.files import read_lines
from seizure_jax.eeg.labels.text.vocabulary import Verdict
from seizure_jax.errors import UserError

_LABELS = re.compile("label|annot|event|mark|onset")
_SEARCHED_LINES = 10_000


def set_aside(entries: Sequence[Entry], folder: Path, recordings: Sequence[Path], ledger: Ledger) -> list[Entry]:
    """The entries without those that only their form made candidates. A recording's own sidecar always stays."""
    stems, is_aside = {recording_name(path.name)[-1] for path in recordings}, bids.aside_from(recordings)
    kept = []
    for entry in entries:
        path, is_named = entry.path, any(name[-1] in stems for name in names_of(entry))
        is_unfetched = not os.access(path, os.R_OK)
        if is_aside(path) and entry.role == Role.UNREADABLE:
            entry = dataclasses.replace(entry, role=Role.LABELS)  # it is not the dataset's list
        if is_unfetched and is_named:
            kept.append(entry)
        elif is_unfetched and not _LABELS.search(path.name.lower()) and not _speaks_of_seizures(path, folder, ledger):
            ledger.unused_file(path, entry.fault.removeprefix(f"{path} ").rstrip("."), may_hold_labels=True)
        elif (
            not recordings
            or not _is_unrelated(entry, is_aside(path), is_named)
            or _speaks_of_seizures(path, folder, ledger, entry)
        ):
            kept.append(entry)
        elif is_named:
            ledger.unused_file(path, "it is not among the BIDS dataset's own EEG files, and names no seizure")
        else:  # it is still named as absent
            kept.append(dataclasses.replace(entry, is_about_seizures=False))
    return kept


def _is_unrelated(entry: Entry, is_aside: bool, is_named: bool) -> bool:
    if not is_aside:
        return bool(entry.fault) and not entry.is_understood and not is_named  # it is no table of events
    is_seizure_free = entry.is_about_seizures and not entry.marks and not entry.fault
    return not is_seizure_free and not any(map(_could_be_seizure, entry.marks))


def _could_be_seizure(mark: Mark) -> bool:
    if mark.meaning.verdict != Verdict.UNKNOWN and mark.label != NO_LABEL:
        return mark.meaning.verdict != Verdict.VAGUE
    if mark.meaning.edge or mark.meaning.is_suspect:
        return True
    start_s, stop_s = (getattr(time, "seconds", time) for time in (mark.start, mark.stop or mark.start))
    return max(mark.duration_s or 0, abs(stop_s - start_s)) >= SHORTEST_HIDDEN_S  # type: ignore[operator]


def _speaks_of_seizures(path: Path, folder: Path, ledger: Ledger, entry: Entry | None = None) -> bool:
    """By its name or its folders' or, if its entry could not be read, anywhere in its text."""
    texts = [part for part in path.relative_to(folder).parts if not part.startswith("sub-")]
    texts.append(re.sub("(sub|ses|task|acq)-[^_]+", "", path.name))
    if entry and entry.fault:
        with contextlib.suppress(UserError, OSError):
            texts += read_lines(path)[:_SEARCHED_LINES]
    found = {word for word in words.split(" ".join(texts)).split() if not word.isdigit()}
    return any(each.verdict == Verdict.SEIZURE and not each.is_implied for each in map(ledger.vocabulary.read, found))
