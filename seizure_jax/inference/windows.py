"""The two compiled halves of a trained model: windows to features, and features to each fold's output."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Float

from seizure_jax.inference.trained import TrainedModel
from seizure_jax.models.classifier import Inputs, Variables
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.platforms import by_platform
from seizure_jax.parallel.chunks import ChunkMap, concatenate, in_chunks, rows_per_chunk, take_rows

WINDOWS_PER_BLOCK = 128  # held in memory at once

Window = Float[np.ndarray, "time channel"]


class Scores(NamedTuple):
    """Each fold's output. A network with one output for a whole window has one step."""

    probabilities: Float[np.ndarray, "window step fold class"]
    log_odds: Float[np.ndarray, "window step fold"]  # of the last class; they differ where probabilities round to 1


class WindowClassifier:
    """Runs a trained model on any number of windows of one length. `variables` have a row for each fold to use."""

    def __init__(self, trained: TrainedModel) -> None:
        self.trained = trained
        self._rows = rows_per_chunk(trained.devices[0], trained.lengths[0] + 2 * trained.context)
        self._front_end = ChunkMap(lambda _, windows: trained.model.features(windows), "highest", trained.devices)
        self._network = ChunkMap(self._classify_chunk, trained.matmul_precision, trained.devices)

    def __call__(self, variables: Variables, windows: Iterable[Window]) -> Scores:
        """Classifies each window alone, with no context from the others."""
        remaining, scores = iter(windows), []
        while block := list(itertools.islice(remaining, self.block_size(WINDOWS_PER_BLOCK))):
            scores.append(self.classify(variables, self.features(block), range(len(block))))
        return concatenate(scores)

    def block_size(self, at_least: int) -> int:
        """A number of windows that gives every device whole chunks, so that none works on padding."""
        at_once = self._rows * len(self.trained.devices)
        return math.ceil(at_least / at_once) * at_once

    def features(self, windows: Sequence[Window]) -> Inputs:
        """What all folds share: the output of the fixed front end or, without one, the signal."""
        if not self.trained.model.has_fixed_front_end:
            return np.stack(windows)
        return self._front_end({}, in_chunks(windows, self._rows), len(windows))

    def classify(self, variables: Variables, features: Inputs, rows: range) -> Scores:
        """Classifies these rows of the features with each fold."""
        firsts = range(rows.start, rows.stop, self._rows)
        chunks = (take_rows(features, np.minimum(first + np.arange(self._rows), rows[-1])) for first in firsts)
        return self._network(variables, chunks, len(rows))

    def _classify_chunk(self, variables: Variables, features: Inputs) -> Scores:
        logits = lax.map(lambda fold: self._logits(fold, features), variables)
        folds, windows, *_, classes = logits.shape
        logits = logits.reshape(folds, windows, -1, classes).transpose(1, 2, 0, 3)
        log_odds = logits[..., -1] - jax.nn.logsumexp(logits[..., :-1], axis=-1)
        return Scores(jax.nn.softmax(logits), log_odds)  # type: ignore[arg-type]  # ChunkMap makes them NumPy's

    def _logits(self, fold: Variables, features: Inputs) -> jax.Array:
        def at_once(features: Inputs) -> jax.Array:
            output: Any = self.trained.model.apply(fold, features, Mode(), method="classify")
            return output.logits

        def in_turn(features: Inputs) -> jax.Array:
            """So that a window's activations stay in the processor's cache."""
            return lax.map(at_once, take_rows(features, np.s_[:, None]))[:, 0]

        return by_platform(features, cpu=in_turn, default=at_once) if self.trained.is_large else at_once(features)
