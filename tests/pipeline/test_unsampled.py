"""Mining the background that a dataset's sample left out."""

import dataclasses
import shutil

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import seizure_jax
from seizure_jax.config.loading import checked
from seizure_jax.data import unsampled
from seizure_jax.jobs.train import make_trainer
from seizure_jax.models.classifier import Prediction
from tests.support.dense import CHANNELS, RATE_HZ, signal, write_corpus, write_recording
from tests.support.own_runs import NEIGHBOURS, TINY, inputs_of

# Each patient has 100 + 50 segments of 4 s, and the last has no seizure.
RECORDINGS = {f"p{k}/a": (400, [(42, 58)]) for k in range(4)} | {f"p{k}/b": (202, []) for k in range(5)}
KEYS = {"data.channels": CHANNELS, "data.rate_hz": RATE_HZ, "data.segment_seconds": 4, "data.labelling": "exact"}
KEYS |= {"data.background_ratio": 0.5, "data.run_seconds": 8, "cv.protocol": "patient", "cv.folds": 2}
KEYS |= {"cv.balance": False, "cv.validation_fraction": 0, "train.mined_share": 0.9, "train.epochs": 5}
KEYS |= {"train.mine_whole_recordings": True, "train.batch_size": 16, "model.name": NEIGHBOURS}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("eeg"), RECORDINGS)


def config_of(source, changes=None):
    return checked(seizure_jax.load_config("lstm:recordings", KEYS | {"data.source": source} | (changes or {})))


def trainer_of(source, changes=None):
    return make_trainer([config_of(source, changes)], jax.devices()[:1])


