"""Continuing a signal past its ends, so that filters meet no step there in its offset, its drift or its mains."""

import functools

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg.signals.filters import Samples, Stream, extended

_MAINS_HZ = (50.0, 60.0)
_TONE_FIT_S = 0.5
_FEWEST_SAMPLES = 32
_TREND, _TONES = slice(3), slice(3, None)  # rows of the basis


def continued(samples: Stream, length: int, rate_hz: float, trend_s: float, tones_hz: tuple[float, ...]) -> Stream:
    """Lets a signal of `length` samples be read past its ends.

    There it is mirrored, except for its trend over the nearest `trend_s`, its mains and `tones_hz`, which run on.
    """
    if length < _FEWEST_SAMPLES:
        return extended(samples, length)
    tones = tuple(f / rate_hz for f in sorted({*_MAINS_HZ, *tones_hz}) if f <= rate_hz / 2)
    trend_samples, tone_samples = (
        min(length, max(_FEWEST_SAMPLES, round(seconds * rate_hz))) for seconds in (trend_s, _TONE_FIT_S)
    )

    def beyond(inward: Stream, distances: np.ndarray) -> Samples:
        """The samples at these distances outside an end. `inward` reads the signal from that end."""
        mirrored = length - 1 - np.abs(distances % (2 * length - 2) - (length - 1))
        near = inward(0, max(int(mirrored.max()) + 1, trend_samples, tone_samples))
        result, centred = near[:, mirrored], near - near[:, :1]
        for count, used in ((trend_samples, _TREND), (tone_samples, _TONES)):
            sizes = np.einsum("ct,kt->ck", centred[:, :count], _fit(count, tones)[used])
            change = (_basis(-distances, count, tones) - _basis(mirrored, count, tones))[used]
            result = result + np.einsum("ck,kt->ct", sizes, change)
        return result

    def backward(start: int, stop: int) -> Samples:
        return samples(length - stop, length - start)[:, ::-1]

    def read(start: int, stop: int) -> Samples:
        pieces = []
        if start < 0:
            pieces.append(beyond(samples, -np.arange(start, min(stop, 0))))
        if start < length and stop > 0:
            pieces.append(samples(max(start, 0), min(stop, length)))
        if stop > length:
            pieces.append(beyond(backward, np.arange(max(start, length), stop) - (length - 1)))
        return np.concatenate(pieces, axis=1) if len(pieces) > 1 else pieces[0]

    return read


@functools.lru_cache(maxsize=16)
def _fit(count: int, cycles_per_sample: tuple[float, ...]) -> Float[np.ndarray, "function time"]:
    """The matrix that fits `_basis` by least squares. A sine at half the rate is 0 throughout, and is left out."""
    return np.linalg.pinv(_basis(np.arange(count), count, cycles_per_sample).T, rcond=1e-4)


def _basis(at: np.ndarray, count: int, cycles_per_sample: tuple[float, ...]) -> Float[np.ndarray, "function time"]:
    """The terms of a parabola, then the tones. Their sizes may change linearly, for mains a little off frequency."""
    time, phase = at / count, 2 * np.pi * np.outer(cycles_per_sample, at)
    waves = np.concatenate([np.sin(phase), np.cos(phase)])
    return np.vstack([np.ones_like(time), time, time**2, waves, time * waves])
