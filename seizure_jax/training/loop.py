"""The training loop: an epoch of steps, then validation, a line of metrics and a checkpoint."""

import dataclasses
import functools
import logging
import time
from collections.abc import Sequence

import jax
import numpy as np
from tqdm.auto import tqdm

from seizure_jax.files import require_disk
from seizure_jax.parallel import hosts
from seizure_jax.parallel.interrupts import Interrupted, deferred_signals, stop_if_interrupted
from seizure_jax.progress import progress_bar
from seizure_jax.runs.checkpoints import Checkpoints, from_arrays, to_arrays
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.tracking import Tracker
from seizure_jax.training.checkpoint import Checkpoint
from seizure_jax.training.trainer import Trainer
from seizure_jax.training.validation import metrics_line, validate

log = logging.getLogger(__name__)
SAVE_EVERY_S = 4 * 60  # within an epoch, so that a kill loses under five minutes
SAVE_ON_HOSTS_EVERY_S = 60  # since they can save only while all of them live
SAVE_AT_MOST_EVERY_S = 20  # between epochs, which may take less time than a checkpoint does
_CHECKPOINTS_AT_ONCE = 3  # two are kept while a third is written
_ALWAYS_SAVED = 3  # the first epochs, so that a folder which cannot take checkpoints shows at once


@dataclasses.dataclass
class Run:
    """Where some of the trainer's folds are recorded. A sweep trains several runs at once; other hosts have none."""

    folder: RunFolder
    folds: slice
    tracker: Tracker
    saved_at: float = dataclasses.field(default_factory=time.perf_counter)

    @property
    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.folder.path / "checkpoints")

    @property
    def unsaved_s(self) -> float:
        return time.perf_counter() - self.saved_at

    def save(self, checkpoint: Checkpoint) -> None:
        self.checkpoints.save(to_arrays(checkpoint.stored_part(self.folds)))
        self.saved_at = time.perf_counter()


def fit(trainer: Trainer, runs: Sequence[Run] = ()) -> Checkpoint:
    """Trains all folds to their end, from where the runs stand. With no runs it writes nothing.

    Raises:
        Interrupted: On SIGTERM or Ctrl-C, after saving.
    """
    config, checkpoint = trainer.config, start_or_resume(trainer, runs)
    if not checkpoint.unfinished(config).any():
        return checkpoint
    for run in runs:
        if not run.checkpoints.numbers():
            size = _CHECKPOINTS_AT_ONCE * sum(a.nbytes for a in jax.tree.leaves(checkpoint.stored_part(run.folds)))
            require_disk(run.folder.path, {"checkpoints": size}, "Free some, or pass another --workdir.")
    trainer.prepare()

    steps_per_epoch, steps_done = int(checkpoint.state.steps_per_epoch.max()), int(checkpoint.state.step.max())
    bar = progress_bar("Training", config.epochs * steps_per_epoch, initial=steps_done, unit="step", disable=not runs)
    with deferred_signals(), bar:
        try:
            while (unfinished := checkpoint.unfinished(config)).any():
                # Runs that were resumed together may stand at different epochs: those behind catch up first.
                epoch = int(checkpoint.progress.epoch[unfinished].min())
                due = unfinished & (checkpoint.progress.epoch == epoch)
                bar.set_description(f"Epoch {epoch + 1}/{config.epochs}", refresh=False)
                _train_epoch(trainer, checkpoint, epoch, due, runs, bar)
                _finish_epoch(trainer, checkpoint, epoch + 1, due, runs, bar)
                stop_if_interrupted()
        except Interrupted:
            for run in runs:
                run.save(checkpoint)
            hosts.meet()
            raise
    return checkpoint


