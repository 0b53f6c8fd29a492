"""From a file to the signal that a model reads. Training and detection both come through here."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse

from seizure_jax.eeg import montage
from seizure_jax.eeg.signals import filters
from seizure_jax.eeg.signals.edf import EdfFile, Span
from seizure_jax.eeg.signals.edf_header import microvolts_per
from seizure_jax.eeg.signals.quality import QualityLog
from seizure_jax.errors import UserError

_SAMPLES_PER_READ = 2**21
_NEAR_S = 10  # reading this much more costs less than one more call to MNE
_LARGEST_STEP_UV = 1e7  # ten volts per digital step: beyond it a header is damaged, and float32 could overflow


@dataclasses.dataclass(frozen=True)
class SignalSpec:
    """How a recording is prepared. A run stores this, so that detection prepares signals as training did."""

    channels: tuple[str, ...]
    rate_hz: float
    common_average: bool = False
    notch_hz: tuple[float, ...] = ()
    remove_mean: bool = False

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "SignalSpec":
        return cls(**fields | {"channels": tuple(fields["channels"]), "notch_hz": tuple(fields["notch_hz"])})

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)


class SignalReader:
    """Reads any stretch of a file, in microvolts. A sample's value does not depend on the stretch that it is read in.

    Args:
        unit: The unit of signals whose own is blank or unknown.

    Raises:
        UserError: At once, if the file cannot give the channels.
    """

    def __init__(self, file: EdfFile, spec: SignalSpec, unit: str = "") -> None:
        self.file, self.spec = file, spec
        header = file.header
        weights = montage.derive(file.labels, spec.channels, spec.common_average, file.path)
        self._groups: dict[int, list[int]] = {}  # the signals in use, by samples per record
        self._gain_uv, self._offset_uv = np.zeros((2, len(header.signals)))
        for index in np.flatnonzero(weights.any(axis=0)).tolist():
            self._groups.setdefault(header.signals[index].samples_per_record, []).append(index)
            self._gain_uv[index], self._offset_uv[index] = self._calibration(index, unit)
        self._weights = weights
        self._means: dict[Span, np.ndarray] = {}
        self.quality = QualityLog(float(header.records * header.record_s))

    def length(self, span: Span) -> int:
        """Samples in a span, at the prepared rate."""
        return math.floor((span.stop_s - span.start_s) * self.spec.rate_hz + 1e-6)

    def span_at(self, time_s: float) -> Span:
        return next(span for span in reversed(self.file.spans) if span.start_s <= time_s + 1e-6)

    def read_segments(self, segments: Sequence[tuple[float, float]]) -> list[Float[np.ndarray, "time channel"]]:
        """Takes starts and lengths in seconds, in order of start. Segments that nearly touch are read in one go."""
        groups: list[tuple[Span, list[tuple[int, int]]]] = []
        for start_s, seconds in segments:
            span = self.span_at(start_s)
            first = self.spec.samples(start_s - span.start_s)
            if not groups or groups[-1][0] != span or first - groups[-1][1][-1][1] > self.spec.samples(_NEAR_S):
                groups.append((span, []))
            groups[-1][1].append((first, first + self.spec.samples(seconds)))
            if (first - groups[-1][1][0][0]) * len(self.spec.channels) > _SAMPLES_PER_READ:
                groups.append((span, [groups[-1][1].pop()]))
        signals = []
        for span, bounds in groups:
            first = bounds[0][0]
            whole = self.read(span, first, max(stop for _, stop in bounds))
            signals += [whole[start - first : stop - first].copy() for start, stop in bounds]
        return signals

    def read(self, span: Span, start: int, stop: int) -> Float[np.ndarray, "time channel"]:
        """Samples [start, stop) of a span."""
        samples = filters.notch(
            functools.partial(self._derived, span), self.spec.notch_hz, self.spec.rate_hz, start, stop
        )
        if self.spec.remove_mean:
            samples = samples - self._mean(span)
        return np.ascontiguousarray(samples.T, dtype=np.float32)

    def _calibration(self, index: int, default_unit: str) -> tuple[float, float]:
        signal = self.file.header.signals[index]
        scale = microvolts_per(signal.unit) or microvolts_per(default_unit)
        if scale is None:
            fault = f"has the unit {signal.unit!r}, which is no voltage" if signal.unit else "has no unit"
            raise UserError(
                f"{self.file.path}: {signal.label} {fault}. Name it (uV, mV, V or nV) with "
                "--config.data.unit=uV when training, or --unit uV when detecting."
            )
        gain = signal.gain * scale
        offset = signal.physical_range[0] * scale - signal.digital_range[0] * gain
        if not (0 < abs(gain) < _LARGEST_STEP_UV and abs(offset) < _LARGEST_STEP_UV * 2**24):
            raise UserError(
                f"{self.file.path}: {signal.label} has no valid scale: its physical range is "
                f"{signal.physical_range} and its digital range {signal.digital_range}."
            )
        return gain, offset

    def _derived(self, span: Span, start: int, stop: int) -> filters.Samples:
        parts = []
        for per_record in self._groups:
            ratio = filters.rate_ratio(self.spec.rate_hz, per_record / self.file.header.record_s)
            parts.append(filters.resample(self._source(span, per_record), ratio, start, stop))
        return functools.reduce(np.add, parts)

    def _source(self, span: Span, per_record: int) -> filters.Source:
        """What the signals of one rate contribute to the channels, at that rate."""
        indices = self._groups[per_record]
        rate_hz = float(per_record / self.file.header.record_s)

        def read(start: int, stop: int) -> filters.Samples:
            skipped, end = start // per_record, math.ceil(stop / per_record)
            digital = self.file.read_digital(indices, span.first_record + skipped, end - skipped)
            for index, samples in zip(indices, digital, strict=True):
                signal = self.file.header.signals[index]
                first = (span.first_record + skipped) * per_record
                self.quality.inspect(signal.label, samples, first, rate_hz, signal.digital_range)
            digital = digital[:, start - skipped * per_record : stop - skipped * per_record]
            signal_uv = digital * self._gain_uv[indices, None] + self._offset_uv[indices, None]
            return _mix(self._weights[:, indices], signal_uv)

        return filters.extended(read, span.records * per_record)

    def _mean(self, span: Span) -> Float[np.ndarray, "channel 1"]:
        if span not in self._means:
            mean = np.zeros((len(self.spec.channels), 1))
            for per_record, indices in self._groups.items():
                read, length = self._source(span, per_record), span.records * per_record
                step = per_record * max(1, _SAMPLES_PER_READ // (per_record * len(indices)))
                for start in range(0, length, step):
                    mean += read(start, min(start + step, length)).sum(axis=1, keepdims=True) / length
            self._means[span] = mean
        return self._means[span]


def _mix(weights: Float[np.ndarray, "channel signal"], signals: filters.Samples) -> filters.Samples:
    # Sparse, because most rows have one or two entries, and because a BLAS would start threads beside JAX's.
    return sparse.csr_array(weights) @ signals
