"""Finding the annotation files in a folder, and reading each by its form."""

import dataclasses
import datetime
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry, NotLabels, Role
from seizure_jax.eeg.labels.formats import bids, chbmit, headerless, siena, unrelated
from seizure_jax.eeg.labels.formats.writers import COLUMNS, PROBABILITY_COLUMNS, is_detection
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import TABLE_SUFFIXES, recording_name, sidecar_names
from seizure_jax.eeg.labels.tables.events import EventTable
from seizure_jax.eeg.labels.tables.layout import TextTable, sheet_table, text_table
from seizure_jax.eeg.labels.tables.workbooks import read_sheets
from seizure_jax.eeg.labels.text.files import parse_seconds, read_lines
from seizure_jax.eeg.labels.text.times import Moment, parse_moment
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
_OTHER_THINGS = "has no labels, and by its name lists something other than seizures"
_NO_HEADER = "has no header that names a start (or onset) column and an end or duration column"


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
        elif not name.endswith((*TABLE_SUFFIXES, *edf.SUFFIXES)):
            is_suspect = bool(_OTHER_FORMS.search(name))
            advice = "; if it lists seizures, save it as .xlsx or .csv" if is_suspect else ""
            ledger.unused_file(path, f"no labels are read from files of this kind{advice}", is_suspect)
        elif fault := _why_absent(path):
            entries.append(_faulty(path, fault, role=Role.LABELS if name.endswith(_ALWAYS_LABELS) else Role.UNREADABLE))
        elif is_detection(path) and (is_truth or name.endswith("_probabilities.csv")):
            ledger.unused_file(path, OWN_OUTPUT if is_truth else "it holds probabilities, and not events")
        else:
            entries += read_found(path, ledger, spelt)
    if is_truth:
        for entry in (entry for entry in entries if entry.role == Role.DETECTION):
            ledger.unused_file(entry.path, OWN_OUTPUT)
        entries = bids.own_entries([entry for entry in entries if entry.role != Role.DETECTION], ledger)
    return unrelated.set_aside(entries, folder, recordings, ledger)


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
        return _read_workbook(path, ledger)
    try:
        check_present(path)
        lines = read_lines(path, spelt)
    except UserError as error:
        raise NotLabels(str(error)) from None
    if suffix in (".tse", ".tse_bi"):
        return [headerless.read_tse(lines, path, ledger)]
    if siena.is_siena(lines) and chbmit.is_summary(lines):
        return siena.read_siena(lines, path, ledger)
    if path.name.lower().endswith("summary.txt") and chbmit.is_summary(lines):
        return chbmit.summary_entries(lines, path, ledger)
    if table := text_table(lines, str(path)):
        return _read_table(table, lines, path, ledger)
    if headerless.is_seizeit(lines, path):
        return [headerless.read_seizeit(lines, path, ledger)]
    if ratings := headerless.read_helsinki(lines, path, ledger):
        return ratings
    is_summary = path.name.lower().endswith("summary.txt")
    raise NotLabels(f"{path} {'has no `File Name:` line, so it is no CHB-MIT summary' if is_summary else _NO_HEADER}.")


def _event_table(table: TextTable, path: Path, ledger: Ledger) -> EventTable | Entry:
    """Or, where its headings are at fault and it lists no files, that fault as one recording's."""
    try:
        return EventTable(table, path, ledger)
    except UserError as error:
        if table.having("file"):
            raise
        return Entry(path, str(path), sidecar_names(path), is_sidecar=True, fault=str(error))


def _read_table(table: TextTable, lines: Sequence[str], path: Path, ledger: Ledger) -> list[Entry]:
    headings = tuple(column.heading for column in table.columns)
    if headings == PROBABILITY_COLUMNS:
        raise NotLabels(f"{path} holds a probability for each window, and not events. Use the _events.tsv beside it.")
    events = _event_table(table, path, ledger)
    if isinstance(events, Entry):
        return [events]
    if not events.holds_events:
        raise NotLabels(f"{path} has no end or duration column, and names no seizure.")
    if events.is_of_other_things(path.stem):
        raise NotLabels(f"{path} {_OTHER_THINGS}.")
    entries = events.entries(path.name)
    if events.lists_files:
        return entries
    (entry,) = entries
    if headings == COLUMNS and [row.cells[2:4] for row in table.rows] == [["bckg", "n/a"]]:
        entry = dataclasses.replace(entry, role=Role.BARE)
    if [heading.strip("# ") for heading in headings[:3]] == ["onset", "duration", "description"]:
        entry = dataclasses.replace(entry, is_mnes=True)
    for number, line in enumerate(lines[:50], start=1):
        origin = f"{path}, line {number}"
        if match := re.match(r'\s*"?#\s*duration\s*=\s*([0-9][0-9.,:]*[0-9]|[0-9])', line, flags=re.IGNORECASE):
            entry = dataclasses.replace(entry, duration_s=parse_seconds(match[1], origin, table.mark))
        if match := re.match(r'\s*"?#\s*orig_time\s*:\s*([^,;"\t]+)', line):
            entry = _counted_from(entry, parse_moment(match[1], origin))
    return [entry]


def _counted_from(entry: Entry, origin: Moment | None) -> Entry:
    """MNE's onsets count from its `orig_time`, which is not the first sample of a recording that was cropped."""
    if origin is None or len(origin.dates) != 1 or origin.dates[0].year <= 1970:
        return entry
    zero = datetime.datetime.combine(origin.dates[0], datetime.time()) + datetime.timedelta(seconds=origin.seconds)
    try:
        marks = [
            mark
            if isinstance(mark.start, Moment)
            else dataclasses.replace(mark, start=Moment.of(zero + datetime.timedelta(seconds=mark.start)))
            for mark in entry.marks
        ]
    except OverflowError:
        raise UserError(f"{entry.origin} has an onset outside any recording.") from None
    return dataclasses.replace(entry, marks=tuple(marks), start=origin, trusts_header=True)


def _read_workbook(path: Path, ledger: Ledger) -> list[Entry]:
    """A sheet with no file column is of the recording that the workbook is named after, or else the sheet."""
    check_present(path)
    entries, passed_over = [], {}
    for sheet in read_sheets(path):
        table = None if sheet.is_hidden else sheet_table(sheet.rows)
        events = table and _event_table(table, path, ledger)
        named = sidecar_names(Path(sheet.title or "sheet"))
        if isinstance(events, Entry):
            entries.append(dataclasses.replace(events, names=(*named, *events.names)))
        elif events and any(map(events.is_of_other_things, (sheet.title, path.stem))):
            passed_over[f"{path}, sheet {sheet.title}"] = f"it {_OTHER_THINGS}"
        elif events and events.holds_events:
            found = events.entries(path.name)
            entries += [dataclasses.replace(e, names=(*named, *e.names)) if e.is_sidecar else e for e in found]
        elif sheet.rows:
            passed_over[f"{path}, sheet {sheet.title}"] = "it is hidden" if sheet.is_hidden else f"it {_NO_HEADER}"
    if not entries and f"it {_OTHER_THINGS}" not in passed_over.values():
        raise NotLabels(f"{path} {_NO_HEADER}, in any visible sheet.")
    for place, reason in passed_over.items():
        ledger.unused_file(place, reason, may_hold_labels=True)
    return entries


def _events_file(annotations_file: Path) -> Path:
    return annotations_file.with_name(annotations_file.name[: -len("_annotations.edf")] + "_events.tsv")
