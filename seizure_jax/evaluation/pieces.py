"""The stretch of a recording that a fold is scored on, and what was detected in it."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import TypeVar

from seizure_jax.eeg.events import Event, union
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.signals.source import Span
from seizure_jax.evaluation.operating_point import THRESHOLDS, DetectionsByThreshold, pair_of
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from seizure_jax.evaluation.scoring import Pair, overlaps

Timed = TypeVar("Timed", Event, Span)
_ROUNDING_S = 1e-6
_OVERHANG_S = 60  # as SzCORE tolerates after a seizure


@dataclasses.dataclass(frozen=True)
class Piece:
    """A stretch of a recording, by default all of it, and the folds whose mean probability is scored there.

    Detection still reads the whole recording, and its events are then cut to the stretch.
    """

    recording: Recording
    folds: tuple[int, ...]
    start_s: float = 0
    stop_s: float = math.inf

    def cut(self, items: Iterable[Timed]) -> list[Timed]:
        """What lies within the stretch of each event or span."""
        within = []
        for item in items:
            start_s, stop_s = max(item.start_s, self.start_s), min(item.stop_s, self.stop_s)
            if stop_s - start_s > _ROUNDING_S:
                within.append(dataclasses.replace(item, start_s=start_s, stop_s=stop_s))
        return within

    @property
    def excerpt(self) -> Recording:
        """The recording, with only the time and the seizures that lie within the stretch."""
        whole = self.recording
        return dataclasses.replace(whole, spans=tuple(self.cut(whole.spans)), seizures=tuple(self.cut(whole.seizures)))

    def marked(self, trace: Trace, post_processing: PostProcessing) -> DetectionsByThreshold:
        """The detections within the stretch at every threshold, from the whole recording's probabilities."""
        excerpt = self.excerpt

        def is_overhang(event: Event) -> bool:
            """Whether it found a seizure beyond the border, and only briefly reaches in. That is no false alarm."""
            hits_any = any(overlaps(seizure, event) for seizure in self.recording.seizures)
            hits_within = any(overlaps(seizure, event) for seizure in excerpt.seizures)
            return hits_any and not hits_within and event.overlap_s(self.start_s, self.stop_s) < _OVERHANG_S

        within = {}
        for threshold, events in DetectionsByThreshold.at_all_thresholds(
            self.recording, trace, post_processing
        ).events.items():
            within[threshold] = self.cut(event for event in events if not is_overhang(event))
        return DetectionsByThreshold(excerpt, within)


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What was detected in a test recording or a piece of one: all that is kept once its probabilities are dropped.

    Attributes:
        marked: The detections at every threshold.
        events: Those at the chosen threshold.
        confidences: Each of those events' mean probability.
        background_confidence: One minus the highest probability.
        delays_s: For each seizure found, its type and the time from its onset to the earliest alarm.
    """

    marked: DetectionsByThreshold
    events: list[Event]
    confidences: list[float]
    background_confidence: float
    delays_s: list[tuple[str, float]]

    @classmethod
    def of(cls, piece: Piece, trace: Trace, post_processing: PostProcessing) -> "Outcome":
        marked = piece.marked(trace, post_processing)
        events = marked.events[post_processing.threshold]
        delays_s = []
        for seizure in marked.recording.seizures:
            alarm_s = post_processing.alarm_s(trace, seizure)
            if alarm_s is not None:
                delays_s.append((seizure.kind, alarm_s - seizure.start_s))
        confidences = [trace.confidence(event) for event in events]
        return cls(marked, events, confidences, 1 - float(trace.probability.max()), delays_s)

    @classmethod
    def joined(cls, outcomes: Sequence["Outcome"]) -> "Outcome":
        """One outcome from those of a recording's pieces, in order. An event that crosses a border is one event."""
        excerpts = [outcome.marked.recording for outcome in outcomes]
        recording = dataclasses.replace(
            excerpts[0],
            spans=tuple(span for excerpt in excerpts for span in excerpt.spans),
            seizures=union(seizure for excerpt in excerpts for seizure in excerpt.seizures),
        )
        by_threshold = {}
        for threshold in THRESHOLDS:
            by_threshold[threshold] = list(union(e for outcome in outcomes for e in outcome.marked.events[threshold]))

        fragments: list[tuple[Event, float]] = []
        for outcome in outcomes:
            fragments += zip(outcome.events, outcome.confidences, strict=True)

        def confidence(event: Event) -> float:
            return max(value for fragment, value in fragments if fragment.overlap_s(event.start_s, event.stop_s))

        events = list(union(fragment for fragment, _ in fragments))
        return cls(
            marked=DetectionsByThreshold(recording, by_threshold),
            events=events,
            confidences=[confidence(event) for event in events],
            background_confidence=min(outcome.background_confidence for outcome in outcomes),
            delays_s=[delay for outcome in outcomes for delay in outcome.delays_s],
        )

    @property
    def pair(self) -> Pair:
        return pair_of(self.marked.recording, self.events)
