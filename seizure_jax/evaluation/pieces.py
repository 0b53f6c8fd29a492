"""A recording, or the piece of one that falls to a fold, and what was marked in it."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import TypeVar

from seizure_jax.eeg.events import Event, union
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.signals.source import Span
from seizure_jax.evaluation.operating_point import THRESHOLDS, Marked, pair_of
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from seizure_jax.evaluation.scoring import Pair, overlaps

Timed = TypeVar("Timed", Event, Span)
_ROUNDING_S = 1e-6
_OVERHANG_S = 60  # as SzCORE tolerates after a seizure


@dataclasses.dataclass(frozen=True)
class Piece:
    """The whole recording is marked, by the mean of `folds`, and only what lies between the two times counts."""

    recording: Recording
    folds: tuple[int, ...]
    start_s: float = 0
    stop_s: float = math.inf

    def cut(self, items: Iterable[Timed]) -> list[Timed]:
        bounds = ((item, max(item.start_s, self.start_s), min(item.stop_s, self.stop_s)) for item in items)
        return [dataclasses.replace(item, start_s=a, stop_s=b) for item, a, b in bounds if b - a > _ROUNDING_S]

    @property
    def excerpt(self) -> Recording:
        whole = self.recording
        return dataclasses.replace(whole, spans=tuple(self.cut(whole.spans)), seizures=tuple(self.cut(whole.seizures)))

    def marked(self, trace: Trace, marking: PostProcessing) -> Marked:
        whole, excerpt = Marked.at_all_thresholds(self.recording, trace, marking), self.excerpt

        def counts(event: Event) -> bool:
            """The brief overhang of a hit on a seizure beyond the border is no false alarm."""
            is_brief = event.overlap_s(self.start_s, self.stop_s) < _OVERHANG_S
            inside, anywhere = (any(overlaps(s, event) for s in r.seizures) for r in (excerpt, self.recording))
            return inside or not anywhere or not is_brief

        return Marked(excerpt, {value: self.cut(filter(counts, events)) for value, events in whole.events.items()})


@dataclasses.dataclass(frozen=True)
class Outcome:
    """What is kept of a scored recording."""

    marked: Marked
    events: list[Event]  # at the threshold that was chosen
    confidences: list[float]
    background_confidence: float
    delays_s: list[tuple[str, float]]  # for each seizure found, with its type

    @classmethod
    def of(cls, piece: Piece, trace: Trace, marking: PostProcessing) -> "Outcome":
        marked = piece.marked(trace, marking)
        events = marked.events[marking.threshold]
        alarms_s = ((seizure, marking.alarm_s(trace, seizure)) for seizure in marked.recording.seizures)
        delays_s = [(seizure.kind, at_s - seizure.start_s) for seizure, at_s in alarms_s if at_s is not None]
        return cls(
            marked, events, [trace.confidence(event) for event in events], 1 - float(trace.probability.max()), delays_s
        )

    @classmethod
    def joined(cls, parts: Sequence["Outcome"]) -> "Outcome":
        """Of one recording's pieces, in order. An event that runs from one into the next is one event."""
        recording = dataclasses.replace(
            parts[0].marked.recording,
            spans=tuple(span for part in parts for span in part.marked.recording.spans),
            seizures=union(seizure for part in parts for seizure in part.marked.recording.seizures),
        )
        at_each = {t: list(union(event for part in parts for event in part.marked.events[t])) for t in THRESHOLDS}
        rated = [pair for part in parts for pair in zip(part.events, part.confidences, strict=True)]
        events = list(union(event for event, _ in rated))
        confidences = [max(c for own, c in rated if own.overlap_s(event.start_s, event.stop_s)) for event in events]
        background, delays_s = min(part.background_confidence for part in parts), [d for p in parts for d in p.delays_s]
        return cls(Marked(recording, at_each), events, confidences, background, delays_s)

    @property
    def pair(self) -> Pair:
        return pair_of(self.marked.recording, self.events)
