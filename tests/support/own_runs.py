"""Runs of a user's own small networks, which compile in a moment."""

import jax
import numpy as np

import seizure_jax
from seizure_jax.config.loading import checked
from seizure_jax.jobs.train import make_trainer
from seizure_jax.pipeline.batches import StepPlan
from seizure_jax.runs.checkpoints import Checkpoints
from seizure_jax.training.trainer import Trainer

TINY, POWERS, NEIGHBOURS = (f"tests.support.own_networks:{name}" for name in ("Tiny", "Powers", "Neighbours"))
BRIEF = {"cv.folds": 2, "train.epochs": 2, "train.batch_size": 8, "train.learning_rate": 0.02, "wandb.mode": "disabled"}
BRIEF |= {"data.subject": "synthetic02", "cv.protocol": "random"}


def own_config(model=TINY, changes=None):
    return seizure_jax.load_config("adindrnn:demo", BRIEF | {"model.name": model} | (changes or {}))


def own_trainer(model=TINY, changes=None, devices=1):
    """For tests that need no folder, and no report."""
    return make_trainer([checked(own_config(model, changes))], jax.devices()[:devices])


def inputs_of(trainer, examples):
    (batch,) = trainer.pipeline.batches([StepPlan([examples], int(trainer.dataset.lengths[0]))])
    return jax.tree.map(lambda leaf: np.asarray(leaf)[0, : len(examples)], batch.inputs)


def kept(run):
    arrays = Checkpoints(run / "checkpoints").latest()
    return {name.split("network.")[1]: array for name, array in arrays.items() if name.startswith("kept.")}


def assert_trees_close(first, second, tolerance=0.0):
    jax.tree.map(lambda one, other: np.testing.assert_allclose(one, other, tolerance, tolerance), first, second)


def after_steps(monkeypatch, actions):
    """Calls each action after the train step of that number, counted across runs. Returns a list of the steps taken."""
    prepare, taken = Trainer.prepare, []

    def prepare_and_watch(trainer):
        prepare(trainer)
        train_step = trainer.train_step

        def watched(state, batch):
            state = train_step(state, batch)
            taken.append(len(taken) + 1)
            actions.get(len(taken), lambda: None)()
            return state

        trainer.train_step = watched

    monkeypatch.setattr(Trainer, "prepare", prepare_and_watch)
    return taken
