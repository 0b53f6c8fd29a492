"""What a corpus provides, and the two kinds of corpus: long recordings, and short clips of one class each."""

import abc
import collections
import dataclasses
import functools
import logging
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg import segmentation, states
from seizure_jax.eeg.labels.label_table import NO_SEIZURE, SEIZURES, WAY_OUT, read_label_table
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.text.vocabulary import Meaning, Verdict, Vocabulary
from seizure_jax.eeg.recording import Recording, Segment, Skipped
from seizure_jax.eeg.signals.edf import SUFFIXES
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.eeg.signals.preparation import RateGroup, prepare
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.eeg.signals.standardising import Scaling, fit_scaling, standardised
from seizure_jax.errors import UserError, check_choice, name_some
from seizure_jax.files import find_files, normalised_name
from tfds_builders.catalogue import Catalogue
from tfds_builders.labelled import Wanted
from tfds_builders.options import DataOptions
from tfds_builders.tabled import from_rows

log = logging.getLogger(__name__)
Signal = Float[np.ndarray, "time channel"]


class Corpus(abc.ABC):
    """How one corpus is listed and read, and the settings that suit it."""

    name: ClassVar[str]
    tasks: ClassVar[dict[str, tuple[str, ...]]]  # the classes of each `data.task`, the seizure class last
    how_to_get: ClassVar[str]  # advice, for messages about missing files
    # The config keys in which it differs from the defaults, by section: {"data": {...}, "cv": {...}}.
    preset: ClassVar[dict[str, dict[str, Any]]] = {}
    names_channels: ClassVar[bool] = True  # whether its channels have standard names, which other files share
    usual_channels: ClassVar[int] = 0  # of a corpus that brings its own, for planning without its files
    is_synthetic: ClassVar[bool] = False
    names_patients: ClassVar[bool] = True  # whether a patient's name means the same person in every copy of it
    file_names: ClassVar[str] = ""  # a pattern that gives its files away when they are read as a user's own
    physionet: ClassVar[str] = ""  # its name there, if it can be downloaded

    def catalogue(self, options: DataOptions) -> Catalogue:
        """Lists the corpus's segments from its headers and labels, and warns of the recordings that are left out."""
        check_choice(f"On {self.name}, data.task", options.task, self.tasks)
        check_choice("data.labelling", options.labelling, segmentation.LABELLINGS)
        if options.labelling == "dense":
            self._check_dense(options)
        self.check_source(options.source)
        if options.signal.samples(min(options.lengths_s)) < 1:
            raise UserError(f"data.segment_seconds={options.segment_seconds:g} is less than one sample.")
        catalogue = self._catalogue(options)
        catalogue.ledger.log(f"seizure-jax labels {self.name} --source {options.source}")
        way_out = f"\n{WAY_OUT}" if catalogue.skipped and isinstance(self, EdfCorpus) and not options.labels else ""
        if not catalogue.segments:
            reasons = _listed(catalogue.skipped, 10) + way_out
            raise UserError(
                f"{options.source} gives no segments; {len(catalogue.skipped)} recordings were left out.{reasons}"
            )
        # A partial download of a published corpus lacks many files. In a user's folder, names may be misspelt.
        absent = {item.recording: None for item in catalogue.skipped if item.is_absent and self.names_patients}
        others = catalogue.skipped
        if len(absent) > 3:
            log.warning("%d recordings have labels, but their files are absent: %s.", len(absent), name_some(absent, 3))
            others = [item for item in others if item.recording not in absent]
        if others:
            log.warning("Left out %d recordings:%s", len(others), _listed(others) + way_out)
        return catalogue

    def _check_dense(self, options: DataOptions) -> None:
        if not isinstance(self, EdfCorpus):
            raise UserError(f"data.labelling=dense needs long recordings, and {self.name} has clips of one class each.")
        samples = options.segment_seconds * options.signal.rate_hz
        if options.task != "seizure" or options.length_factors != (1,) or abs(samples - round(samples)) > 1e-6:
            raise UserError(
                "data.labelling=dense needs data.task=seizure, data.length_factors=1, and a data.segment_seconds that "
                "is a whole number of samples."
            )

    def default_source(self, cache_dir: Path) -> Path:
        """The corpus's folder when `data.source` is empty. Only a corpus that writes its own files has one."""
        raise UserError(f"No location was given for {self.name}. {self.how_to_get}")

    def check_source(self, source: Path) -> None:
        if not source.is_dir():
            raise UserError(f"{source} {'is not a folder' if source.exists() else 'does not exist'}. {self.how_to_get}")

    def nothing_found(self, source: Path, what: str) -> UserError:
        return UserError(f"{source} holds no {what}. {self.how_to_get}")

    @abc.abstractmethod
    def _catalogue(self, options: DataOptions) -> Catalogue: ...

    @abc.abstractmethod
    def read(
        self, recording: Recording, segments: Sequence[Segment], signal: SignalSpec, unit: str
    ) -> tuple[list[Signal], list[str]]:
        """The segments' signals, and any faults found in them."""


