"""What the loop remembers about each fold between epochs, and its decisions: keep, slow down, stop."""

from typing import NamedTuple

import jax
import numpy as np

from seizure_jax.models.classifier import Variables
from seizure_jax.training.recipe import Recipe
from seizure_jax.training.step import FoldState


class Progress(NamedTuple):
    """NumPy arrays with a row per fold."""

    epoch: np.ndarray  # epochs finished
    best_loss: np.ndarray  # on the validation part
    best_epoch: np.ndarray
    kept_epoch: np.ndarray
    stopped: np.ndarray  # early, or on diverging
    seconds: np.ndarray  # of this epoch so far: in train steps, and waiting for their input

    @classmethod
    def start(cls, folds: int) -> "Progress":
        epoch, best_epoch, kept_epoch = np.zeros((3, folds), np.int32)
        infinite, seconds = np.full(folds, np.inf, np.float32), np.zeros((folds, 2), np.float32)
        return cls(epoch, infinite, best_epoch, kept_epoch, np.zeros(folds, bool), seconds)


class Snapshot(NamedTuple):
    """All that a checkpoint holds."""

    state: FoldState
    kept: Variables  # the weights that are tested, and that detection uses
    progress: Progress

    def closed(self, due: np.ndarray, trained: np.ndarray) -> "Snapshot":
        """Counts the epoch for the folds that were `due`, and clears its sums. Those not `trained` have diverged."""
        state, kept, progress = self
        healthy, totals = np.where(due, trained, state.healthy), np.where(due[:, None], 0, state.totals)
        progress = progress._replace(epoch=progress.epoch + due, seconds=np.where(due[:, None], 0, progress.seconds))
        return Snapshot(state._replace(healthy=healthy, totals=totals), kept, progress)  # type: ignore[arg-type]


def after_epoch(
    snapshot: Snapshot, evaluated: Variables, loss: np.ndarray, trained: np.ndarray, recipe: Recipe
) -> Snapshot:
    """Updates the folds that `trained` marks. `loss` is NaN for a fold that has no validation part."""
    state, kept, progress = snapshot
    gained = trained & (loss < progress.best_loss)
    best_epoch = np.where(gained, progress.epoch, progress.best_epoch)
    stale = np.where(trained & ~np.isnan(loss), progress.epoch - best_epoch, 0)
    keep = trained & (gained | np.isnan(loss) | (recipe.keep == "last"))
    on_plateau = (recipe.schedule == "plateau") & (stale > 0) & (stale % recipe.plateau_epochs == 0)
    return Snapshot(
        state._replace(learning_rate=np.where(on_plateau, state.learning_rate / 2, state.learning_rate)),  # type: ignore[arg-type]
        jax.tree.map(lambda new, old: np.where(keep.reshape(-1, *[1] * (new.ndim - 1)), new, old), evaluated, kept),
        progress._replace(
            best_loss=np.where(gained, loss, progress.best_loss).astype(np.float32),
            best_epoch=best_epoch,
            kept_epoch=np.where(keep, progress.epoch, progress.kept_epoch),
            stopped=progress.stopped | ~state.healthy | (bool(recipe.patience) & (stale >= recipe.patience)),
        ),
    )
