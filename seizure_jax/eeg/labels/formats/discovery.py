"""Finding the annotation files in a folder, and reading each by its form."""

import dataclasses
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry, NotLabels, Role
from seizure_jax.eeg.labels.formats import bids, chbmit, headerless, natus, siena, unrelated
from seizure_jax.eeg.labels.formats.writers import is_detection
from seizure_jax.eeg.labels.label_table import is_label_table
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import TABLE_SUFFIXES, recording_name, sidecar_names
from seizure_jax.eeg.labels.tables.columns import UNITS_S
from seizure_jax.eeg.labels.tables.layout import text_table
from seizure_jax.eeg.labels.tables.reading import NO_HEADER, read_table, read_workbook
from seizure_jax.eeg.labels.tables.subjects import among_lists
from seizure_jax.eeg.labels.tables.titles import units_in_prose
from seizure_jax.eeg.labels.text.files import read_lines
from seizure_jax.eeg.signals import edf
from seizure_jax.eeg.signals.edf_header import check_present
from seizure_jax.eeg.signals.formats import companions
from seizure_jax.errors import UserError
from seizure_jax.files import find_files

OWN_OUTPUT = "a detector wrote it, so it is never taken for truth. Review it, and save that"
_BIDS_METADATA = re.compile(r"(participants|_channels|_scans|_sessions|_electrodes|_optodes)\.tsv$|^readme|^license")
_OTHER_FORMS = re.compile(
    r"\.(xls|xlsb|ods|numbers|docx?|odt|rtf|pdf|xml|mat|evt|ann|lbl|rml|eaf|vmrk)$"
    r"|^(?!sub-).*(seizure|annot|label).*\.(json|ya?ml|np[yz]|pkl|h5|parquet)$|annot.*\.fif$"
)
_ALWAYS_LABELS = (".csv_bi", ".tse_bi", ".tse", "_events.tsv", "_reviewed.tsv")


def find_entries(
    folder: Path, recordings: Sequence[Path], ledger: Ledger, is_truth: bool = True, reports: str = ""
) -> list[Entry]:
    """What every annotation file below a folder says. The ledger gets each other file, and why it is not used.

    Args:
        is_truth: Pass over what a detector wrote.
        reports: The suffix of files that are known to be prose.
    """
    taken = {*recordings, *(other for path in recordings for other in companions(path))}
    paths = [path for path in find_files(folder, "") if path not in taken and taken.isdisjoint(path.parents)]
    spelt, present = [path.stem for path in recordings if not path.stem.isascii()], set(paths)
    ledger.used |= taken
    entries = []
    for path in paths:
        name = path.name.lower()
        if name.endswith("_a2.tsv") and path.with_name(f"{path.name[:-5]}1.tsv") in present:
            ledger.unused_file(path, "SeizeIT1's _a1 file beside it, from the full EEG, is used")
        elif not is_truth and name.endswith("_annotations.edf") and _events_file(path) in present:
            ledger.unused_file(path, "it repeats the _events.tsv beside it")
        elif _BIDS_METADATA.search(name) or (reports and name.endswith(reports)):
            ledger.unused_file(path, "it describes the dataset")
            if name.startswith("readme") and _gives_another_unit(path):
                ledger.remark(f"{path} says that times are not in seconds. That counts only in a table's headings.")
        elif not name.endswith((*TABLE_SUFFIXES, *edf.SUFFIXES)):
            is_suspect = bool(_OTHER_FORMS.search(name))
            advice = "; if it lists seizures, save it as .xlsx or .csv" if is_suspect else ""
            ledger.unused_file(path, f"no labels are read from files of this kind{advice}", is_suspect)
        elif fault := _why_absent(path):
            entries.append(_faulty(path, fault, role=Role.LABELS if name.endswith(_ALWAYS_LABELS) else Role.UNREADABLE))
        elif is_label_table(path):
            ledger.unused_file(path, "it is a label table, which counts only as --labels or data.labels", True)
        elif is_detection(path) and (is_truth or name.endswith("_probabilities.csv")):
            ledger.unused_file(path, OWN_OUTPUT if is_truth else "it holds probabilities, and not events")
        else:
            entries += read_found(path, ledger, spelt)
    if is_truth:
        for entry in (entry for entry in entries if entry.role == Role.DETECTION):
            ledger.unused_file(entry.path, OWN_OUTPUT)
        entries = bids.own_entries([entry for entry in entries if entry.role != Role.DETECTION], ledger)
        entries = among_lists(entries, ledger)
    return unrelated.set_aside(entries, folder, recordings, ledger)