def start_or_resume(trainer: Trainer, runs: Sequence[Run] = ()) -> Checkpoint:
    """Each run's last checkpoint; for a run that has none, its initial weights."""
    state = trainer.initial_state()
    all_resume = bool(runs) and all(run.checkpoints.numbers() for run in runs)
    if hosts.is_first() and not all_resume:
        state = state._replace(variables=trainer.fine_tuning.with_initial_weights(state.variables))
    checkpoint = Checkpoint.untrained(state)
    for run in runs:
        own = checkpoint.stored_part(run.folds)
        if (arrays := run.checkpoints.latest(repair=True)) is not None:
            jax.tree.map(np.copyto, own, from_arrays(arrays, own, run.checkpoints.folder))
            log.info("Resuming %s after epoch %d.", run.folder.path, own.progress.epoch.max())
        # A line is written before its checkpoint, so a kill between the two leaves too many.
        run.folder.write_epochs(run.folder.epochs()[: own.progress.epoch.max()])
    return hosts.from_first_host(checkpoint)


def _train_epoch(
    trainer: Trainer, checkpoint: Checkpoint, epoch: int, due: np.ndarray, runs: Sequence[Run], bar: tqdm
) -> None:
    """Takes the rest of an epoch's steps, and leaves the new state in the checkpoint, also if it is interrupted."""
    pipeline, mesh = trainer.pipeline, trainer.mesh
    taken = checkpoint.state.step - epoch * checkpoint.state.steps_per_epoch
    # Hard negative mining predicts with the weights that are kept for the test. An interruption leaves those alone.
    steps = pipeline.training_steps(epoch, due, taken, functools.partial(trainer.predict, checkpoint.kept))
    bar.total = bar.n + len(steps) + (trainer.config.epochs - epoch - 1) * checkpoint.state.steps_per_epoch[due].max()
    save_every_s = SAVE_EVERY_S if jax.process_count() == 1 else SAVE_ON_HOSTS_EVERY_S

    state, asked_at = mesh.put_folds(checkpoint.state), time.perf_counter()
    try:
        for batch in pipeline.batches(steps):
            loaded_at = time.perf_counter()
            state = trainer.train_step(state, batch)
            train_s, input_s = time.perf_counter() - loaded_at, loaded_at - asked_at
            checkpoint.progress.seconds[due] += (train_s, input_s)
            bar.update()
            if hosts.any_host(any(run.unsaved_s > save_every_s for run in runs)):
                checkpoint.state = mesh.get_folds(state)
                for run in runs:
                    run.save(checkpoint)
            asked_at = time.perf_counter()
    except Interrupted:
        checkpoint.state = mesh.get_folds(state)
        raise
    checkpoint.state = mesh.get_folds(state)
    checkpoint.progress.seconds[due, 0] += time.perf_counter() - asked_at  # the last step has ended only now


def _finish_epoch(
    trainer: Trainer, checkpoint: Checkpoint, epoch: int, due: np.ndarray, runs: Sequence[Run], bar: tqdm
) -> None:
    """Validates, decides and records. If it is interrupted, the epoch counts as trained and not yet finished."""
    config, started = trainer.config, time.perf_counter()
    variables, scores = validate(trainer, checkpoint.state, due, is_last=epoch == config.epochs)
    validation_s = time.perf_counter() - started

    steps, seconds = np.where(due, checkpoint.state.steps_per_epoch, 0), checkpoint.progress.seconds.copy()
    for fold in np.flatnonzero(due).tolist():
        checkpoint.end_epoch(fold, variables, scores[fold].get("validation_loss"), config)

    for run in runs:
        if not due[run.folds].any():
            continue
        for fold in np.flatnonzero((due & ~checkpoint.state.healthy)[run.folds]).tolist():
            log.warning("Fold %d of %s diverged in epoch %d. The other folds go on.", fold, run.folder.path, epoch)
        line = metrics_line(epoch, scores[run.folds], steps[run.folds], seconds[run.folds], validation_s)
        run.folder.write_epochs([*run.folder.epochs(), line])
        run.tracker.log_epoch(line)
        is_finished = not checkpoint.unfinished(config)[run.folds].any()
        if is_finished or epoch <= _ALWAYS_SAVED or run.unsaved_s > SAVE_AT_MOST_EVERY_S:
            run.save(checkpoint)

    shown = {name: [fold[name] for fold in scores if name in fold] for name in ("train_loss", "validation_accuracy")}
    bar.set_postfix({name: f"{np.mean(values):.3f}" for name, values in shown.items() if values}, refresh=False)
