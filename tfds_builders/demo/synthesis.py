"""Synthetic scalp EEG: background, artefacts as large as the seizures, and seizures whose rhythm evolves."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import scipy
from jaxtyping import Float

from seizure_jax.eeg.events import FOCAL, Event
from seizure_jax.eeg.montage import POSITIONS

RATE_HZ = 128
ELECTRODES = tuple(POSITIONS)
_XY = np.array(list(POSITIONS.values()))
_SECONDS_PER_ARTEFACT = 5

Scalp = Float[np.ndarray, "electrode time"]
Random = np.random.Generator


@dataclasses.dataclass(frozen=True)
class Patient:
    gain: float
    alpha_hz: float
    focus: str
    onset_hz: float
    end_hz: float

    @classmethod
    def draw(cls, random: Random) -> "Patient":
        focus = str(random.choice(["F7", "T7", "P7", "C3", "F8", "T8", "P8", "C4"]))
        return cls(
            random.uniform(0.7, 1.4), random.uniform(9, 11), focus, random.uniform(5, 7), random.uniform(2.5, 3.5)
        )


def record(patient: Patient, seconds: int, seizures: Sequence[Event], random: Random, preictal: bool = False) -> Scalp:
    """Microvolts against a common reference."""
    signal_uv = _background(patient, seconds * RATE_HZ, random)
    if preictal:  # a marker that the three-state task can learn; real EEG has no such thing
        signal_uv += 30 * _field("CZ", 0.5) * _band_noise(18, 24, signal_uv.shape[1], random)
    for _ in range(seconds // _SECONDS_PER_ARTEFACT):
        artefact = _artefact(random)
        first = random.integers(signal_uv.shape[1] - artefact.shape[1])
        signal_uv[:, first : first + artefact.shape[1]] += artefact
    for seizure in seizures:
        first, last = round(seizure.start_s * RATE_HZ), round(seizure.stop_s * RATE_HZ)
        signal_uv[:, first:last] += _seizure(patient, last - first, seizure.kind == FOCAL, random)
    return patient.gain * signal_uv


def _distances(electrode: str) -> Float[np.ndarray, "electrode 1"]:
    return np.linalg.norm(_XY - POSITIONS[electrode], axis=1, keepdims=True)


def _field(electrode: str, width: float) -> Float[np.ndarray, "electrode 1"]:
    return np.exp(-((_distances(electrode) / width) ** 2))


@functools.lru_cache
def _band_pass(low_hz: float, high_hz: float) -> np.ndarray:
    return scipy.signal.butter(2, (low_hz, high_hz), "bandpass", fs=RATE_HZ, output="sos")


def _band_noise(low_hz: float, high_hz: float, length: int, random: Random, rows: int = 1) -> np.ndarray:
    noise = scipy.signal.sosfilt(_band_pass(low_hz, high_hz), random.standard_normal((rows, length)))
    return noise / noise.std()


def _background(patient: Patient, length: int, random: Random) -> Scalp:
    sources = scipy.signal.lfilter([1], [1, -0.93], random.standard_normal((len(ELECTRODES), length)))
    spread = np.hstack([_field(name, 0.35) for name in ELECTRODES])
    alpha = _band_noise(patient.alpha_hz - 1, patient.alpha_hz + 1, length, random)
    return 6 * spread @ sources + 15 * (_field("O1", 0.5) + _field("O2", 0.5)) * alpha


def _artefact(random: Random) -> Scalp:
    length = int(random.uniform(1.5, 4) * RATE_HZ)
    taper = scipy.signal.windows.tukey(length, 0.3)
    match random.integers(3):
        case 0:  # a blink
            blink = scipy.signal.windows.gaussian(length, 0.12 * RATE_HZ)
            return random.uniform(150, 300) * (_field("FP1", 0.4) + _field("FP2", 0.4)) * blink
        case 1:  # muscle
            side = _field(str(random.choice(["T7", "T8", "F7", "F8"])), 0.5)
            return random.uniform(50, 110) * side * taper * _band_noise(20, 60, length, random, len(ELECTRODES))
        case _:  # movement
            return random.uniform(40, 90) * taper * _band_noise(0.2, 1, length, random, len(ELECTRODES))


def _seizure(patient: Patient, length: int, focal: bool, random: Random) -> Scalp:
    """A sharp rhythm that slows and grows. It travels outwards, so that neighbouring electrodes differ."""
    progress = np.linspace(0, 1, length)
    hertz = (
        patient.onset_hz
        + (patient.end_hz - patient.onset_hz) * progress
        + 0.2 * _band_noise(0.1, 0.5, length, random)[0]
    )
    origin = patient.focus if focal else "FZ"
    phase = 2 * np.pi * np.cumsum(hertz) / RATE_HZ - 2.5 * _distances(origin)
    wave = np.sin(phase) + 0.45 * np.sin(2 * phase + 1) + 0.2 * np.sin(3 * phase + 2)
    field = _field(origin, 1.0) ** (1 / (0.65 + 0.3 * progress) ** 2) if focal else 0.3 + 0.5 * _field(origin, 1.2)
    return random.uniform(90, 130) * (0.8 + 0.4 * progress) * scipy.signal.windows.tukey(length, 0.04) * field * wave
