"""Scoring any detector's events against reference annotations."""

import collections
import dataclasses
import itertools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from seizure_jax.eeg.events import END_TOLERANCE_S, MARKER_S, Annotation, check_lengths, check_within, union
from seizure_jax.eeg.labels import misspellings
from seizure_jax.eeg.labels.entries import Entry, Role
from seizure_jax.eeg.labels.folder import FolderLabels
from seizure_jax.eeg.labels.formats.discovery import find_entries, one_of_each, read_entries
from seizure_jax.eeg.labels.formats.headerless import read_notes
from seizure_jax.eeg.labels.formats.writers import is_detection
from seizure_jax.eeg.labels.label_table import WAY_OUT, as_entries, is_label_table, read_label_table
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import SUBJECT, Name, recording_name, settle_patients
from seizure_jax.eeg.labels.owners import NameIndex, pair
from seizure_jax.eeg.labels.placing import Extent
from seizure_jax.eeg.labels.text.vocabulary import Vocabulary
from seizure_jax.eeg.signals.formats import SUFFIXES, find_recordings, is_recording, open_recording
from seizure_jax.eeg.signals.source import Source
from seizure_jax.errors import UserError, name_some
from seizure_jax.evaluation.scoring import Pair, ovlp, score_pairs
from seizure_jax.files import is_stray, normalised_name
from tfds_builders import SAME_PERSON

log = logging.getLogger(__name__)


def score(
    reference: str | Path,
    hypothesis: str | Path,
    *,
    seizure_labels: Sequence[str] = (),
    ignore_labels: Sequence[str] = (),
    labels: str | Path | None = None,
) -> dict[str, Any]:
    """OVLP, TAES and SzCORE scores. Each path is an annotation file or a folder of them; recordings pair by name.

    A recording with no hypothesis counts as having no detections, and is reported. Rates need each recording's length,
    from an annotation or from the recording beside it.

    A recording whose labels are in doubt, on either side, is left out and named. If the reference is a detector's
    output, `reference_warning` says so.

    Args:
        labels: A label table, which takes the place of all labels in the reference's folder.

    Returns:
        ovlp, taes, szcore, szcore_samples: Each has `tp`, `fn`, `fp`, `sensitivity`, `precision`, `f1` and
            `fa_per_24h`, pooled over recordings. SzCORE's benchmark quotes `..._mean_over_subjects`.
        marked_share: The share of all recorded time that lies in a detected event.
        fa_per_24h_interval: The exact 95% Poisson interval of OVLP's false alarms.
        intervals_over_subjects: 95% intervals of OVLP's sensitivity and false alarms, from resampling subjects. None
            if all subjects score alike.
        skipped: The recordings that were left out.
    """
    vocabulary = Vocabulary(seizure_labels, ignore_labels)
    truth = _Side(Path(reference).expanduser(), Ledger(vocabulary), is_truth=True, table=labels)
    detector = _Side(Path(hypothesis).expanduser(), Ledger(vocabulary), is_truth=False)
    in_folder = _detections_in(truth, detector)
    truth, is_of_detector = in_folder or truth, bool(in_folder) or _is_detectors_file(truth)
    references = truth.by_recording()
    hypotheses, absent = _hypotheses(truth, detector, references)
    misspelt = _misspelt(truth, references, hypotheses, absent)
    true_labels = FolderLabels(references, truth.extent, truth.ledger)
    detections = FolderLabels(hypotheses, truth.extent, detector.ledger)
    subjects = _subjects(references)

    pairs, left_out = {}, {}
    for name in references:
        try:
            scored = _pair_to_score(name, subjects[name], truth, true_labels, detections)
            if scored and name not in misspelt:
                pairs[name] = scored
            else:
                left_out[name] = misspelt[name] if scored else f"{truth.recordings[name]} has no annotation."
        except UserError as error:
            left_out[name] = str(error)
    for side in (truth, detector):
        side.ledger.warn()
    if not pairs:
        reasons = list(left_out.values())
        why = reasons[0] if len(reasons) == 1 else f"No recording can be scored:{_indented(reasons[:10])}"
        raise UserError(f"{why}\n{WAY_OUT}")
    missing = ["/".join(name) for name in pairs if name not in hypotheses]
    unpaired = [entry.origin for _, entry in absent]
    _warn(pairs, left_out, missing, unpaired)
    warning = None
    if is_of_detector:
        warning = f"A detector wrote {truth.path}, so these scores are agreement between detectors, and not accuracy."
        log.warning("%s", warning)
    return score_pairs(list(pairs.values())) | {
        "reference_warning": warning,
        "missing_hypotheses": missing,
        "unpaired_hypotheses": unpaired,
        "skipped": [{"recording": "/".join(name), "reason": reason} for name, reason in left_out.items()],
    }


