"""A labelled recording, and a piece cut from one."""

import dataclasses
import datetime
from pathlib import Path

from seizure_jax.eeg.events import Annotation, Event, check_lengths, check_within, union
from seizure_jax.eeg.signals.edf import EdfFile, Span


@dataclasses.dataclass(frozen=True)
class Recording:
    name: str
    patient: str
    path: Path
    spans: tuple[Span, ...]
    seizures: tuple[Event, ...] = ()
    start: datetime.datetime | None = None
    split: str = "train"  # the corpus's own, where it has any
    member: str = ""  # its name inside `path`, if that is an archive

    @classmethod
    def from_edf(
        cls, file: EdfFile, annotation: Annotation, name: str, patient: str, split: str = "train"
    ) -> "Recording":
        check_lengths(annotation.events)
        check_within(annotation.events, file.duration_s, file.path)
        return cls(name, patient, file.path, file.spans, union(annotation.events), file.header.start, split)

    @property
    def recorded_s(self) -> float:
        return sum(span.stop_s - span.start_s for span in self.spans)


@dataclasses.dataclass(frozen=True, slots=True)
class Segment:
    recording: str
    patient: str
    start_s: float
    seconds: float
    label: int  # an index into the task's classes, of which the seizure class is the last
    seizure: str = ""  # names the seizure that it shows or precedes
    seizure_type: str = ""
    seizure_s: float = 0.0  # how much of it is seizure
    split: str = "train"


@dataclasses.dataclass(frozen=True)
class Skipped:
    recording: str
    reason: str
