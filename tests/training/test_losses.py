"""Losses against NumPy."""

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.utils.class_weight import compute_class_weight

from seizure_jax import UserError
from seizure_jax.pipeline.batches import Batch
from tests.support.own_runs import POWERS, TINY, own_trainer
from tests.support.steps import Linear, recipe, state_and_step, weights

HINGE, DRIFT = "tests.support.own_networks:hinge", "tests.support.own_networks:drift"


@pytest.mark.parametrize("loss", ["cross_entropy", "focal", HINGE])
@pytest.mark.parametrize(("smoothing", "class_weights"), [(0, None), (0.2, [1, 3])])
def test_a_batchs_loss_by_hand(loss, smoothing, class_weights):
    state, step = state_and_step(Linear(), recipe(loss=loss, label_smoothing=smoothing))
    state = state._replace(class_weights=class_weights and np.float32(class_weights))
    x, labels = np.random.default_rng(0).standard_normal((4, 1, 3), np.float32), np.array([0, 1, 1, 0])

    logits = x[:3, 0] @ weights(state)["kernel"]
    p = softmax(logits, axis=1)
    under_each_label = {
        "cross_entropy": -np.log(p),
        "focal": -((1 - p) ** 2) * np.log(p),
        HINGE: np.maximum(0, 1 - logits + logits[:, ::-1]),
    }[loss]
    targets = (np.eye(2)[labels[:3]] * (1 - smoothing) + smoothing / 2) * (class_weights or 1)
    totals = step(state, Batch(x, labels, np.float32([1, 1, 1, 0]))).totals
    assert totals[0] == pytest.approx((targets * under_each_label).sum(), rel=1e-5)


def test_balanced_weights_are_scikit_learns_on_each_training_split():
    trainer = own_trainer(POWERS, {"train.class_weights": "balanced", "cv.balance": False})
    for fold, found in zip(trainer.folds, trainer.initial_state().class_weights, strict=True):
        labels = trainer.dataset.labels[fold.plan.train]
        assert found[1] > 2 * found[0]
        np.testing.assert_allclose(found, compute_class_weight("balanced", classes=np.arange(2), y=labels), 1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"train.loss": "hinge"}, "train.loss must be one of cross_entropy, focal"),
        ({"train.loss": DRIFT}, "must take logits"),
        ({"train.class_weights": "1,2,3"}, "has 3 weights, and the data have 2 classes"),
        ({"train.class_weights": "equal"}, "takes `balanced`, or a list"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(UserError, match=message):
        own_trainer(TINY, changes)
