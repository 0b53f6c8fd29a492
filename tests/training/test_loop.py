"""Whatever happens to a run, the same command goes on, and ends as if nothing had."""

import os
import signal
import time

import jax
import numpy as np
import psutil
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.data.dataset import Dataset
from seizure_jax.files import locked
from seizure_jax.parallel import memory
from seizure_jax.runs.checkpoints import Checkpoints
from seizure_jax.runs.folder import RunFolder
from tests.support.own_runs import after_steps
from tests.support.recordings import noise, write_edf
from tests.support.runs import SMALL, full_disk, small_config, small_flags, start


def assert_ends_like(run, uninterrupted):
    assert (run / "predictions.csv").read_bytes() == (uninterrupted / "predictions.csv").read_bytes()
    ours, theirs = ([(e["epoch"], e["train_loss"]) for e in RunFolder(path).epochs()] for path in (run, uninterrupted))
    assert ours == theirs


@pytest.mark.slow
def test_a_killed_run_resumes_bit_for_bit_under_the_compiler_that_users_get(tmp_path):
    def train(name, memory_gb=2):
        flags = small_flags({"data.memory_gb": memory_gb})
        return start("train", *flags, "--workdir", tmp_path / name, env=os.environ | {"XLA_FLAGS": ""})

    process = train("killed", memory_gb=0)  # it streams, and then goes on with its data on the devices
    while len(RunFolder(tmp_path / "killed").epochs()) < 2:  # the second checkpoint is being written just then
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)
    process.kill()
    process.communicate()
    assert not (tmp_path / "killed/results.json").exists()
    for name in ("killed", "whole"):
        process = train(name)
        _, messages = process.communicate()
        assert (process.returncode, "Resuming" in messages) == (0, name == "killed"), messages
    assert_ends_like(tmp_path / "killed", tmp_path / "whole")


def test_sigterm_and_ctrl_c_save_first_in_mid_epoch(small_run, tmp_path, monkeypatch, cli):
    taken = after_steps(
        monkeypatch, {3: lambda: os.kill(os.getpid(), signal.SIGTERM), 20: lambda: os.kill(os.getpid(), signal.SIGINT)}
    )
    handlers = []  # of SIGTERM, just after each compilation
    monkeypatch.setattr(memory, "require_host_memory", lambda *_: handlers.append(signal.getsignal(signal.SIGTERM)))
    for expected, memory_gb in ((143, 2), (130, 0)):
        code, _, messages = cli("train", *small_flags({"data.memory_gb": memory_gb}), "--workdir", tmp_path)
        assert (code, "Stopped and saved" in messages) == (expected, True)
    seizure_jax.train(small_config({"data.memory_gb": 0}), tmp_path)
    assert_ends_like(tmp_path, small_run)
    assert len(taken) == sum(max(line["steps"]) for line in RunFolder(small_run).epochs()), "no step is taken twice"
    assert set(handlers) == {signal.getsignal(signal.SIGTERM)}, "no signal is put off while a program compiles"


@pytest.mark.slow
def test_rows_that_cannot_be_read_in_mid_epoch_leave_no_trace(small_run, tmp_path, monkeypatch):
    def unreadable(dataset, index):
        raise UserError("The disk is gone.")

    with monkeypatch.context() as patch, pytest.raises(UserError, match="The disk is gone"):
        patch.setattr("seizure_jax.training.loop.SAVE_EVERY_S", 0)
        after_steps(patch, {2: lambda: patch.setattr(Dataset, "signal_of", unreadable)})
        seizure_jax.train(small_config({"data.memory_gb": 0}), tmp_path)
    assert Checkpoints(tmp_path / "checkpoints").numbers()
    seizure_jax.train(small_config(), tmp_path)
    assert_ends_like(tmp_path, small_run)


@pytest.mark.slow
def test_3000_shards_with_256_open_files(tmp_path, monkeypatch):
    monkeypatch.setattr("tfds_builders.builder.SHARD_BYTES", 1)
    write_edf(tmp_path / "eeg/a.edf", noise(["C3", "C4"], 3000), notes=[(0, 1500, b"seizure")])
    keys = {"data.source": tmp_path / "eeg", "data.channels": "C3,C4", "data.segment_seconds": 1, "data.rate_hz": 32}
    keys = SMALL | keys | {"data.background_ratio": 0, "cv.protocol": "random", "cv.folds": 2, "train.epochs": 1}
    assert len(list(seizure_jax.build(seizure_jax.load_config("adindrnn:recordings", keys)).glob("*-of-*"))) == 3000
    limit = "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))"
    for memory_gb in (2, 0):
        flags = [f"--config.{key}={value}" for key, value in (keys | {"data.memory_gb": memory_gb}).items()]
        process = start(
            "train", "--config=adindrnn:recordings", *flags, f"--workdir={tmp_path}/{memory_gb}", first=limit
        )
        _, messages = process.communicate()
        assert process.returncode == 0, messages
    assert_ends_like(tmp_path / "0", tmp_path / "2")


