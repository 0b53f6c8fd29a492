"""Features are computed once, kept by their content, and survive a kill."""

import subprocess
import sys

import flax.linen as nn
import jax
import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.config.loading import checked
from seizure_jax.files import cache_dir
from seizure_jax.jobs.train import make_trainer
from seizure_jax.pipeline import pieces
from seizure_jax.pipeline.batches import as_examples
from seizure_jax.pipeline.inputs import InputFiles
from tests.support.dense import CHANNELS, RATE_HZ, signal
from tests.support.own_runs import NEIGHBOURS, POWERS, inputs_of, own_trainer
from tests.support.recordings import Signal, write, write_edf
from tests.support.runs import ROOT
from tfds_builders.demo.corpus import demo_source

COPIES = {"train.augment": "gain", "train.augment_copies": 2}
GAINS = {"front_end": 1, "in_context": 1}


def with_cache(folder):
    """The demo's recordings stay where they are, since writing them takes long."""
    return {"data.cache_dir": folder, "data.source": demo_source(cache_dir())}


@pytest.fixture
def cached(tmp_path, monkeypatch):
    """Prepares a trainer with a cache of its own. Returns it, and how many pieces it had to compute."""
    monkeypatch.setattr(pieces, "_SAMPLES_PER_PIECE", 2**12)

    def prepare(model=POWERS, changes=None):
        trainer = own_trainer(model, with_cache(tmp_path) | (changes or {}))
        before = {file: file.stat().st_mtime_ns for file in tmp_path.glob("features/*/*.features")}
        trainer.pipeline.loader.prepare()
        return trainer, sum(
            before.get(file) != file.stat().st_mtime_ns for file in tmp_path.glob("features/*/*.features")
        )

    return prepare


def level_of(trainer, segment):
    return np.log(trainer.dataset.signal_of(segment).var(0) + 1)


def test_another_seed_recipe_or_split_computes_nothing_and_other_features_are_not_mistaken_for_these(cached):
    assert cached()[1] > 3
    for same in ({"seed": 5}, {"train.learning_rate": 0.1}, {"cv.protocol": "kfold"}, {"data.memory_gb": 0}):
        trainer, computed = cached(changes=same)
        assert computed == 0
        np.testing.assert_allclose(inputs_of(trainer, as_examples([7]))["level"][0], level_of(trainer, 7), 1e-4)
    assert cached(NEIGHBOURS)[1] and cached(changes={"data.scaling": "segment"})[1]
    assert cached(changes=COPIES)[1] and cached(changes=COPIES | {"train.augment": "noise"})[1]
    filtered, computed = cached(changes={"data.highpass_hz": 5})
    assert computed
    np.testing.assert_allclose(inputs_of(filtered, as_examples([7]))["level"][0], level_of(filtered, 7), 1e-4)


class Scaled(nn.Module):
    classes: int
    power: float = 1.0
    context_windows = 1

    def front_end(self, x):
        return GAINS["front_end"] * x.std(1) ** self.power

    def in_context(self, features):
        return GAINS["in_context"] * features

    @nn.compact
    def __call__(self, features, train):
        return nn.Dense(self.classes)(features)


def test_a_changed_global_or_key_never_gets_the_old_features(cached, monkeypatch):
    def level(changes=None):
        trainer, _ = cached(f"{__name__}:Scaled", changes)
        return inputs_of(trainer, as_examples([7]))[0], trainer.dataset.signal_of(7).std(0)

    np.testing.assert_allclose(*level(), 1e-4)
    for gain, name in ((2, "front_end"), (4, "in_context")):
        monkeypatch.setitem(GAINS, name, 2)
        found, deviation = level()
        np.testing.assert_allclose(found, gain * deviation, 1e-4)
    np.testing.assert_allclose(level({"model.power": 2.0})[0], 4 * deviation**2, 1e-4)


