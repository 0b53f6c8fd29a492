"""Sliding a network that judges each window with those around it."""

import operator
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.eeg.signals.source import Span
from seizure_jax.inference.pieces import OverPieces
from seizure_jax.inference.scorer import Window, in_pieces
from seizure_jax.inference.sliding import Stretches
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.inference.windows import WindowSlider, read_windows
from seizure_jax.models.classifier import Classifier, Inputs, Variables
from seizure_jax.ops.batch import Mode

Block = TypeVar("Block")
WINDOWS_PER_BLOCK = 1536  # each block measures its margins again
_ROWS_PER_PIECE = 32


class WindowMeasurer:
    """A model's front end on any number of windows, on all devices, as NumPy arrays."""

    def __init__(self, model: Classifier) -> None:
        self._over_pieces: OverPieces = OverPieces(lambda _, windows: model.features(windows), "highest")

    def __call__(self, windows: Iterable[Window], count: int) -> Inputs:
        return self._over_pieces({}, in_pieces(iter(windows)), count)


class ContextSlider(WindowSlider):
    """Training's neighbours were a window apart. So overlapping windows are dealt into such runs, each on its own."""

    def __init__(self, trained: TrainedModel, stride_s: float = 0) -> None:
        super().__init__(trained, stride_s)
        self._measure = WindowMeasurer(trained.model)
        self._classify = OverPieces(self._mean_of_folds, trained.matmul_precision)

    @property
    def lookahead_s(self) -> float:
        return self.trained.model.context_windows * self.trained.lengths_s[0]

    @classmethod
    def suits(cls, trained: TrainedModel) -> bool:
        return trained.model.context_windows > 0

    def over_span(self, reader: SignalReader, span: Span, variables: Variables) -> Stretches:
        starts, window, model = self.starts(reader, span), self.trained.lengths[0], self.trained.model
        runs = max(1, round(self.trained.lengths_s[0] / self.stride_s)) if self.stride_s else 1
        margin, probability = runs * model.context_windows, np.empty(len(starts), np.float32)

        def block(first: int) -> tuple[int, np.ndarray, list[Window]]:
            held = np.arange(max(0, first - margin), min(first + WINDOWS_PER_BLOCK + margin, len(starts)))
            return first, held, list(read_windows(reader, span, starts[held], window))

        for first, held, windows in _one_ahead(block, range(0, len(starts), WINDOWS_PER_BLOCK)):
            measures = self._measure(windows, len(held))
            for run in range(min(runs, len(held))):
                theirs, places = model.in_context(rows_of(measures, np.s_[run::runs])), held[run::runs]
                wanted = np.flatnonzero((places >= first) & (places < first + WINDOWS_PER_BLOCK))
                if len(wanted):
                    probability[places[wanted]] = self._classify(variables, _in_pieces(theirs, wanted), len(wanted))
        return Stretches(starts, starts + window, probability)

    def _mean_of_folds(self, variables: Variables, measures: Inputs) -> Float[Array, " window"]:
        outputs = lax.map(lambda fold: self.trained.model.apply(fold, measures, Mode(), method="classify"), variables)
        return jax.nn.softmax(outputs.logits)[..., -1].mean(axis=0)


def rows_of(measures: Inputs, rows: slice | np.ndarray) -> Inputs:
    return jax.tree.map(operator.itemgetter(rows), measures)


def _one_ahead(read: Callable[[int], Block], firsts: range) -> Iterator[Block]:
    """Reads the next block while the last is measured. It takes one thread, since a reader has state."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(read, firsts[0])
        for first in firsts[1:]:
            ready, coming = coming.result(), pool.submit(read, first)
            yield ready
        yield coming.result()


def _in_pieces(measures: Inputs, rows: np.ndarray) -> Iterator[Inputs]:
    for first in range(0, len(rows), _ROWS_PER_PIECE):
        yield rows_of(measures, np.resize(rows[first : first + _ROWS_PER_PIECE], _ROWS_PER_PIECE))
