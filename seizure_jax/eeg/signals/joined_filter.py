"""The notch, decimation and high-pass of filters.py as one filter, which is twice as fast and equal up to rounding.

Only detection uses it. A run knows its dataset by a hash of the samples, so a dataset's rounding must never change.
"""

import functools
import math

import numpy as np
from scipy import fft

from seizure_jax.eeg.signals import filters


def notch_decimate_highpass(
    source: filters.Stream,
    notch_hz: tuple[float, ...],
    down: int,
    cutoff_hz: float,
    rate_hz: float,
    start: int,
    stop: int,
) -> filters.Samples:
    """Samples [start, stop) at `rate_hz`, of a source at `down` times that rate."""
    taps = _taps(notch_hz, down, cutoff_hz, rate_hz)
    reach = len(taps) // 2
    samples = source(start * down - reach, stop * down + reach)
    half = fft.next_fast_len(math.ceil(samples.shape[1] / (2 * down)), real=True)
    spectrum = fft.rfft(samples, 2 * half * down)  # what wraps round falls in the margin
    spectrum *= fft.rfft(taps / down, 2 * half * down)
    # Leaving samples out folds the spectrum up like a concertina, so the inverse transform can be that much shorter.
    folded = spectrum[:, : half + 1].copy() if down > 1 else spectrum
    for k in range(1, down):
        pleat = spectrum[:, k * half : (k + 1) * half + 1]
        folded += pleat[:, ::-1].conj() if k % 2 else pleat
    return fft.irfft(folded)[:, 2 * reach // down :][:, : stop - start]


@functools.lru_cache(maxsize=8)
def _taps(notch_hz: tuple[float, ...], down: int, cutoff_hz: float, rate_hz: float) -> np.ndarray:
    """At the source's rate, where the high-pass has a tap at every `down`th sample. Their reach is a multiple of it."""
    spread = np.kron(_all_but(filters.drift_taps(cutoff_hz, rate_hz)), np.arange(down) == 0)
    stages = [spread[: len(spread) + 1 - down]]
    if removable := filters.removable_tones(notch_hz, down * rate_hz):
        stages.append(_all_but(filters.tone_taps(removable, down * rate_hz)))
    if down > 1:
        stages.append(filters.low_pass(1, down))
    length = 1 + sum(len(taps) - 1 for taps in stages)
    joined = fft.irfft(np.prod([fft.rfft(taps, length) for taps in stages], axis=0), length)
    return np.pad(joined, -(length // 2) % down)


def _all_but(taps: np.ndarray) -> np.ndarray:
    """The filter that leaves what these symmetric taps do not pass."""
    return (np.arange(len(taps)) == len(taps) // 2) - taps