def _gives_another_unit(readme: Path) -> bool:
    try:
        return any(UNITS_S.get(unit) != 1 for unit in units_in_prose(read_lines(readme)).values())
    except (UserError, OSError):
        return False


def _why_absent(path: Path) -> str:
    """Empty if the file's content is there, and can be opened."""
    try:
        check_present(path)
        path.open("rb").close()
    except UserError as error:
        return str(error)
    except OSError as error:
        return f"{path} cannot be opened: {error.strerror}."
    return ""


def _faulty(path: Path, fault: str, role: Role) -> Entry:
    """Whose labels these were, only the file's name can tell."""
    return Entry(path, str(path), sidecar_names(path), is_sidecar=True, fault=fault, role=role)


def one_of_each(recordings: Sequence[Path], ledger: Ledger) -> list[Path]:
    """Of a recording that is there twice, the EDF or BDF file, and in BIDS the raw one."""
    recordings = bids.own_recordings(recordings, ledger)
    native = {recording_name(path): path for path in recordings if path.suffix.lower() in edf.SUFFIXES}
    copies = {path for path in recordings if path.suffix.lower() not in edf.SUFFIXES and recording_name(path) in native}
    for path in sorted(copies):
        ledger.unused_file(path, f"{native[recording_name(path)].name}, which has the same name, is used")
    return [path for path in recordings if path not in copies]


def read_found(path: Path, ledger: Ledger, spelt: Collection[str] = ()) -> list[Entry]:
    """As `read_entries`, but a fault goes to the ledger, or with the recording that the file is named after."""
    try:
        return read_entries(path, ledger, spelt)
    except NotLabels as error:
        if not path.name.lower().endswith(_ALWAYS_LABELS):
            ledger.unused_file(path, str(error).removeprefix(f"{path} ").rstrip("."), may_hold_labels=True)
            return []
        return [dataclasses.replace(_faulty(path, str(error), Role.LABELS), is_understood=False)]
    except UserError as error:
        return [_faulty(path, str(error), Role.UNREADABLE)]


def read_entries(path: Path, ledger: Ledger, spelt: Collection[str] = ()) -> list[Entry]:
    """Each recording that a file describes. `spelt` are file names to expect, which help to tell code pages apart."""
    suffix = path.suffix.lower()
    if suffix in edf.SUFFIXES:
        entry = headerless.read_notes(edf.EdfFile(path), ledger)
        if not entry.is_understood:
            raise NotLabels(f"{path} has no annotation that speaks of seizures.")
        return [entry]
    if suffix in (".xlsx", ".xlsm"):
        return read_workbook(path, ledger)
    try:
        check_present(path)
        lines = read_lines(path, spelt)
    except UserError as error:
        raise NotLabels(str(error)) from None
    if suffix in (".tse", ".tse_bi"):
        return [headerless.read_tse(lines, path, ledger)]
    if natus.is_natus(lines):
        return [natus.read_natus(lines, path, ledger)]
    if siena.is_siena(lines) and chbmit.is_summary(lines):
        return siena.read_siena(lines, path, ledger)
    if path.name.lower().endswith("summary.txt") and chbmit.is_summary(lines):
        return chbmit.summary_entries(lines, path, ledger)
    if table := text_table(lines, str(path)):
        return read_table(table, lines, path, ledger)
    if headerless.is_seizeit(lines, path):
        return [headerless.read_seizeit(lines, path, ledger)]
    if ratings := headerless.read_helsinki(lines, path, ledger):
        return ratings
    is_summary = path.name.lower().endswith("summary.txt")
    raise NotLabels(f"{path} {'has no `File Name:` line, so it is no CHB-MIT summary' if is_summary else NO_HEADER}.")


def _events_file(annotations_file: Path) -> Path:
    return annotations_file.with_name(annotations_file.name[: -len("_annotations.edf")] + "_events.tsv")
