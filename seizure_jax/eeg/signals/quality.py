"""Stretches of signal that hold no EEG: flat, stuck at the amplifier's limit, or not numbers."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Real

from seizure_jax.errors import name_some

_SATURATED_SHARE = 0.05
_NOT_FINITE = "not a number, and read as 0,"


class QualityLog:
    """Marks each faulty second of each signal once, however often it is read."""

    def __init__(self, stored_s: float) -> None:
        self._seconds = math.ceil(stored_s) + 1
        self._faults: dict[str, dict[str, np.ndarray]] = {"flat": {}, "saturated": {}, _NOT_FINITE: {}}

    def inspect(
        self,
        labels: Sequence[str],
        samples: Real[np.ndarray, "signal time"],
        first: int,
        rate_hz: float,
        limits: Float[np.ndarray, "signal 2"],
    ) -> None:
        """`first` is the place of the first sample among all that the signals have stored."""
        if samples.dtype.kind == "f" and not (finite := np.isfinite(samples)).all():
            for row in np.flatnonzero(~finite.all(axis=1)):
                self._mark(_NOT_FINITE, labels[row], ((first + np.flatnonzero(~finite[row])) / rate_hz).astype(int))
        seconds, edges = _whole_seconds(first, samples.shape[1], rate_hz)
        if not len(seconds):
            return
        samples, starts = samples[:, : edges[-1]], edges[:-1]
        lowest, highest = (extreme.reduceat(samples, starts, axis=1) for extreme in (np.minimum, np.maximum))
        saturated = np.zeros(lowest.shape, bool)
        for row in np.flatnonzero(
            (lowest.min(axis=1) <= limits.min(axis=1)) | (highest.max(axis=1) >= limits.max(axis=1))
        ):
            at_limit = (samples[row] == limits[row, 0]) | (samples[row] == limits[row, 1])
            saturated[row] = np.add.reduceat(at_limit, starts, dtype=np.int32) > max(1, _SATURATED_SHARE * rate_hz)
        for fault, found in (("flat", (lowest == highest) & ~saturated), ("saturated", saturated)):
            for row in np.flatnonzero(found.any(axis=1)):
                self._mark(fault, labels[row], seconds[found[row]])

    def findings(self) -> list[str]:
        return [
            f"{fault} for {np.any(list(marks.values()), axis=0).sum()} s in {name_some(marks, 6)}"
            for fault, marks in self._faults.items()
            if marks
        ]

    def _mark(self, fault: str, label: str, seconds: np.ndarray) -> None:
        self._faults[fault].setdefault(label, np.zeros(self._seconds, bool))[seconds] = True


def _whole_seconds(first: int, count: int, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The seconds that lie wholly within `count` samples from `first`, and their edges among those samples."""
    seconds = np.arange(math.ceil(first / rate_hz), math.floor((first + count) / rate_hz) + 1 if rate_hz >= 2 else 0)
    return seconds[:-1], np.clip(np.round(seconds * rate_hz).astype(int) - first, 0, count)
