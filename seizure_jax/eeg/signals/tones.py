"""Steady tones: what an amplifier or a machine nearby adds to a whole recording.

A tone keeps its size for as long as it lasts, though its frequency may wander a little. A seizure's rhythm starts,
evolves and stops. So a tone is found by its steadiness, and then followed and subtracted, which leaves the EEG at
its frequency in place where a notch would not.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Complex, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, interpolate, ndimage, signal

from seizure_jax.eeg.signals.filters import Samples, Stream, extended

LOWEST_HZ, HIGHEST_HZ = 1.5, 45.0
_FRAME_S, _BIN_HZ = 2.0, 0.25
_FEWEST_FRAMES, _MOST_FRAMES = 4, 120
_MOST_TONES, _HARMONICS = 4, 3
_SIZE_VARIES_OVER_S = 20
LONGEST_BLOCK_S = 2400  # so that a seizure of ten minutes is never most of a long recording's block
_FLAT_UV = 1e-3  # what filtering leaves of a constant is far less, but steady


def without_tones(source: Stream, length: int, rate_hz: float, report: Callable[[list[float]], object]) -> Stream:
    """The signal without its steady tones. `report` is called with the frequencies that are removed.

    It is cleaned in fixed blocks, so that a sample's value does not depend on the stretch that it is read in.
    """
    size = math.ceil(length / math.ceil(length / (LONGEST_BLOCK_S * rate_hz)))

    @functools.lru_cache(maxsize=2)
    def block(first: int) -> Samples:
        samples = source(first, min(first + size, length)).astype(np.float32)
        live = np.ptp(samples, axis=1) > _FLAT_UV  # an absent channel is flat too
        if live.any():
            samples[live], found = remove_tones(samples[live], rate_hz)
            report(found)
        return samples

    def read(start: int, stop: int) -> Samples:
        firsts = range(start - start % size, stop, size)
        return np.concatenate([block(first)[:, max(0, start - first) : stop - first] for first in firsts], axis=1)

    return extended(read, length)


def remove_tones(samples: Samples, rate_hz: float) -> tuple[Samples, list[float]]:
    """The signal without the tones that last through nearly all of it, and their frequencies."""
    found: list[float] = []
    for _ in range(_MOST_TONES):
        line = _steadiest_line(samples, rate_hz, found)
        if line is None:
            break
        hertz, channel = line
        samples = samples - _tone(samples, rate_hz, _phase(samples, rate_hz, hertz, channel), hertz)
        found.append(hertz)
    return samples, found


def _frames(samples: Samples, rate_hz: float) -> tuple[Float[np.ndarray, "channel start time"], np.ndarray]:
    width = round(_FRAME_S * rate_hz)
    return sliding_window_view(samples, width, axis=1), signal.windows.hann(width).astype(samples.dtype)


def _steadiest_line(samples: Samples, rate_hz: float, known: list[float]) -> tuple[float, int] | None:
    """The frequency of a spectral peak whose size hardly varies in two channels or more, and its steadiest channel."""
    count = min(_MOST_FRAMES, int(samples.shape[1] / rate_hz - _FRAME_S) + 1)
    if count < _FEWEST_FRAMES:
        return None
    frames, taper = _frames(samples, rate_hz)
    frames = frames[:, np.linspace(0, frames.shape[1] - 1, count).astype(int)]
    length = round(rate_hz / _BIN_HZ)
    hertz = fft.rfftfreq(length, 1 / rate_hz)
    sizes = np.sort(np.abs(fft.rfft((frames - frames.mean(-1, keepdims=True)) * taper, length)), axis=1)
    low, median, high = (sizes[:, round(share * (count - 1))] for share in (0.07, 0.5, 0.85))

    beside = np.maximum(np.roll(median, 5, axis=1), np.roll(median, -5, axis=1))
    is_peak = (median >= ndimage.maximum_filter1d(median, 5, axis=1)) & (median > 1.5 * beside)
    is_peak &= (hertz >= LOWEST_HZ) & (hertz <= HIGHEST_HZ) & ~np.isin(hertz, known)
    steadiness = np.divide(low, high, out=np.zeros_like(low), where=is_peak)
    # Noise gives 0.2. The bound lies above the steadiest of a hundred real seizures, at each length.
    is_steady = np.sort(steadiness, axis=0)[-2:].mean(axis=0) > 0.42 + count**-0.5
    largest = (is_steady * low.max(axis=0)).argmax()
    return (float(hertz[largest]), int(steadiness[:, largest].argmax())) if is_steady.any() else None


def _phase(samples: Samples, rate_hz: float, hertz: float, channel: int) -> Float[np.ndarray, " time"]:
    """The tone's phase at each sample, from all channels, each trusted as far as it follows the steadiest one."""
    frames, taper = _frames(samples, rate_hz)
    hop, turn = round(rate_hz / 4), 2 * np.pi * hertz / rate_hz
    starts = np.arange(0, frames.shape[1], hop)
    wave = taper * np.exp(-1j * turn * np.arange(len(taper)))
    wave -= taper * wave.sum() / taper.sum()  # blind to an offset
    real, imaginary = np.einsum("cst,pt->pcs", frames[:, ::hop], np.array([wave.real, wave.imag], samples.dtype))
    z = (real + 1j * imaginary) * np.exp(-1j * turn * starts)

    relative = z * _unit(z[channel]).conj()
    pattern = np.median(relative.real, axis=1) + 1j * np.median(relative.imag, axis=1)
    noise = np.median(np.abs(relative - pattern[:, None]) ** 2, axis=1) + 1e-3 * np.abs(pattern) ** 2 + 1e-30
    carrier = _unit(((pattern.conj() / noise)[:, None] * z).sum(axis=0))

    time = np.arange(samples.shape[1])
    length = 256 * len(carrier)
    locking = np.abs(fft.fft(carrier, length)) / len(carrier)
    if locking.max() > 0.8:  # one frequency throughout; following it would only take EEG away
        return (turn + 2 * np.pi * fft.fftfreq(length, hop)[locking.argmax()]) * time
    return turn * time + interpolate.make_interp_spline(starts + len(taper) / 2, np.unwrap(np.angle(carrier)), 1)(time)


