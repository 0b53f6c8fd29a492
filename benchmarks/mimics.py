"""Artefacts that look like a seizure, and real seizures that hardly do, each set into real background.

The artefacts are synthetic, and share no code or formula with those that training adds.
"""

import numpy as np
from jaxtyping import Float
from scipy import signal

from seizure_jax.eeg.montage import BIPOLAR_23, SCALP, chains, parse_label

CHANNELS = BIPOLAR_23[:18]
Bipolar = Float[np.ndarray, "time channel"]  # in microvolts, with NaN for a channel that the file lacks
Random = np.random.Generator

_PAIRS = np.array([[(e == a) - (e == b) for a, b in map(parse_label, CHANNELS)] for e in SCALP], float)
# A blink's size at each electrode, as a share of that at Fp.
_BLINK = {"FP1": 1, "FP2": 1, "F7": 0.35, "F8": 0.35, "F3": 0.4, "F4": 0.4, "FZ": 0.38}
_BLINK |= {"T7": 0.08, "T8": 0.08, "C3": 0.15, "C4": 0.15, "CZ": 0.14, "P3": 0.06, "P4": 0.06, "PZ": 0.06}


def loose_electrode(background: Bipolar, rate_hz: float, random: Random, seizure: Bipolar) -> Bipolar:
    """For 8 to 60 s, one electrode has a chirp, a square wave, a sawtooth, spikes, noise or a real seizure's wave."""
    time_s = np.arange(min(len(background), round(random.uniform(8, 60) * rate_hz))) / rate_hz
    hertz = random.uniform(1, 8)
    phase = 2 * np.pi * np.cumsum(np.linspace(hertz, hertz * random.uniform(0.6, 1.3), len(time_s))) / rate_hz
    band = signal.butter(2, (0.8 * hertz, 1.2 * hertz), "bandpass", fs=rate_hz, output="sos")
    waves = [
        np.sin(phase),
        np.tanh(5 * np.sin(phase)),
        signal.sawtooth(phase, 0.1),
        np.sin(phase) + 3 * np.maximum(np.cos(phase), 0) ** 20,
        signal.sosfilt(band, random.standard_normal(len(time_s))),
        np.resize(seizure[:, np.nanargmax(seizure.std(axis=0))], len(time_s)),
    ]
    wave = waves[random.integers(len(waves))]
    wave = wave / wave.std() * signal.windows.tukey(len(wave), random.random()) * random.uniform(30, 200)
    return _somewhere(background, np.outer(wave, _PAIRS[random.integers(len(_PAIRS))]), random)


def flutter(background: Bipolar, rate_hz: float, random: Random) -> Bipolar:
    """For 10 to 30 s, two to four blinks a second of 60 to 250 µV."""
    seconds, per_second = random.uniform(10, 30), random.uniform(2, 4)
    lengths = np.round(rate_hz / per_second * random.uniform(0.85, 1.15, round(seconds * per_second))).astype(int)
    wave = np.concatenate([np.sin(np.pi * np.linspace(0, 1, n) ** 0.7) ** 2 * random.uniform(0.7, 1) for n in lengths])
    field = np.array([_BLINK.get(electrode, 0.02) for electrode in SCALP]) ** random.uniform(0.8, 1.3)
    blinks = np.outer(wave - wave.mean(), field @ _PAIRS) * random.uniform(60, 250)
    return _somewhere(background, blinks[: len(background)], random)


def dropout(background: Bipolar, rate_hz: float, random: Random, noise_uv: float) -> Bipolar:
    """90 s of zeros or faint noise, put in between two samples."""
    silence = noise_uv * random.standard_normal((round(90 * rate_hz), len(CHANNELS)))
    return np.insert(background, random.integers(len(background)), silence, axis=0)


def in_four_channels(background: Bipolar, seizure: Bipolar) -> Bipolar:
    """The seizure in the chain of four pairs where it is largest, with background in all other channels."""
    chain = max((c for c in chains(CHANNELS) if len(c) == 4), key=lambda c: np.nanmean(seizure[:, c].std(axis=0)))
    confined = np.pad(background, [(0, max(0, len(seizure) - len(background))), (0, 0)], "reflect")[: len(seizure)]
    confined[:, chain] = seizure[:, chain]
    return confined


def _somewhere(background: Bipolar, spell: Bipolar, random: Random) -> Bipolar:
    changed, first = background.copy(), random.integers(len(background) - len(spell) + 1)
    changed[first : first + len(spell)] += spell
    return changed