@pytest.mark.slow
def test_another_process_finds_them(tmp_path):
    program = "import sys; from tests.support.own_runs import *; "
    program += (
        "own_trainer(NEIGHBOURS, {'data.cache_dir': sys.argv[1], 'data.source': sys.argv[2]}).pipeline.loader.prepare()"
    )
    own_trainer(NEIGHBOURS, with_cache(tmp_path)).pipeline.loader.prepare()
    before = set(tmp_path.glob("features/*/*.features"))
    subprocess.run([sys.executable, "-c", program, *with_cache(tmp_path).values()], check=True, cwd=ROOT)
    assert before == set(tmp_path.glob("features/*/*.features")) != set()


def test_a_kill_loses_one_piece_and_a_file_that_was_cut_short_is_computed_again(cached, tmp_path, monkeypatch):
    write_piece, written = InputFiles.write, []

    def killed_at_the_third(files, piece, inputs):
        if len(written) == 2:
            raise KeyboardInterrupt
        written.append(write_piece(files, piece, inputs))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(InputFiles, "write", killed_at_the_third)
        cached()
    _, computed = cached()
    files = sorted(tmp_path.glob("features/*/*.features"))
    assert computed == len(files) - 2

    whole = files[0].read_bytes()
    files[0].write_bytes(whole[:-4])
    assert (cached()[1], files[0].read_bytes()) == (1, whole)


def test_a_cache_that_is_cleared_during_training_is_named(cached, tmp_path):
    trainer, _ = cached(changes={"data.memory_gb": 0})
    assert seizure_jax.cache(tmp_path, clear="features")["kinds"]["features"]["freed_bytes"]
    with pytest.raises(UserError, match="was deleted or cut short while it was in use"):
        inputs_of(trainer, as_examples([7]))


def test_features_from_a_users_augmentation_are_not_kept(cached, tmp_path):
    trainer, _ = cached(changes=COPIES | {"train.augment": "tests.support.own_networks:drift", "data.memory_gb": 0})
    np.testing.assert_allclose(inputs_of(trainer, as_examples([7]))["level"][0], level_of(trainer, 7), 1e-4)
    assert not list(tmp_path.glob("features/[!i]*/*.features"))


def test_a_build_does_not_start_without_room_for_its_features_too(tmp_path, monkeypatch):
    keys = COPIES | with_cache(tmp_path / "a") | {"data.memory_gb": 0, "cv.balance": False}
    segments = len(own_trainer(POWERS, keys).dataset.labels)
    signal_bytes, feature_bytes = segments * 256 * 17 * 4, 3 * segments * 2 * 17 * 4
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Disk", (), {"free": signal_bytes + feature_bytes - 1}))
    needs = f"needs {signal_bytes / 1e9:.3g} GB for the dataset and {feature_bytes / 1e9:.3g} GB for the features"
    with pytest.raises(UserError, match=needs):
        own_trainer(POWERS, keys | {"data.cache_dir": tmp_path / "b"})
    assert not list((tmp_path / "b").rglob("*array_record*"))


def test_a_corpus_own_test_set_gets_no_copies_and_its_unused_set_no_features(tmp_path):
    for number, split in enumerate(["train", "train", "dev", "eval"]):
        path = tmp_path / f"tusz/edf/{split}/p{number}_s001_t000.edf"
        rows = signal(40, [(8, 16)], number)
        write_edf(path, [Signal(name, row, RATE_HZ) for name, row in zip(CHANNELS, rows, strict=True)])
        write(path.with_suffix(".tse_bi"), "version = tse_v1.0.0\n\n0 8 bckg 1\n8 16 seiz 1\n16 40 bckg 1\n")
    keys = COPIES | {"data.source": tmp_path / "tusz", "data.cache_dir": tmp_path, "data.channels": CHANNELS}
    keys |= {"data.segment_seconds": 4, "cv.balance": False, "cv.validation_fraction": 0, "model.name": POWERS}
    make_trainer([checked(seizure_jax.load_config("lstm:tusz", keys))], jax.devices()[:1]).pipeline.loader.prepare()
    examples = 3 * 20 + 10  # of the two training recordings, and of dev's
    assert seizure_jax.cache(tmp_path)["kinds"]["features"]["bytes"] == examples * 2 * 2 * 4
