"""What a model's signal should be, and the stages that make it so."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from seizure_jax.eeg.montage import BIPOLAR_17
from seizure_jax.eeg.signals import edges, filters, tones
from seizure_jax.eeg.signals.source import Span
from seizure_jax.errors import UserError, check_choice

LOWEST_HIGHPASS_HZ = 0.01
_CACHED_S = 80  # the filters run twice as fast on a stretch that stays in the processor's cache


@dataclasses.dataclass(frozen=True)
class SignalSpec:
    """How a recording is prepared. A run stores this, so that detection prepares signals as training did."""

    channels: tuple[str, ...] = BIPOLAR_17
    rate_hz: float = 256.0
    common_average: bool = False
    notch_hz: tuple[float, ...] = ()
    remove_mean: bool = False
    highpass_hz: float = 0.0
    missing_channels: str = "refuse"  # or "absent": a channel that a recording cannot give is NaN throughout
    remove_tones: bool = False

    def __post_init__(self) -> None:
        if self.remove_tones and not self.highpass_hz:
            raise UserError("data.remove_tones needs a high-pass: set data.highpass_hz, to 0.5 for example.")
        check_choice("data.missing_channels", self.missing_channels, ("refuse", "absent"))
        if self.highpass_hz and not LOWEST_HIGHPASS_HZ <= self.highpass_hz <= self.rate_hz / 4:
            raise UserError(
                f"data.highpass_hz must be 0, or from {LOWEST_HIGHPASS_HZ} to a quarter of the rate of "
                f"{self.rate_hz:g} Hz; got {self.highpass_hz:g}."
            )

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "SignalSpec":
        return cls(**fields | {"channels": tuple(fields["channels"]), "notch_hz": tuple(fields["notch_hz"])})

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)

    def length(self, span: Span) -> int:
        return math.floor((span.stop_s - span.start_s) * self.rate_hz + 1e-6)


@dataclasses.dataclass(frozen=True)
class Part:
    """What the signals of one rate contribute to the channels over one span, in microvolts at that rate."""

    read: filters.Stream  # within the span only
    length: int
    rate_hz: Fraction


def prepare(
    parts: Sequence[Part], spec: SignalSpec, on_tones: Callable[[list[float]], object] = lambda found: None
) -> filters.Stream:
    """The parts' sum, resampled and filtered. Each stage takes a stream and is one, so that more can be added.

    `on_tones` is told the frequencies of the steady tones that are removed.
    """
    if not spec.highpass_hz:
        summed = _summed([_plain(part, spec) for part in parts])
        return functools.partial(filters.notch, summed, spec.notch_hz, spec.rate_hz)
    summed = _summed([_without_mains(part, spec) for part in parts])
    level = functools.partial(filters.highpass, summed, spec.highpass_hz, spec.rate_hz)
    piece_s = max(_CACHED_S, 16 * filters.highpass_reach_s(spec.highpass_hz))
    stream = functools.partial(filters.in_pieces, level, spec.samples(piece_s))
    if not spec.remove_tones:
        return stream
    length = spec.length(Span(0, float(parts[0].length / parts[0].rate_hz)))
    return tones.without_tones(stream, max(1, length), spec.rate_hz, on_tones)


def _plain(part: Part, spec: SignalSpec) -> filters.Stream:
    ratio = filters.rate_ratio(spec.rate_hz, part.rate_hz)
    return functools.partial(filters.resample, filters.extended(part.read, part.length), ratio)


def _without_mains(part: Part, spec: SignalSpec) -> filters.Stream:
    """The notches come first: resampling would move mains near either Nyquist frequency to where they miss it."""
    rate_hz = float(part.rate_hz)
    trend_s = filters.highpass_reach_s(spec.highpass_hz)
    stream = edges.continued(part.read, part.length, rate_hz, trend_s, spec.notch_hz)
    stream = functools.partial(filters.notch_to_nyquist, stream, spec.notch_hz, rate_hz)
    return functools.partial(filters.resample_in_blocks, stream, filters.rate_ratio(spec.rate_hz, part.rate_hz))


def _summed(streams: Sequence[filters.Stream]) -> filters.Stream:
    return lambda start, stop: functools.reduce(np.add, (stream(start, stop) for stream in streams))