def true_features():
    """Each 4 s of each recording, by plain NumPy: its patient, whether it holds seizure, its level and its change."""
    rows = []
    for seed, (name, (seconds, seizures)) in enumerate(RECORDINGS.items()):
        windows = signal(seconds, seizures, seed)[:, : seconds // 4 * 4 * RATE_HZ].reshape(2, -1, 4 * RATE_HZ)
        level = np.log(windows.var(axis=2)).T
        change = np.diff(level, axis=0, prepend=level[:1])
        rows += [(name[:2], bool(seizures) and 10 <= k < 15, level[k], change[k]) for k in range(len(level))]
    return map(np.array, zip(*rows, strict=True))


@pytest.mark.parametrize(("memory_gb", "changes"), [(2, {}), (0, {"cv.validation_fraction": 0.3, "cv.folds": 5})])
def test_a_fold_scores_all_of_its_training_patients_background_and_nothing_else(
    source, memory_gb, changes, monkeypatch
):
    monkeypatch.setattr(unsampled, "_STRETCH_S", 100)
    trainer = trainer_of(source, {"data.memory_gb": memory_gb, "train.batch_size": 512} | changes)
    patients, is_seizure, level, change = true_features()
    reached = set()
    for fold in trainer.folds[:2]:
        asked = np.unique(np.concatenate([trainer.pipeline.sampler.mining_candidates(fold, k) for k in range(1, 5)]))
        features = inputs_of(trainer, asked)
        distances = np.abs(features["level"][:, None] - level).max(axis=2)
        found, is_unsampled = distances.argmin(axis=1), asked["segment"] >= len(trainer.dataset.labels)
        assert distances.min(axis=1).max() < 1e-3
        trained_on = {trainer.dataset.segments[k].patient for k in fold.plan.train}
        assert sorted(found) == np.flatnonzero(np.isin(patients, list(trained_on)) & ~is_seizure).tolist()
        assert is_unsampled.mean() > 0.8
        np.testing.assert_allclose(features["change"][is_unsampled], change[found][is_unsampled], atol=1e-3)
        reached |= trained_on
    assert changes or reached == set(patients)


def test_only_mining_draws_the_unsampled_and_as_background(source):
    trainer, stored = trainer_of(source), len(trainer_of(source).dataset.labels)
    due, taken, feared = np.ones(2, bool), np.zeros(2, int), []

    def fears_the_last(candidates):
        feared.extend(examples["segment"][-1] for examples in candidates)
        return [Prediction(np.eye(2)[(np.arange(len(c)) == len(c) - 1).astype(int)], None) for c in candidates]

    first, second = (trainer.pipeline.training_steps(epoch, due, taken, fears_the_last) for epoch in (0, 1))
    assert len(first) == len(second)
    assert max(step.examples[0]["segment"].max(initial=0) for step in first) < stored <= feared[0]
    drawn = np.concatenate([step.examples[0]["segment"] for step in second])
    assert set(drawn[drawn >= stored]) == {feared[0]}
    assert (drawn == feared[0]).mean() > 0.3
    batch = next(iter(trainer.pipeline.batches(second)))
    rows = np.flatnonzero(second[0].examples[0]["segment"] >= stored)
    assert len(rows) and not np.asarray(batch.targets)[0, rows].any()


def test_a_patient_who_is_also_tested_is_not_mined(source, caplog):
    trainer = trainer_of(source, {"cv.protocol": "kfold", "data.background_ratio": 8})
    assert "a fold mines 0 to 0 h" in caplog.text
    for fold in trainer.folds:
        assert set(trainer.pipeline.sampler.mining_candidates(fold, 1)["segment"]) <= set(fold.plan.train)


def test_every_patient_is_in_the_sample_even_of_single_segments(source):
    segments = trainer_of(source, {"data.run_seconds": 0, "data.background_ratio": 0.05}).dataset.segments
    assert {segment.patient for segment in segments} == {f"p{k}" for k in range(5)}


def test_a_training_patients_recording_in_the_corpus_own_test_set_is_not_mined(source):
    trainer = trainer_of(source)
    dataset, plan = trainer.dataset, trainer.folds[0].plan
    (census,), before = dataset.census, unsampled.UnsampledBackground(dataset, 0, "")
    moved = [dataclasses.replace(r, split="eval") if r.name.endswith("b") else r for r in census.recordings]
    dataset.census = [dataclasses.replace(census, recordings=moved)]
    left_out = set(before.of_training_patients(plan)) - set(
        unsampled.UnsampledBackground(dataset, 0, "").of_training_patients(plan)
    )
    in_eval = {k for stretch in before.stretches if stretch.recording.name.endswith("b") for k in stretch.segments}
    assert left_out == in_eval & set(before.of_training_patients(plan)) != set()


def test_the_features_of_recordings_outlast_a_move(source, tmp_path):
    trainer_of(source, {"data.cache_dir": tmp_path}).pipeline.loader.prepare()
    before = set(tmp_path.glob("features/*/*.features"))
    moved = shutil.copytree(source, tmp_path / "moved")
    trainer_of(moved, {"data.cache_dir": tmp_path}).pipeline.loader.prepare()
    assert set(tmp_path.glob("features/*/*.features")) == before

    write_recording(moved / "p0/b.edf", signal(202, [], 99))
    trainer_of(moved, {"data.cache_dir": tmp_path}).pipeline.loader.prepare()
    assert len(set(tmp_path.glob("features/*/*.features")) - before) in (
        1,
        2,
    )  # its own, and the stored segments' if it has any


def test_a_network_with_no_front_end_is_told_of_dense_labelling(source, caplog):
    trainer = trainer_of(source, {"model.name": TINY})
    assert "Only the stored background is mined" in caplog.text
    assert set(trainer.pipeline.sampler.mining_candidates(trainer.folds[0], 1)["segment"]) <= set(
        trainer.folds[0].plan.train
    )


class Spectrum(nn.Module):
    classes: int

    def front_end(self, x):
        return jnp.log((jnp.abs(jnp.fft.rfft(x, axis=1)[:, 1:]) ** 2).reshape(len(x), 16, -1).mean(axis=2)) - 11

    @nn.compact
    def __call__(self, features, train):
        return nn.Dense(self.classes)(nn.relu(nn.Dense(16)(features)))


@pytest.mark.slow
def test_it_removes_nine_tenths_of_the_false_alarms_from_an_artefact_that_the_sample_hardly_holds(tmp_path):
    """It is the seizures' rhythm with a faint hum of 11 Hz, for 4 s in every 2000: 0.2% of the background."""
    seconds, seizures = 32000, [(start, start + 32) for start in range(500, 32000, 4000)]
    artefacts, time_s = [(start, start + 4) for start in range(1204, seconds, 2000)], np.arange(seconds * RATE_HZ)
    hum = 25 * np.sin(2 * np.pi * 11 * time_s / RATE_HZ) * ((time_s / RATE_HZ - 1204) % 2000 < 4)
    for patient in range(4):
        x = signal(seconds, seizures + artefacts, patient) + hum
        write_recording(tmp_path / f"eeg/p{patient}/a.edf", x, seizures)

    def scores(whole):
        keys = {"model.name": Spectrum, "train.mine_whole_recordings": whole, "train.mined_share": 0.5}
        keys |= {"train.epochs": 12, "train.learning_rate": 0.02, "train.optimizer": "adam", "train.keep": "last"}
        keys |= {"detect.min_seconds": 2, "data.background_ratio": 1, "wandb.mode": "disabled"}
        seizure_jax.train(config_of(tmp_path / "eeg", keys), tmp_path / str(whole))
        return seizure_jax.evaluate(tmp_path / str(whole), trust=True)["ovlp"]

    stored_only, whole = scores(False), scores(True)
    assert stored_only["tp"] == whole["tp"] == 32
    assert stored_only["fp"] >= 10
    assert whole["fp"] <= stored_only["fp"] / 10
