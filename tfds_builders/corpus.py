"""What a corpus provides, and the two kinds of corpus: long recordings, and short clips of one class each."""

import abc
import collections
import dataclasses
import logging
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg import segmentation, states
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.text.vocabulary import Vocabulary
from seizure_jax.eeg.recording import Recording, Segment, Skipped
from seizure_jax.eeg.signals.edf import SUFFIXES
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.eeg.signals.preparation import Part, prepare
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.errors import UserError, check_choice, name_some
from seizure_jax.files import find_files, normalised_name
from tfds_builders.catalogue import Catalogue
from tfds_builders.options import DataOptions

log = logging.getLogger(__name__)
Signal = Float[np.ndarray, "time channel"]


class Corpus(abc.ABC):
    name: ClassVar[str]
    tasks: ClassVar[dict[str, tuple[str, ...]]]  # the classes of each, the seizure class last
    how_to_get: ClassVar[str]
    # The config keys in which it differs from the defaults, by section: {"data": {...}, "cv": {...}}.
    preset: ClassVar[dict[str, dict[str, Any]]] = {}
    names_channels: ClassVar[bool] = True  # whether its channels have standard names, which other files share
    usual_channels: ClassVar[int] = 0  # of a corpus that brings its own, for planning without its files
    is_synthetic: ClassVar[bool] = False
    names_patients: ClassVar[bool] = True  # whether a patient's name means the same person in every copy of it
    physionet: ClassVar[str] = ""  # its name there, if it can be downloaded

    def catalogue(self, options: DataOptions) -> Catalogue:
        check_choice(f"On {self.name}, data.task", options.task, self.tasks)
        check_choice("data.labelling", options.labelling, segmentation.LABELLINGS)
        self.check_source(options.source)
        if options.signal.samples(min(options.lengths_s)) < 1:
            raise UserError(f"data.segment_seconds={options.segment_seconds:g} is less than one sample.")
        catalogue = self._catalogue(options)
        catalogue.ledger.log(f"seizure-jax labels {self.name} --source {options.source}")
        if not catalogue.segments:
            reasons = _listed(catalogue.skipped, 10)
            raise UserError(
                f"{options.source} gives no segments; {len(catalogue.skipped)} recordings were left out.{reasons}"
            )
        if catalogue.skipped:
            log.warning("Left out %d recordings:%s", len(catalogue.skipped), _listed(catalogue.skipped))
        return catalogue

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
    return "".join(f"\n  {each.recording}: {each.reason}" for each in skipped[:most])


def _too_short(recording: Recording, options: DataOptions) -> Skipped | None:
    longest_s = max(span.stop_s - span.start_s for span in recording.spans)
    if segmentation.tile((0, longest_s), options.lengths_s[0], options.lengths_s[0]):
        return None
    return Skipped(recording.name, f"its {longest_s:g} s are shorter than one segment of {options.lengths_s[0]:g} s.")


