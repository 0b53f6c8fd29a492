"""Resampling and filters. All have a finite reach, so a piece read with a margin equals that part of the whole."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
import scipy  # which loads `scipy.signal` on first use: that takes half a second, and many files do without
from jaxtyping import Float
from scipy import fft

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
    resampled = scipy.signal.resample_poly(samples, up, down, axis=-1, window=_low_pass(up, down))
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
    taps = up * _low_pass(up, down)
    reach = math.ceil(len(taps) // 2 / up)
    periods = math.ceil(2 * reach / down)
    tap = len(taps) // 2 + np.arange(periods * up) * down - (np.arange(2 * periods * down)[:, None] - reach) * up
    matrix = np.where((tap >= 0) & (tap < len(taps)), taps[tap.clip(0, len(taps) - 1)], 0)
    return matrix.reshape(2, periods * down, periods * up), reach


@functools.lru_cache(maxsize=8)
def _low_pass(up: int, down: int) -> np.ndarray:
    factor = max(up, down)
    taps = _windowed_sinc(_ZERO_CROSSINGS * factor, 1 / factor, beta=5.0)
    # Each phase gets exactly unit gain; otherwise a DC offset, which can be millivolts, would come out as a ripple.
    phase = np.arange(len(taps)) % up
    return taps / (up * np.bincount(phase, taps))[phase]


def _windowed_sinc(reach: int, cutoff: float, beta: float) -> np.ndarray:
    """The low-pass of `scipy.signal.firwin` with a Kaiser window. The cutoff is a share of half the rate."""
    taps = np.sinc(cutoff * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, beta)
    return taps / taps.sum()


def notch(source: Stream, frequencies_hz: tuple[float, ...], rate_hz: float, start: int, stop: int) -> Samples:
    """Samples [start, stop) with the frequencies removed, and no shift in phase."""
    removable = sorted(f for f in frequencies_hz if _NOTCH_HALF_WIDTH_HZ < f < rate_hz / 2 - _NOTCH_HALF_WIDTH_HZ)
    if not removable:
        return source(start, stop)
    reach = round(rate_hz)
    edges = [f + side * _NOTCH_HALF_WIDTH_HZ for f in removable for side in (-1, 1)]
    taps = scipy.signal.firwin(2 * reach + 1, edges, fs=rate_hz)
    return scipy.signal.oaconvolve(source(start - reach, stop + reach), taps[None], mode="valid", axes=-1)


def notch_to_nyquist(
    source: Stream, frequencies_hz: tuple[float, ...], rate_hz: float, start: int, stop: int
) -> Samples:
    """A deeper `notch`, which also removes frequencies right up to half the rate."""
    return _convolve(source, _notch_taps(frequencies_hz, rate_hz), start, stop)


@functools.lru_cache(maxsize=8)
def _notch_taps(frequencies_hz: tuple[float, ...], rate_hz: float) -> np.ndarray:
    """All but a band around each frequency, whose gain is exactly 1 at the frequency itself and 0 at 0 Hz."""
    removable = [f for f in frequencies_hz if _NOTCH_HALF_WIDTH_HZ < f <= rate_hz / 2]
    if not removable:
        return np.ones(1)
    time_s = np.arange(-round(rate_hz), round(rate_hz) + 1) / rate_hz
    window = np.kaiser(len(time_s), 5.0)
    waves = np.cos(2 * np.pi * np.array([0, *removable])[:, None] * time_s)
    bands = waves * window * np.sinc(2 * _NOTCH_HALF_WIDTH_HZ * time_s)
    return _all_but(np.linalg.lstsq(waves @ bands.T, np.arange(len(waves)) > 0)[0] @ bands)


def highpass_reach_s(cutoff_hz: float) -> float:
    """How far on each side of a sample the high-pass reads."""
    return _HIGHPASS_REACH / cutoff_hz


def highpass(source: Stream, cutoff_hz: float, rate_hz: float, start: int, stop: int) -> Samples:
    """Samples [start, stop), high-passed with zero phase. The gain is 1/2 at the cutoff, and 1 from twice that up."""
    return _convolve(source, _highpass_taps(cutoff_hz, rate_hz), start, stop)


@functools.lru_cache(maxsize=8)
def _highpass_taps(cutoff_hz: float, rate_hz: float) -> np.ndarray:
    """All but a low-pass that passes any cubic exactly, since drift can be a thousand times the EEG's size."""
    taps = _windowed_sinc(round(highpass_reach_s(cutoff_hz) * rate_hz), 2 * cutoff_hz / rate_hz, beta=6.0)
    powers = np.linspace(-1, 1, len(taps)) ** np.array([[0], [2]])
    corrections = powers * np.kaiser(len(taps), 6.0)
    return _all_but(taps + np.linalg.solve(powers @ corrections.T, (1, 0) - powers @ taps) @ corrections)


def _all_but(taps: np.ndarray) -> np.ndarray:
    """The filter that leaves what these symmetric taps do not pass."""
    return (np.arange(len(taps)) == len(taps) // 2) - taps


def notch_decimate_highpass(
    source: Stream, notch_hz: tuple[float, ...], down: int, cutoff_hz: float, rate_hz: float, start: int, stop: int
) -> Samples:
    """`notch_to_nyquist`, `resample` and `highpass` as one filter, for a source at a whole multiple of `rate_hz`."""
    return _convolve(source, _joined_taps(notch_hz, down, cutoff_hz, rate_hz), start, stop, down)


@functools.lru_cache(maxsize=8)
def _joined_taps(notch_hz: tuple[float, ...], down: int, cutoff_hz: float, rate_hz: float) -> np.ndarray:
    """At the source's rate, where the high-pass has a tap at every `down`th sample."""
    spread = np.kron(_highpass_taps(cutoff_hz, rate_hz), np.arange(down) == 0)
    stages = [_notch_taps(notch_hz, down * rate_hz), spread[: len(spread) + 1 - down]]
    if down > 1:
        stages.append(_low_pass(1, down))
    length = 1 + sum(len(taps) - 1 for taps in stages)
    joined = fft.irfft(np.prod([fft.rfft(taps, length) for taps in stages], axis=0), length)
    return np.pad(joined, -(length // 2) % down)


def _convolve(source: Stream, taps: np.ndarray, start: int, stop: int, down: int = 1) -> Samples:
    """Samples [start, stop) of every `down`th sample of the source, filtered by the symmetric `taps`.

    Their reach on each side must be a multiple of `down`.
    """
    reach = len(taps) // 2
    samples = source(start * down - reach, stop * down + reach)
    if len(taps) == down == 1:
        return samples
    half = fft.next_fast_len(math.ceil(samples.shape[1] / (2 * down)), real=True)
    spectrum = fft.rfft(samples, 2 * half * down)  # what wraps round falls in the margin
    spectrum *= fft.rfft(taps / down, 2 * half * down)
    # Leaving samples out folds the spectrum up like a concertina, so the inverse transform can be that much shorter.
    folded = spectrum[:, : half + 1].copy() if down > 1 else spectrum
    for k in range(1, down):
        pleat = spectrum[:, k * half : (k + 1) * half + 1]
        folded += pleat[:, ::-1].conj() if k % 2 else pleat
    return fft.irfft(folded)[:, 2 * reach // down :][:, : stop - start]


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
