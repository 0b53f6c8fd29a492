"""Resampling and notches. Both have a finite reach, so a piece read with a margin equals that part of the whole."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from jaxtyping import Float
from scipy import signal

Samples = Float[np.ndarray, "channel time"]
# Gives samples [start, stop) of a signal that has been extended past both of its ends.
Source = Callable[[int, int], Samples]

_ZERO_CROSSINGS = 10
_LARGEST_FACTOR = 50_000
_NOTCH_HALF_WIDTH_HZ = 1.5


def rate_ratio(target_hz: float, source_hz: Fraction) -> Fraction:
    """Exact for ordinary rates. For any other it is near enough that time drifts by milliseconds a day."""
    ratio = Fraction(repr(target_hz)) / source_hz
    return ratio.limit_denominator(_LARGEST_FACTOR) if ratio < 1 else 1 / (1 / ratio).limit_denominator(_LARGEST_FACTOR)


def resample(source: Source, ratio: Fraction, start: int, stop: int) -> Samples:
    """Samples [start, stop) of the source at `ratio` times its rate."""
    up, down = ratio.numerator, ratio.denominator
    if up == down:
        return source(start, stop)
    reach = _ZERO_CROSSINGS * max(up, down) // up + 1
    period = (start * down // up - reach) // down  # the two sample grids coincide once per period
    samples = source(period * down, math.ceil(stop / ratio) + reach)
    resampled = signal.resample_poly(samples, up, down, axis=-1, window=_low_pass(up, down))
    return resampled[:, start - period * up : stop - period * up]


@functools.lru_cache(maxsize=8)
def _low_pass(up: int, down: int) -> np.ndarray:
    factor = max(up, down)
    taps = signal.firwin(2 * _ZERO_CROSSINGS * factor + 1, 1 / factor, window=("kaiser", 5.0))
    # Each phase gets exactly unit gain; otherwise a DC offset, which can be millivolts, would come out as a ripple.
    phase = np.arange(len(taps)) % up
    return taps / (up * np.bincount(phase, taps))[phase]


def notch(source: Source, frequencies_hz: tuple[float, ...], rate_hz: float, start: int, stop: int) -> Samples:
    """Samples [start, stop) with the frequencies removed, and no shift in phase."""
    removable = sorted(f for f in frequencies_hz if _NOTCH_HALF_WIDTH_HZ < f < rate_hz / 2 - _NOTCH_HALF_WIDTH_HZ)
    if not removable:
        return source(start, stop)
    reach = round(rate_hz)
    edges = [f + side * _NOTCH_HALF_WIDTH_HZ for f in removable for side in (-1, 1)]
    taps = signal.firwin(2 * reach + 1, edges, fs=rate_hz)
    return signal.oaconvolve(source(start - reach, stop + reach), taps[None], mode="valid", axes=-1)


def extended(samples: Source, length: int) -> Source:
    """Lets a signal of `length` samples be read past its ends, where it holds its first and last values."""

    def read(start: int, stop: int) -> Samples:
        first = min(max(start, 0), length - 1)
        last = max(min(stop, length), first + 1)
        inside = samples(first, last)
        if (first, last) == (start, stop):
            return inside
        return inside[:, np.clip(np.arange(start, stop), first, last - 1) - first]

    return read
