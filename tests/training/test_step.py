"""The optimiser's arithmetic, and the decisions between epochs."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

from seizure_jax.models.classifier import Classifier
from seizure_jax.models.layers import Output
from seizure_jax.training.recipe import Recipe
from seizure_jax.training.snapshot import Progress, Snapshot, after_epoch
from seizure_jax.training.step import Batch, FoldState, Learner


class Linear(nn.Module):
    classes: int = 2

    @nn.compact
    def __call__(self, x, mode):
        return Output(x[:, 0] @ self.param("kernel", nn.initializers.normal(1), (3, 2)))


@pytest.mark.parametrize("microbatch", [0, 2])
@pytest.mark.parametrize("clip_norm", [0, 0.1])
def test_a_step_by_hand(microbatch, clip_norm):
    learner = Learner(
        Classifier(Linear()), Recipe(1, 6, "sgd", weight_decay=0.01, clip_norm=clip_norm), None, microbatch
    )
    state = learner.initial_state(jax.random.key(0), (1, 3), jnp.int32(1), jnp.float32(0.5))
    x, labels = np.random.default_rng(0).standard_normal((6, 1, 3), np.float32), np.array([0, 1, 1, 0, 1, 0])
    stepped = jax.jit(learner.train_step)(state, Batch(x, labels, np.float32([1, 1, 1, 1, 1, 0]), np.arange(6)))

    kernel = np.asarray(state.variables["params"]["network"]["kernel"])
    gradient = x[:5, 0].T @ (softmax(x[:5, 0] @ kernel, axis=1) - np.eye(2)[labels[:5]]) / 5 + 0.01 * kernel
    gradient *= clip_norm / np.linalg.norm(gradient) if clip_norm else 1
    np.testing.assert_allclose(stepped.variables["params"]["network"]["kernel"], kernel - 0.5 * gradient, atol=1e-6)


class Pair(nn.Module):
    @nn.compact
    def __call__(self, x, mode):
        members = x[:, 0] @ self.param("kernels", nn.initializers.normal(1), (2, 3, 2))
        return Output(members.mean(0), member_logits=members)


def test_each_member_of_an_ensemble_follows_its_own_loss():
    learner = Learner(Classifier(Pair()), Recipe(1, 4, "sgd"))
    state = learner.initial_state(jax.random.key(0), (1, 3), jnp.int32(1), jnp.float32(1))
    x, labels = np.random.default_rng(0).standard_normal((4, 1, 3), np.float32), np.array([0, 1, 1, 0])
    stepped = jax.jit(learner.train_step)(state, Batch(x, labels, np.ones(4, np.float32), np.arange(4)))
    for before, after in zip(*(s.variables["params"]["network"]["kernels"] for s in (state, stepped)), strict=True):
        gradient = x[:, 0].T @ (softmax(x[:, 0] @ before, axis=1) - np.eye(2)[labels]) / 4
        np.testing.assert_allclose(after, before - gradient / 2, atol=1e-6)


def test_the_step_schedule_divides_by_ten_every_ten_epochs():
    factors = Recipe(30, 50, schedule="step").rate_factor(jnp.array([0, 89, 90, 179, 180]), jnp.int32(9))
    np.testing.assert_allclose(factors, [1, 1, 0.1, 0.1, 0.01], rtol=1e-5)


def test_steps_warm_up_for_a_twentieth_and_then_shrink_along_a_cosine():
    learner = Learner(Classifier(Linear()), Recipe(10, 1, "sgd", schedule="cosine"))
    state = learner.initial_state(jax.random.key(0), (1, 3), jnp.int32(20), jnp.float32(2))
    x, kernel = np.ones((1, 1, 3), np.float32), np.asarray(state.variables["params"]["network"]["kernel"])
    gradient = softmax(kernel.sum(axis=0))[0]  # of an entry of the first column, for label 1
    step, batch = jax.jit(learner.train_step), Batch(x, np.array([1]), np.ones(1, np.float32), np.arange(1))
    for k in (0, 4, 9, 10, 60, 104, 150, 199):
        stepped = step(state._replace(step=jnp.int32(k)), batch).variables["params"]["network"]["kernel"]
        factor = (k + 0.5) / 10 if k < 10 else (1 + np.cos(np.pi * (k + 0.5 - 10) / 190)) / 2
        assert kernel[0, 0] - stepped[0, 0] == pytest.approx(2 * factor * gradient, abs=1e-6), k


def test_keeping_the_best_halving_on_a_plateau_and_stopping():
    recipe, yes = Recipe(99, 1, schedule="plateau", plateau_epochs=2, patience=5), np.array([True])
    state = FoldState(None, None, None, None, None, np.array([1.0]), yes, None)
    snapshot, history = Snapshot(state, np.zeros(1), Progress.start(1)), []
    for epoch, loss in enumerate([0.9, 0.5, 0.6, 0.7, 0.6, 0.6, 0.8], start=1):
        snapshot = snapshot._replace(progress=snapshot.progress._replace(epoch=np.array([epoch])))
        snapshot = after_epoch(snapshot, np.array([epoch]), np.array([loss]), yes, recipe)
        history.append((snapshot.kept[0], snapshot.state.learning_rate[0], snapshot.progress.stopped[0]))
    assert history == [(1, 1, 0), (2, 1, 0), (2, 1, 0), (2, 0.5, 0), (2, 0.5, 0), (2, 0.25, 0), (2, 0.25, 1)]
