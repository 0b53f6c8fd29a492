"""What every recording offers, whether it is a file, an MNE object or an array."""

import abc
import dataclasses
import datetime
import math
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
from jaxtyping import Real

from seizure_jax.eeg.signals.edf_header import microvolts_per
from seizure_jax.errors import UserError


@dataclasses.dataclass(frozen=True)
class Span:
    """A stretch of a recording with no gap or splice in it, in seconds from the recording's first sample."""

    start_s: float
    stop_s: float
    first_record: int = 0
    records: int = 0


@dataclasses.dataclass(frozen=True)
class Note:
    """An annotation inside a recording, in seconds from its first sample."""

    onset_s: float
    duration_s: float
    text: str


@dataclasses.dataclass(frozen=True)
class Storage:
    """How one signal is stored. Microvolts are the stored value times the gain, plus the offset."""

    per_record: int
    gain_uv: float
    offset_uv: float = 0.0
    limits: tuple[float, float] = (-math.inf, math.inf)  # the stored values at which the amplifier saturates


class Source(abc.ABC):
    """An open recording, read in records: EDF's data records, or single samples in every other format."""

    path: Path  # the file that one opens; for a recording in memory, just its name
    files: tuple[Path, ...]  # all that it consists of
    labels: list[str]  # one per signal; empty for those that cannot be EEG
    bad: frozenset[int] = frozenset()  # the signals that someone marked as bad
    record_s: Fraction
    rate_hz: float  # of its fastest signal
    start: datetime.datetime | None = None  # the clock time of the first sample
    cropped_s: float = 0.0  # what MNE counts before the first sample
    warning: str | None = None  # a fault that does not stop it from being read

    @property
    def name(self) -> str:
        return str(self.path)

    @property
    @abc.abstractmethod
    def spans(self) -> tuple[Span, ...]: ...

    @property
    def duration_s(self) -> float:
        """The time from the first sample to the last, gaps included."""
        return self.spans[-1].stop_s

    def notes(self) -> list[Note]:
        return []

    @abc.abstractmethod
    def storage(self, signal: int, default_unit: str = "") -> Storage:
        """How a signal is stored. `default_unit` applies if the signal's own unit is blank or unknown."""

    @abc.abstractmethod
    def read_stored(self, signals: Sequence[int], first_record: int, records: int) -> Real[np.ndarray, "signal time"]:
        """The stored values of signals that share one rate."""

    def _microvolts_per(self, signal: int, unit: str, default_unit: str) -> float:
        scale = microvolts_per(unit) or microvolts_per(default_unit)
        if scale is None:
            fault = f"has the unit {unit!r}, which is no voltage" if unit else "has no unit"
            raise UserError(
                f"{self.name}: {self.labels[signal]} {fault}. Name it (uV, mV, V or nV) with "
                "--config.data.unit=uV when training, or --unit uV when detecting."
            )
        return scale


def exact_rate(rate_hz: float) -> Fraction:
    """The fraction that a rate was before it was rounded to a float."""
    return Fraction(float(rate_hz)).limit_denominator(10_000)


class ArraySource(Source):
    """A recording in memory, as microvolts of channel x time. The array is not copied."""

    def __init__(
        self,
        samples_uv: Real[np.ndarray, "channel time"],
        rate_hz: float,
        labels: Sequence[str],
        name: str = "the array",
    ) -> None:
        if samples_uv.ndim != 2 or len(samples_uv) != len(labels) or not samples_uv.size:
            raise UserError(f"{name} must be {len(labels)} channels by times; got the shape {samples_uv.shape}.")
        if not 0.01 <= rate_hz < math.inf:
            raise UserError(f"The rate of {name} must be a number of hertz above 0; got {rate_hz}.")
        self.path, self.files, self.labels = Path(name), (), list(labels)
        self.rate_hz, self.record_s = rate_hz, 1 / exact_rate(rate_hz)
        self._samples_uv = samples_uv

    @property
    def spans(self) -> tuple[Span, ...]:
        length = self._samples_uv.shape[1]
        return (Span(0.0, float(length * self.record_s), 0, length),)

    def storage(self, signal: int, default_unit: str = "") -> Storage:
        return Storage(per_record=1, gain_uv=1.0)

    def read_stored(self, signals: Sequence[int], first_record: int, records: int) -> Real[np.ndarray, "signal time"]:
        return self._samples_uv[list(signals), first_record : first_record + records]
