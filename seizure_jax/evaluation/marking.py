"""From a recording's probabilities to its seizures."""

import dataclasses

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg.events import Event

_ROUNDING_S = 1e-6


@dataclasses.dataclass(frozen=True)
class Trace:
    """The probability of seizure in each stretch of time, in order. A gap in the recording has no stretch."""

    start_s: Float[np.ndarray, " stretch"]
    stop_s: Float[np.ndarray, " stretch"]
    probability: Float[np.ndarray, " stretch"]
    channel_weights: Float[np.ndarray, "stretch channel"] | None = None

    def during(self, event: Event) -> slice:
        return slice(*np.searchsorted(self.start_s, [event.start_s - _ROUNDING_S, event.stop_s - _ROUNDING_S]))

    def confidence(self, event: Event) -> float:
        return float(self.probability[self.during(event)].mean())


@dataclasses.dataclass(frozen=True)
class Marking:
    """The `detect.*` config keys."""

    threshold: float
    min_seconds: float
    gap_seconds: float

    def mark(self, trace: Trace) -> list[Event]:
        """Runs at or above the threshold. A kept run absorbs those that start soon after it; other short ones drop."""
        above = np.flatnonzero(trace.probability >= self.threshold)
        if not len(above):
            return []
        start_s, stop_s = trace.start_s[above], trace.stop_s[above]
        firsts = np.flatnonzero(np.r_[True, start_s[1:] > stop_s[:-1] + _ROUNDING_S])
        gaps_before = np.cumsum(np.r_[0, trace.start_s[1:] > trace.stop_s[:-1] + _ROUNDING_S])[above]
        events: list[Event] = []
        kept_after_gaps = -1  # no event reaches across a gap in the recording
        for first, last in zip(firsts, np.r_[firsts[1:], len(above)] - 1, strict=True):
            if gaps_before[first] == kept_after_gaps and start_s[first] - events[-1].stop_s < self.gap_seconds:
                events[-1] = Event(events[-1].start_s, float(stop_s[last]))
            elif stop_s[last] - start_s[first] >= self.min_seconds - _ROUNDING_S:
                events.append(Event(float(start_s[first]), float(stop_s[last])))
                kept_after_gaps = gaps_before[first]
        return events
