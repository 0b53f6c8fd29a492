"""Stretches of signal that hold no EEG (flat, stuck at the amplifier's limit, or not numbers), or lie far from 0."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Real

from seizure_jax.errors import name_some

_OFFSET = "offset from zero"
OFFSET = f"The signal is {_OFFSET}"  # how that sentence starts, by which a dataset tells it from other faults
_OFFSET_UV = 50
_LASTING_S, _FEWEST_S, _MOSTLY = 20, 4, 0.75
_SATURATED_SHARE = 0.05
_NOT_FINITE = "not a number, and read as 0,"


class QualityLog:
    """Marks each faulty second of each signal once, however often it is read."""

    def __init__(self, stored_s: float) -> None:
        self._seconds = math.ceil(stored_s) + 1
        self._faults: dict[str, dict[str, np.ndarray]] = {"flat": {}, "saturated": {}, _NOT_FINITE: {}}
        self._sides: dict[str, np.ndarray] = {}  # for each second: 1 if far above zero, -1 if far below
        self._levels_seen = np.zeros(self._seconds, bool)

    def inspect(
        self,
        labels: Sequence[str],
        samples: Real[np.ndarray, "signal time"],
        first: int,
        rate_hz: float,
        limits: Float[np.ndarray, "signal 2"],
    ) -> None:
        """Notes the flat, saturated and non-finite seconds in stored samples, which start at sample `first`."""
        if samples.dtype.kind == "f":
            finite = np.isfinite(samples)
            for row in np.flatnonzero(~finite.all(axis=1)).tolist():
                self._mark(_NOT_FINITE, labels[row], ((first + np.flatnonzero(~finite[row])) / rate_hz).astype(int))
        seconds, edges = _whole_seconds(first, samples.shape[1], rate_hz)
        if not len(seconds):
            return
        samples, starts = samples[:, : edges[-1]], edges[:-1]
        lowest, highest = (extreme.reduceat(samples, starts, axis=1) for extreme in (np.minimum, np.maximum))
        saturated = np.zeros(lowest.shape, bool)
        reaches_limit = (lowest.min(axis=1) <= limits.min(axis=1)) | (highest.max(axis=1) >= limits.max(axis=1))
        for row in np.flatnonzero(reaches_limit).tolist():
            at_limit = (samples[row] == limits[row, 0]) | (samples[row] == limits[row, 1])
            saturated[row] = np.add.reduceat(at_limit, starts, dtype=np.int32) > max(1, _SATURATED_SHARE * rate_hz)
        for fault, found in (("flat", (lowest == highest) & ~saturated), ("saturated", saturated)):
            for row in np.flatnonzero(found.any(axis=1)).tolist():
                self._mark(fault, labels[row], seconds[found[row]])

    def inspect_levels(
        self, channels: Sequence[str], signal_uv: Float[np.ndarray, "channel time"], first: int, rate_hz: float
    ) -> None:
        """Notes the seconds in which a prepared channel lies further from zero than it swings."""
        seconds, edges = _whole_seconds(first, signal_uv.shape[1], rate_hz)
        inside = (seconds >= 0) & (seconds < self._seconds)
        if not inside.any():
            return
        signal_uv = signal_uv[:, : edges[-1]]
        level, power = (np.add.reduceat(x, edges[:-1], axis=1) / np.diff(edges) for x in (signal_uv, signal_uv**2))
        sides = (np.sign(level) * (level**2 > np.maximum(_OFFSET_UV**2, power - level**2)))[:, inside]
        self._levels_seen[seconds[inside]] = True
        for row in np.flatnonzero(sides.any(axis=1)).tolist():
            self._sides.setdefault(channels[row], np.zeros(self._seconds, np.int8))[seconds[inside]] = sides[row]

    def findings(self) -> list[str]:
        """A phrase for each kind of fault found, such as "flat for 12 s in FP1"."""
        found = [f"{fault} {_extent(marks)}" for fault, marks in self._faults.items() if marks]
        offsets = {name: self._lasting(sides) for name, sides in self._sides.items()}
        lasting = {name: marks for name, marks in offsets.items() if marks.any()}
        if lasting:
            found.append(f"{_OFFSET} {_extent(lasting)}, which can hide seizures from a run without data.highpass_hz")
        return found

    def sentences(self) -> list[str]:
        return [f"The signal is {finding}." for finding in self.findings()]

    def _lasting(self, sides: np.ndarray) -> np.ndarray:
        """The seconds with an offset. In a channel that is mostly near zero, short runs are blinks, and left out."""
        seen = sides[self._levels_seen]
        if len(seen) >= _FEWEST_S and np.mean(seen != 0) > _MOSTLY:
            return sides != 0
        run_starts = np.flatnonzero(np.diff(seen, prepend=2))  # no side is 2, so a run starts at the first second
        lengths = np.diff(run_starts, append=len(seen))
        marks = np.zeros(self._seconds, bool)
        marks[self._levels_seen] = (seen != 0) & np.repeat(lengths >= _LASTING_S, lengths)
        return marks

    def _mark(self, fault: str, label: str, seconds: np.ndarray) -> None:
        self._faults[fault].setdefault(label, np.zeros(self._seconds, bool))[seconds] = True


def _extent(marks: dict[str, np.ndarray]) -> str:
    return f"for {np.any(list(marks.values()), axis=0).sum()} s in {name_some(marks, 6)}"


def _whole_seconds(first: int, count: int, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The seconds that lie wholly within `count` samples from `first`, and their edges among those samples."""
    if rate_hz < 2:  # a second of one sample would always look flat
        return np.zeros(0, int), np.zeros(0, int)
    seconds = np.arange(math.ceil(first / rate_hz), math.floor((first + count) / rate_hz) + 1)
    return seconds[:-1], np.clip(np.round(seconds * rate_hz).astype(int) - first, 0, count)
