"""The decisions between epochs."""

import math

import numpy as np

from seizure_jax.training.checkpoint import Checkpoint
from seizure_jax.training.step import TrainState
from tests.support.steps import recipe


def history(config, losses):
    """After each epoch: the epoch whose weights are kept, the learning rate, and whether the fold has stopped."""
    state = TrainState({"w": np.zeros(1)}, None, None, np.zeros(1), None, np.ones(1), np.array([True]), np.ones((1, 3)))
    checkpoint, after_each = Checkpoint.untrained(state), []
    for epoch, loss in enumerate(losses, start=1):
        checkpoint.end_epoch(0, {"w": np.array([epoch])}, loss, config)
        assert checkpoint.kept["w"] == checkpoint.progress.kept_epoch
        after_each.append((checkpoint.kept["w"][0], state.learning_rate[0], checkpoint.progress.stopped[0]))
    return after_each


def test_keeping_the_best_halving_on_a_plateau_and_stopping():
    found = history(recipe(schedule="plateau", plateau_epochs=2, patience=5), [0.9, 0.5, 0.6, 0.7, 0.6, 0.6, 0.8])
    assert found == [(1, 1, 0), (2, 1, 0), (2, 1, 0), (2, 0.5, 0), (2, 0.5, 0), (2, 0.25, 0), (2, 0.25, 1)]


def test_the_last_epoch_is_kept_if_asked_or_with_no_validation():
    assert history(recipe(keep="last"), [0.1, 0.5])[-1] == (2, 1, 0)
    assert history(recipe(patience=1, schedule="plateau", plateau_epochs=1), [None, None])[-1] == (2, 1, 0)


def test_a_fold_whose_validation_is_not_finite_stops_with_its_earlier_weights():
    assert history(recipe(keep="last"), [0.5, math.inf])[-1] == (1, 1, 1)
