"""Made-up signal to add to real EEG: what is no seizure, and might be taken for one."""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy import fft, signal, special

from seizure_jax.eeg.head import Field, Head

Samples = Float[np.ndarray, "channel time"]
Wave = Float[np.ndarray, " time"]


class Synthesiser:
    """Each method draws `length` samples, on a scale where ordinary background is about 1."""

    def __init__(self, head: Head, rate_hz: float, length: int, random: np.random.Generator) -> None:
        self.head, self.rate_hz, self.length, self.random = head, rate_hz, length, random
        self._electrodes = len(head.places)
        self._lag_s = np.arange(-round(rate_hz), round(rate_hz)) / rate_hz  # the time axis of a pulse's shape

    def artefact(self) -> Samples:
        kinds = [self.blinks, self.muscle, self.muscle, self.chewing, self.movement, self.heart]
        kinds += [self.pops, self.tremor, self.tone]
        return kinds[self.random.integers(len(kinds))]().astype(np.float32)

    def alpha(self) -> Samples:
        """It comes and goes, as when the eyes close and open."""
        uniform = self.random.uniform
        hertz, width_hz, y = uniform(7.5, 13), uniform(0.2, 0.8), uniform(-0.9, 0)
        waves = self._noise(4, lambda f: np.exp(-(((f - hertz) / width_hz) ** 2) / 2))
        fields = [self.head.field(uniform(-0.6, 0.6), self.random.normal(y, 0.2), 0.5) for _ in waves]
        alpha = self.head.montage @ np.transpose(fields) @ (waves + uniform(0, 0.15) * (waves**2 - 1))
        return (alpha / loudest(alpha) * self._gate(uniform(0.2, 0.7), self._between(4, 25))).astype(np.float32)

    def blinks(self) -> Samples:
        """From single ones to a flutter of the lids."""
        rise_s = self.random.uniform(0.04, 0.12)
        shape = np.exp(-((self._lag_s / np.where(self._lag_s > 0, 1.6 * rise_s, rise_s)) ** 2) / 2)
        wave = self._pulses(self._between(0.3, 5), self.random.uniform(0.15, 0.7), shape)
        eyes = self.head.field(-0.3, 1, 0.45) * self._between(0.7, 1.4) + self.head.field(0.3, 1, 0.45)
        return self._from(eyes, wave * self._gate(self.random.uniform(0.3, 0.95), 8) * self._between(4, 30))

    def muscle(self) -> Samples:
        uniform = self.random.uniform
        sides = sum(
            self.head.field(side * uniform(0.5, 0.9), uniform(-0.5, 0.8), uniform(0.25, 0.7)) * uniform(0.2, 1)
            for side in (-1, 1)
        )
        corner_hz = uniform(15, 35)
        noise = self._noise(self._electrodes, lambda f: f**2 / (f**2 + corner_hz**2))
        bursts = self._gate(uniform(0.1, 0.9), self._between(1, 10))
        return (self.head.montage * sides) @ noise * bursts * self._between(0.5, 10)

    def chewing(self) -> Samples:
        shape = np.exp(-((self._lag_s / self.random.uniform(0.06, 0.15)) ** 2) / 2)
        return self.muscle() * self._pulses(self.random.uniform(0.8, 2), 0.15, shape)

    def pops(self) -> Samples:
        """A loose electrode: jumps that die away, or plain noise."""
        if self.random.random() < 0.5:
            shape = (self._lag_s > 0) * np.exp(-np.abs(self._lag_s) / self._between(0.03, 0.4))
            wave = self._pulses(self._between(0.2, 3), self.random.uniform(0.2, 1), shape)
        else:
            slope = self.random.uniform(0.5, 2)
            (wave,) = self._noise(1, lambda f: (f + 1) ** -slope)
        wave = wave * self._gate(self.random.uniform(0.2, 0.9), 8) * self._between(2, 20)
        return self._from(self._one_electrode(), wave)

    def movement(self) -> Samples:
        corner_hz, looseness = self.random.uniform(0.7, 2.5), self.random.lognormal(0, 1, self._electrodes)
        noise = self._noise(self._electrodes, lambda f: 1 / (1 + (f / corner_hz) ** 3))
        bouts = self._gate(self.random.uniform(0.1, 0.6), 2)
        return (self.head.montage * looseness) @ noise * bouts * self._between(1, 6)

    def heart(self) -> Samples:
        lag = self._lag_s / self.random.uniform(0.01, 0.02)
        wave = self._pulses(self.random.uniform(0.9, 2), 0.04, (1 - lag**2) * np.exp(-(lag**2) / 2))
        field = self.head.places @ self.random.normal(0, 1, 2) + self.random.normal(0, 0.2, self._electrodes)
        return self._from(field, wave * self._between(2, 8))

    def tremor(self) -> Samples:
        """A rhythm that neither evolves nor travels: a shaking lead, or a pulse under an electrode."""
        uniform = self.random.uniform
        hertz = self._between(1.5, 10) * np.exp(uniform(0, 0.1) * self._drift(0.5))
        phase = 2 * np.pi * np.cumsum(hertz) / self.rate_hz
        wave = np.cos(phase) + uniform(0, 0.5) * np.cos(2 * phase + uniform(0, 2 * np.pi))
        field = self._one_electrode() if self.random.random() < 0.7 else self.random.normal(0, 0.5, self._electrodes)
        return self._from(field, wave * np.exp(uniform(0, 0.3) * self._drift(1)) * self._between(0.7, 4))

    def tone(self) -> Samples:
        """A machine that is switched on and off. One that stays on is removed as the signal is prepared."""
        phase = 2 * np.pi * np.cumsum(self._between(3, 9) * np.exp(0.01 * self._drift(5))) / self.rate_hz
        fading = self.random.uniform(0, 0.35)
        wave = sum(fading**k * np.exp(1j * ((k + 1) * phase + self.random.uniform(0, 2 * np.pi))) for k in range(3))
        field = self.random.lognormal(0, 1, self._electrodes) * np.exp(
            1j * self.random.normal(0, 0.3, self._electrodes)
        )
        tone = self._from(field, wave * (self._gate(self.random.uniform(0.3, 0.8), 30) > 0.5)).real
        return tone * (self._between(1, 10) / np.sort(np.abs(self.head.montage @ field))[-3:][0])

    def mimic(self) -> Samples:
        """A spell of one of the artefacts that look most like a seizure."""
        kinds = [self.loose_electrodes, self.loose_electrodes, self.flutter, self.flutter, self.gaze]
        return kinds[self.random.integers(len(kinds))]().astype(np.float32)

    def loose_electrodes(self) -> Samples:
        """One, or two that lie apart. Unlike `pops` and `tremor`, the rhythm waxes, wanes and drifts as a seizure's."""
        first = self.random.integers(self._electrodes)
        apart = np.flatnonzero(np.linalg.norm(self.head.places - self.head.places[first], axis=1) > 0.7)
        loose = [first, self.random.choice(apart)] if len(apart) and self.random.random() < 0.4 else [first]
        spell = self._spell()
        waves = [self._rhythm(self._between(1, 9)) * spell * self._between(1.5, 25) for _ in loose]
        return self.head.montage[:, loose] @ np.array(waves)

    def flutter(self) -> Samples:
        """Fast, regular blinks, whose field falls away from the eyes at any rate."""
        uniform, per_second = self.random.uniform, self._between(1.3, 8)
        rise_s = min(uniform(0.1, 0.25) / per_second, 0.1)
        shape = np.exp(-((self._lag_s / np.where(self._lag_s > 0, uniform(1, 2) * rise_s, rise_s)) ** 2) / 2)
        wave = self._pulses(per_second, self._between(0.02, 0.3), shape, uniform(0.05, 0.3))
        return self._from(self._eyes(self._between(0.7, 1.4)), wave * self._spell() * self._between(4, 40))

    def gaze(self) -> Samples:
        """The eyes move to and fro, as in reading or nystagmus, so the two sides have opposite signs."""
        wave = self._rhythm(self._between(0.5, 4))
        return self._from(self._eyes(-1, self.random.uniform(0.5, 0.7)), wave * self._spell() * self._between(2, 10))

    def _eyes(self, left_over_right: float, x: float = 0.3) -> Field:
        y, fall_off, power = self.random.uniform((0.8, 0.25, 1), (1.1, 0.6, 1.6))
        left, right = (np.linalg.norm(self.head.places - (side, y), axis=1) / fall_off for side in (-x, x))
        field = left_over_right * np.exp(-(left**power)) + np.exp(-(right**power))
        return field / np.abs(field).max() * self.random.lognormal(0, 0.1, self._electrodes)

    def _rhythm(self, hertz: float) -> Wave:
        """Anything from a sine to a train of spikes, with a size of about 1."""
        uniform = self.random.uniform
        drift = self._between(0.02, 0.3) * self._drift(self._between(0.3, 15))
        phase = 2 * np.pi * np.cumsum(hertz * np.exp(drift)) / self.rate_hz
        fading, turn = uniform(0, 0.85), uniform(0, 2 * np.pi)
        wave = sum(fading**k * np.cos((k + 1) * phase + turn) for k in range(min(8, int(self.rate_hz / 3 / hertz) + 1)))
        return wave / np.std(wave) * np.exp(uniform(0, 0.5) * self._drift(self._between(0.5, 8)))

    def _spell(self) -> Wave:
        """Near 1 for some seconds to a minute, and near 0 before and after."""
        time_s = np.arange(self.length) / self.rate_hz
        from_middle_s = np.abs(time_s - self.random.uniform(0, time_s[-1]))
        return special.expit((self._between(4, 40) - from_middle_s) / self._between(0.1, 2))

    def _from(self, field: Field, wave: Wave) -> Samples:
        return np.outer(self.head.montage @ field, wave)

    def _one_electrode(self) -> Field:
        return np.eye(self._electrodes)[self.random.integers(self._electrodes)]

    def _between(self, low: float, high: float) -> float:
        return log_uniform(self.random, low, high)

    def _noise(self, rows: int, amplitude: Callable[[np.ndarray], np.ndarray]) -> Samples:
        length = fft.next_fast_len(self.length, real=True)
        hertz = fft.rfftfreq(length, 1 / self.rate_hz)
        spectra = self.random.standard_normal((rows, 2 * len(hertz)), np.float32).view(np.complex64)
        noise = fft.irfft(spectra * amplitude(hertz).astype(np.float32), length)[:, : self.length]
        return noise / (noise.std() + 1e-20)

    def _drift(self, seconds: float) -> Wave:
        time = np.arange(self.length) / self.rate_hz / seconds
        knots = self.random.standard_normal(int(time[-1]) + 2)
        return np.interp(time, np.arange(len(knots)), knots)

    def _gate(self, share: float, seconds: float) -> Wave:
        """Near 1 for about that share of the time, in spells of some `seconds`, and near 0 otherwise."""
        return special.expit(6 * (self._drift(seconds) + 0.8 * special.ndtri(share)))

    def _pulses(self, per_second: float, jitter: float, shape: Wave, unevenness: float = 0.25) -> Wave:
        intervals = self.random.lognormal(0, jitter, 2 * int(self.length / self.rate_hz * per_second) + 3)
        places = ((np.cumsum(intervals) - self.random.random()) * self.rate_hz / per_second).astype(int)
        places = places[(places >= 0) & (places < self.length)]
        train = np.zeros(self.length)
        train[places] = self.random.lognormal(0, unevenness, len(places))
        return signal.oaconvolve(train, shape, "same")


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def sizes(samples: Samples) -> Float[np.ndarray, " channel"]:
    """Of differences a few samples apart, so that slow drift does not count."""
    return np.sqrt(((samples[:, 4:] - samples[:, :-4]) ** 2).mean(axis=1)) + np.float32(1e-9)


def loudest(samples: Samples) -> float:
    """The size of the third loudest channel, since one bad electrode is in two."""
    return float(np.sort(sizes(samples))[-3:][0])
