"""Real W&B, offline."""

import json
import os
import select
import socket
import struct
import subprocess
import sys

import pytest
import wandb
from wandb.proto.wandb_internal_pb2 import Record
from wandb.sdk.lib.wbauth import write_netrc_auth

import seizure_jax
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.tracking import Tracker, choose_mode
from tests.support.runs import probabilities, small_config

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


@pytest.fixture
def new_user(tmp_path_factory, monkeypatch):
    """No login and no settings. W&B reads its settings once, so it is made to forget them."""
    home = tmp_path_factory.mktemp("home")
    monkeypatch.chdir(home)
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(home / "config"))
    monkeypatch.setenv("NETRC", str(home / "netrc"))
    with socket.create_server(("127.0.0.1", 0)) as server:
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{server.getsockname()[1]}")
        wandb.teardown()
        yield home
        wandb.teardown()
        assert not select.select([server], [], [], 0)[0], "nothing may call the server"


def log_in():
    """Stores a made-up key where `wandb login` would."""
    write_netrc_auth(host=os.environ["WANDB_BASE_URL"], api_key="0" * 40)


def figures_logged(run):
    return sorted(path.name.rsplit("_", 2)[0] for path in run.glob("wandb/offline-run-*/files/media/images/figures/*"))


def test_a_login_is_found_wherever_wandb_keeps_it(new_user):
    assert [choose_mode(asked, new_user) for asked in ("auto", "online")] == ["offline", "offline"]
    log_in()
    assert [choose_mode(asked, new_user) for asked in ("auto", "online", "offline")] == ["online", "online", "offline"]


@pytest.mark.parametrize("command", ["offline", "disabled"])
def test_wandbs_own_switches_are_obeyed(new_user, command):
    log_in()
    subprocess.run([sys.executable, "-m", "wandb", command], check=True)
    assert [choose_mode(asked, new_user) for asked in ("auto", "online", "auto")] == [command, "online", command]


def test_traces_go_only_when_asked(run_copy):
    folder, settings = RunFolder(run_copy), small_config({"wandb.mode": "offline", "wandb.traces": True}).wandb
    tracker = Tracker(folder, settings.to_dict())
    tracker.log_results(folder.results(), {"attention_1": run_copy / "figures/attention_1.png"})
    tracker.finish()
    assert "attention_1" in figures_logged(run_copy)


def test_config_curves_table_and_figures(tmp_path, new_user):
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
    for logged_line, stored_line in zip(history, RunFolder(tmp_path).epochs(), strict=True):
        assert [logged_line[f"train_loss/fold_{k}"] for k in range(3)] == stored_line["train_loss"]
        assert logged_line["validation_auroc/mean"] == pytest.approx(sum(stored_line["validation_auroc"]) / 3)
    assert any(key.startswith("figures/roc_and_confusion") for key in last)
    assert (tmp_path / "figures/attention_1.png").exists()
    assert {"learning_curves", "roc_and_confusion"} <= set(figures_logged(tmp_path))
    assert not [name for name in figures_logged(tmp_path) if "attention" in name]
    table = json.loads(next(tmp_path.glob("wandb/offline-run-*/files/media/table/*.json")).read_text())
    assert table["data"][3][:2] == ["mean", results["mean"]["accuracy"]]


def test_wandb_failing_costs_nothing(small_run, tmp_path, caplog):
    seizure_jax.train(small_config({"wandb.mode": "offline", "wandb.project": "no/such:name"}), tmp_path)
    assert "W&B failed, and training goes on without it" in caplog.text
    assert probabilities(tmp_path) == probabilities(small_run)
