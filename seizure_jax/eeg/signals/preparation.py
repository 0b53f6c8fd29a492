"""Preprocessing: the description of a model's input signal, and the resampling and filtering that produce it."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from seizure_jax.eeg.montage import BIPOLAR_17
from seizure_jax.eeg.signals import edges, filters, tones
from seizure_jax.eeg.signals.joined_filter import notch_decimate_highpass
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
    standardise_recording: bool = False

    def __repr__(self) -> str:
        """A built dataset's folder is named by a hash of this, so a newer field shows only when it is set."""
        fields = dataclasses.asdict(self)
        if not self.standardise_recording:
            del fields["standardise_recording"]
        return f"SignalSpec({', '.join(f'{name}={value!r}' for name, value in fields.items())})"

    def __post_init__(self) -> None:
        if self.standardise_recording and (self.highpass_hz or self.notch_hz):
            raise UserError(
                "data.standardise_recording works on the unfiltered signal, so it takes neither data.highpass_hz nor "
                "data.notch_hz. Filter in the network's front end, as SeizureTransformer does."
            )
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
        """The number of whole samples in a span, at the prepared rate."""
        return math.floor((span.stop_s - span.start_s) * self.rate_hz + 1e-6)


@dataclasses.dataclass(frozen=True)
class RateGroup:
    """What a file's signals of one sampling rate add to the wanted channels over one span, in microvolts."""

    read: filters.Stream  # within the span only
    length: int
    rate_hz: Fraction


def prepare(
    groups: Sequence[RateGroup],
    spec: SignalSpec,
    on_tones: Callable[[list[float]], object] = lambda found: None,
    joins_filters: bool = False,
) -> filters.Stream:
    """The sum of the groups, resampled and filtered as `spec` says. Nothing is computed until the stream is read.

    `on_tones` is called with the frequencies of the steady tones that are removed. For `joins_filters`, see
    joined_filter.py.
    """
    if not spec.highpass_hz:
        summed = filters.summed([_resampled(group, spec) for group in groups])
        return functools.partial(filters.notch, summed, spec.notch_hz, spec.rate_hz)
    if joins_filters and len(groups) == 1 and (down := groups[0].rate_hz / Fraction(spec.rate_hz)).denominator == 1:
        settings = spec.notch_hz, int(down), spec.highpass_hz, spec.rate_hz
        highpassed = functools.partial(notch_decimate_highpass, _continued(groups[0], spec), *settings)
    else:
        summed = filters.summed([_without_mains(group, spec) for group in groups])
        highpassed = functools.partial(filters.highpass, summed, spec.highpass_hz, spec.rate_hz)
    piece_s = max(_CACHED_S, 16 * filters.highpass_reach_s(spec.highpass_hz))
    stream = functools.partial(filters.in_pieces, highpassed, spec.samples(piece_s))
    if not spec.remove_tones:
        return stream
    length = spec.length(Span(0, float(groups[0].length / groups[0].rate_hz)))
    return tones.without_tones(stream, max(1, length), spec.rate_hz, on_tones)


def _resampled(group: RateGroup, spec: SignalSpec) -> filters.Stream:
    ratio = filters.rate_ratio(spec.rate_hz, group.rate_hz)
    return functools.partial(filters.resample, filters.extended(group.read, group.length), ratio)


def _continued(group: RateGroup, spec: SignalSpec) -> filters.Stream:
    trend_s = filters.highpass_reach_s(spec.highpass_hz)
    return edges.continued(group.read, group.length, float(group.rate_hz), trend_s, spec.notch_hz)


def _without_mains(group: RateGroup, spec: SignalSpec) -> filters.Stream:
    """Notches, then resamples. In the other order, mains near a Nyquist frequency would alias and pass the notch."""
    stream = functools.partial(filters.notch_to_nyquist, _continued(group, spec), spec.notch_hz, float(group.rate_hz))
    return functools.partial(filters.resample_in_blocks, stream, filters.rate_ratio(spec.rate_hz, group.rate_hz))
