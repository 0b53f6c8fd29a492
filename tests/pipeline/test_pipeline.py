"""Which examples reach the network, and with what inputs."""

import signal

import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.files import cache_dir
from seizure_jax.models.classifier import Prediction
from seizure_jax.pipeline.batches import StepPlan, as_examples
from seizure_jax.runs.checkpoints import Checkpoints, to_arrays
from seizure_jax.training.loop import fit
from tests.support.own_runs import (
    NEIGHBOURS,
    POWERS,
    TINY,
    after_steps,
    assert_trees_close,
    inputs_of,
    own_config,
    own_trainer,
)
from tfds_builders.demo.corpus import demo_source

COPIES = {"train.augment": "gain", "train.augment_copies": 3}


def segments_by_fold(steps):
    return [
        set(np.concatenate(batches)["segment"].tolist()) for batches in zip(*(s.examples for s in steps), strict=True)
    ]


@pytest.mark.parametrize("redraws", [True, False])
def test_background_is_redrawn_each_epoch_and_only_the_training_split_shapes_the_model(redraws, monkeypatch):
    keys = {"train.redraw_background": redraws, "cv.balance": False, "train.statistics_batches": 0}
    trainer, loaded = own_trainer(TINY, keys), []
    batches = trainer.pipeline.batches
    monkeypatch.setattr(trainer.pipeline, "batches", lambda steps: loaded.append(steps) or batches(steps))
    fit(trainer)
    for fold, *taken in zip(trainer.folds, *map(segments_by_fold, loaded), strict=True):
        first, statistics, validated, second, more_statistics, validated_again = taken
        background, seizure = ({i for i in fold.plan.train if trainer.dataset.labels[i] == label} for label in (0, 1))
        assert len(background) > 2 * len(seizure) and (first != second) == redraws
        for drawn in (first, second, statistics, more_statistics):
            assert seizure <= drawn <= seizure | background
            assert len(drawn - seizure) == len(seizure if redraws else background)
        assert validated == validated_again == set(fold.plan.validation)


@pytest.mark.parametrize("memory_gb", [2, 0])
def test_a_batch_holds_its_segments_signals_and_labels(memory_gb):
    trainer = own_trainer(TINY, {"data.memory_gb": memory_gb}, devices=2)
    dataset, segments = trainer.dataset, [3, int(trainer.dataset.labels.argmax()), 5]
    (batch,) = trainer.pipeline.batches([StepPlan([as_examples([]), as_examples(segments)], 256)])
    assert bool(trainer.pipeline.loader.resident_bytes) == bool(memory_gb)
    np.testing.assert_array_equal(batch.inputs[1, :3], [dataset.signal_of(k) for k in segments])
    assert batch.targets[1, :3].tolist() == [0, 1, 0]
    assert batch.mask.tolist() == [[0] * 8, [1] * 3 + [0] * 5]


def test_features_in_memory_on_disk_and_in_the_step_train_alike(monkeypatch, caplog, tmp_path):
    in_memory, on_disk = (own_trainer(POWERS, {"data.memory_gb": memory_gb}, 2) for memory_gb in (2, 0))
    assert in_memory.pipeline.loader.resident_bytes == len(in_memory.dataset.labels) * 2 * 17 * 4
    assert (on_disk.pipeline.loader.resident_bytes, set(inputs_of(on_disk, as_examples([0])))) == (
        0,
        {"level", "slope"},
    )
    expected = fit(in_memory).kept
    assert_trees_close(fit(on_disk).kept, expected)

    no_features_yet = {"data.memory_gb": 0, "data.cache_dir": tmp_path, "data.source": demo_source(cache_dir())}
    seizure_jax.build(own_config(POWERS, no_features_yet))
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Full", (), {"free": 0}))
    assert_trees_close(fit(own_trainer(POWERS, no_features_yet | {"data.memory_gb": 2}, 2)).kept, expected)
    in_the_step = own_trainer(POWERS, no_features_yet, 2)
    assert inputs_of(in_the_step, as_examples([0])).shape == (1, 256, 17)
    assert "computed in each step instead" in caplog.text
    assert_trees_close(fit(in_the_step).kept, expected, 1e-3)
    planned = own_trainer(POWERS, COPIES | no_features_yet)  # which needs no disk yet
    with pytest.raises(UserError, match=r"needs .* GB for the features .*data\.background_ratio"):
        fit(planned)


