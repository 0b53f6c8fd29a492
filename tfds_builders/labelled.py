"""Opening a corpus's recordings and giving each its labels. A recording whose labels are in doubt is left out."""

import collections
import contextlib
import dataclasses
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from seizure_jax.eeg.events import Annotation
from seizure_jax.eeg.labels import misspellings
from seizure_jax.eeg.labels.entries import Entry
from seizure_jax.eeg.labels.folder import FolderLabels
from seizure_jax.eeg.labels.formats.headerless import read_notes
from seizure_jax.eeg.labels.label_table import Row
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import Name, recording_name, settle_patients
from seizure_jax.eeg.labels.owners import NameIndex, pair
from seizure_jax.eeg.labels.placing import Extent
from seizure_jax.eeg.labels.salvage import salvage
from seizure_jax.eeg.recording import ABSENT, Recording, Skipped
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.eeg.signals.source import Source
from seizure_jax.errors import UserError

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Wanted:
    """A file that a corpus wants opened and labelled."""

    path: Path
    name: str
    patient: str  # by its name or its folder; a table's patient column outranks it
    unlabelled: str  # why it is left out if nothing labels it; empty, if it is then seizure-free
    split: str = "train"


def labelled(
    wanted: Sequence[Wanted], entries: Sequence[Entry], root: Path, ledger: Ledger, reads_notes: bool = False
) -> list[Recording | Skipped]:
    """Pairs the files with the label `entries`. Gives each file as a recording, or the reason that it is left out.

    Recordings that have labels but no file are listed as left out too.

    Args:
        root: The folder that names are relative to.
        reads_notes: Whether the annotations inside a recording count as labels.
    """
    names = [recording_name(item.path.relative_to(root)) for item in wanted]
    by_name = dict(zip(names, wanted, strict=True))
    ledger.used |= {item.path for item in wanted} | {entry.path for entry in entries}
    index = NameIndex(names)
    paired = pair(entries, root, index)
    ledger.remarks += paired.remarks
    labels = FolderLabels(paired.entries, lambda name: Extent.of(open_recording(by_name[name].path)), ledger)
    stated = {name: next((e.patient for e in paired.entries.get(name, ()) if e.patient), "") for name in names}
    patients = settle_patients(stated, {name: item.patient for name, item in by_name.items()})
    _remark_on_patients(stated, patients, ledger)
    # Seizures whose file is not found may be any unlabelled recording's, or those of a recording with a similar name.
    stray = next((entry for _, entry in paired.absent if misspellings.has_seizures(entry)), None)
    doubts = misspellings.doubts(paired.absent, paired.entries, index, ledger)
    misspelt = {name: (as_given, doubt) for as_given, name, doubt in doubts}

    found: list[Recording | Skipped] = []
    for name, item in zip(names, wanted, strict=True):
        try:
            file = _open(item.path)
            annotation = labels.annotation(name, Extent.of(file), file if reads_notes else None)
            if annotation is None and item.unlabelled:
                raise UserError(item.unlabelled)
            if annotation is None and stray:
                raise UserError(f"nothing labels it, and {stray.origin} has seizures of a recording that is not found.")
            annotation = annotation or Annotation((), str(item.path))
            recording = Recording.from_edf(file, annotation, item.name, patients[name], item.split)
            found.append(Skipped(item.name, misspelt[name][1]) if name in misspelt else recording)
        except UserError as error:
            found.append(Skipped(item.name, str(error)))
    absent = list(_absent(paired.absent, {item.name for item in wanted}, index))
    if ledger.is_thorough:
        _count_absent(paired.absent, ledger)
        strays = collections.defaultdict(list)
        for (name, entry), skipped in zip(paired.absent, absent, strict=True):
            strays[name].append(entry)
            ledger.salvaged.setdefault(skipped.recording, []).extend(salvage([entry], Extent()))
        for name, item, outcome in zip(names, wanted, found, strict=True):
            if isinstance(outcome, Skipped):
                own = [*paired.entries.get(name, ()), *(strays[misspelt[name][0]] if name in misspelt else ())]
                ledger.salvaged[item.name] = _salvaged(item.path, own, ledger, reads_notes)
    return found + absent


def _salvaged(path: Path, entries: list[Entry], ledger: Ledger, reads_notes: bool) -> list[Row]:
    extent = Extent()
    with contextlib.suppress(UserError):  # it may be the recording itself that cannot be read
        file = open_recording(path)
        extent = Extent.of(file)
        entries += [read_notes(file, Ledger(ledger.vocabulary))] if reads_notes else []  # counted once already
    return list(salvage(entries, extent))


def _remark_on_patients(stated: dict[Name, str], patients: dict[Name, str], ledger: Ledger) -> None:
    unassigned = sum(not patient for patient in patients.values())
    if unassigned and any(stated.values()):
        ledger.remark(f"{unassigned} recordings have no patient, though others do. Fill the patient column for them.")
    spellings = collections.defaultdict(set)
    for patient in filter(None, patients.values()):
        spellings[misspellings.words_of(patient)].add(patient)
    for alike in (sorted(alike) for alike in spellings.values() if len(alike) > 1):
        ledger.remark(
            f"{' and '.join(map(repr, alike))} count as different patients. If they are one, spell it one way."
        )


def _open(path: Path) -> Source:
    file = open_recording(path)
    if not file.duration_s or not any(file.labels):
        raise UserError(f"{path} holds annotations but no signal.")
    if file.warning:
        log.warning(file.warning)
    return file


def _count_absent(absent: Sequence[tuple[Name, Entry]], ledger: Ledger) -> None:
    """Counts the seizures of absent recordings, so that labels can be checked before their signals are fetched."""
    by_name = collections.defaultdict(list)
    for name, entry in absent:
        by_name[name].append(entry)
    labels = FolderLabels(by_name, lambda _: Extent(), ledger)
    for name in by_name:
        try:
            annotation = labels.annotation(name, Extent())
            ledger.seizures_without_recording += len(annotation.events) if annotation else 0
        except UserError as error:
            ledger.remark(str(error))


def _absent(absent: Sequence[tuple[Name, Entry]], taken: set[str], index: NameIndex) -> Iterator[Skipped]:
    for name, entry in absent:
        whole = "/".join(name)
        listed = name[-1] if entry.is_sidecar or len(entry.names[0]) == 1 else whole
        how = "has no file column, so it is named after its recording" if entry.is_sidecar else "lists it"
        reason = f"{entry.origin} {how}, but {ABSENT}: no recording is called {whole}."
        if namesakes := index.namesakes(name[-1]):
            reason += f" {'/'.join(namesakes[0])} lies in another folder, so it is taken for another patient's."
            if entry.is_sidecar:
                reason += " If it is not, put this file beside it, or in a folder called `labels`."
        unused_name = next(choice for choice in (listed, whole, f"{whole} (absent)") if choice not in taken)
        yield Skipped(unused_name, reason)
