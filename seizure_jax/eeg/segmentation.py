"""Cutting a recording into seizure and background segments. No segment crosses a gap."""

import bisect
import dataclasses
import math
from collections.abc import Iterator, Sequence

from seizure_jax.eeg.events import Event
from seizure_jax.eeg.recording import Content, Recording, Segment

LABELLINGS = ("exact", "published", "inside", "dense")
_ROUNDING_S = 1e-6
_LEAST_LEFTOVER_S = 0.1  # that gets a dense segment of its own

Interval = tuple[float, float]


def cut(recording: Recording, seconds: float, labelling: str) -> list[Segment]:
    """A recording's segments, with label 1 for seizure and 0 for background. `labelling` is one of these:

    exact: consecutive segments, positive if they hold any seizure. A leftover that holds seizure
        becomes a last segment that overlaps the one before.
    published: as the IndRNN papers' tables were made. Seizures start a second earlier, and leftovers are dropped.
    inside: segments wholly inside one label, a third of a length apart in seizures.
    dense: consecutive segments that hold all of the recording. Before a gap or the end, the last one is padded.
    """
    seizures = recording.seizures
    if labelling == "published":
        seizures = tuple(dataclasses.replace(event, start_s=max(0.0, event.start_s - 1)) for event in seizures)
    starts: list[float] = []
    for span in recording.spans:
        if labelling == "dense":
            starts += tile((span.start_s, span.stop_s + seconds - _LEAST_LEFTOVER_S), seconds, seconds)
        elif labelling == "inside":
            marked = [(event.start_s, event.stop_s) for event in seizures]
            for part in subtract((span.start_s, span.stop_s), marked):
                starts += tile(part, seconds, seconds)
            for start_s, stop_s in marked:
                starts += tile((max(start_s, span.start_s), min(stop_s, span.stop_s)), seconds, seconds / 3)
        elif grid := tile((span.start_s, span.stop_s), seconds, seconds):
            starts += grid
            if labelling == "exact" and _touched(seizures, grid[-1] + seconds, span.stop_s):
                starts.append(span.stop_s - seconds)
    return list(_labelled(recording, seizures, sorted(starts), seconds))


def content_of(recording: Recording, segment: Segment) -> Content:
    """How much of a segment is recorded, and where its seizures are."""
    start_s, stop_s = segment.start_s, _recorded_until(recording, segment.start_s, segment.seconds)
    seizures = (recording.seizures[index] for index in _touched(recording.seizures, start_s, stop_s))
    pieces = ((max(event.start_s, start_s) - start_s, min(event.stop_s, stop_s) - start_s) for event in seizures)
    return Content(stop_s - start_s, tuple(pieces))


def seizure_name(recording: Recording, index: int) -> str:
    return f"{recording.name}#{index + 1}"


def tile(interval: Interval, seconds: float, stride_s: float) -> list[float]:
    """The starts of the segments that fit in an interval."""
    count = math.floor((interval[1] - interval[0] - seconds + _ROUNDING_S) / stride_s) + 1
    return [round(interval[0] + k * stride_s, 9) for k in range(count)]


def subtract(interval: Interval, holes: Sequence[Interval]) -> list[Interval]:
    """What is left of an interval outside the holes."""
    position, end = interval
    parts = []
    for start, stop in sorted(holes):
        if position < min(start, end):
            parts.append((position, min(start, end)))
        position = max(position, stop)
    return [*parts, (position, end)] if position < end else parts


def _recorded_until(recording: Recording, start_s: float, seconds: float) -> float:
    """Where a segment's signal ends: with the segment; or, for a padded one, with its span."""
    span = recording.spans[bisect.bisect(recording.spans, start_s + _ROUNDING_S, key=lambda span: span.start_s) - 1]
    return span.stop_s if span.stop_s < start_s + seconds - _ROUNDING_S else start_s + seconds


def _touched(seizures: Sequence[Event], start_s: float, stop_s: float) -> list[int]:
    return [index for index, event in enumerate(seizures) if event.overlap_s(start_s, stop_s) > _ROUNDING_S]


def _labelled(
    recording: Recording, seizures: Sequence[Event], starts: list[float], seconds: float
) -> Iterator[Segment]:
    named_after: dict[int, int] = {}  # seizures that share a segment share a name, and so stay in one split
    for start_s in starts:
        stop_s = _recorded_until(recording, start_s, seconds)
        touched = _touched(seizures, start_s, stop_s)
        if not touched:
            yield Segment(recording.name, recording.patient, start_s, seconds, 0, split=recording.split)
            continue
        first = named_after.get(touched[0], touched[0])
        named_after.update(dict.fromkeys(touched, first))
        seizure_s = sum(seizures[index].overlap_s(start_s, stop_s) for index in touched)
        name, kind = seizure_name(recording, first), seizures[touched[0]].kind
        yield Segment(recording.name, recording.patient, start_s, seconds, 1, name, kind, seizure_s, recording.split)
