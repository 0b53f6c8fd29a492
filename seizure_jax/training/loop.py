"""The training loop: epochs of steps, then validation, a line of metrics and a checkpoint."""

import dataclasses
import logging
import operator
import signal
import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from tqdm.auto import tqdm

from seizure_jax.parallel.hosts import from_first_host, most_on_any_host, on_any_host, together
from seizure_jax.progress import progress_bar
from seizure_jax.runs.checkpoints import Checkpoints, from_arrays, to_arrays
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.tracking import Tracker
from seizure_jax.training.epochs import assess, metrics_line
from seizure_jax.training.fine_tuning import with_weights
from seizure_jax.training.interrupts import Interrupted, StopRequest, deferred_signals
from seizure_jax.training.packing import unpack
from seizure_jax.training.snapshot import Progress, Snapshot, after_epoch
from seizure_jax.training.step import FoldState
from seizure_jax.training.trainer import Trainer

log = logging.getLogger(__name__)
SAVE_EVERY_S = 15 * 60  # within an epoch
SAVE_ON_HOSTS_EVERY_S = 60  # since they can save only while all of them live
SAVE_AT_MOST_EVERY_S = 20  # between epochs, which may take less time than a checkpoint does
_ALWAYS_SAVED = 3  # the first epochs, so that a folder which cannot take checkpoints shows at once
_STEPPED = ("variables", "optimiser", "step", "healthy", "totals")  # all that a step changes of the state
_GO_ON, _SAVE, _STOP = range(3)


@dataclasses.dataclass(frozen=True)
class Run:
    """One folder's share of the trainer's folds. Only the first host has runs."""

    folder: RunFolder
    folds: slice
    tracker: Tracker

    @property
    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.folder.path / "checkpoints")