def _listed(skipped: Sequence[Skipped], most: int | None = None) -> str:
    return "".join(f"\n  {item.recording}: {item.reason}" for item in skipped[:most])


def _too_short(recording: Recording, options: DataOptions) -> Skipped | None:
    longest_s = max(span.stop_s - span.start_s for span in recording.spans)
    if options.labelling == "dense":
        return None if longest_s >= 1 else Skipped(recording.name, f"it holds only {longest_s:g} s without a gap.")
    if segmentation.tile((0, longest_s), options.lengths_s[0], options.lengths_s[0]):
        return None
    return Skipped(recording.name, f"its {longest_s:g} s are shorter than one segment of {options.lengths_s[0]:g} s.")


class EdfCorpus(Corpus):
    """A corpus of long recordings with seizure times. They are in EDF, except that `recordings` takes any format."""

    tasks: ClassVar = {
        "seizure": ("background", "seizure"),
        "states": ("interictal", "preictal", "ictal"),
        "preictal_ictal": ("preictal", "ictal"),
    }

    @abc.abstractmethod
    def scan(self, options: DataOptions, ledger: Ledger) -> Iterator[Recording | Skipped]:
        """Each recording with its labels, or the reason that it has none. One with labels may be skipped as well."""

    @abc.abstractmethod
    def wanted(self, options: DataOptions, ledger: Ledger) -> list[Wanted]:
        """Its recordings' files and names, found without reading any label."""

    def with_labels(self, options: DataOptions, ledger: Ledger) -> list[Recording | Skipped]:
        """As `scan`; or, if there is a label table, by that alone."""
        if not options.labels:
            try:
                return list(self.scan(options, ledger))
            except UserError as error:
                raise (UserError(f"{error} {WAY_OUT}") if ledger.used else error) from None
        table, wanted = Path(options.labels), self.wanted(options, ledger)
        rows = read_label_table(table)
        ledger.used |= {table, *(item.path for item in wanted)}
        for row in (row for row in rows if row.label in (*SEIZURES, NO_SEIZURE)):
            ledger.count(row.label, Meaning(Verdict.SEIZURE if row.seizure else Verdict.BACKGROUND), table)
        return list(from_rows(wanted, rows, options.source, table))

    def edf_files(self, source: Path) -> list[Path]:
        paths = find_files(source, *SUFFIXES)
        if not paths:
            raise self.nothing_found(source, "EDF or BDF files")
        return paths

    def _catalogue(self, options: DataOptions) -> Catalogue:
        ledger = Ledger(Vocabulary(options.seizure_labels, options.ignore_labels), options.doubt_names)
        found = self.with_labels(options, ledger)
        labelled = [item for item in found if isinstance(item, Recording)]
        recordings = _of_subject(labelled, options.subject)
        _check_unique(recordings)
        of_other_subjects = {item.name for item in labelled} - {item.name for item in recordings}
        skipped = {item.recording: item for item in found if isinstance(item, Skipped)}
        skipped = {name: item for name, item in skipped.items() if name not in of_other_subjects}
        for recording in recordings:
            if recording.name in skipped:
                continue
            if fault := _too_short(recording, options) or _unreadable(recording, options):
                skipped[recording.name] = fault

        classes = self.tasks[options.task]
        by_patient = collections.defaultdict(list)
        for recording in recordings:
            by_patient[recording.patient].append(recording)
        segments: list[Segment] = []
        for seconds in options.lengths_s:
            for of_patient in by_patient.values():
                if options.task == "seizure":
                    for recording in of_patient:
                        segments += segmentation.cut(recording, seconds, options.labelling)
                else:  # a skipped recording's seizures still make the time around them preictal
                    segments += states.cut_states(of_patient, seconds, classes)
        order = {recording.name: index for index, recording in enumerate(recordings)}
        segments = [segment for segment in segments if segment.recording not in skipped]
        segments.sort(key=lambda segment: (order[segment.recording], segment.start_s))
        is_dense = options.labelling == "dense"
        return Catalogue(classes, options.signal, recordings, segments, list(skipped.values()), ledger, is_dense)

    def read(
        self, recording: Recording, segments: Sequence[Segment], signal: SignalSpec, unit: str
    ) -> tuple[list[Signal], list[str]]:
        reader = SignalReader(open_recording(recording.path), signal, unit)
        if signal.standardise_recording:
            reader.scaling = _scaling(recording, recording.path.stat().st_mtime_ns, signal, unit)
        signals = reader.read_segments([(s.start_s, s.seconds) for s in segments])
        return signals, [doubt for doubt in reader.doubts() if doubt != reader.file.warning]  # the scan gave that one


