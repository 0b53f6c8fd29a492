"""What a file says about one recording, before it is held against that recording."""

import dataclasses
import datetime
import enum
from pathlib import Path

from seizure_jax.eeg.labels.names import Name
from seizure_jax.eeg.labels.text.times import Moment, Time
from seizure_jax.eeg.labels.text.vocabulary import Meaning
from seizure_jax.errors import UserError


class NotLabels(UserError):
    """The file is of no form that holds labels."""


@dataclasses.dataclass(frozen=True)
class Mark:
    """A row or a note that is a seizure, or might be. With no stop and no duration, it marks an instant."""

    meaning: Meaning
    origin: str
    start: Time
    stop: Time | None = None
    duration_s: float | None = None
    label: str = ""  # for messages; empty for a note, which may name the patient
    dates: tuple[datetime.date, ...] = ()  # from a date column: the event's day, or perhaps the recording's


class Role(enum.Enum):
    LABELS = enum.auto()
    REVIEWED = enum.auto()  # saved by the review page
    RATING = enum.auto()  # one of several experts' opinions, which need not agree
    DETECTION = enum.auto()
    UNREADABLE = enum.auto()  # a whole file, which may have listed any recordings
    BARE = enum.auto()  # one background row in SzCORE's columns: an expert's file, or version 0.1's `detect`


@dataclasses.dataclass(frozen=True)
class Entry:
    path: Path
    origin: str
    names: tuple[Name, ...]  # what the recording may be called, the likeliest first
    marks: tuple[Mark, ...] = ()
    is_sidecar: bool = False  # it is named after its recording, and is not a list of several
    patient: str = ""
    duration_s: float | None = None
    start: Moment | None = None  # of the recording
    trusts_header: bool = False  # over `start`, if the two differ
    is_mnes: bool = False  # in the columns that MNE saves
    is_free_text: bool = False  # its labels are remarks, and not a set of categories
    is_understood: bool = True  # at least one of its labels is, or it has none
    is_about_seizures: bool = True  # a list of artefacts alone does not contradict a seizure
    has_row_per_channel: bool = False
    role: Role = Role.LABELS
    fault: str = ""  # why it could not be read
    salvaged: tuple[Mark, ...] = ()  # what could be read despite the fault, for the user to check
    further_faults: tuple[str, ...] = ()  # of its other rows

    def in_doubt(self, fault: str) -> "Entry":
        return dataclasses.replace(self, marks=(), fault=fault, salvaged=self.marks + self.salvaged)
