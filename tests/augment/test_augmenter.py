"""Augmentations against what each claims; and folds that stay their own under them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from seizure_jax import UserError
from seizure_jax.augment.augmenter import AUGMENTATIONS, Augmenter
from seizure_jax.eeg.montage import BIPOLAR_17
from seizure_jax.ops.batch import Mode
from seizure_jax.training.loop import fit
from tests.support.own_networks import drift, hinge
from tests.support.own_runs import TINY, assert_trees_close, own_trainer
from tests.support.segments import Noise
from tests.support.steps import Linear

RATE_HZ, LENGTH = 256, 512
DRIFT = "tests.support.own_networks:drift"
KEYS = np.random.default_rng(0).integers(2**32, size=(64, 2), dtype=np.uint32)
X = 20 * np.random.default_rng(0).standard_normal((LENGTH, 17), np.float32)


def augmented(name, x=X, montage_free=False):
    augmenter = Augmenter.named([name], Noise([(0, [0, 1])], BIPOLAR_17, RATE_HZ), montage_free)
    return np.asarray(jax.jit(augmenter.transform)(KEYS, np.broadcast_to(x, (len(KEYS), *x.shape))))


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
    x, mask = jnp.eye(64)[:, None], jnp.float32(np.arange(64) < 40)
    mixed, targets, new_mask = Augmenter(64, mixup=1.0)(jax.random.key(0), x, jnp.arange(64), mask, Mode(True, mask))
    np.testing.assert_array_equal(new_mask, mask)
    np.testing.assert_allclose(mixed[:, 0], targets, atol=1e-6)
    assert not targets[:40, 40:].any()
    assert 0.5 <= np.diag(targets).min() < 0.6


def test_after_mixup_a_second_counts_only_if_it_did_in_both_rows():
    x, targets = jnp.eye(16)[:, None], jnp.arange(16)[:, None].repeat(16, axis=1)
    _, mixed, mask = Augmenter(16, mixup=1.0)(jax.random.key(0), x, targets, 1 - jnp.eye(16), Mode(True))
    np.testing.assert_array_equal(mask, mixed[:, 0] == 0)  # row k lacks second k, and has class k


class Levels(Linear):
    """It takes a Mode, so its batches are split."""

    def __call__(self, x, mode):
        return super().__call__(jnp.log(x.var(1, keepdims=True)[..., :3] + 1) - 6, mode)


@pytest.mark.slow
def test_a_fold_is_the_same_alone_split_over_devices_and_among_others():
    def first_fold(folds, devices, changes):
        keys = {"train.augment": ["gain", "tone", "mirror", drift, "mixup"], "train.class_weights": "1,2"}
        trainer = own_trainer(Levels, keys | {"cv.folds": folds, "train.keep": "last"} | changes, devices)
        return jax.tree.map(lambda leaf: leaf[0], fit(trainer).kept)

    split = first_fold(1, 2, {"devices.microbatch": 2})
    assert_trees_close(first_fold(3, 1, {"devices.vmap_folds": 2}), split, 1e-5)
    with pytest.raises(AssertionError):
        assert_trees_close(first_fold(1, 1, {"train.augment": ""}), split, 1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"train.augment": "gian"}, "must be one of gain, "),
        ({"train.augment": "time_mask=2"}, "above 0 and below 1"),
        ({"train.augment": "polarity=2"}, "takes no strength"),
        ({"train.augment": [hinge]}, r"must take \(key, x\)"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, message):
    with pytest.raises(UserError, match=message):
        own_trainer(TINY, changes)
