"""From a recording's probabilities to its seizures."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from seizure_jax.eeg.events import Event
from seizure_jax.errors import check_choice

RULES = ("merge", "absorb")
_ROUNDING_S = 1e-6

Seconds = Float[np.ndarray, " window"]
Windows = Int[np.ndarray, " window"]


@dataclasses.dataclass(frozen=True)
class Trace:
    """The probability of seizure in each window, in order. Windows may overlap; a gap in the recording has none."""

    start_s: Seconds
    stop_s: Seconds
    probability: Float[np.ndarray, " window"]
    channel_weights: Float[np.ndarray, "window channel"] | None = None
    lookahead_s: float = 0.0  # how much signal past a window's end its probability depends on

    @functools.cached_property
    def middle_s(self) -> Seconds:
        return (self.start_s + self.stop_s) / 2

    def spans(self) -> Windows:
        """For each window, how many gaps come before it."""
        return np.cumsum(self.start_s > np.r_[np.inf, self.stop_s[:-1]] + _ROUNDING_S)

    def cells(self) -> tuple[Seconds, Seconds]:
        """The time that each window speaks for: neighbours part halfway through what they share."""
        joined = np.diff(self.spans()) == 0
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
        place = self.middle_s + seconds * self.spans()  # which widens each gap out of reach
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
        return float(self.probability[self.during(event)].mean())


@dataclasses.dataclass(frozen=True)
class PostProcessing:
    """The `detect.*` config keys. The defaults are those of a run that lacks the key."""

    threshold: float
    min_seconds: float
    gap_seconds: float
    rule: str = "absorb"
    stride_seconds: float = 0.0
    smooth_seconds: float = 0.0
    calibrate: bool = False
    fa_per_24h: float = 0.0

    def __post_init__(self) -> None:
        check_choice("detect.rule", self.rule, RULES)

    def mark(self, trace: Trace) -> list[Event]:
        """The events of a trace that is already smoothed. None reaches across a gap in the recording."""
        return [event for event, _, _ in self._events(trace)]

    def alarm_s(self, trace: Trace, seizure: Event) -> float | None:
        """When an alarm could first have sounded for a seizure, had the recording been marked live. None if missed.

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
        run_ends = pause_s > _ROUNDING_S
        parted = run_ends & (pause_s >= self.gap_seconds) | (np.diff(trace.spans()[above]) > 0)
        cuts = np.flatnonzero(parted) + 1
        for windows, begins_run in zip(np.split(above, cuts), np.split(np.r_[True, run_ends], cuts), strict=True):
            if self.rule == "merge":  # all the runs count, and not the pauses between them
                firsts = np.zeros(len(windows), int)
                lasted_s = np.cumsum(stop_s[windows] - start_s[windows])
            else:  # one run must be long enough alone, and absorbs only those after it
                firsts = np.maximum.accumulate(np.arange(len(windows)) * begins_run)
                lasted_s = stop_s[windows] - start_s[windows[firsts]]
            if (enough := lasted_s >= self.min_seconds - _ROUNDING_S).any():
                kept = windows[firsts[enough.argmax()] :]
                yield Event(float(start_s[kept[0]]), float(stop_s[kept[-1]])), kept, int(windows[enough.argmax()])
