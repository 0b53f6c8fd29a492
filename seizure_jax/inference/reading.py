"""Opening a recording with the channels that a trained model needs, and the warnings that its signal calls for."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from seizure_jax.eeg.signals.reader import SignalReader, zero_padded
from seizure_jax.eeg.signals.source import Source, Span
from seizure_jax.eeg.signals.tones import LONGEST_BLOCK_S
from seizure_jax.errors import UserError, name_some
from seizure_jax.inference.trained import TrainedModel

_SCALE_TOLERANCE = 10
_SCALE_FREE_TOLERANCE = 1000  # even a network that is blind to gain has a floor
_SCALE_SAMPLES = 2000
_SCALE_READS = 9


def open_reader(trained: TrainedModel, source: Source, channels: Sequence[str] = (), unit: str = "") -> SignalReader:
    """A reader that prepares the source as the model's training data was prepared.

    A montage-free model gets whichever of its channels the source can give. Any other needs them all.
    `channels` names signals to read in place of the model's: as many, in order, unless it takes any montage.
    """
    own = trained.signal.channels
    if channels and len(channels) != len(own) and not trained.takes_any_montage:
        raise UserError(f"--channels needs {len(own)} names, for {', '.join(own)}; got {len(channels)}.")
    missing = "absent" if trained.model.is_montage_free and not channels else "refuse"
    if channels:
        wanted = tuple(channels)
    elif trained.names_channels:
        wanted = own
    else:
        wanted = _in_order(own, source)
    spec = dataclasses.replace(trained.signal, channels=wanted, missing_channels=missing)
    return SignalReader(source, spec, unit, joins_filters=True)


def _in_order(own: tuple[str, ...], source: Source) -> tuple[str, ...]:
    """The channels to read where the model's have no standard names: those very names, or else the source's own."""
    labels = tuple(filter(None, source.labels))
    if set(own) <= set(labels):
        return own
    if len(labels) != len(own):
        raise UserError(
            f"This run reads {len(own)} channels that have no standard names, and {source.name} has "
            f"{len(labels)}: {name_some(labels)}. Choose among them with --channels."
        )
    return labels


def read_padded(reader: SignalReader, span: Span, start: int, stop: int) -> np.ndarray:
    """Samples [start, stop) of a span, with zeros for those outside it, as in training. Absent channels stay NaN."""
    first, last = max(start, 0), min(stop, reader.length(span))
    return zero_padded(reader.read(span, first, last), first - start, stop - last)


def doubts_about(trained: TrainedModel, reader: SignalReader) -> list[str]:
    """Warnings about the signal, as sentences. Call it once the whole recording has been read."""
    doubts = reader.doubts()
    if reader.spans and not reader.spec.standardise_recording:
        doubts += unusual_scale(trained, _typical_uv(reader))
    if gaps := len(reader.file.spans) - 1:
        doubts.append(f"The recording has {gaps} gaps. Times include them.")
    if short := sum(reader.length(span) < trained.shortest for span in reader.spans):
        doubts.append(f"Stretches beside gaps or dropouts that are shorter than a window were not assessed: {short}.")
    return doubts


def unusual_scale(trained: TrainedModel, typical_uv: float) -> list[str]:
    """A warning if a signal of this size is far from the training data's, and otherwise none."""
    tolerance = _SCALE_FREE_TOLERANCE if getattr(trained.model.network, "scale_free", False) else _SCALE_TOLERANCE
    if trained.typical_uv / tolerance <= typical_uv <= trained.typical_uv * tolerance:
        return []
    return [
        f"The signal's scale, typically {typical_uv:.3g} uV, is far from the training data's "
        f"{trained.typical_uv:.3g} uV. Check its unit."
    ]


def _typical_uv(reader: SignalReader) -> float:
    """The median deviation of a channel, over a few stretches of the longest span."""
    span = max(reader.spans, key=reader.length)
    # Removing tones would prepare a long block for each stretch. The one block of a short span is still at hand.
    if reader.spec.remove_tones and span.stop_s - span.start_s > LONGEST_BLOCK_S:
        reader = SignalReader(reader.file, dataclasses.replace(reader.spec, remove_tones=False), reader.unit)
    size = min(_SCALE_SAMPLES, reader.length(span))
    count = min(_SCALE_READS, 1 + reader.length(span) // (_SCALE_READS * size))
    starts = ((np.arange(count) + 0.5) / count * (reader.length(span) - size)).astype(int).tolist()
    return float(np.median([reader.read(span, at, at + size)[:, reader.present].std(axis=0) for at in starts]))