def test_copies_are_drawn_for_the_training_split_alone_and_the_first_is_not_augmented():
    trainer = own_trainer(POWERS, COPIES)
    drawn = np.concatenate(trainer.pipeline.sampler.epoch(trainer.folds[0], 0))
    assert (set(drawn["copy"]), set(drawn["segment"])) == ({1, 2, 3}, set(trainer.folds[0].plan.train))
    gains = np.expm1(inputs_of(trainer, as_examples([5] * 4, range(4)))["level"]) / trainer.dataset.signal_of(5).var(0)
    np.testing.assert_allclose(gains[0], 1, 1e-4)
    assert np.ptp(gains, axis=1).max() < 1e-3 < np.diff(np.sort(gains[:, 0])).min()


def test_scenes_are_augmented_too():
    examples = as_examples([5] * 3, range(3))
    plain, louder = (
        np.expm1(inputs_of(own_trainer(POWERS, {"train.scenes": 2, "train.augment": names}), examples)["level"])
        for names in ("", "gain")
    )
    assert not np.allclose(plain[1], plain[0], rtol=0.05)
    gains = louder / plain
    np.testing.assert_allclose(gains[0], 1, 1e-4)
    assert np.ptp(gains, axis=1).max() < 1e-2 < np.abs(gains[1:] - 1).min()


def test_neighbours_in_time_share_their_augmentation():
    """The network's context is the change in level from the segment before, which one gain for both leaves alone."""
    trainer = own_trainer(NEIGHBOURS, COPIES | {"data.background_ratio": 0})
    features = inputs_of(trainer, as_examples([5] * 4, range(4)))
    before, own = (np.log(trainer.dataset.signal_of(k).var(0)) for k in (4, 5))
    np.testing.assert_allclose(features["change"], [own - before] * 4, atol=1e-4)
    assert np.ptp(features["level"][:, 0]) > 0.1


def test_mining_asks_about_training_background_alone_and_draws_what_is_taken_for_seizure():
    trainer, asked = own_trainer(POWERS, {"train.mined_share": 0.9, "cv.balance": False}), []

    def predict(candidates):
        asked.extend(candidates)
        return [Prediction(np.eye(2)[np.int32(np.arange(len(own)) == 3)], None) for own in candidates]

    steps = trainer.pipeline.training_steps(1, np.array([True, False]), np.zeros(2, int), predict)
    train, labels = trainer.folds[0].plan.train, trainer.dataset.labels
    assert [own["segment"].tolist() for own in asked] == [train[labels[train] == 0].tolist(), []]
    drawn = np.concatenate([step.examples[0] for step in steps])["segment"]
    assert np.mean(drawn[labels[drawn] == 0] == asked[0]["segment"][3]) == pytest.approx(0.9, abs=0.08)


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (TINY, {"train.augment": "gain,channel_dropout,mixup", "train.class_weights": "balanced"}),
        (POWERS, COPIES),
        (NEIGHBOURS, {"train.scenes": 2, "train.mined_share": 0.5}),
    ],
)
def test_augmented_and_mining_runs_resume_bit_for_bit(model, keys, tmp_path, monkeypatch):
    whole = fit(own_trainer(model, keys, 2))
    expected = to_arrays(whole.state._replace(class_weights=None))
    after_steps(monkeypatch, {whole.state.steps_per_epoch.max() + 2: lambda: signal.raise_signal(signal.SIGINT)})
    with pytest.raises(KeyboardInterrupt, match="Stopped and saved"):
        seizure_jax.train(own_config(model, keys), tmp_path)
    seizure_jax.train(own_config(model, keys), tmp_path)
    stored = Checkpoints(tmp_path / "checkpoints").latest()
    assert_trees_close({name: stored[f"state.{name}"] for name in expected}, expected)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (TINY, COPIES, "needs a network with a front end"),
        (TINY, {"train.scenes": 1}, "features that are computed once"),
        (POWERS, COPIES | {"train.augment": "mixup"}, "mixup mixes the rows of a batch"),
        (NEIGHBOURS, {"data.scaling": "train"}, "features that are computed once"),
        (NEIGHBOURS, {"train.augment": "gain"}, r"train\.augment needs train\.augment_copies"),
        (TINY, {"data.missing_channels": "absent"}, "needs a montage-free network"),
    ],
)
def test_what_cannot_work_is_refused(model, changes, message):
    with pytest.raises(UserError, match=message):
        own_trainer(model, changes)
