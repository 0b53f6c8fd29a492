"""Losses against NumPy; augmentations against what each claims; and folds that stay their own under both."""

import signal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax
from sklearn.utils.class_weight import compute_class_weight

import seizure_jax
from seizure_jax import UserError
from seizure_jax.augment.augmenter import AUGMENTATIONS, Augmenter
from seizure_jax.eeg.montage import BIPOLAR_17
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.models.classifier import Classifier
from seizure_jax.ops.batch import Mode
from seizure_jax.pipeline.batches import Step
from seizure_jax.runs.checkpoints import Checkpoints, to_arrays
from seizure_jax.training.loop import Loop
from seizure_jax.training.recipe import Recipe
from seizure_jax.training.step import Batch, Learner
from tests.support.own_networks import drift, hinge
from tests.support.own_runs import POWERS, TINY, assert_trees_close, own_config, own_trainer
from tests.training.test_loop import before_step
from tests.training.test_step import Linear

RATE_HZ, LENGTH = 256, 512
DRIFT = "tests.support.own_networks:drift"
KEYS = np.random.default_rng(0).integers(2**32, size=(64, 2), dtype=np.uint32)
X = 20 * np.random.default_rng(0).standard_normal((LENGTH, 17), np.float32)


@pytest.mark.parametrize("loss", ["cross_entropy", "focal", hinge])
@pytest.mark.parametrize(("smoothing", "weights"), [(0, None), (0.2, [1, 3])])
def test_a_batchs_loss_by_hand(loss, smoothing, weights):
    learner = Learner(Classifier(Linear()), Recipe(1, 4, loss=loss, label_smoothing=smoothing))
    state = learner.initial_state(jax.random.key(0), (1, 3), jnp.int32(1), jnp.float32(1))
    x, labels = np.random.default_rng(0).standard_normal((4, 1, 3), np.float32), np.array([0, 1, 1, 0])
    batch = Batch(x, labels, np.float32([1, 1, 1, 0]), np.arange(4), weights and np.float32([weights] * 4))

    logits = x[:3, 0] @ np.asarray(state.variables["params"]["network"]["kernel"])
    p = softmax(logits, axis=1)
    under_each_label = {
        "cross_entropy": -np.log(p),
        "focal": -((1 - p) ** 2) * np.log(p),
        hinge: np.maximum(0, 1 - logits + logits[:, ::-1]),
    }[loss]
    targets = (np.eye(2)[labels[:3]] * (1 - smoothing) + smoothing / 2) * (weights or 1)
    totals = jax.jit(learner.train_step)(state, batch).totals
    assert totals[0] == pytest.approx((targets * under_each_label).sum(), rel=1e-5)


def test_balanced_weights_are_scikit_learns_on_each_training_part():
    trainer = own_trainer(POWERS, {"train.class_weights": "balanced", "cv.balance": False})
    load = trainer.runner.feed.dispatch([Step(np.zeros((2, 8), int), 256)]).inputs[0]
    for fold, weights in zip(trainer.folds, np.asarray(load.class_weights), strict=True):
        labels = trainer.dataset.labels[fold.plan.train]
        assert weights[1] > 2 * weights[0]
        np.testing.assert_allclose(weights, compute_class_weight("balanced", classes=np.arange(2), y=labels), 1e-6)


def augmented(name, x=X, montage_free=False):
    augmenter = Augmenter.named([name], SignalSpec(BIPOLAR_17, RATE_HZ), LENGTH, montage_free)
    return np.asarray(jax.jit(augmenter.change)(KEYS, np.broadcast_to(x, (len(KEYS), *x.shape))))


@pytest.mark.parametrize("name", [*AUGMENTATIONS[:-1], DRIFT])
def test_each_changes_the_signal_by_its_key_and_keeps_an_absent_channel_absent(name):
    x = np.where(np.array(BIPOLAR_17) == "FZ-CZ", np.nan, X)
    y = augmented(name, x)
    assert (np.isnan(y) == np.isnan(x)).all()
    assert np.nanstd(y[..., 0], axis=0).mean() > 1


def test_each_does_what_it_says():
    gains = augmented("gain=3") / X
    assert np.ptp(gains, axis=(1, 2)).max() < 1e-5
    assert 1 / 3 <= gains.min() < 0.5 < 2 < gains.max() <= 3
    assert set(np.unique(augmented("polarity") / X)) == {-1, 1}
    assert 8 < (augmented("noise") - X).std(axis=(1, 2)).max() < 10.5
    for shifted in augmented("time_shift")[:5]:
        assert any(np.array_equal(shifted[51:-51], X[k : k + LENGTH - 102]) for k in range(103))
    assert 0.15 < (augmented("time_mask") != X).mean(axis=(1, 2)).max() < 0.201
    assert np.isnan(augmented("channel_dropout", montage_free=True)).mean() == pytest.approx(0.2, abs=0.04)
    assert (augmented("channel_dropout=0.999").any(axis=1).sum(axis=1) >= 1).all()

    def spectra(y):
        return np.abs(np.fft.rfft(y, axis=-2)).mean(-1)

    assert set(spectra(augmented("mains") - X).argmax(1) / 2) == {50, 60}
    tones = spectra(augmented("tone") - X).argmax(1) / 2
    assert 2 <= tones.min() < 4 < 20 < tones.max() <= 30
    response = (spectra(augmented("band_limits")) / spectra(X)).mean(0)
    assert response[0] < 0.1 < 0.95 < response[30] < 1.05  # an offset goes, and 15 Hz stays
    assert response[-1] < 0.3


