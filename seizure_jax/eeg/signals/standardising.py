"""`data.standardise_recording`: each channel is standardised over the whole recording, and then resampled by FFT."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from seizure_jax.eeg.signals import filters
from seizure_jax.eeg.signals.preparation import RateGroup

# One FFT of a day's channels would take several GB. So a longer span is resampled in blocks, with margins.
LONGEST_FFT_S = 3600
_BLOCK_S, _MARGIN_S = 600, 60
_SAMPLES_PER_READ = 2**16
_FLAT_UV = 1e-9  # a smaller deviation is only rounding


class Scaling(NamedTuple):
    """What gives each channel a mean of 0 and a standard deviation of 1. A flat channel becomes 0."""

    mean_uv: Float[np.ndarray, "channel 1"]
    gain: Float[np.ndarray, "channel 1"]


def fit_scaling(spans: Sequence[Sequence[RateGroup]], rate_hz: float) -> Scaling:
    """Reads a recording once, in pieces. Its gaps do not count."""
    pieces = (piece for groups in spans for piece in _pieces(groups, rate_hz))
    counts, means, variances = zip(*((x.shape[1], x.mean(axis=1), x.var(axis=1)) for x in pieces), strict=True)
    mean = np.average(means, axis=0, weights=counts)
    deviation = np.sqrt(np.average(np.square(means - mean) + variances, axis=0, weights=counts))
    return Scaling(mean[:, None], 1 / np.where(deviation > _FLAT_UV, deviation, np.inf)[:, None])


def standardised(groups: Sequence[RateGroup], scaling: Scaling, rate_hz: float) -> filters.Stream:
    """The sum of one span's groups, at this rate. Resampling is linear, so scaling after it equals scaling before."""
    resampled = _resampled_sum(groups, rate_hz)
    return lambda start, stop: (resampled(start, stop) - scaling.mean_uv) * scaling.gain


def _pieces(groups: Sequence[RateGroup], rate_hz: float) -> Iterator[filters.Samples]:
    """A span at the file's own rate. Signals of several rates can only be added up once they are resampled."""
    read, length = groups[0].read, groups[0].length
    if len(groups) > 1:
        read, length = _resampled_sum(groups, rate_hz), _new_length(groups[0], rate_hz)
    return (read(start, min(start + _SAMPLES_PER_READ, length)) for start in range(0, length, _SAMPLES_PER_READ))


def _resampled_sum(groups: Sequence[RateGroup], rate_hz: float) -> filters.Stream:
    streams = [filters.extended(_resampled(group, rate_hz), _new_length(group, rate_hz)) for group in groups]
    return filters.summed(streams)


def _new_length(group: RateGroup, rate_hz: float) -> int:
    return max(1, math.floor(group.length * filters.rate_ratio(rate_hz, group.rate_hz)))


def _resampled(group: RateGroup, rate_hz: float) -> filters.Stream:
    """Within the span only."""
    ratio = filters.rate_ratio(rate_hz, group.rate_hz)
    if ratio == 1:
        return group.read
    if group.length <= LONGEST_FFT_S * group.rate_hz:
        size, margin, new_size, new_margin = group.length, 0, _new_length(group, rate_hz), 0
    else:  # in whole periods, after each of which the two grids of samples coincide
        periods = [math.ceil(seconds * group.rate_hz / ratio.denominator) for seconds in (_BLOCK_S, _MARGIN_S)]
        size, margin = (count * ratio.denominator for count in periods)
        new_size, new_margin = (count * ratio.numerator for count in periods)

    @functools.lru_cache(2)
    def block(number: int) -> filters.Samples:
        pieces = list(_read_periodic(group, number * size - margin, (number + 1) * size + margin))
        result = np.empty((len(pieces[0]), new_size), np.float32)
        for channel, row in enumerate(result):
            samples = np.concatenate([piece[channel] for piece in pieces], dtype=np.float64)
            row[:] = scipy.signal.resample(samples, new_size + 2 * new_margin)[new_margin:][:new_size]
        return result

    def read(start: int, stop: int) -> filters.Samples:
        numbers = range(start // new_size, math.ceil(stop / new_size))
        parts = [block(k)[:, max(0, start - k * new_size) : stop - k * new_size] for k in numbers]
        return np.concatenate(parts, axis=1, dtype=np.float64)

    return read


def _read_periodic(group: RateGroup, start: int, stop: int) -> Iterator[filters.Samples]:
    """Pieces in single precision. The span's start follows its end, as it does for an FFT of the whole."""
    while start < stop:
        first = start % group.length
        count = min(stop - start, group.length - first, _SAMPLES_PER_READ)
        yield group.read(first, first + count).astype(np.float32)
        start += count