class Loop:
    """With no runs it trains all the same, and writes nothing."""

    def __init__(self, trainer: Trainer, runs: Sequence[Run]) -> None:
        self.trainer, self.runs = trainer, runs
        self._request, self._saved_at = StopRequest(), time.perf_counter()
        with together():
            state = trainer.initial_state()
            if jax.process_index() == 0 and not (runs and all(run.checkpoints.numbers() for run in runs)):
                state = state._replace(variables=with_weights(state.variables, trainer.first_weights))
            self.snapshot = Snapshot(state, jax.tree.map(np.copy, state.variables), Progress.start(len(trainer.folds)))
            for run in runs:
                self._resume(run)
        self.snapshot = from_first_host(self.snapshot)

    def fit(self) -> Snapshot:
        """Trains to the end.

        Raises:
            Interrupted: On SIGTERM or Ctrl-C, after saving.
        """
        if not self._unfinished().any():
            return self.snapshot
        state, epochs = self.snapshot.state, self.trainer.recipe.epochs
        placed = self.trainer.place(state)
        self.trainer.prepare(placed)
        total, done = epochs * int(state.steps_per_epoch.sum()), int(state.step.sum())
        with (
            deferred_signals() as self._request,
            progress_bar("Training", total, initial=done, unit="batch", disable=not self.runs) as bar,
        ):
            while (unfinished := self._unfinished()).any():
                # Runs that were resumed together may stand at different epochs: those behind catch up first.
                epoch = int(self.snapshot.progress.epoch[unfinished].min())
                due = unfinished & (self.snapshot.progress.epoch == epoch)
                bar.set_description(f"Epoch {epoch + 1}/{epochs}", refresh=False)
                placed = self._train_epoch(placed, epoch, due, bar)
                trained = self.snapshot.state
                self._finish_epoch(epoch + 1, due, bar)
                changed = _changes(trained, self.snapshot.state)
                placed = placed._replace(**self.trainer.placement.put(changed))
                self._stop_if_asked()
        return self.snapshot

    def _unfinished(self) -> np.ndarray:
        progress = self.snapshot.progress
        return ~progress.stopped & (progress.epoch < self.trainer.recipe.epochs)

    def _resume(self, run: Run) -> None:
        arrays = run.checkpoints.latest(repair=True)
        if arrays is not None:
            stored = from_arrays(arrays, self.snapshot, run.checkpoints.folder)
            jax.tree.map(lambda whole, part: operator.setitem(whole, run.folds, part), self.snapshot, stored)
            log.info("Resuming %s after epoch %d.", run.folder.path, stored.progress.epoch.max())
        # A line is written before its checkpoint, so a kill between the two leaves too many.
        run.folder.write_epochs(run.folder.epochs()[: self.snapshot.progress.epoch[run.folds].max()])

    def _train_epoch(self, placed: FoldState, epoch: int, due: np.ndarray, bar: tqdm) -> FoldState:
        trainer, state = self.trainer, self.snapshot.state
        taken = np.asarray(state.step - epoch * state.steps_per_epoch)  # not 0 if the epoch was interrupted
        alarms: Any = [None] * len(due)
        if trainer.recipe.mined_share and epoch:  # by the kept weights, which an interrupted epoch finds unchanged
            alarms = trainer.false_alarms(self.snapshot.kept, epoch, due, self._stop_if_asked)
        batches = [
            trainer.epoch_batches(fold, epoch, alarms=alarms[k])[taken[k] :] if due[k] else []
            for k, fold in enumerate(trainer.folds)
        ]
        every_s = SAVE_EVERY_S if jax.process_count() == 1 else SAVE_ON_HOSTS_EVERY_S
        for done in trainer.train(placed, batches):
            placed = done.carry
            self.snapshot.progress.seconds[due] += done.seconds - done.input_seconds, done.input_seconds
            bar.update(done.batches)
            is_late = bool(self.runs) and time.perf_counter() - self._saved_at > every_s
            if order := most_on_any_host(_STOP if self._request.number else _SAVE if is_late else _GO_ON):
                self._fetch(placed)
                if order == _STOP:
                    self._stop()
                self._save(self.runs)
        self._fetch(placed)
        return placed

    def _fetch(self, placed: FoldState) -> None:
        fetched = self.trainer.placement.get({name: getattr(placed, name) for name in _STEPPED})
        self.snapshot = self.snapshot._replace(state=self.snapshot.state._replace(**unpack(fetched)))

    def _finish_epoch(self, epoch: int, due: np.ndarray, bar: tqdm) -> None:
        """A stop during validation saves the epoch as trained and not yet finished."""
        recipe, before, started = self.trainer.recipe, self.snapshot, time.perf_counter()
        result = assess(self.trainer, before.state, due, epoch == recipe.epochs, self._stop_if_asked)
        closed = before.closed(due, result.trained)
        self.snapshot = after_epoch(closed, result.variables, result.validation_loss, result.trained, recipe)

        runs, assessing_s = [run for run in self.runs if due[run.folds].any()], time.perf_counter() - started
        steps, seconds = np.asarray(before.state.steps_per_epoch) * due, before.progress.seconds
        with together():
            for run in runs:
                for fold in np.flatnonzero((due & ~result.trained)[run.folds]):
                    log.warning(
                        "Fold %d of %s diverged in epoch %d. The other folds go on.", fold, run.folder.path, epoch
                    )
                line = metrics_line(epoch, result.scores[run.folds], steps[run.folds], seconds[run.folds], assessing_s)
                run.folder.write_epochs([*run.folder.epochs(), line])
                run.tracker.log_epoch(line)
        self._save(self._worth_saving(runs, epoch))

        bar.set_postfix(result.means("train_loss", "validation_accuracy"), refresh=False)
        left = (recipe.epochs - self.snapshot.progress.epoch) * before.state.steps_per_epoch
        bar.total = bar.n + int(left[self._unfinished()].sum())

    def _worth_saving(self, runs: Sequence[Run], epoch: int) -> Sequence[Run]:
        is_time = epoch <= _ALWAYS_SAVED or time.perf_counter() - self._saved_at > SAVE_AT_MOST_EVERY_S
        return runs if is_time or any(not self._unfinished()[run.folds].any() for run in runs) else []

    def _stop_if_asked(self) -> None:
        if on_any_host(bool(self._request.number)):
            self._stop()

    def _stop(self) -> None:
        self._save(self.runs)
        raise Interrupted(self._request.number or signal.SIGTERM)

    def _save(self, runs: Sequence[Run]) -> None:
        """Every host calls it, be it with no runs."""
        with together():
            for run in runs:
                run.checkpoints.save(to_arrays(jax.tree.map(operator.itemgetter(run.folds), self.snapshot)))
                self._saved_at = time.perf_counter()


def _changes(before: FoldState, after: FoldState) -> dict[str, Any]:
    """What an epoch's end has changed of the state. It can change only these."""
    names = ("learning_rate", "healthy", "totals")
    return {name: getattr(after, name) for name in names if (getattr(before, name) != getattr(after, name)).any()}