def test_the_mirror_is_what_mirrored_electrodes_would_record():
    left, right, middle = "FP1 F7 T7 P7 O1 F3 C3 P3".split(), "FP2 F8 T8 P8 O2 F4 C4 P4".split(), ["FZ", "CZ", "PZ"]  # noqa: SIM905
    potentials = np.random.default_rng(0).standard_normal((19, LENGTH), np.float32)

    def recorded(names):
        at = dict(zip(names, potentials, strict=True))
        return np.stack([np.subtract(*map(at.get, pair.split("-"))) for pair in BIPOLAR_17], axis=1)

    x, mirrored = recorded(left + right + middle), recorded(right + left + middle)
    found = [(np.allclose(y, x), np.allclose(y, mirrored, atol=1e-5)) for y in augmented("mirror", x)]
    assert set(found) == {(True, False), (False, True)}


def test_mixup_mixes_labels_as_it_mixes_signals_and_takes_no_padding():
    x, mask = jnp.eye(64)[:, None], np.arange(64) < 40
    mixed, targets = jax.jit(lambda: Augmenter(mixup=1.0).mix(KEYS, x, x[:, 0], Mode(True, jnp.float32(mask))))()
    np.testing.assert_allclose(mixed[:, 0], targets, atol=1e-6)
    assert not targets[:40, 40:].any()
    assert 0.5 <= np.diag(targets).min() < 0.6


class Levels(Linear):
    """It takes a Mode, so its batches are split."""

    def __call__(self, x, mode):
        return super().__call__(jnp.log(x.var(1, keepdims=True)[..., :3] + 1) - 6, mode)


@pytest.mark.slow
def test_a_fold_is_the_same_alone_split_over_devices_and_among_others():
    def first_fold(folds, devices, changes):
        keys = {"train.augment": ["gain", "tone", "mirror", drift, "mixup"], "train.class_weights": "1,2"}
        trainer = own_trainer(Levels, keys | {"cv.folds": folds, "train.keep": "last"} | changes, devices)
        return jax.tree.map(lambda leaf: leaf[0], Loop(trainer, []).fit().kept)

    split = first_fold(1, 2, {"devices.microbatch": 2})
    assert_trees_close(first_fold(3, 1, {"devices.vmap_folds": 2}), split, 1e-5)
    with pytest.raises(AssertionError):
        assert_trees_close(first_fold(1, 1, {"train.augment": ""}), split, 1e-3)


@pytest.mark.parametrize(("model", "copies"), [(TINY, 0), (POWERS, 3)])
def test_an_augmented_run_resumes_bit_for_bit(model, copies, tmp_path, monkeypatch):
    config = own_config(model, {"train.augment": "gain,channel_dropout", "train.augment_copies": copies})
    whole = Loop(own_trainer(model, {"train.augment": "gain,channel_dropout", "train.augment_copies": copies}, 2), [])
    expected = to_arrays(whole.fit().state)
    before_step(monkeypatch, {3: lambda: signal.raise_signal(signal.SIGINT)})
    with pytest.raises(KeyboardInterrupt, match="Stopped and saved"):
        seizure_jax.train(config, tmp_path)
    seizure_jax.train(config, tmp_path)
    stored = Checkpoints(tmp_path / "checkpoints").latest()
    assert_trees_close({name: stored[f"state.{name}"] for name in expected}, expected)


def test_copies_are_drawn_for_the_training_part_alone():
    trainer = own_trainer(POWERS, {"train.augment": "gain", "train.augment_copies": 3})
    fold, count = trainer.folds[0], len(trainer.dataset.labels)
    copies, segments = np.divmod(np.concatenate(trainer.epoch_batches(fold, 0)), count)
    assert (set(copies), set(segments)) == ({1, 2, 3}, set(fold.plan.train))
    levels = trainer.runner.feed.source.read(5 + count * np.arange(4), 256)["level"]
    variances = np.expm1(levels) / trainer.dataset.signal_of(5).var(0)
    np.testing.assert_allclose(variances[0], 1, 1e-4)
    assert np.ptp(variances, axis=1).max() < 1e-3 < np.diff(np.sort(variances[:, 0])).min()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"train.loss": "hinge"}, "train.loss must be one of cross_entropy, focal"),
        ({"train.loss": DRIFT}, "must take logits"),
        ({"train.class_weights": "1,2,3"}, "has 3 weights, and the data have 2 classes"),
        ({"train.class_weights": "equal"}, "takes `balanced`, or a list"),
        ({"train.augment": "gian"}, "must be one of gain, "),
        ({"train.augment": "time_mask=2"}, "above 0 and below 1"),
        ({"train.augment": "polarity=2"}, "takes no strength"),
        ({"train.augment": [hinge]}, r"must take \(key, x\)"),
        ({"train.augment": "gain", "train.augment_copies": 2}, "needs a network with a front end"),
        ({"data.missing_channels": "absent"}, "needs a montage-free network"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, message):
    with pytest.raises(UserError, match=message):
        own_trainer(TINY, changes)
