"""Which channels drove an event, found by changing a model's input and so for any model.

A channel is taken out by putting in its place the same channel from a quiet time of the recording. Zeros would not
do: no model has been trained on flat signal. Its effect on the log-odds is measured twice, with all other channels
in the event and with all others quiet. The first alone would miss channels that repeat each other, and the second
alone those that count only together.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg.events import Event
from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.errors import UserError
from seizure_jax.inference.reading import read_padded
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.inference.windows import Window, WindowClassifier
from seizure_jax.models.classifier import Variables
from seizure_jax.parallel.chunks import ROWS_PER_CHUNK

_QUIET_REACH = 128  # in windows on each side of the event

LogOdds = Callable[[Iterable[Window]], Float[np.ndarray, " window"]]


def channel_shares(
    classifier: WindowClassifier, variables: Variables, reader: SignalReader, event: Event, most_windows: int
) -> dict[str, float]:
    """Each channel's share in raising the log-odds, largest first. They sum to 1, and are equal if none raises them.

    However long the event is, this scores about two windows per channel for each of `most_windows`.
    """

    def log_odds(windows: Iterable[Window]) -> np.ndarray:
        return classifier(variables, windows).log_odds.mean(axis=(1, 2))  # over steps and folds

    present = np.flatnonzero(reader.present)
    channels = [reader.spec.channels[k] for k in present]
    during = _windows_during(reader, event, classifier.trained, most_windows)
    quiet = _quiet_window(log_odds, reader, event, during, classifier.trained.typical_uv)

    # Each mask says which channels keep the event's signal: one alone, all but one, all, and none.
    alone = present[:, None] == np.arange(len(reader.spec.channels))
    masks = np.concatenate([alone, ~alone, [reader.present, ~reader.present]])
    mixed = (np.where(mask, window, quiet) for window in during for mask in masks)
    scores = log_odds(mixed).reshape(len(during), len(masks)).mean(axis=0, dtype=np.float64)
    only, without, (everything, nothing) = np.split(scores, [len(channels), 2 * len(channels)])
    effects = np.maximum((only - nothing) + (everything - without), 0)

    shares = dict.fromkeys(channels, 0.0)  # a montage may hold a channel twice
    for name, effect in zip(channels, effects, strict=True):
        shares[name] += float(effect / effects.sum()) if effects.sum() > 0 else 1 / len(channels)
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _windows_during(reader: SignalReader, event: Event, trained: TrainedModel, most: int) -> list[Window]:
    """Windows spread evenly over the event, each with its context."""
    span, length, context = reader.span_at(event.start_s), trained.lengths[0], trained.context
    start, stop = (reader.spec.samples(time_s - span.start_s) for time_s in (event.start_s, event.stop_s))
    if start >= reader.length(span) or reader.length(span) < trained.shortest:
        raise UserError(f"{reader.file.name} has no whole window at {event.start_s:g} s, outside gaps and dropouts.")
    count = np.clip(math.ceil((stop - start) / length), 1, most)
    centres = start + (np.arange(count) + 0.5) * (stop - start) / count
    firsts = np.clip(np.round(centres - length / 2).astype(int), 0, max(0, reader.length(span) - length))
    return [read_padded(reader, span, first - context, first + length + context) for first in firsts.tolist()]


def _quiet_window(
    log_odds: LogOdds, reader: SignalReader, event: Event, during: list[Window], typical_uv: float
) -> Window:
    """Of the windows around the event, the one at the lower quartile. The very lowest is often flat or an artefact.

    If none is quieter than the event, noise of the training data's size stands in.
    """
    around = list(_windows_around(reader, event, len(during[0]), ROWS_PER_CHUNK - len(during)))
    odds_around, odds_during = np.split(log_odds([*around, *during]), [len(around)])
    quieter = [k for k in np.argsort(odds_around) if odds_around[k] < min(0, odds_during.mean())]
    if quieter:
        return around[quieter[len(quieter) // 4]]
    return during[0].mean(axis=0) + typical_uv * _pink_noise(*during[0].shape)


def _windows_around(reader: SignalReader, event: Event, length: int, most: int) -> Iterator[Window]:
    """Windows spread evenly over the time before and after the event."""
    span = reader.span_at(event.start_s)
    start, stop = (reader.spec.samples(time_s - span.start_s) for time_s in (event.start_s, event.stop_s))
    firsts = np.r_[start + length * np.arange(-_QUIET_REACH, 0), stop + length * np.arange(_QUIET_REACH)]
    firsts = firsts[(firsts >= 0) & (firsts + length <= reader.length(span))]
    every = max(1, math.ceil(len(firsts) / most))
    for first in firsts[::every].tolist():
        yield reader.read(span, first, first + length)


def _pink_noise(length: int, channels: int) -> Window:
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal((length, channels)), axis=0)
    noise = np.fft.irfft(spectrum / np.sqrt(1 + np.arange(len(spectrum)))[:, None], length, axis=0)
    return ((noise - noise.mean(axis=0)) / noise.std()).astype(np.float32)