class EdfCorpus(Corpus):
    """Long recordings: in EDF, or for `recordings` in any format."""

    tasks: ClassVar = {
        "seizure": ("background", "seizure"),
        "states": ("interictal", "preictal", "ictal"),
        "preictal_ictal": ("preictal", "ictal"),
    }

    @abc.abstractmethod
    def scan(self, options: DataOptions, ledger: Ledger) -> Iterator[Recording | Skipped]:
        """Each recording with its labels, or the reason that it has none. One with labels may be skipped as well."""

    def edf_files(self, source: Path) -> list[Path]:
        paths = find_files(source, *SUFFIXES)
        if not paths:
            raise self.nothing_found(source, "EDF or BDF files")
        return paths

    def _catalogue(self, options: DataOptions) -> Catalogue:
        ledger = Ledger(Vocabulary(options.seizure_labels, options.ignore_labels))
        found = list(self.scan(options, ledger))
        recordings = _of_subject([item for item in found if isinstance(item, Recording)], options.subject)
        _check_unique(recordings)
        others = {item.name for item in found if isinstance(item, Recording)} - {r.name for r in recordings}
        skipped = {item.recording: item for item in found if isinstance(item, Skipped) and item.recording not in others}
        for recording in recordings:
            if recording.name not in skipped and (
                fault := _too_short(recording, options) or _unreadable(recording, options)
            ):
                skipped[recording.name] = fault

        classes = self.tasks[options.task]
        by_patient = collections.defaultdict(list)
        for recording in recordings:
            by_patient[recording.patient].append(recording)
        segments: list[Segment] = []
        for seconds in options.lengths_s:
            for theirs in by_patient.values():
                if options.task == "seizure":
                    segments += (s for r in theirs for s in segmentation.cut(r, seconds, options.labelling))
                else:  # a skipped recording's seizures still make the time around them preictal
                    segments += states.cut_states(theirs, seconds, classes)
        order = {recording.name: index for index, recording in enumerate(recordings)}
        segments = sorted(
            (s for s in segments if s.recording not in skipped), key=lambda s: (order[s.recording], s.start_s)
        )
        return Catalogue(classes, options.signal, recordings, segments, list(skipped.values()), ledger)

    def read(
        self, recording: Recording, segments: Sequence[Segment], signal: SignalSpec, unit: str
    ) -> tuple[list[Signal], list[str]]:
        reader = SignalReader(open_recording(recording.path), signal, unit)
        signals = reader.read_segments([(s.start_s, s.seconds) for s in segments])
        return signals, [doubt for doubt in reader.doubts() if doubt != reader.file.warning]  # the scan gave that one


def _unreadable(recording: Recording, options: DataOptions) -> Skipped | None:
    try:
        SignalReader(open_recording(recording.path), options.signal, options.unit)
    except UserError as error:
        return Skipped(recording.name, str(error))
    return None


def _of_subject(recordings: list[Recording], subject: str) -> list[Recording]:
    theirs = [
        recording
        for recording in recordings
        if not subject or normalised_name(recording.patient) == normalised_name(subject)
    ]
    if recordings and not theirs:
        raise UserError(
            f"data.subject={subject} is none of the patients: {name_some(sorted({r.patient for r in recordings}))}."
        )
    return theirs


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
    seizure: str = ""


class ClipCorpus(Corpus):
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
        segments = [
            Segment(r.name, r.patient, start_s, seconds, clip.label, clip.seizure, seizure_s=seconds * bool(r.seizures))
            for clip in clips
            for r in [clip.recording]
            for seconds in options.lengths_s
            for start_s in segmentation.tile((0, r.recorded_s), seconds, seconds)
        ]
        skipped = [fault for clip in clips if (fault := _too_short(clip.recording, options))]
        signal = dataclasses.replace(options.signal, channels=channels)
        return Catalogue(self.tasks[options.task], signal, [clip.recording for clip in clips], segments, skipped)

    def read(
        self, recording: Recording, segments: Sequence[Segment], signal: SignalSpec, unit: str
    ) -> tuple[list[Signal], list[str]]:
        samples, rate_hz = self.load(recording)
        faults = []
        if (bad := ~(np.abs(samples) < np.finfo(np.float32).max)).any():
            faults.append(f"{bad.sum()} samples are not finite, and are read as 0")
            samples = np.where(bad, 0, samples)
        if flat := [name for name, row in zip(signal.channels, samples, strict=True) if not np.ptp(row)]:
            faults.append(f"flat in {name_some(flat, 6)}")
        if signal.remove_mean:
            samples = samples - samples.mean(axis=1, keepdims=True)
        prepared = prepare([Part(lambda start, stop: samples[:, start:stop], samples.shape[1], rate_hz)], signal)
        bounds = [(first := signal.samples(s.start_s), first + signal.samples(s.seconds)) for s in segments]
        return [prepared(*each).T.astype(np.float32) for each in bounds], faults
