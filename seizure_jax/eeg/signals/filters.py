"""Resampling and filters. All have a finite reach, so a piece read with a margin equals that part of the whole."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from jaxtyping import Float
from scipy import fft, signal

Samples = Float[np.ndarray, "channel time"]
# Gives samples [start, stop) of a signal that has been extended past both of its ends.
Stream = Callable[[int, int], Samples]

_ZERO_CROSSINGS = 10
_LARGEST_FACTOR = 50_000
_NOTCH_HALF_WIDTH_HZ = 1.5
_HIGHPASS_REACH = 2  # in periods of the cutoff
_LARGEST_PRODUCT = 2**18  # multiplications in a matrix product that a BLAS does without starting threads beside JAX's


def rate_ratio(target_hz: float, source_hz: Fraction) -> Fraction:
    """Exact for ordinary rates. For any other it is near enough that time drifts by milliseconds a day."""
    ratio = Fraction(repr(target_hz)) / source_hz
    return ratio.limit_denominator(_LARGEST_FACTOR) if ratio < 1 else 1 / (1 / ratio).limit_denominator(_LARGEST_FACTOR)


def resample(source: Stream, ratio: Fraction, start: int, stop: int) -> Samples:
    """Samples [start, stop) of the source at `ratio` times its rate."""
    up, down = ratio.numerator, ratio.denominator
    if up == down:
        return source(start, stop)
    reach = _ZERO_CROSSINGS * max(up, down) // up + 1
    period = (start * down // up - reach) // down  # the two sample grids coincide once per period
    samples = source(period * down, math.ceil(stop / ratio) + reach)
    resampled = signal.resample_poly(samples, up, down, axis=-1, window=low_pass(up, down))
    return resampled[:, start - period * up : stop - period * up]


def resample_in_blocks(source: Stream, ratio: Fraction, start: int, stop: int) -> Samples:
    """A faster `resample`, equal up to rounding: each block of outputs is a row of inputs times a matrix."""
    up, down = ratio.numerator, ratio.denominator
    if up == down or up * down > _LARGEST_PRODUCT // 8:
        return resample(source, ratio, start, stop)
    matrices, reach = _block_matrices(up, down)
    _, inputs, outputs = matrices.shape
    first, blocks = start // outputs, math.ceil(stop / outputs) - start // outputs
    rows = source(first * inputs - reach, (first + blocks + 1) * inputs - reach).reshape(-1, blocks + 1, inputs)
    result = np.empty((len(rows), blocks, outputs))
    step = max(1, _LARGEST_PRODUCT // (inputs * outputs))
    for k in range(0, blocks, step):
        some = rows[:, k : k + step + 1]
        result[:, k : k + step] = some[:, :-1] @ matrices[0] + some[:, 1:] @ matrices[1]
    return result.reshape(len(rows), -1)[:, start - first * outputs : stop - first * outputs]


@functools.lru_cache(maxsize=8)
def _block_matrices(up: int, down: int) -> tuple[Float[np.ndarray, "2 input output"], int]:
    """The two matrices that turn a row of inputs and the next into a block of outputs, and the row's head start."""
    taps = up * low_pass(up, down)
    reach = math.ceil(len(taps) // 2 / up)
    periods = math.ceil(2 * reach / down)
    tap = len(taps) // 2 + np.arange(periods * up) * down - (np.arange(2 * periods * down)[:, None] - reach) * up
    matrix = np.where((tap >= 0) & (tap < len(taps)), taps[tap.clip(0, len(taps) - 1)], 0)
    return matrix.reshape(2, periods * down, periods * up), reach


@functools.lru_cache(maxsize=8)
def low_pass(up: int, down: int) -> np.ndarray:
    factor = max(up, down)
    taps = signal.firwin(2 * _ZERO_CROSSINGS * factor + 1, 1 / factor, window=("kaiser", 5.0))
    # Each phase gets exactly unit gain; otherwise a DC offset, which can be millivolts, would come out as a ripple.
    phase = np.arange(len(taps)) % up
    return taps / (up * np.bincount(phase, taps))[phase]


def notch(source: Stream, frequencies_hz: tuple[float, ...], rate_hz: float, start: int, stop: int) -> Samples:
    """Samples [start, stop) with the frequencies removed, and no shift in phase."""
    removable = sorted(f for f in frequencies_hz if _NOTCH_HALF_WIDTH_HZ < f < rate_hz / 2 - _NOTCH_HALF_WIDTH_HZ)
    if not removable:
        return source(start, stop)
    reach = round(rate_hz)
    edges = [f + side * _NOTCH_HALF_WIDTH_HZ for f in removable for side in (-1, 1)]
    taps = signal.firwin(2 * reach + 1, edges, fs=rate_hz)
    return signal.oaconvolve(source(start - reach, stop + reach), taps[None], mode="valid", axes=-1)


def notch_to_nyquist(
    source: Stream, frequencies_hz: tuple[float, ...], rate_hz: float, start: int, stop: int
) -> Samples:
    """A deeper `notch`, which also removes frequencies right up to half the rate."""
    removable = removable_tones(frequencies_hz, rate_hz)
    return _subtract(source, tone_taps(removable, rate_hz), start, stop) if removable else source(start, stop)


def removable_tones(frequencies_hz: tuple[float, ...], rate_hz: float) -> tuple[float, ...]:
    return tuple(f for f in frequencies_hz if _NOTCH_HALF_WIDTH_HZ < f <= rate_hz / 2)


@functools.lru_cache(maxsize=8)
def tone_taps(frequencies_hz: tuple[float, ...], rate_hz: float) -> np.ndarray:
    """A band-pass around each frequency, with a gain of exactly 1 at the frequency itself and of 0 at 0 Hz."""
    time_s = np.arange(-round(rate_hz), round(rate_hz) + 1) / rate_hz
    window = np.kaiser(len(time_s), 5.0)
    waves = np.cos(2 * np.pi * np.array([0, *frequencies_hz])[:, None] * time_s)
    bands = waves * window * np.sinc(2 * _NOTCH_HALF_WIDTH_HZ * time_s)
    return np.linalg.lstsq(waves @ bands.T, np.arange(len(waves)) > 0)[0] @ bands


def highpass_reach_s(cutoff_hz: float) -> float:
    """How far on each side of a sample the high-pass reads."""
    return _HIGHPASS_REACH / cutoff_hz


def highpass(source: Stream, cutoff_hz: float, rate_hz: float, start: int, stop: int) -> Samples:
    """Samples [start, stop), high-passed with zero phase. The gain is 1/2 at the cutoff, and 1 from twice that up."""
    return _subtract(source, drift_taps(cutoff_hz, rate_hz), start, stop)


@functools.lru_cache(maxsize=8)
def drift_taps(cutoff_hz: float, rate_hz: float) -> np.ndarray:
    """A low-pass that passes any cubic exactly, since drift can be a thousand times the EEG's size."""
    reach = round(highpass_reach_s(cutoff_hz) * rate_hz)
    taps = signal.firwin(2 * reach + 1, cutoff_hz, window=("kaiser", 6.0), fs=rate_hz)
    powers = np.linspace(-1, 1, len(taps)) ** np.array([[0], [2]])
    corrections = powers * np.kaiser(len(taps), 6.0)
    return taps + np.linalg.solve(powers @ corrections.T, (1, 0) - powers @ taps) @ corrections


def _subtract(source: Stream, taps: np.ndarray, start: int, stop: int) -> Samples:
    """Samples [start, stop) of the source, minus the source filtered by the symmetric `taps`."""
    reach, rest = len(taps) // 2, -taps
    rest[reach] += 1
    samples = source(start - reach, stop + reach)
    size = fft.next_fast_len(samples.shape[1], real=True)
    spectrum = fft.rfft(samples, size)  # what wraps round falls in the margin: twice as fast as `oaconvolve`
    spectrum *= fft.rfft(rest, size)
    return fft.irfft(spectrum, size)[:, 2 * reach : samples.shape[1]]


def in_pieces(source: Stream, size: int, start: int, stop: int) -> Samples:
    """Samples [start, stop) in single precision, read at most about `size` at a time."""
    edges = np.linspace(start, stop, 2 + (stop - start) // size).round().astype(int).tolist()
    return np.concatenate([source(*piece).astype(np.float32) for piece in itertools.pairwise(edges)], axis=1)


def summed(streams: Sequence[Stream]) -> Stream:
    return lambda start, stop: functools.reduce(np.add, (stream(start, stop) for stream in streams))


def extended(samples: Stream, length: int) -> Stream:
    """Lets a signal of `length` samples be read past its ends, where it holds its first and last values."""

    def read(start: int, stop: int) -> Samples:
        first = min(max(start, 0), length - 1)
        last = max(min(stop, length), first + 1)
        inside = samples(first, last)
        if (first, last) == (start, stop):
            return inside
        return inside[:, np.clip(np.arange(start, stop), first, last - 1) - first]

    return read
