"""The training loop: epochs of steps, then validation, a line of metrics and a checkpoint."""

import dataclasses
import logging
import math
import operator
import signal
import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from tqdm.auto import tqdm

from seizure_jax.data.batches import NO_SEGMENT
from seizure_jax.evaluation.metrics import METRICS, cross_entropy, segment_metrics
from seizure_jax.progress import progress_bar
from seizure_jax.runs.checkpoints import Checkpoints, from_arrays, to_arrays
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.tracking import Tracker
from seizure_jax.training.interrupts import Interrupted, StopRequest, deferred_signals
from seizure_jax.training.placement import from_first_host, on_any_host
from seizure_jax.training.snapshot import Progress, Snapshot, after_epoch
from seizure_jax.training.trainer import Trainer

log = logging.getLogger(__name__)
SAVE_EVERY_S = 15 * 60  # within an epoch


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
    def __init__(self, trainer: Trainer, runs: Sequence[Run]) -> None:
        self.trainer, self.runs = trainer, runs
        state = trainer.initial_state()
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
        log.info("Compiling the step.")
        self.trainer.compile(self.trainer.placement.put(self.snapshot.state))
        state = self.snapshot.state
        total, done = self.trainer.recipe.epochs * int(state.steps_per_epoch.sum()), int(state.step.sum())
        with (
            deferred_signals() as request,
            progress_bar("Training", total, initial=done, unit="batch", disable=not self.runs) as bar,
        ):
            while (unfinished := self._unfinished()).any():
                # Runs that were resumed together may stand at different epochs: those behind catch up first.
                epoch = int(self.snapshot.progress.epoch[unfinished].min())
                due = self.snapshot.progress.epoch == epoch
                bar.set_description(f"Epoch {epoch + 1}/{self.trainer.recipe.epochs}", refresh=False)
                self._train_epoch(epoch, due & unfinished, request, bar)
                self._finish_epoch(due & unfinished, bar)
                if on_any_host(bool(request.number)):
                    raise Interrupted(request.number or signal.SIGTERM)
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
        # A line is written before its checkpoint, so a kill between the two leaves one too many.
        run.folder.write_epochs(run.folder.epochs()[: self.snapshot.progress.epoch[run.folds].max()])

    def _train_epoch(self, epoch: int, due: np.ndarray, request: StopRequest, bar: tqdm) -> None:
        trainer, state = self.trainer, self.snapshot.state
        taken = np.asarray(state.step - epoch * state.steps_per_epoch)  # not 0 if the epoch was interrupted
        batches = [
            trainer.epoch_batches(fold, epoch)[taken[k] :] if due[k] else [] for k, fold in enumerate(trainer.folds)
        ]
        state = trainer.placement.put(state)
        saved_at = ready_at = time.perf_counter()
        for step, batch in trainer.feed(batches):
            loaded_at = time.perf_counter()
            state = jax.block_until_ready(trainer.train_step(state, batch))
            now = time.perf_counter()
            self.snapshot.progress.seconds[due] += now - loaded_at, loaded_at - ready_at
            bar.update(int((step.segments[:, 0] != NO_SEGMENT).sum()))
            if on_any_host(bool(request.number) or now - saved_at > SAVE_EVERY_S):
                self.snapshot = self.snapshot._replace(state=trainer.placement.get(state))
                for run in self.runs:
                    self._save(run)
                if on_any_host(bool(request.number)):
                    raise Interrupted(request.number or signal.SIGTERM)
                saved_at = time.perf_counter()
            ready_at = time.perf_counter()
        self.snapshot = self.snapshot._replace(state=trainer.placement.get(state))

    def _finish_epoch(self, due: np.ndarray, bar: tqdm) -> None:
        trainer, (state, kept, progress) = self.trainer, self.snapshot
        progress = progress._replace(epoch=progress.epoch + due)
        trained = due & np.asarray(state.healthy)
        parts = [fold.plan.validation[: None if trained[k] else 0] for k, fold in enumerate(trainer.folds)]
        is_last = progress.epoch == trainer.recipe.epochs
        evaluated = trainer.with_statistics(
            state.variables, list(trained & (is_last | [len(part) > 0 for part in parts]))
        )
        scores = [
            self._validation_scores(part, p.probabilities)
            for part, p in zip(parts, trainer.predict(evaluated, parts), strict=True)
        ]
        loss = np.array([fold.get("validation_loss", np.nan) for fold in scores])
        trained &= ~np.isinf(loss)
        state = state._replace(healthy=np.where(due, trained, state.healthy))  # type: ignore[arg-type]
        for k in np.flatnonzero(trained):
            summed_loss, correct, count = state.totals[k].tolist()
            scores[k] |= {"train_loss": summed_loss / count, "train_accuracy": correct / count}

        cleared = (
            {"totals": np.where(due[:, None], 0, state.totals)},
            {"seconds": np.where(due[:, None], 0, progress.seconds)},
        )
        snapshot = Snapshot(state._replace(**cleared[0]), kept, progress._replace(**cleared[1]))  # type: ignore[arg-type]
        self.snapshot = after_epoch(snapshot, evaluated, loss, trained, trainer.recipe)
        for run in self.runs:
            if due[run.folds].any():
                for fold in np.flatnonzero((due & ~trained)[run.folds]):
                    log.warning(
                        "Fold %d of %s diverged in epoch %d. The other folds go on.",
                        fold,
                        run.folder.path,
                        progress.epoch[due][0],
                    )
                line = _metrics_line(
                    scores[run.folds],
                    *jax.tree.map(operator.itemgetter(run.folds), (state.steps_per_epoch * due, progress)),
                )
                run.folder.write_epochs([*run.folder.epochs(), line])
                self._save(run)
                run.tracker.log_epoch(line)
        shown = {
            name: [fold[name] for fold in scores if name in fold] for name in ("train_loss", "validation_accuracy")
        }
        bar.set_postfix({name: f"{np.mean(values):.3f}" for name, values in shown.items() if values}, refresh=False)
        left = (trainer.recipe.epochs - self.snapshot.progress.epoch) * state.steps_per_epoch
        bar.total = bar.n + int(left[self._unfinished()].sum())

    def _validation_scores(self, part: np.ndarray, probabilities: Any) -> dict[str, Any]:
        if not len(part):
            return {}
        if not np.isfinite(probabilities).all():
            return {"validation_loss": math.inf}
        labels = self.trainer.dataset.labels[part]
        metrics = segment_metrics(labels, probabilities, self.trainer.dataset.classes)
        return {"validation_loss": cross_entropy(labels, probabilities)} | {
            f"validation_{name}": metrics[name] for name in METRICS
        }

    def _save(self, run: Run) -> None:
        run.checkpoints.save(to_arrays(jax.tree.map(operator.itemgetter(run.folds), self.snapshot)))


def _metrics_line(scores: Sequence[dict[str, Any]], steps: np.ndarray, progress: Progress) -> dict[str, Any]:
    """A list has an entry per fold: null for one that has stopped, or has no validation part."""
    names = ("train_loss", "train_accuracy", "validation_loss", *(f"validation_{name}" for name in METRICS))
    train_seconds, input_seconds = progress.seconds.max(axis=0).tolist()
    line = {
        "epoch": int(progress.epoch.max()),
        "steps": steps.tolist(),
        "train_seconds": train_seconds,
        "input_seconds": input_seconds,
    }
    return line | {
        name: [None if (value := fold.get(name)) == math.inf else value for fold in scores] for name in names
    }
