"""Continuing a signal past its ends, so that filters meet no step there in its offset, its drift or its mains."""

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg.signals.filters import Samples, Stream, extended

_MAINS_HZ = (50.0, 60.0)
_TONE_FIT_S = 0.5
_FEWEST_SAMPLES = 32


def continued(samples: Stream, length: int, rate_hz: float, trend_s: float, tones_hz: tuple[float, ...]) -> Stream:
    """Past each end, the trend of the nearest `trend_s`, the mains and the tones run on, and the rest is mirrored."""
    if length < _FEWEST_SAMPLES:
        return extended(samples, length)
    tones = np.array([f for f in sorted({*_MAINS_HZ, *tones_hz}) if f <= rate_hz / 2]) / rate_hz
    fitted = (min(length, max(_FEWEST_SAMPLES, round(seconds * rate_hz))) for seconds in (trend_s, _TONE_FIT_S))
    trend_samples, tone_samples = fitted

    def beyond(inward: Stream, distances: np.ndarray) -> Samples:
        mirrored = length - 1 - np.abs(distances % (2 * length - 2) - (length - 1))
        near = inward(0, max(int(mirrored.max()) + 1, trend_samples, tone_samples))
        result, centred = near[:, mirrored], near - near[:, :1]
        for count, cycles, used in ((trend_samples, tones[:0], slice(None)), (tone_samples, tones, slice(3, None))):
            fit = np.linalg.pinv(_basis(np.arange(count), count, cycles), rcond=1e-4)[:, used]
            change = (_basis(-distances, count, cycles) - _basis(mirrored, count, cycles))[used]
            result = result + np.einsum("ck,kt->ct", np.einsum("ct,tk->ck", centred[:, :count], fit), change)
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


def _basis(at: np.ndarray, count: int, cycles_per_sample: np.ndarray) -> Float[np.ndarray, "function time"]:
    """A parabola, then the tones. Each may change steadily, which covers mains a little off its frequency."""
    time, phase = at / count, 2 * np.pi * cycles_per_sample[:, None] * at
    waves = np.concatenate([np.sin(phase), np.cos(phase)])
    return np.vstack([np.ones_like(time), time, time**2, waves, time * waves])
