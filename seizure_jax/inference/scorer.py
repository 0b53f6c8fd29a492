"""A model's verdict on windows of a length that it was trained on."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from seizure_jax.inference.pieces import OverPieces
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.models.classifier import Variables

WINDOWS_PER_PIECE = 16

Window = Float[np.ndarray, "time channel"]


class Scores(NamedTuple):
    """Each is the mean over folds."""

    probabilities: Float[np.ndarray, "window class"]
    log_odds: Float[np.ndarray, " window"]  # of the last class; they still differ where probabilities round to 1
    channel_weights: Float[np.ndarray, "window channel"] | None


class WindowScorer:
    def __init__(self, trained: TrainedModel) -> None:
        def score(variables: Variables, windows: Any) -> Scores:
            output = trained.apply_folds(variables, windows)
            log_odds = output.logits[..., -1] - jax.nn.logsumexp(output.logits[..., :-1], axis=-1)
            by_fold = jax.nn.softmax(output.logits), log_odds, output.channel_weights
            return Scores(*jax.tree.map(lambda leaf: jnp.mean(leaf, axis=0), by_fold))

        self.trained = trained
        self._over_pieces = OverPieces(score, trained.matmul_precision)

    def __call__(self, variables: Variables, windows: Iterable[Window], count: int) -> Scores:
        """Takes `count` windows of one length, and holds only a few at a time."""
        return self._over_pieces(variables, in_pieces(iter(windows)), count)


def in_pieces(windows: Iterator[Window]) -> Iterator[Float[np.ndarray, "window time channel"]]:
    while piece := list(itertools.islice(windows, WINDOWS_PER_PIECE)):
        yield np.stack(piece + piece[-1:] * (WINDOWS_PER_PIECE - len(piece)))