@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: data[:200] + b"x" * 9 + data[209:]]
)
def test_a_damaged_last_checkpoint_falls_back(small_run, run_copy, caplog, damage):
    (run_copy / "results.json").unlink()
    files = (path for path in (run_copy / "checkpoints/4").rglob("*") if path.is_file() and "/d/" in str(path))
    for file in files:
        file.write_bytes(damage(file.read_bytes()))
    seizure_jax.train(small_config(), run_copy)
    assert "checkpoints/4 is damaged" in caplog.text
    assert "Falling back to checkpoint 3" in caplog.text
    assert_ends_like(run_copy, small_run)


def test_a_full_disk_during_a_checkpoint(small_run, tmp_path, monkeypatch):
    def save(checkpoints, arrays):
        with full_disk(4000 if len(checkpoints.numbers()) == 2 else None):
            real_save(checkpoints, arrays)

    real_save = Checkpoints.save
    with monkeypatch.context() as patch, pytest.raises(UserError, match=r"Could not write the checkpoint .*3"):
        patch.setattr(Checkpoints, "save", save)
        seizure_jax.train(small_config(), tmp_path)
    assert Checkpoints(tmp_path / "checkpoints").numbers() == [1, 2]
    seizure_jax.train(small_config(), tmp_path)
    assert_ends_like(tmp_path, small_run)


def test_checkpoints_need_no_folder_to_be_renamed(tmp_path, monkeypatch):
    def files_only(rename):
        def guarded(source, *rest, **options):
            assert not os.path.isdir(source)  # noqa: PTH112
            return rename(source, *rest, **options)

        return guarded

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, files_only(getattr(os, name)))
    checkpoints = Checkpoints(tmp_path)
    for value in range(3):
        checkpoints.save({"value": np.array([value])})
    (tmp_path / "3/commit_success.txt").unlink()  # as if a kill had come first
    assert checkpoints.latest()["value"] == 1
    checkpoints.save({"value": np.array([7])})
    assert (sorted(os.listdir(tmp_path)), checkpoints.latest()["value"]) == (["2", "3"], 7)  # noqa: PTH208


@pytest.mark.parametrize(
    "command",
    [
        "train --config=adindrnn:demo --workdir={}",
        "train --config=adindrnn:demo --config.data.cache_dir={}",
        "train --config=adindrnn --config.data.source={}",
        "build --config=adindrnn:demo --config.data.cache_dir={}",
        "sweep learning_rate:demo --workdir={}",
        "download chbmit --url=http://127.0.0.1:0 --out={}",
        "stats chbmit --source={}",
        "detect run a.edf --out={}",
        "szcore run a.edf {}",
        "evaluate {}",
        "report run {}",
        "report run --out={}",
        "plan --config=adindrnn --hlo={}",
    ],
)
def test_a_bucket_is_refused_before_any_work(command, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    code, _, messages = cli(*command.format("gs://bucket/run").split())
    assert (code, "gs://bucket/run is an address" in messages, "Mount" in messages) == (1, True, True), messages
    assert not list(tmp_path.iterdir())


def test_two_runs_cannot_share_a_folder(tmp_path):
    with locked(tmp_path, ""), pytest.raises(UserError, match="Another run is using"):
        seizure_jax.train(small_config(), tmp_path)


def test_a_folder_with_someones_own_results_is_left_alone(tmp_path):
    (tmp_path / "results.json").write_text("mine")
    with pytest.raises(UserError, match=r"would overwrite its results\.json"):
        seizure_jax.train(small_config(), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_another_config_is_refused_by_its_keys(run_copy):
    with pytest.raises(UserError, match=r"seed is 0 there and 1 here; train\.epochs is 4 there and 5 here"):
        seizure_jax.train(small_config({"seed": 1, "train.epochs": 5}), run_copy)


def test_running_out_of_memory_gives_advice(tmp_path, monkeypatch):
    tiny_memory = psutil.virtual_memory()._replace(total=1000)
    with monkeypatch.context() as patch, pytest.raises(UserError, match=r"A step needs .* Lower train\.batch_size"):
        patch.setattr(psutil, "virtual_memory", lambda: tiny_memory)
        seizure_jax.train(small_config(), tmp_path)
    after_steps(monkeypatch, {1: lambda: jax.numpy.zeros(2**58, "uint8").block_until_ready()})
    with pytest.raises(UserError, match=r"Ran out of memory\. Lower train\.batch_size"):
        seizure_jax.train(small_config(), tmp_path)
