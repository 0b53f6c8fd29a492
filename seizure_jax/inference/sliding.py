"""What every way of sliding a model over a recording shares. `windows` and `frames` each hold one way."""

import abc
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.eeg.signals.source import Span
from seizure_jax.errors import UserError
from seizure_jax.evaluation.post_processing import Trace
from seizure_jax.inference.pieces import concatenated
from seizure_jax.inference.scorer import WindowScorer
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.models.classifier import Variables


class Stretches(NamedTuple):
    """A span's part of a trace, with its times in samples from the span's start. Stretches may overlap."""

    start: Float[np.ndarray, " stretch"]
    stop: Float[np.ndarray, " stretch"]
    probability: Float[np.ndarray, " stretch"]
    channel_weights: Float[np.ndarray, "stretch channel"] | None = None


class Slider(abc.ABC):
    """Gives the folds' mean probability of seizure throughout a recording, reading it a piece at a time.

    Args:
        stride_s: From one window's start to the next. 0 leaves that to the slider.
    """

    def __init__(self, trained: TrainedModel, stride_s: float = 0) -> None:
        self.trained, self.stride_s = trained, stride_s
        self.scorer = WindowScorer(trained)

    @property
    def lookahead_s(self) -> float:
        """How much signal past a stretch's end its probability depends on."""
        return 0.0

    @classmethod
    @abc.abstractmethod
    def suits(cls, trained: TrainedModel) -> bool: ...

    @abc.abstractmethod
    def over_span(self, reader: SignalReader, span: Span, variables: Variables) -> Stretches:
        """In order of time. The span holds at least one window, and `variables` have a row per fold."""

    def trace(self, reader: SignalReader, variables: Variables) -> Trace:
        rate_hz, window = reader.spec.rate_hz, self.trained.lengths[0]
        spans = [span for span in reader.file.spans if reader.length(span) >= window]
        if not spans:
            longest_s = max(span.stop_s - span.start_s for span in reader.file.spans)
            raise UserError(
                f"{reader.file.name} is too short to assess: it holds {longest_s:g} s without a gap, "
                f"and the model needs a window of {window / rate_hz:g} s."
            )
        parts = []
        for span in spans:
            start, stop, probability, weights = self.over_span(reader, span, variables)
            parts.append((span.start_s + start / rate_hz, span.start_s + stop / rate_hz, probability, weights))
        start_s, stop_s, probability, weights = concatenated(parts)
        if not np.isfinite(probability).all():
            raise UserError(f"{reader.file.name} overflows the model. Check the unit and the ranges in its header.")
        return Trace(start_s, stop_s, probability, weights, self.lookahead_s)
