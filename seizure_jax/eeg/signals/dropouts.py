"""Dropouts: stretches in which no signal holds EEG, as when the link fails or the headbox is unplugged.

Detection takes each as a gap. So no filter, window or baseline ever sees one.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.eeg.signals.source import Span
from seizure_jax.errors import name_some
from seizure_jax.threads import stop_if_abandoned

FAINT_UV = 15  # from the lowest to the highest sample in a second, which noise of 1.5 uV stays under
SHORTEST_S = 3
_FAR_BELOW_USUAL = 0.2
_LAGS_S, _WHITE = (1 / 128, 1 / 64, 1 / 32, 1 / 16), 0.15  # at these lags, EEG's autocorrelation is well above this
_EVEN = 1.5  # an amplifier's noise is within this factor in all signals. Muscle can be as white, but not as even.
_SECONDS_PER_READ = 50


class _Seconds(NamedTuple):
    """Each whole second of a span."""

    first_sample: np.ndarray
    range_uv: np.ndarray  # of its largest signal
    is_noise: np.ndarray  # known only where it is faint


def without_dropouts(reader: SignalReader) -> SignalReader:
    """A reader whose spans leave out the dropouts, and whose `remarks` name them; with none, the same reader.

    Faintness alone makes no dropout, since a recording may be in the wrong unit, or standardised. A faint second must
    also be constant, an amplifier's noise, or far fainter than a median second of ordinary size.
    """
    file, (per_record, signals) = reader.file, max(reader.signals_by_rate.items(), key=lambda group: len(group[1]))
    second = round(per_record / file.record_s)
    if second < 2:
        return reader
    by_span = [_inspect(reader, span, signals, per_record, second) for span in file.spans]
    ranges_uv = np.concatenate([seconds.range_uv for seconds in by_span])
    usual_uv = np.median(ranges_uv) if len(ranges_uv) else 0
    far_below_uv = _FAR_BELOW_USUAL * usual_uv if usual_uv > 2 * FAINT_UV else 0

    spans, dropouts, dead_s = [], [], 0
    for span, seconds in zip(file.spans, by_span, strict=True):
        is_dead = (seconds.range_uv < FAINT_UV) & (seconds.is_noise | (seconds.range_uv <= far_below_uv))
        position = 0
        for first, stop in _runs(is_dead):
            # A second more on each side, which holds the jump into the dropout or out of it.
            start = max(position, (seconds.first_sample[first] - second) // per_record)
            end = min(span.records, math.ceil((seconds.first_sample[stop - 1] + 2 * second) / per_record))
            spans.append(_part(span, position, start, reader))
            dropouts.append(_part(span, start, end, reader))
            position, dead_s = end, dead_s + stop - first
        spans.append(_part(span, position, span.records, reader))
    if not dropouts:
        return reader

    result = SignalReader(
        file,
        reader.spec,
        reader.unit,
        spans=[span for span in spans if span.records],
        joins_filters=reader.joins_filters,
    )
    times = name_some((f"{span.start_s:.0f}-{span.stop_s:.0f} s" for span in dropouts), 6)
    remark = (
        f"There is no EEG at {times}, so that was not assessed. Every signal is flat for {dead_s} s, or holds "
        "only faint noise, as in a dropout or with the headbox unplugged."
    )
    if file.record_s > 1:
        remark += f" These times are whole records of {float(file.record_s):g} s, whose edges may hold EEG: check them."
    result.remarks.append(remark)
    return result


def _inspect(reader: SignalReader, span: Span, signals: Sequence[int], per_record: int, second: int) -> _Seconds:
    file, found = reader.file, []
    gains_uv = np.abs([[file.storage(signal, reader.unit).gain_uv] for signal in signals])
    records_per_read = math.ceil(_SECONDS_PER_READ * second / per_record)
    for first in range(0, span.records, records_per_read):
        stop_if_abandoned()
        stored = file.read_stored(signals, span.first_record + first, min(records_per_read, span.records - first))
        count = stored.shape[1] // second
        x = stored[:, : count * second].reshape(len(stored), count, second)
        if x.dtype.kind == "f":
            x = np.nan_to_num(x, posinf=0, neginf=0)  # as they are read
        range_uv = (gains_uv * (x.max(axis=2).astype(float) - x.min(axis=2))).max(axis=0)
        is_faint, is_noise = range_uv < FAINT_UV, np.zeros(count, bool)
        is_noise[is_faint] = _is_noise(x[:, is_faint] * gains_uv[..., None])
        found.append((first * per_record + second * np.arange(count), range_uv, is_noise))
    return _Seconds(*map(np.concatenate, zip(*found, strict=True)))


def _is_noise(x: np.ndarray) -> np.ndarray:
    """For each second of signal x second x sample, whether it is white and of one size in all signals, or constant."""
    x -= x.mean(axis=2, keepdims=True)
    power = (x**2).sum(axis=2) + 1e-20
    lags = [max(1, round(lag_s * x.shape[2])) for lag_s in _LAGS_S]
    correlations = np.array([(x[..., lag:] * x[..., :-lag]).sum(axis=(0, 2)) for lag in lags]) / power.sum(axis=0)
    is_even = power.max(axis=0) <= _EVEN**2 * np.median(power, axis=0)
    return is_even & (np.sqrt((correlations**2).mean(axis=0)) < _WHITE)


def _runs(is_dead: np.ndarray) -> Iterator[tuple[int, int]]:
    """The first second and the stop of each run that is long enough."""
    edges = np.flatnonzero(np.diff(is_dead, prepend=False, append=False)).reshape(-1, 2)
    return ((first, stop) for first, stop in edges.tolist() if stop - first >= SHORTEST_S)


def _part(span: Span, first: int, stop: int, reader: SignalReader) -> Span:
    """Some of a span's records."""
    if (first, stop) == (0, span.records):
        return span
    start_s, stop_s = (span.start_s + float(int(record) * reader.file.record_s) for record in (first, stop))
    return Span(start_s, stop_s, span.first_record + int(first), int(stop - first))
