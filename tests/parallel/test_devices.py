"""A fold's result does not depend on where it is computed."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import seizure_jax
from seizure_jax.jobs.train import make_trainer
from seizure_jax.parallel import memory
from seizure_jax.parallel.mapping import MappedStep
from seizure_jax.parallel.mesh import BY_FOLD_AND_ROW, FoldMesh
from seizure_jax.pipeline.batches import Batch
from tests.support.runs import ROOT, SMALL, assert_same_predictions, small_config, small_flags, start

BRIEF = {"cv.protocol": "random", "train.epochs": 2, "train.batch_size": 9}
BRIEF |= {"model.blocks": 1, "data.subject": "synthetic02"}
ON_COUNTS = """
import json, sys, seizure_jax
keys, out = json.loads(sys.argv[1]), sys.argv[2]
for count in (3, 8, 20):
    seizure_jax.train(seizure_jax.load_config("adindrnn:demo", keys | {"devices.count": count}), f"{out}/{count}")
"""
BUILDS_SLOWLY = """
import time, seizure_jax.jobs.train as job
job.open_dataset = lambda *args, real=job.open_dataset: time.sleep(45) or real(*args)  # a collective waits for 30 s
"""
LOSES_ITS_DISK = """
import itertools, seizure_jax
from seizure_jax.data.dataset import Dataset
def gather(dataset, segments, length, real=Dataset.gather, reads=itertools.count()):
    if next(reads) > 1:
        raise seizure_jax.UserError("The disk is gone.")
    return real(dataset, segments, length)
Dataset.gather = gather
"""


@pytest.fixture(scope="module")
def on_one_device(trained):
    return trained("on_one_device", small_config(BRIEF | {"cv.folds": 4, "devices.count": 1}))


@pytest.mark.slow
def test_on_3_8_and_20_devices(on_one_device, tmp_path):
    """Four folds: fewer devices that do not divide them, two to a fold, and five that split a batch of nine."""
    command = [sys.executable, "-c", ON_COUNTS, json.dumps(SMALL | BRIEF | {"cv.folds": 4}), tmp_path]
    subprocess.run(command, cwd=ROOT, env=os.environ | {"JAX_NUM_CPU_DEVICES": "20"}, check=True)
    for count in ("3", "8", "20"):
        assert_same_predictions(tmp_path / count, on_one_device)


def on_two_hosts(workdir, second_has=None, second_does="", both_have=None):
    """`second_does` is Python that the second host runs first."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    keys = BRIEF | {"cv.folds": 4, "devices.count": 1, "devices.coordinator": address, "devices.processes": 2}
    keys |= both_have or {}
    hosts = [
        start("train", *small_flags(keys | {"devices.process_id": k} | (own or {})), "--workdir", workdir, first=first)
        for k, (own, first) in enumerate([(None, ""), (second_has, second_does)])
    ]
    try:
        outputs = [host.communicate(timeout=300) for host in hosts]
    finally:
        for host in hosts:
            host.kill()
    return [host.returncode for host in hosts], outputs


@pytest.mark.slow
@pytest.mark.parametrize("mistake", [{"data.source": "/absent"}, {"train.epoch": 1}])
def test_one_hosts_mistake_stops_the_other_with_its_message(tmp_path, mistake):
    codes, outputs = on_two_hosts(tmp_path, mistake)
    assert codes == [1, 1], outputs
    assert f"Host 1 stopped, so this one does: {outputs[1][1].split('error: ')[-1]}" in outputs[0][1]
    assert "Traceback" not in str(outputs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("difference", "message"),
    [
        ({"seed": 1}, "seed is 0 on host 0 and 1 on host 1"),
        ({"devices.count": 2}, "the same number of devices, and they have 1, 2"),
    ],
)
def test_hosts_that_differ_are_refused(tmp_path, difference, message):
    codes, outputs = on_two_hosts(tmp_path, difference)
    assert codes == [1, 1], outputs
    assert all(message in messages and "Traceback" not in messages for _, messages in outputs), outputs


