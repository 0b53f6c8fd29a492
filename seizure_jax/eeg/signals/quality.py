"""Stretches of signal that hold no EEG: flat, or stuck at the amplifier's limit."""

import math

import numpy as np
from jaxtyping import Float

from seizure_jax.errors import name_some

_SATURATED_SHARE = 0.05


class QualityLog:
    """Marks each faulty second of each signal once, however often it is read."""

    def __init__(self, stored_s: float) -> None:
        self._seconds = math.ceil(stored_s) + 1
        self._faults: dict[str, dict[str, np.ndarray]] = {"flat": {}, "saturated": {}}

    def inspect(
        self, label: str, samples: Float[np.ndarray, " time"], first: int, rate_hz: float, limits: tuple[float, float]
    ) -> None:
        """`first` is the place of samples[0] among all that the signal has stored."""
        seconds = np.arange(math.ceil(first / rate_hz), math.floor((first + len(samples)) / rate_hz) + 1)
        edges = np.clip(np.round(seconds * rate_hz).astype(int) - first, 0, len(samples))
        if len(edges) < 2 or rate_hz < 2:
            return
        samples, starts = samples[: edges[-1]], edges[:-1]
        at_limit = np.add.reduceat((samples == limits[0]) | (samples == limits[1]), starts, dtype=np.int32)
        saturated = at_limit > max(1, _SATURATED_SHARE * rate_hz)
        flat = (np.maximum.reduceat(samples, starts) == np.minimum.reduceat(samples, starts)) & ~saturated
        for fault, found in (("flat", flat), ("saturated", saturated)):
            if found.any():
                self._faults[fault].setdefault(label, np.zeros(self._seconds, bool))[seconds[:-1][found]] = True

    def findings(self) -> list[str]:
        return [
            f"{fault} for {np.any(list(marks.values()), axis=0).sum()} s in {name_some(marks, 6)}"
            for fault, marks in self._faults.items()
            if marks
        ]
