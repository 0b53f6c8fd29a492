"""Real W&B, offline."""

import json
import struct

import pytest
from wandb.proto.wandb_internal_pb2 import Record

import seizure_jax
from seizure_jax.runs.folder import RunFolder
from tests.running import probabilities, small_config

BLOCK_BYTES = 32768


def records(run):
    """W&B's offline file is a LevelDB log: blocks of pieces, each behind a checksum, a length and a type."""
    (file,) = run.glob("wandb/offline-run-*/*.wandb")
    data, position, pending = file.read_bytes(), 7, b""
    while position < len(data):
        if (left := -position % BLOCK_BYTES) and left < 7:
            position += left
            continue
        _, length, kind = struct.unpack_from("<IHB", data, position)
        pending += data[position + 7 : position + 7 + length]
        position += 7 + length
        if kind in (1, 4):
            yield Record.FromString(pending)
            pending = b""


def test_config_curves_table_and_figures(tmp_path, monkeypatch):
    monkeypatch.delenv("WANDB_MODE")  # with no login, it must go offline by itself
    monkeypatch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
    results = seizure_jax.train(small_config({"wandb.mode": "auto"}), tmp_path)
    logged = list(records(tmp_path))
    run = next(record.run for record in logged if record.HasField("run"))
    assert json.loads(next(item.value_json for item in run.config.update if item.key == "train"))["epochs"] == 4
    assert "synthetic" in run.tags
    *history, last = (
        {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in record.history.item}
        for record in logged
        if record.HasField("history")
    )
    for theirs, ours in zip(history, RunFolder(tmp_path).epochs(), strict=True):
        assert [theirs[f"train_loss/fold_{k}"] for k in range(3)] == ours["train_loss"]
        assert theirs["validation_auroc/mean"] == pytest.approx(sum(ours["validation_auroc"]) / 3)
    assert any(key.startswith("figures/roc_and_confusion") for key in last)
    table = json.loads(next(tmp_path.glob("wandb/offline-run-*/files/media/table/*.json")).read_text())
    assert table["data"][3][:2] == ["mean", results["mean"]["accuracy"]]


def test_wandb_failing_costs_nothing(small_run, tmp_path, caplog):
    seizure_jax.train(small_config({"wandb.mode": "offline", "wandb.project": "no/such:name"}), tmp_path)
    assert "W&B failed, and training goes on without it" in caplog.text
    assert probabilities(tmp_path) == probabilities(small_run)