class _Side:
    """The reference or the hypothesis: its entries, and the recordings that lie with them."""

    def __init__(self, path: Path, ledger: Ledger, is_truth: bool, table: str | Path | None = None) -> None:
        if not path.exists():
            raise UserError(f"{path} does not exist.")
        self.path, self.ledger = path, ledger
        self.is_folder = path.is_dir() and not is_recording(path)
        self.root = path if self.is_folder else path.parent
        self.table = Path(table).expanduser() if table else path if is_label_table(path) else None
        if self.table:
            rows = read_label_table(self.table)
            files = dict.fromkeys(self.root / row.recording for row in rows if row.recording)
            found = [file for file in files if file.is_relative_to(self.root) and file.exists() and is_recording(file)]
            self.entries = as_entries(rows, self.root / self.table.name)
        elif self.is_folder:
            found = find_recordings(path)
            self.entries = find_entries(path, found, ledger, is_truth)
        else:
            beside = (file for file in sorted(self.root.iterdir()) if not is_stray(Path(file.name)))
            found = [file for file in beside if file.name.lower().endswith(SUFFIXES) and is_recording(file)]
            self.entries = self._read_file([file.stem for file in found])
        self.recordings = {recording_name(file.relative_to(self.root)): file for file in one_of_each(found, ledger)}

    def _read_file(self, spelt: list[str]) -> list[Entry]:
        if not is_recording(self.path):
            return read_entries(self.path, self.ledger, spelt)
        notes = read_notes(open_recording(self.path), self.ledger)
        return [notes] if notes.is_understood else []

    def by_recording(self) -> dict[Name, list[Entry]]:
        """Each recording's entries, even if its signal is absent. In a folder, one with none may still hold notes."""
        paired = pair(self.entries, self.root, NameIndex(self.recordings), needs_recordings=False)
        self.ledger.remarks += paired.remarks
        patients = collections.defaultdict(set)
        for name, entry in paired.absent:
            patients[name].add(normalised_name(entry.patient))
        for name, entry in paired.absent:
            # Two patients' recordings that a spreadsheet lists under one file name stay apart.
            is_shared = entry.patient and len(patients[name] - {""}) > 1
            paired.entries[(*name[:-1], normalised_name(entry.patient), name[-1]) if is_shared else name].append(entry)
        may_hold_notes = self.recordings if self.is_folder and not self.table else ()
        found = dict(paired.entries) | {name: [] for name in may_hold_notes if name not in paired.entries}
        if not found:
            raise UserError(f"{self.path} holds no seizure annotations.{self.unused()}")
        return found

    def unused(self) -> str:
        """Lines for a message, on the first few files that were passed over."""
        return _indented([f"{item['file']}: {item['reason']}." for item in self.ledger.listing()["unused_files"][:5]])

    def file(self, name: Name) -> Source | None:
        return open_recording(self.recordings[name]) if name in self.recordings else None

    def extent(self, name: Name) -> Extent:
        return Extent.of(file) if (file := self.file(name)) else Extent()


def _is_detectors_file(side: _Side) -> bool:
    return side.path.is_file() and (is_detection(side.path) or any(e.role == Role.DETECTION for e in side.entries))


def _detections_in(truth: _Side, detector: _Side) -> _Side | None:
    """The reference folder read as a detector's output, if it holds no other labels and that is not the hypothesis."""
    if not truth.is_folder or truth.table or truth.entries or truth.path.resolve() in detector.path.resolve().parents:
        return None
    found = _Side(truth.path, Ledger(truth.ledger.vocabulary), is_truth=False)
    if not found.entries or any(_notes(truth, name).is_understood for name in truth.recordings):
        return None
    return found


def _misspelt(
    truth: _Side,
    references: dict[Name, list[Entry]],
    hypotheses: dict[Name, list[Entry]],
    unpaired: list[tuple[Name, Entry]],
) -> dict[Name, str]:
    """The recordings that may lack an event, on either side, because its file's name is misspelt; and why."""
    present = {name: found for name, found in references.items() if name in truth.recordings or name in hypotheses}
    absent = [(name, entry) for name, found in references.items() if name not in present for entry in found]
    of_detector = misspellings.doubts(unpaired, hypotheses, NameIndex(references), truth.ledger)
    doubts = {name: doubt for _, name, doubt in of_detector}
    for stray, name, doubt in misspellings.doubts(absent, present, NameIndex(present), truth.ledger):
        doubts[stray] = doubts[name] = doubt
    return doubts


