"""Seizures as spans of time."""

import dataclasses
from collections.abc import Iterable, Sequence

from seizure_jax.errors import UserError

MAX_RECORDING_S = 366 * 86400
# Annotations round their times, often to whole seconds.
END_TOLERANCE_S = 1.0
# Many formats give a marker the length of one sample.
MARKER_S = 0.02

FOCAL, GENERALISED, UNTYPED = "focal", "generalised", "untyped"


@dataclasses.dataclass(frozen=True, order=True)
class Event:
    """A seizure over [start_s, stop_s), in seconds from the recording's first sample."""

    start_s: float
    stop_s: float
    kind: str = UNTYPED
    origin: str = dataclasses.field(default="an event", compare=False)  # the file and line, for messages

    def __post_init__(self) -> None:
        if self.stop_s < self.start_s:
            raise UserError(
                f"{self.origin}: the event ends at {self.stop_s:g} s, before its start at {self.start_s:g} s."
            )
        if not 0 <= self.start_s <= self.stop_s <= MAX_RECORDING_S:
            raise UserError(f"{self.origin}: {self.start_s:g} to {self.stop_s:g} s lies outside any recording.")

    def overlap_s(self, start_s: float, stop_s: float) -> float:
        return max(0.0, min(self.stop_s, stop_s) - max(self.start_s, start_s))


@dataclasses.dataclass(frozen=True)
class Annotation:
    """What one source says about one recording. No events means that it is known to be seizure-free."""

    events: tuple[Event, ...]
    origin: str
    duration_s: float | None = None
    patient: str = ""


def union(events: Iterable[Event]) -> tuple[Event, ...]:
    """Joins the events that overlap or touch. A joined event has the kind and origin of its first."""
    joined: list[Event] = []
    for event in sorted(events):
        if joined and event.start_s <= joined[-1].stop_s:
            joined[-1] = dataclasses.replace(joined[-1], stop_s=max(joined[-1].stop_s, event.stop_s))
        else:
            joined.append(event)
    return tuple(joined)


def with_kinds(events: Sequence[Event], typed: Sequence[Event]) -> tuple[Event, ...]:
    """Gives each event the kind of the typed event that overlaps it most."""

    def typed_as(event: Event) -> Event:
        best = max(typed, key=lambda other: other.overlap_s(event.start_s, event.stop_s), default=event)
        return dataclasses.replace(event, kind=best.kind) if best.overlap_s(event.start_s, event.stop_s) else event

    return tuple(map(typed_as, events))


def check_within(events: Iterable[Event], duration_s: float, recording: object) -> None:
    for event in events:
        if event.start_s >= duration_s or event.stop_s > duration_s + END_TOLERANCE_S:
            raise UserError(
                f"{event.origin}: the event at {event.start_s:g} to {event.stop_s:g} s lies past the end of "
                f"{recording}, which holds {duration_s:g} s. Times count from the start of the recording; "
                "if they do, the file may be cut short."
            )


def check_lengths(events: Iterable[Event], least_s: float = 0) -> None:
    for event in events:
        if event.stop_s - event.start_s <= least_s:
            raise UserError(f"{event.origin}: the seizure at {event.start_s:g} s has no length. Give it an end.")