def _tone(samples: Samples, rate_hz: float, phase: Float[np.ndarray, " time"], hertz: float) -> Samples:
    """The tone with this phase, and its harmonics, fitted to each channel. Loud seconds count for less in the fit."""
    second = round(rate_hz)
    count = samples.shape[1] // second
    multiples = np.arange(1, max(1, min(_HARMONICS, int(rate_hz / 2 / hertz))) + 1)[:, None]
    waves = np.concatenate([np.cos(multiples * phase), np.sin(multiples * phase)]).astype(samples.dtype)
    x, w = (a[:, : count * second].reshape(len(a), count, second).swapaxes(0, 1) for a in (samples, waves))
    x = x - x.mean(axis=-1, keepdims=True)
    variance = x.var(axis=-1, keepdims=True)
    weight = 1 / (variance + np.median(variance, axis=0) + 1e-12)

    def nearby(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(values, _SIZE_VARIES_OVER_S, axis=0, mode="reflect")

    sizes = np.linalg.solve(nearby(weight[..., None] * (w @ w.mT)[:, None]), nearby(weight * (x @ w.mT))[..., None])
    sizes = sizes[..., 0].astype(samples.dtype)
    whole = (sizes @ w).swapaxes(0, 1).reshape(len(samples), -1)
    return np.concatenate([whole, sizes[-1] @ waves[:, count * second :]], axis=1)


def _unit(z: Complex[np.ndarray, " frame"]) -> Complex[np.ndarray, " frame"]:
    return np.exp(1j * np.angle(z))
