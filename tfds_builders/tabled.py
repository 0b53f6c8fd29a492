"""Between a corpus's labelled recordings and the rows of a label table."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

from seizure_jax.eeg.events import Annotation
from seizure_jax.eeg.labels.label_table import DOUBT, NO_SEIZURE, Row, by_recording, contradiction
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import recording_name, settle_patients
from seizure_jax.eeg.recording import ABSENT, Recording, Skipped
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.errors import UserError
from seizure_jax.files import normalised_name
from tfds_builders.labelled import Wanted

_CHECK_ALL = "Delete this row once ALL its seizures have a row; if it has none, label it `no seizure`. The doubt:"


def as_rows(
    wanted: Sequence[Wanted], found: Sequence[Recording | Skipped], root: Path, ledger: Ledger
) -> Iterator[Row]:
    """Each file's seizures or a row that it has none, or its doubt with all that may be a seizure."""
    labelled = {item.path: item for item in found if isinstance(item, Recording)}
    reasons = {item.recording: item.reason for item in found if isinstance(item, Skipped)}
    # A recording in doubt goes with the others in its folder, or mending it would split a person in two.
    stated = {item.path.parts: labelled[item.path].patient if item.path in labelled else "" for item in wanted}
    patients = settle_patients(stated, {item.path.parts: item.patient for item in wanted})
    for item in wanted:
        name, recording = item.path.relative_to(root).as_posix(), labelled.get(item.path)
        patient = recording.patient if recording else patients[item.path.parts]
        if recording:
            yield from (Row.of_seizure(name, patient, seizure) for seizure in recording.seizures)
            if not recording.seizures:
                yield Row(name, patient, NO_SEIZURE, recording.labelled_by)
        if reason := reasons.pop(name, "") or reasons.pop(item.name, "") or ("" if recording else "it was left out."):
            yield Row(name, patient, DOUBT, reason if recording else f"{_CHECK_ALL} {reason}")
            yield from _salvaged(ledger.salvaged.get(item.name, ()), name, patient, reason)
    for name, reason in reasons.items():
        yield Row(name, "", DOUBT, reason)
        yield from _salvaged(ledger.salvaged.get(name, ()), name, "", reason)


def _salvaged(rows: Sequence[Row], name: str, patient: str, reason: str) -> Iterator[Row]:
    return (dataclasses.replace(row, recording=name, patient=patient) for row in rows if row.origin != reason)


def from_rows(wanted: Sequence[Wanted], rows: Sequence[Row], root: Path, table: Path) -> Iterator[Recording | Skipped]:
    """Each file with the table's labels. One that has a doubt, or no row, is left out."""
    by_name = by_recording(rows)
    files = [(recording_name(item.path.relative_to(root)), item) for item in wanted]
    for name in sorted(by_name.keys() - {name for name, _ in files}):
        for row in by_name[name]:
            if row.seizure:  # it may be another's, misspelt, whose seizure would then pass for background
                raise UserError(
                    f"{row.origin}: {root} has no recording {row.recording}. Give its path within that folder, or "
                    f"label the row {DOUBT!r}."
                )
        yield Skipped(by_name[name][0].recording, f"{table} lists it, but {ABSENT}.")
    for name, item in files:
        own = by_name.get(name, [])
        doubt = next((row.origin for row in own if row.label == DOUBT), "" if own else f"{table} has no row for it.")
        try:
            if any(row.label != DOUBT for row in own):
                yield _recording(item, own)
        except UserError as error:
            doubt = doubt or str(error)
        if doubt:
            yield Skipped(item.name, doubt)


def _recording(item: Wanted, rows: Sequence[Row]) -> Recording:
    if fault := contradiction(rows):
        raise UserError(fault)
    annotation = Annotation(tuple(row.seizure for row in rows if row.seizure), rows[0].origin)
    patient = next((normalised_name(row.patient) for row in rows if row.patient and row.label != DOUBT), "")
    return Recording.from_edf(open_recording(item.path), annotation, item.name, patient, item.split)
