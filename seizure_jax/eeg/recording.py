"""A labelled recording, and a piece cut from one."""

import dataclasses
import datetime
from pathlib import Path

from seizure_jax.eeg.events import MARKER_S, Annotation, Event, check_lengths, check_within, union
from seizure_jax.eeg.signals.source import Source, Span

ABSENT = "the file is absent"


@dataclasses.dataclass(frozen=True)
class Recording:
    """A recording's place, times and seizures, without its signal."""

    name: str
    patient: str
    path: Path
    spans: tuple[Span, ...]
    seizures: tuple[Event, ...] = ()
    start: datetime.datetime | None = None
    split: str = "train"  # the corpus's own, where it has any
    member: str = ""  # its name inside `path`, if that is an archive
    files: tuple[Path, ...] = ()  # all that it consists of, where that is more than `path`
    labelled_by: str = dataclasses.field(default="", compare=False)  # where its labels came from

    @classmethod
    def from_edf(
        cls, file: Source, annotation: Annotation, name: str, patient: str, split: str = "train"
    ) -> "Recording":
        """Describes an open recording of any format, after checking that its seizures lie within it."""
        check_lengths(annotation.events)
        check_lengths(seizures := union(annotation.events), MARKER_S)
        check_within(annotation.events, file.duration_s, file.path)
        files = file.files if len(file.files) > 1 else ()
        return cls(
            name,
            patient,
            file.path,
            file.spans,
            seizures,
            file.start,
            split,
            files=files,
            labelled_by=annotation.origin,
        )

    @property
    def recorded_s(self) -> float:
        return sum(span.stop_s - span.start_s for span in self.spans)


@dataclasses.dataclass(frozen=True, slots=True)
class Segment:
    """A labelled piece of a recording: one example for a network."""

    recording: str
    patient: str
    start_s: float
    seconds: float
    label: int  # an index into the task's classes, of which the seizure class is the last
    seizure: str = ""  # names the seizure that it shows or precedes
    seizure_type: str = ""
    seizure_s: float = 0.0  # how much of it is seizure
    split: str = "train"


@dataclasses.dataclass(frozen=True, slots=True)
class Content:
    """What a segment of a dense dataset holds, in seconds from its start."""

    recorded_s: float  # the rest is padding, after its recording or before a gap
    seizures_s: tuple[tuple[float, float], ...] = ()  # the start and stop of each seizure's piece


@dataclasses.dataclass(frozen=True)
class Skipped:
    """A recording that is left out, and why."""

    recording: str
    reason: str

    @property
    def is_absent(self) -> bool:
        """Whether it has labels and no file, as after a partial download."""
        return ABSENT in self.reason