@functools.lru_cache(maxsize=1)
def _scaling(recording: Recording, _modified_ns: int, signal: SignalSpec, unit: str) -> Scaling:
    """Kept from one shard to the next, since a long recording fills many."""
    return SignalReader(open_recording(recording.path), signal, unit).scaling


def _unreadable(recording: Recording, options: DataOptions) -> Skipped | None:
    try:
        SignalReader(open_recording(recording.path), options.signal, options.unit)
    except UserError as error:
        return Skipped(recording.name, str(error))
    return None


def _of_subject(recordings: list[Recording], subject: str) -> list[Recording]:
    if not subject:
        return recordings
    chosen = [recording for recording in recordings if normalised_name(recording.patient) == normalised_name(subject)]
    if recordings and not chosen:
        raise UserError(
            f"data.subject={subject} is none of the patients: {name_some(sorted({r.patient for r in recordings}))}."
        )
    return chosen


def _check_unique(recordings: Sequence[Recording]) -> None:
    seen: dict[str, Recording] = {}
    for recording in recordings:
        first = seen.setdefault(normalised_name(recording.name), recording)
        if first is not recording:
            raise UserError(f"{first.path} and {recording.path} both hold {recording.name}. Remove or rename one.")


@dataclasses.dataclass(frozen=True)
class Clip:
    recording: Recording
    label: int
    seizure: str = ""  # names the seizure that it is from

    def cut(self, seconds: float) -> list[Segment]:
        """Consecutive segments of this length, all with the clip's label."""
        name, patient = self.recording.name, self.recording.patient
        seizure_s = seconds if self.recording.seizures else 0.0
        return [
            Segment(name, patient, start_s, seconds, self.label, self.seizure, seizure_s=seizure_s)
            for start_s in segmentation.tile((0, self.recording.recorded_s), seconds, seconds)
        ]


class ClipCorpus(Corpus):
    """A corpus of short clips, each of one class throughout, with channels of its own."""

    names_channels = False

    @abc.abstractmethod
    def scan(self, options: DataOptions) -> tuple[tuple[str, ...], list[Clip]]:
        """The channel names and the clips."""

    @abc.abstractmethod
    def load(self, recording: Recording) -> tuple[Float[np.ndarray, "channel time"], Fraction]:
        """A clip's samples and their rate."""

    def _catalogue(self, options: DataOptions) -> Catalogue:
        if options.signal.channels or options.signal.common_average:
            raise UserError(f"{self.name} has its own channels, so data.channels and data.common_average do not apply.")
        channels, clips = self.scan(options)
        _check_unique([clip.recording for clip in clips])
        segments, skipped = [], []
        for clip in clips:
            for seconds in options.lengths_s:
                segments += clip.cut(seconds)
            if fault := _too_short(clip.recording, options):
                skipped.append(fault)
        signal = dataclasses.replace(options.signal, channels=channels)
        return Catalogue(self.tasks[options.task], signal, [clip.recording for clip in clips], segments, skipped)

    def read(
        self, recording: Recording, segments: Sequence[Segment], signal: SignalSpec, unit: str
    ) -> tuple[list[Signal], list[str]]:
        samples, rate_hz = self.load(recording)
        faults = []
        bad = ~(np.abs(samples) < np.finfo(np.float32).max)  # NaN too
        if bad.any():
            faults.append(f"{bad.sum()} samples are not finite, and are read as 0")
            samples = np.where(bad, 0, samples)
        if flat := [name for name, row in zip(signal.channels, samples, strict=True) if not np.ptp(row)]:
            faults.append(f"flat in {name_some(flat, 6)}")
        if signal.remove_mean:
            samples = samples - samples.mean(axis=1, keepdims=True)
        groups = [RateGroup(lambda start, stop: samples[:, start:stop], samples.shape[1], rate_hz)]
        if signal.standardise_recording:
            prepared = standardised(groups, fit_scaling([groups], signal.rate_hz), signal.rate_hz)
        else:
            prepared = prepare(groups, signal)
        signals = []
        for segment in segments:
            first = signal.samples(segment.start_s)
            signals.append(prepared(first, first + signal.samples(segment.seconds)).T.astype(np.float32))
        return signals, faults
