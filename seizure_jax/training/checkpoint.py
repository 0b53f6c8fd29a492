"""What the loop remembers of each fold, and its decisions between epochs: keep the weights, slow down, stop."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from seizure_jax.config.schema import TrainConfig
from seizure_jax.models.classifier import Variables
from seizure_jax.parallel.chunks import take_rows
from seizure_jax.training.step import TrainState


class Progress(NamedTuple):
    """How far each fold has come."""

    epoch: np.ndarray  # epochs finished
    best_loss: np.ndarray  # on the validation split
    best_epoch: np.ndarray
    kept_epoch: np.ndarray
    stopped: np.ndarray  # early, or on diverging
    seconds: np.ndarray  # of this epoch so far: in train steps, and waiting for their input


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Checkpoint:
    """All that a run needs to go on: NumPy arrays with a row per fold, which the loop changes in place."""

    state: Any  # a TrainState
    kept: Variables  # the weights that are tested, and that detection uses
    progress: Progress

    @classmethod
    def untrained(cls, state: TrainState) -> "Checkpoint":
        folds = len(state.step)
        progress = Progress(
            epoch=np.zeros(folds, np.int32),
            best_loss=np.full(folds, np.inf, np.float32),
            best_epoch=np.zeros(folds, np.int32),
            kept_epoch=np.zeros(folds, np.int32),
            stopped=np.zeros(folds, bool),
            seconds=np.zeros((folds, 2), np.float32),
        )
        return cls(state, jax.tree.map(np.copy, state.variables), progress)

    def stored_part(self, folds: slice) -> "Checkpoint":
        """A view of what one run stores. Class weights are left out, since they follow from the config."""
        return take_rows(Checkpoint(self.state._replace(class_weights=None), self.kept, self.progress), folds)

    def unfinished(self, config: TrainConfig) -> np.ndarray:
        return ~self.progress.stopped & (self.progress.epoch < config.epochs)

    def end_epoch(self, fold: int, variables: Variables, validation_loss: float | None, config: TrainConfig) -> None:
        """`variables` are those that were validated, of all folds. The loss is None with no validation split."""
        state, progress = self.state, self.progress
        progress.epoch[fold] += 1
        progress.seconds[fold] = state.totals[fold] = 0
        if not state.healthy[fold] or validation_loss == math.inf:
            state.healthy[fold], progress.stopped[fold] = False, True
            return

        is_best = validation_loss is not None and validation_loss < progress.best_loss[fold].item()
        if is_best:
            progress.best_loss[fold], progress.best_epoch[fold] = validation_loss, progress.epoch[fold]
        if is_best or validation_loss is None or config.keep == "last":
            progress.kept_epoch[fold] = progress.epoch[fold]
            for kept, validated in zip(jax.tree.leaves(self.kept), jax.tree.leaves(variables), strict=True):
                kept[fold] = validated[fold]
        if is_best or validation_loss is None:
            return

        epochs_without_gain = progress.epoch[fold] - progress.best_epoch[fold]
        if config.schedule == "plateau" and epochs_without_gain % config.plateau_epochs == 0:
            state.learning_rate[fold] /= 2
        if config.patience and epochs_without_gain >= config.patience:
            progress.stopped[fold] = True
