"""Post-processing: smoothing a recording's probabilities, and turning them into seizure events."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from seizure_jax.config.schema import KEYS, DetectConfig
from seizure_jax.eeg.events import Event

_ROUNDING_S = 1e-6

Seconds = Float[np.ndarray, " window"]
Windows = Int[np.ndarray, " window"]


@dataclasses.dataclass(frozen=True)
class Trace:
    """The probability of seizure in each window, in order. Windows may overlap; a gap in the recording has none."""

    start_s: Seconds
    stop_s: Seconds
    probability: Float[np.ndarray, " window"]
    lookahead_s: float = 0.0  # how much signal past a window's end its probability depends on

    @functools.cached_property
    def middle_s(self) -> Seconds:
        return (self.start_s + self.stop_s) / 2

    def gaps_before(self) -> Windows:
        """For each window, how many gaps come before it."""
        return np.cumsum(self.start_s > np.r_[np.inf, self.stop_s[:-1]] + _ROUNDING_S)

    def cells(self) -> tuple[Seconds, Seconds]:
        """The windows' starts and stops without their overlaps, each of which is divided in the middle."""
        joined = np.diff(self.gaps_before()) == 0
        between = (self.start_s[1:] + self.stop_s[:-1]) / 2
        return (
            np.r_[self.start_s[:1], np.where(joined, between, self.start_s[1:])],
            np.r_[np.where(joined, between, self.stop_s[:-1]), self.stop_s[-1:]],
        )

    def smoothed(self, seconds: float) -> "Trace":
        """Each probability becomes the mean of the windows centred within half of `seconds`, on its side of any gap.

        Probabilities and not logits, so that the surest background cannot outweigh a short seizure beside it.
        """
        if not seconds:
            return self
        place = self.middle_s + seconds * self.gaps_before()  # widens each gap, so that no mean crosses it
        first = np.searchsorted(place, place - seconds / 2 - _ROUNDING_S)
        end = np.searchsorted(place, place + seconds / 2 + _ROUNDING_S)
        sums = np.r_[0, np.cumsum(self.probability, dtype=np.float64)]
        return dataclasses.replace(
            self,
            probability=np.clip((sums[end] - sums[first]) / (end - first), 0, 1),
            lookahead_s=self.lookahead_s + float((place[end - 1] - place).max()),
        )

    def during(self, event: Event) -> slice:
        """The windows whose middles lie in the event; failing that, the next one."""
        middles = self.middle_s
        first, end = np.searchsorted(middles, [event.start_s - _ROUNDING_S, event.stop_s + _ROUNDING_S]).tolist()
        first = min(first, len(middles) - 1)
        return slice(first, max(end, first + 1))

    def confidence(self, event: Event) -> float:
        """The mean probability during an event."""
        return float(self.probability[self.during(event)].mean())


@dataclasses.dataclass(frozen=True)
class PostProcessing(DetectConfig):
    """The rule that turns probabilities into events, as the `detect.*` config keys give it."""

    def __post_init__(self) -> None:
        KEYS["detect.rule"].check("detect.rule", self.rule)

    def events(self, trace: Trace) -> list[Event]:
        """The events of a trace that is already smoothed. None reaches across a gap in the recording."""
        return [event for event, _, _ in self._events(trace)]

    def alarm_s(self, trace: Trace, seizure: Event) -> float | None:
        """When an alarm could first have sounded for a seizure, had detection run live. None if missed.

        By then an event has lasted long enough to be kept, and a window of it that reaches into the seizure has ended.
        """
        for event, windows, decisive in self._events(trace):
            if event.overlap_s(seizure.start_s, seizure.stop_s):
                last = max(decisive, windows[np.argmax(trace.stop_s[windows] > seizure.start_s)])
                return float(min(trace.stop_s[last] + trace.lookahead_s, trace.stop_s[-1]))
        return None

    def _events(self, trace: Trace) -> Iterator[tuple[Event, Windows, int]]:
        """Each event, its windows at or above the threshold, and the one with which it became long enough."""
        above = np.flatnonzero(trace.probability >= self.threshold)
        if not len(above):
            return
        start_s, stop_s = trace.cells() if self.rule == "merge" else (trace.start_s, trace.stop_s)
        pause_s = start_s[above[1:]] - stop_s[above[:-1]]
        ends_burst = pause_s > _ROUNDING_S  # a burst is a series of consecutive windows above the threshold
        crosses_gap = np.diff(trace.gaps_before()[above]) > 0
        ends_event = (ends_burst & (pause_s >= self.gap_seconds)) | crosses_gap
        cuts = np.flatnonzero(ends_event) + 1
        for windows, begins_burst in zip(np.split(above, cuts), np.split(np.r_[True, ends_burst], cuts), strict=True):
            if self.rule == "merge":  # all the bursts count, and not the pauses between them
                firsts = np.zeros(len(windows), int)
                lasted_s = np.cumsum(stop_s[windows] - start_s[windows])
            else:  # one burst must be long enough alone, and absorbs only those after it
                firsts = np.maximum.accumulate(np.where(begins_burst, np.arange(len(windows)), 0))
                lasted_s = stop_s[windows] - start_s[windows[firsts]]
            is_long_enough = lasted_s >= self.min_seconds - _ROUNDING_S
            if is_long_enough.any():
                decisive = is_long_enough.argmax()
                kept = windows[firsts[decisive] :]
                yield Event(float(start_s[kept[0]]), float(stop_s[kept[-1]])), kept, int(windows[decisive])
