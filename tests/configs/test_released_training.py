"""Each shipped config trains on the demo as it did in the release 594ce7b.

tests/stored/demo_training.json has what that release gave: digests of each fold's splits and of its first two epochs'
batches, and two folds' first three losses.
"""

import hashlib
import json

import jax
import numpy as np
import pytest

import seizure_jax
from seizure_jax.jobs.train import make_trainer
from seizure_jax.pipeline.batches import in_lockstep
from tests.support.runs import ROOT

RELEASED = json.loads((ROOT / "tests/stored/demo_training.json").read_text())
VARIANTS = {
    "copies": {"train.augment": "gain,noise", "train.augment_copies": 2},
    "mixup": {"train.augment": "gain,tone,mixup", "train.class_weights": "balanced", "train.label_smoothing": 0.1}
    | {"cv.balance": False},
}
OLDER_THAN = {"detector": {"model.spatial": False, "train.hard_scenes": 0.0}}  # as a resumed run has them
pytestmark = pytest.mark.slow


def trainer_of(case, changes=None):
    name, _, variant = case.partition("+")
    config = seizure_jax.load_config(
        f"{name}:demo", VARIANTS.get(variant, {}) | OLDER_THAN.get(name, {}) | (changes or {})
    )
    return make_trainer([config], jax.devices()[:2])


def digest(arrays):
    return hashlib.sha256(json.dumps([array.tolist() for array in arrays]).encode()).hexdigest()[:16]


@pytest.mark.parametrize("case", RELEASED)
def test_the_splits_and_the_order_of_batches(case):
    trainer, released = trainer_of(case), RELEASED[case]
    batches = [b for fold in trainer.folds for epoch in range(2) for b in trainer.pipeline.sampler.epoch(fold, epoch)]
    assert digest(split for fold in trainer.folds for split in vars(fold.plan).values()) == released["splits"]
    assert digest(batch["segment"] for batch in batches) == released["batches"]
    assert digest(batch["copy"] for batch in batches) == released["copies"]


@pytest.mark.parametrize("case", ["arnn", "best+copies", "best+mixup", "detector", "lstm"])
def test_the_first_losses(case):
    trainer = trainer_of(case, {"cv.folds": 2, "train.epochs": 2 if case == "detector" else 1})
    state, totals = trainer.mesh.put_folds(trainer.initial_state()), [np.zeros((2, 3))]
    steps = in_lockstep(
        [trainer.pipeline.sampler.epoch(fold, 0)[:3] for fold in trainer.folds], trainer.dataset.lengths
    )
    for batch in trainer.pipeline.batches(steps):
        state = trainer.train_step(state, batch)
        totals.append(trainer.mesh.get_folds(state.totals))
    summed_loss, _, count = np.diff(totals, axis=0).transpose(2, 0, 1)
    np.testing.assert_allclose(summed_loss / count, RELEASED[case]["losses"], rtol=2e-3)