def _hypotheses(
    truth: _Side, detector: _Side, references: dict[Name, list[Entry]]
) -> tuple[dict[Name, list[Entry]], list[tuple[Name, Entry]]]:
    """The entries of each recording of the reference, and the rest."""
    entries = detector.entries
    if not truth.is_folder and not detector.is_folder and len(references) == len(entries) == 1:
        return dict.fromkeys(references, entries), []
    if detector.is_folder and detector.recordings:
        labelled = pair(entries, detector.root, NameIndex(detector.recordings), needs_recordings=False).entries
        notes = (_notes(detector, name) for name in detector.recordings if name not in labelled)
        entries = entries + [entry for entry in notes if entry.is_understood]
    # A review that was saved among a detector's files is not what the detector said.
    if any(entry.role != Role.REVIEWED for entry in entries):
        for entry in (entry for entry in entries if entry.role == Role.REVIEWED):
            detector.ledger.remark(f"{entry.origin} is a review, so it is not scored as a detection.")
        entries = [entry for entry in entries if entry.role != Role.REVIEWED]
    if not entries and (detector.ledger.unread or not detector.is_folder or "probabilities" in detector.unused()):
        raise UserError(f"{detector.path} holds no events to score.{detector.unused()}")
    paired = pair(entries, detector.root, NameIndex(references), is_truth=False)
    if paired.absent and not paired.entries:
        examples = f"{'/'.join(paired.absent[0][0])} there, and {'/'.join(next(iter(references)))} here"
        raise UserError(
            f"No recording in {detector.path} has the name of one in {truth.path}: for example, {examples}."
        )
    # Where a detector's files lie among the experts', they alone are the hypothesis.
    chosen = {name: [e for e in found if e.role == Role.DETECTION] or found for name, found in paired.entries.items()}
    return chosen, paired.absent


def _notes(side: _Side, name: Name) -> Entry:
    path = side.recordings[name]
    try:
        return read_notes(open_recording(path), side.ledger)
    except UserError as error:
        return Entry(path, str(path), (name[-1:],), is_sidecar=True, fault=str(error))


def _subjects(references: dict[Name, list[Entry]]) -> dict[Name, str]:
    """Each recording's subject: as its entries state, or from its name or folder, or else the recording itself."""
    stated = {name: next((e.patient for e in entries if e.patient), "") for name, entries in references.items()}
    by_place = {}
    for name in references:
        in_name = SUBJECT.match(name[-1])
        by_place[name] = in_name[0] if in_name else "/".join(name[:-1])
    settled = settle_patients(stated, by_place)
    return {name: SAME_PERSON.get(subject, subject) or "/".join(name) for name, subject in settled.items()}


def _pair_to_score(
    name: Name, subject: str, truth: _Side, labels: FolderLabels, detections: FolderLabels
) -> Pair | None:
    """One recording's true and detected seizures, after checking them. None if it has no annotation."""
    try:
        file = truth.file(name)
    except UserError as error:  # the annotations may do without it, as in a dataset whose signals were not fetched
        if not labels.has_entries(name):
            raise
        truth.ledger.remark(f"{error} Its length is taken from its annotations.")
        file = None
    extent = Extent.of(file) if file else Extent()
    reference = labels.annotation(name, extent, file)
    if reference is None:
        return None
    detected = detections.annotation(name, extent) or Annotation((), "")
    check_lengths(reference.events)
    joined = union(reference.events)
    check_lengths(joined, MARKER_S)
    if any(later.start_s < earlier.stop_s for earlier, later in itertools.pairwise(reference.events)):
        truth.ledger.remark(f"{reference.origin} has seizures that overlap. They count as one, as in training.")
        reference = dataclasses.replace(reference, events=joined)
    ovlp(reference.events, detected.events)  # which refuses detections that overlap each other
    if duration_s := extent.duration_s or reference.duration_s or detected.duration_s:
        check_within((*reference.events, *detected.events), duration_s, name[-1])
    if reference.duration_s and detected.duration_s and int(reference.duration_s) != int(detected.duration_s):
        truth.ledger.remark(
            f"{reference.origin} gives {reference.duration_s:g} s, and {detected.origin} {detected.duration_s:g} s. "
            "SzCORE's own evaluator would count no detections there."
        )
    # The seconds recorded leave out gaps.
    recorded_s = sum(span.stop_s - span.start_s for span in file.spans) if file else duration_s
    if reference.duration_s and recorded_s and abs(reference.duration_s - recorded_s) <= END_TOLERANCE_S:
        recorded_s = reference.duration_s  # as SzCORE's evaluator counts it
    return Pair(subject, reference.events, detected.events, recorded_s)


def _warn(pairs: dict[Name, Pair], left_out: dict[Name, str], missing: list[str], unpaired: list[str]) -> None:
    if left_out:
        reasons = [f"{'/'.join(name)}: {reason}" for name, reason in left_out.items()]
        log.warning("Left out %d recordings:%s", len(left_out), f"{_indented(reasons)}\n{WAY_OUT}")
    if missing:
        log.warning(
            "%d recordings have no hypothesis, which counts as no detections: %s.", len(missing), name_some(missing)
        )
    if unpaired:
        log.warning("%d hypotheses have no reference, and are not scored: %s.", len(unpaired), name_some(unpaired))
    if unknown := ["/".join(name) for name, scored in pairs.items() if scored.recorded_s is None]:
        log.warning(
            "No false-alarm rate: no annotation, nor a recording beside one, gives the length of %s.",
            name_some(unknown, 5),
        )


def _indented(texts: Sequence[str]) -> str:
    return "".join(f"\n  {text}" for text in texts)