@pytest.mark.slow
def test_a_host_that_cannot_read_in_mid_epoch_stops_the_other(tmp_path):
    """They share the one fold's batch, so the first host waits for the second inside each step."""
    codes, outputs = on_two_hosts(tmp_path, None, LOSES_ITS_DISK, {"cv.folds": 1, "data.memory_gb": 0})
    assert codes == [1, 1], outputs
    assert "Host 1 stopped, so this one does: The disk is gone." in outputs[0][1]
    assert "Traceback" not in str(outputs)


@pytest.mark.slow
def test_from_two_processes_of_which_one_is_late(on_one_device, tmp_path, monkeypatch):
    monkeypatch.delenv("XLA_FLAGS")
    codes, outputs = on_two_hosts(tmp_path, None, BUILDS_SLOWLY)
    assert codes == [0, 0], outputs
    assert "4 folds (random) on 2 cpu devices" in outputs[0][1]
    assert_same_predictions(tmp_path, on_one_device)


def test_a_run_resumes_on_another_device_count(on_one_device, tmp_path):
    run = shutil.copytree(on_one_device, tmp_path / "run")
    shutil.rmtree(run / "checkpoints/2")
    (run / "results.json").unlink()
    (run / "predictions.csv").unlink()
    seizure_jax.train(small_config(BRIEF | {"cv.folds": 4, "devices.count": 2}), run)
    assert_same_predictions(run, on_one_device)


def test_dropout_does_not_depend_on_how_a_batch_is_split(tmp_path):
    keys = {key: value for key, value in BRIEF.items() if not key.startswith("model.")}
    keys |= {"cv.folds": 1, "model.depth": 1, "model.dropout": 0.3, "wandb.mode": "disabled"}
    for count in (1, 2):
        seizure_jax.train(seizure_jax.load_config("vit:demo", keys | {"devices.count": count}), tmp_path / str(count))
    assert_same_predictions(tmp_path / "1", tmp_path / "2")


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize(("folds", "communicates"), [(10, False), (1, True)])
def test_the_step_lowers_for_accelerators_with_no_talk_between_folds(platform, folds, communicates):
    config = small_config({"model.recurrence": "parallel", "cv.protocol": "random", "cv.folds": folds})
    config.train.precision = "bfloat16"
    trainer = make_trainer([config], jax.devices())
    state = trainer.mesh.put_folds(trainer.initial_state())
    traced = trainer.train_step.jitted(folds_at_once=min(5, folds)).trace(
        state, *trainer.pipeline.loader.batch_shapes()
    )
    text = traced.lower(lowering_platforms=(platform,)).as_text()
    assert "lhs_precision_type = bf16" in text
    assert not [line for line in text.splitlines() if "stablehlo.while" in line and "bf16" in line]
    assert bool(re.search("all_reduce|all_gather|all_to_all|collective_|reduce_scatter", text)) == communicates


def test_folds_that_fit_an_accelerator(monkeypatch):
    needs = SimpleNamespace(argument_size_in_bytes=1e9, temp_size_in_bytes=3e9)
    step = SimpleNamespace(memory_analysis=lambda: needs)
    monkeypatch.setattr(memory, "device_bytes", lambda _: 40e9)
    assert memory.folds_that_fit(step, None, 0) == 8  # 70% of 40 GB, less four batches, holds eight
    assert memory.folds_that_fit(step, None, 10e9) == 5
    assert memory.folds_that_fit(step, None, 39e9) == 1


@pytest.mark.parametrize(("vmap_folds", "at_once"), [(0, 1), (7, 6), (22, 12), (23, 23), (99, 23)])
def test_folds_take_even_turns_and_one_with_no_examples_sits_the_step_out(vmap_folds, at_once):
    mesh, numbers = FoldMesh.over(jax.devices()[:1], 23), np.arange(23, dtype=np.float32)[:, None]
    batch = mesh.put(Batch(numbers, numbers, np.float32(numbers % 3 > 0)), BY_FOLD_AND_ROW)
    step = MappedStep(lambda state, batch: state + 1 + batch.inputs.sum(), mesh, True, vmap_folds)
    state = step(mesh.put_folds(np.zeros(23, np.float32)), batch)
    assert mesh.get_folds(state).tolist() == [1 + k if k % 3 else 0 for k in range(23)]
    assert step.folds_at_once == at_once
