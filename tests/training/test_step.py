"""One fold's step, against gradients worked out by hand."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

from seizure_jax.models.classifier import Classifier
from seizure_jax.models.layers import Output
from seizure_jax.pipeline.batches import Batch
from seizure_jax.training.step import StepSpec, predict_step
from tests.support.steps import Linear, recipe, state_and_step, weights

X, LABELS = np.random.default_rng(0).standard_normal((6, 1, 3), np.float32), np.array([0, 1, 1, 0, 1, 0])
BATCH = Batch(X, LABELS, np.ones(6, np.float32))


def gradient_by_hand(x, labels, kernel):
    return x.T @ (softmax(x @ kernel, axis=1) - np.eye(2)[labels]) / len(x)


@pytest.mark.parametrize("microbatch", [0, 2])
@pytest.mark.parametrize("clip_norm", [0, 0.1])
def test_a_step_by_hand(microbatch, clip_norm):
    config = recipe(learning_rate=0.5, weight_decay=0.01, clip_norm=clip_norm)
    state, step = state_and_step(Linear(), config, microbatch=microbatch)
    stepped = step(state, BATCH._replace(mask=np.float32([1, 1, 1, 1, 1, 0])))

    kernel = weights(state)["kernel"]
    gradient = gradient_by_hand(X[:5, 0], LABELS[:5], kernel) + 0.01 * kernel
    gradient *= clip_norm / np.linalg.norm(gradient) if clip_norm else 1
    np.testing.assert_allclose(weights(stepped)["kernel"], kernel - 0.5 * gradient, atol=1e-6)


class Pair(nn.Module):
    @nn.compact
    def __call__(self, x, mode):
        members = x[:, 0] @ self.param("kernels", nn.initializers.normal(1), (2, 3, 2))
        return Output(members.mean(0), member_logits=members)


def test_each_member_of_an_ensemble_follows_its_own_loss():
    state, step = state_and_step(Pair(), recipe())
    for before, after in zip(weights(state)["kernels"], weights(step(state, BATCH))["kernels"], strict=True):
        np.testing.assert_allclose(after, before - gradient_by_hand(X[:, 0], LABELS, before) / 2, atol=1e-6)


def test_the_rate_warms_up_for_a_twentieth_and_then_shrinks_along_a_cosine():
    state, step = state_and_step(Linear(), recipe(epochs=10, learning_rate=2, schedule="cosine"))
    kernel, batch = weights(state)["kernel"], Batch(np.ones((1, 1, 3), np.float32), np.array([1]), np.ones(1))
    gradient = softmax(kernel.sum(axis=0))[0]  # of an entry of the first column, for label 1
    for k in (0, 4, 9, 10, 60, 104, 150, 199):
        stepped = weights(step(state._replace(step=jnp.int32(k), steps_per_epoch=jnp.int32(20)), batch))["kernel"]
        factor = (k + 0.5) / 10 if k < 10 else (1 + np.cos(np.pi * (k + 0.5 - 10) / 190)) / 2
        assert kernel[0, 0] - stepped[0, 0] == pytest.approx(2 * factor * gradient, abs=1e-6), k


def test_the_step_schedule_divides_the_rate_by_ten_every_ten_epochs():
    state, step = state_and_step(Linear(), recipe(schedule="step"))
    kernel = weights(state)["kernel"]
    for k, factor in ((0, 1), (89, 1), (90, 0.1), (179, 0.1), (180, 0.01)):
        stepped = weights(step(state._replace(step=jnp.int32(k), steps_per_epoch=jnp.int32(9)), BATCH))["kernel"]
        np.testing.assert_allclose(kernel - stepped, factor * gradient_by_hand(X[:, 0], LABELS, kernel), atol=1e-6)


class TwoLayers(nn.Module):
    body_type: type = jnp.float32

    @nn.compact
    def __call__(self, x, train):
        hidden = jnp.tanh(nn.Dense(4, name="body", param_dtype=self.body_type)(x[:, 0]))
        return nn.Dense(2, name="head")(hidden)


def test_weights_of_two_types_train_and_keep_them():
    state, step = state_and_step(TwoLayers(jnp.bfloat16), recipe(optimizer="adam", learning_rate=0.1))
    before, after = weights(state), weights(jax.lax.fori_loop(0, 3, lambda _, state: step(state, BATCH), state))
    assert (after["body"]["kernel"].dtype, after["head"]["kernel"].dtype) == (jnp.bfloat16, jnp.float32)
    assert (after["body"]["kernel"] != before["body"]["kernel"]).all()


@pytest.mark.parametrize("optimizer", ["adam", "adamw", "radam", "rmsprop", "sgd"])
def test_a_frozen_weight_is_neither_trained_nor_decayed(optimizer):
    frozen = frozenset({("network", "body", "kernel")})
    state, step = state_and_step(TwoLayers(), recipe(optimizer=optimizer, weight_decay=0.1), frozen_params=frozen)
    before, after = weights(state), weights(step(step(state, BATCH), BATCH))
    np.testing.assert_array_equal(after["body"]["kernel"], before["body"]["kernel"])
    assert (after["head"]["kernel"] != before["head"]["kernel"]).all()


def test_a_step_that_is_not_finite_marks_the_fold_and_changes_nothing():
    state, step = state_and_step(Linear(), recipe())
    stepped = step(step(state, BATCH._replace(inputs=X * np.inf)), BATCH)
    assert (stepped.healthy, stepped.step) == (False, 0)
    np.testing.assert_array_equal(weights(stepped)["kernel"], weights(state)["kernel"])


class EachSecond(nn.Module):
    """Plain Flax, with an output for each second of a signal at 16 Hz."""

    @nn.compact
    def __call__(self, x, train):
        seconds = x.reshape(len(x), -1, 16, x.shape[-1])
        return nn.Dense(2, use_bias=False)(jnp.concatenate([seconds.std(2), jnp.ones_like(seconds[:, :, 0, :1])], -1))


def loud_seconds(seed, rows=8, seconds=10):
    """Noise in which each second is loud, and a seizure, or not. A quarter of them are masked and wrongly labelled."""
    random = np.random.default_rng(seed)
    is_loud, is_labelled = random.random((rows, seconds)) < 0.3, random.random((rows, seconds)) < 0.75
    x = random.standard_normal((rows, 16 * seconds, 2)) * np.where(is_loud, 4, 1).repeat(16, axis=1)[..., None]
    return Batch(np.float32(x), np.int32(is_loud == is_labelled), np.float32(is_labelled)), is_loud


@pytest.mark.parametrize("microbatch", [0, 2])
def test_targets_with_a_time_axis_count_once_for_each_second_that_is_not_masked(microbatch):
    (batch, _), (state, step) = loud_seconds(0), state_and_step(EachSecond(), recipe(), (160, 2), microbatch=microbatch)
    counted, kernel = batch.mask > 0, weights(state)["Dense_0"]["kernel"]
    features = np.c_[batch.inputs.reshape(8, 10, 16, 2).std(2)[counted], np.ones(counted.sum())]
    stepped, expected = step(state, batch), kernel - gradient_by_hand(features, batch.targets[counted], kernel)
    np.testing.assert_allclose(weights(stepped)["Dense_0"]["kernel"], expected, atol=1e-5)
    correct = (features @ kernel).argmax(1) == batch.targets[counted]
    assert stepped.totals[1:].tolist() == [correct.sum(), counted.sum()]


def test_a_network_learns_to_label_each_second():
    config = recipe(optimizer="adam", learning_rate=0.1, label_smoothing=0.05)
    state, step = state_and_step(EachSecond(), config, (160, 2))
    for seed in range(100):
        state = step(state, loud_seconds(seed)[0])
    batch, is_loud = loud_seconds(999)
    probabilities = predict_step(StepSpec(Classifier(EachSecond()), config), state.variables, batch).probabilities
    np.testing.assert_array_equal(probabilities.argmax(-1), is_loud)


def test_a_mask_of_another_shape_than_the_targets_is_refused():
    (batch, _), (state, step) = loud_seconds(0, rows=10), state_and_step(EachSecond(), recipe(), (160, 2))
    with pytest.raises(ValueError, match=r"mask has the shape \(10,\), and its targets \(10, 10\)"):
        step(state, batch._replace(mask=np.ones(10)))
