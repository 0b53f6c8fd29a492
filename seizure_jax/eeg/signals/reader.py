"""From a recording to the signal that a model reads. Training and detection both come through here."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy import sparse

from seizure_jax.eeg import montage
from seizure_jax.eeg.signals import filters
from seizure_jax.eeg.signals.preparation import RateGroup, SignalSpec, prepare
from seizure_jax.eeg.signals.quality import QualityLog
from seizure_jax.eeg.signals.source import Source, Span
from seizure_jax.eeg.signals.standardising import Scaling, fit_scaling, standardised
from seizure_jax.errors import UserError, name_some
from seizure_jax.threads import stop_if_abandoned

__all__ = ["SignalReader", "SignalSpec", "zero_padded"]

_SAMPLES_PER_READ = 2**21
_NEAR_S = 10  # reading this much more costs less than one more read
_NOTABLE_TONE_HZ = 30  # a slower one can pass for a seizure, so a reader should know of it
_LEAST_SHARE = 0.25  # of the channels, where some may be absent


class SignalReader:
    """Reads any stretch of a recording, as the spec says. A sample's value does not depend on the stretch read.

    The signal is in microvolts, unless the spec standardises it.

    Args:
        unit: The unit of signals whose own is blank or unknown.
        spans_apart: Whether each span is a recording of its own, as an epoch is, and so is standardised alone.
        spans: The stretches to read, if they are not all of the file's.
        joins_filters: Whether it may filter in a faster way, which rounds differently.

    Attributes:
        present: For each channel, whether the recording gives it. One that it does not is NaN throughout.
        signals_by_rate: The file's signals that are in use, by their samples per record.
        remarks: What was done to the signal beyond what the spec says, as sentences.

    Raises:
        UserError: At once, if the recording cannot give the channels.
    """

    def __init__(
        self,
        file: Source,
        spec: SignalSpec,
        unit: str = "",
        spans_apart: bool = False,
        spans: Sequence[Span] | None = None,
        joins_filters: bool = False,
    ) -> None:
        self.joins_filters = joins_filters
        self.file, self.spec, self.unit, self._spans_apart = file, spec, unit, spans_apart
        self.spans = file.spans if spans is None else tuple(spans)
        self._weights = _weights(file, spec)
        self.present: np.ndarray = (np.count_nonzero(self._weights, axis=1) > 0) | (spec.missing_channels == "refuse")
        self._storage = {k: file.storage(k, unit) for k in np.flatnonzero(self._weights.any(axis=0)).tolist()}
        self.signals_by_rate: dict[int, list[int]] = {}
        for index, storage in self._storage.items():
            self.signals_by_rate.setdefault(storage.per_record, []).append(index)
        # Sparse, because most rows have one or two entries, and because a BLAS would start threads beside JAX's.
        self._mixers = {
            count: sparse.csr_array(self._weights[:, group]) for count, group in self.signals_by_rate.items()
        }
        self._streams: dict[Span, filters.Stream] = {}
        self._tones: set[float] = set()
        self._means: dict[Span, np.ndarray] = {}
        last = file.spans[-1]
        self.quality = QualityLog(float((last.first_record + last.records) * file.record_s))
        self.remarks: list[str] = []
        if absent := [name for name, present in zip(spec.channels, self.present, strict=True) if not present]:
            self.remarks.append(f"The recording cannot give {name_some(absent)}, so the other channels were used.")
        if bad := [file.labels[index] for index in self._storage if index in file.bad]:
            self.remarks.append(f"The model needs {name_some(bad)}, which the recording marks as bad.")

    def doubts(self) -> list[str]:
        """Warnings about the signal that has been read so far, such as flat channels, as sentences."""
        warning = [self.file.warning.replace(self.file.name, "The file")] if self.file.warning else []
        doubts = [*self.quality.sentences(), *warning, *self.remarks]
        if tones := [f"{hertz:.1f}" for hertz in sorted(self._tones) if hertz < _NOTABLE_TONE_HZ]:
            what = "A steady tone at {} Hz was" if len(tones) == 1 else "Steady tones at {} Hz were"
            doubts.append(f"{what.format(name_some(tones, 6))} removed.")
        return doubts

    def length(self, span: Span) -> int:
        """Samples in a span, at the prepared rate."""
        return self.spec.length(span)

    def span_at(self, time_s: float) -> Span:
        """The last span that starts by this time, or else the first."""
        spans = self.spans or self.file.spans
        return next((span for span in reversed(spans) if span.start_s <= time_s + 1e-6), spans[0])

    def read_segments(self, segments: Sequence[tuple[float, float]]) -> list[Float[np.ndarray, "time channel"]]:
        """The signal of each segment, given as its start and length in seconds, in order of start."""
        signals = []
        for span, bounds in self._joined_reads(segments):
            first = bounds[0][0]
            whole = self.read(span, first, max(stop for _, stop in bounds))
            signals += [whole[start - first : stop - first].copy() for start, stop in bounds]
        return signals

    def _joined_reads(self, segments: Sequence[tuple[float, float]]) -> list[tuple[Span, list[tuple[int, int]]]]:
        """Groups the segments that nearly touch, to be read in one go: their span, and their bounds in samples."""
        reads: list[tuple[Span, list[tuple[int, int]]]] = []
        for start_s, seconds in segments:
            span = self.span_at(start_s)
            start = self.spec.samples(start_s - span.start_s)
            stop = start + self.spec.samples(seconds)
            if reads:
                last_span, bounds = reads[-1]
                (first_start, _), (_, last_stop) = bounds[0], bounds[-1]
                is_near = start - last_stop <= self.spec.samples(_NEAR_S)
                has_room = (start - first_start) * len(self.spec.channels) <= _SAMPLES_PER_READ
                if span == last_span and is_near and has_room:
                    bounds.append((start, stop))
                    continue
            reads.append((span, [(start, stop)]))
        return reads

    def read(self, span: Span, start: int, stop: int) -> Float[np.ndarray, "time channel"]:
        """Samples [start, stop) of a span."""
        samples = self.stream(span)(start, stop)
        if not (self.spec.highpass_hz or self.spec.standardise_recording):
            first = self.spec.samples(float(span.first_record * self.file.record_s)) + start
            self.quality.inspect_levels(self.spec.channels, samples, first, self.spec.rate_hz)
        signal = np.array(samples.T, np.float32, order="C")
        signal[:, ~self.present] = np.nan
        return signal

    def stream(self, span: Span) -> filters.Stream:
        """The prepared signal of one span, as channel x time. An absent channel is still 0 here, and not NaN."""
        if span not in self._streams:
            if len(self._streams) > 1:  # a stream may hold a long stretch, so only the last two are kept
                del self._streams[next(iter(self._streams))]
            groups = self._rate_groups(span)
            if self.spec.standardise_recording:
                scaling = fit_scaling([groups], self.spec.rate_hz) if self._spans_apart else self.scaling
                self._streams[span] = standardised(groups, scaling, self.spec.rate_hz)
            else:
                self._streams[span] = prepare(groups, self.spec, self._tones.update, self.joins_filters)
        prepared = self._streams[span]
        if self.spec.remove_mean and not (self.spec.highpass_hz or self.spec.standardise_recording):
            return lambda start, stop: prepared(start, stop) - self._mean(span)
        return prepared

    @functools.cached_property
    def scaling(self) -> Scaling:
        """Under `standardise_recording`, what is applied. Finding it reads the whole recording."""
        return fit_scaling([self._rate_groups(span) for span in self.spans or self.file.spans], self.spec.rate_hz)

    def _rate_groups(self, span: Span) -> list[RateGroup]:
        return [self._rate_group(span, per_record) for per_record in self.signals_by_rate]

    def _rate_group(self, span: Span, per_record: int) -> RateGroup:
        indices, rate_hz = self.signals_by_rate[per_record], per_record / self.file.record_s
        labels, storage = [self.file.labels[k] for k in indices], [self._storage[k] for k in indices]
        gain_uv = np.array([[signal.gain_uv] for signal in storage])
        offset_uv = np.array([[signal.offset_uv] for signal in storage])
        limits = np.array([signal.limits for signal in storage])
        # Quality is judged by whole seconds, so reading a second more leaves none out between two stretches.
        more = 0 if self.file.record_s.denominator == 1 else math.ceil(1 / self.file.record_s)

        # If `read` held `self`, they would form a cycle, and stay in memory until the garbage collector ran.
        file, quality, mixer = self.file, self.quality, self._mixers[per_record]

        def read(start: int, stop: int) -> filters.Samples:
            stop_if_abandoned()
            skipped, end = start // per_record, min(math.ceil(stop / per_record) + more, span.records)
            stored = file.read_stored(indices, span.first_record + skipped, end - skipped)
            quality.inspect(labels, stored, (span.first_record + skipped) * per_record, float(rate_hz), limits)
            signal_uv = stored[:, start - skipped * per_record : stop - skipped * per_record] * gain_uv
            signal_uv += offset_uv
            if stored.dtype.kind == "f":
                signal_uv[~np.isfinite(signal_uv)] = 0
            return mixer @ signal_uv

        return RateGroup(read, span.records * per_record, rate_hz)

    def _mean(self, span: Span) -> Float[np.ndarray, "channel 1"]:
        if span not in self._means:
            mean = np.zeros((len(self.spec.channels), 1))
            for per_record, indices in self.signals_by_rate.items():
                group = self._rate_group(span, per_record)
                step = per_record * max(1, _SAMPLES_PER_READ // (per_record * len(indices)))
                for start in range(0, group.length, step):
                    samples = group.read(start, min(start + step, group.length))
                    mean += samples.sum(axis=1, keepdims=True) / group.length
            self._means[span] = mean
        return self._means[span]


def zero_padded(signal: Float[np.ndarray, "time channel"], before: int, after: int) -> np.ndarray:
    """With zeros at its ends, except that an absent channel stays NaN."""
    if not before and not after:
        return signal
    blank = 0 * signal[:1]
    return np.concatenate([blank.repeat(before, axis=0), signal, blank.repeat(after, axis=0)])


def _weights(file: Source, spec: SignalSpec) -> Float[np.ndarray, "channel signal"]:
    """The matrix that turns the file's signals into the wanted channels.

    A signal that is marked as bad is used only for a channel that is required and cannot be derived without it.
    """
    good = ["" if index in file.bad else label for index, label in enumerate(file.labels)]
    weights = montage.derive_some(good, spec.channels, spec.common_average)
    found = weights.any(axis=1)
    least = max(1, int(_LEAST_SHARE * len(weights)))
    if spec.missing_channels == "refuse":
        if not found.all():
            weights[~found] = montage.derive(file.labels, spec.channels, spec.common_average, file.name)[~found]
    elif found.sum() < least:
        raise UserError(
            f"{file.name} gives {found.sum()} of the channels {name_some(spec.channels)}, and {least} are needed. "
            f"It holds: {name_some(filter(None, good)) or 'no good signals'}. {montage.WAY_OUT}"
        )
    return weights
