"""Made-up signal to add to real EEG: what is no seizure, and might be taken for one."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float
from scipy import fft, signal, special

from seizure_jax.eeg.montage import POSITIONS, parse_label

Samples = Float[np.ndarray, "channel time"]
Wave = Float[np.ndarray, " time"]
Field = Float[np.ndarray, " electrode"]


class Head:
    """Where the channels' electrodes lie. One with no standard name is given a place of its own."""

    def __init__(self, channels: Sequence[str]) -> None:
        pairs = [parse_label(name) for name in channels]
        pairs = [(first, second if second in POSITIONS else "") for first, second in pairs]
        names = sorted({name for pair in pairs for name in pair} - {""})
        elsewhere = np.random.default_rng(0).uniform(-0.7, 0.7, (len(names), 2))
        self.places = np.array([POSITIONS.get(name, place) for name, place in zip(names, elsewhere, strict=True)])
        self.montage = np.array([[(n == first) - (n == second) for n in names] for first, second in pairs], np.float32)

    @property
    def channel_places(self) -> Float[np.ndarray, "channel 2"]:
        return np.abs(self.montage) @ self.places / np.maximum(np.abs(self.montage).sum(axis=1, keepdims=True), 1)

    def field(self, x: float, y: float, width: float) -> Field:
        return np.exp(-((self.places - (x, y)) ** 2).sum(axis=1) / width**2)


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

    def _pulses(self, per_second: float, jitter: float, shape: Wave) -> Wave:
        intervals = self.random.lognormal(0, jitter, 2 * int(self.length / self.rate_hz * per_second) + 3)
        places = ((np.cumsum(intervals) - self.random.random()) * self.rate_hz / per_second).astype(int)
        places = places[(places >= 0) & (places < self.length)]
        train = np.zeros(self.length)
        train[places] = self.random.lognormal(0, 0.25, len(places))
        return signal.oaconvolve(train, shape, "same")


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def sizes(samples: Samples) -> Float[np.ndarray, " channel"]:
    """Of differences a few samples apart, so that slow drift does not count."""
    return np.sqrt(((samples[:, 4:] - samples[:, :-4]) ** 2).mean(axis=1)) + np.float32(1e-9)


def loudest(samples: Samples) -> float:
    """The size of the third loudest channel, since one bad electrode is in two."""
    return float(np.sort(sizes(samples))[-3:][0])
