"""Sliding any model, a window at a time."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Int

from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.eeg.signals.source import Span
from seizure_jax.inference.scorer import Window
from seizure_jax.inference.sliding import Slider, Stretches
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.models.classifier import Variables

WINDOWS_PER_READ = 16


class WindowSlider(Slider):
    """Windows a stride apart, and a last one that ends with the span.

    With no stride they lie on the grid that training cut its segments on.
    """

    @classmethod
    def suits(cls, trained: TrainedModel) -> bool:
        return True

    def starts(self, reader: SignalReader, span: Span) -> Int[np.ndarray, " window"]:
        """In samples from the span's start."""
        window, length, rate_hz = self.trained.lengths[0], reader.length(span), reader.spec.rate_hz
        # A stride longer than the window would leave signal unassessed.
        hop = np.clip(self.stride_s * rate_hz, 1, window) if self.stride_s else self.trained.lengths_s[0] * rate_hz
        return np.unique(np.minimum(np.round(np.arange(0, length - 0.5, hop)).astype(int), length - window))

    def over_span(self, reader: SignalReader, span: Span, variables: Variables) -> Stretches:
        starts, window = self.starts(reader, span), self.trained.lengths[0]
        scores = self.scorer(variables, read_windows(reader, span, starts, window), len(starts))
        return Stretches(starts, starts + window, scores.probabilities[:, -1], scores.channel_weights)


def read_windows(reader: SignalReader, span: Span, starts: Int[np.ndarray, " window"], length: int) -> Iterator[Window]:
    """Each read covers the same time, however much the windows overlap."""
    reads = starts // (WINDOWS_PER_READ * length)
    for together in np.split(starts, np.flatnonzero(np.diff(reads)) + 1):
        signal = reader.read(span, int(together[0]), int(together[-1]) + length)
        yield from (signal[start : start + length] for start in together - together[0])
