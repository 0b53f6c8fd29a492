"""A user's own network: naming it, what is refused, and that plain Flax trains rightly."""

import json
import os
import subprocess
import sys

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError, outside
from seizure_jax.config.schema import check_values
from seizure_jax.models import build_model
from seizure_jax.models.classifier import Classifier
from seizure_jax.training.loop import fit
from tests.support.own_networks import Tiny
from tests.support.own_runs import TINY, assert_trees_close, own_config, own_trainer
from tests.support.runs import ROOT


def test_fields_are_keys_with_any_plain_value():
    config = own_config(Tiny, {"model.shift": "-2.5", "model.taps": "3", "model.note": "plain text", "model.width": 0})
    assert config.model.to_dict() == {"name": TINY, "shift": -2.5, "taps": (3,), "note": "plain text", "width": 0}
    check_values(config.to_dict())
    network = build_model(json.loads(config.model.to_json()), "none", 3, 64, ("F7",)).network
    assert network == Tiny(3, 0, -2.5, (3,), "plain text")
    assert seizure_jax.base_config(Tiny, "demo", learning_rate=1, epochs=1, batch_size=1).model.name == TINY


def returning(function):
    class Wrong(nn.Module):
        classes: int

        @nn.compact
        def __call__(self, x, train):
            return function(nn.Dense(self.classes)(x), train)

    return Wrong


class NoFlag(nn.Module):
    classes: int

    def __call__(self, x):
        return x


class NoDefault(nn.Module):
    classes: int
    width: int

    def __call__(self, x, train):
        return x


class Empty(nn.Module):
    classes: int

    @nn.compact
    def __call__(self, x, train):
        return nn.Dense(self.classes)(x.mean(1)) + self.param("spare", nn.initializers.zeros, (0,)).sum()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Empty, "has an empty array, params/network/spare"),
        (NoFlag, r"must take \(self, x, train\).* It takes \(self, x\)"),
        (NoDefault, r"has no default for width\. Set model\.width"),
        (nn.Dense, "needs a field `classes: int`"),
        ("json:loads", "must be a subclass of flax.linen.Module"),
        ("json:Absent", "json defines no Absent"),
        ("no_such_lab.nets:Tiny", "No module named 'no_such_lab'. Install it"),
        ("__main__:Gone", "defined in a script or a notebook"),
        (returning(lambda h, train: h), r"batch x classes, here \(7, 2\). It returned shape \(7, 256, 2\)"),
        (returning(lambda h, train: h.mean(1).T), r"It returned shape \(2, 7\)"),
        (returning(lambda h, train: (h.mean(1), h) if train else h.mean(1)), "It returned a tuple"),
        (returning(lambda h, train: h.reshape(1, 256, 2)), r"fails on a batch of shape \(7, 256, 17\).* at line \d+"),
    ],
)
def test_a_wrong_model_is_refused_before_anything_is_written(model, message, tmp_path):
    with pytest.raises(UserError, match=message):
        seizure_jax.train(own_config(model), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_stock_batch_norm_gets_the_training_parts_statistics_whatever_the_padding_and_the_devices():
    keys = {"cv.folds": 1, "train.batch_size": 63, "train.keep": "last", "devices.microbatch": 3}
    trainers = [own_trainer(TINY, keys, devices) for devices in (1, 2)]
    alone, shared = (fit(trainer).kept for trainer in trainers)
    assert_trees_close(alone, shared, 1e-5)
    train = trainers[0].folds[0].plan.train
    assert 63 % len(train)
    assert len(train) < 63
    signal, statistics = trainers[0].dataset.gather(train, 256), alone["batch_stats"]["network"]["norm"]
    np.testing.assert_allclose(statistics["mean"][0], signal.mean((0, 1)), atol=1e-3)
    np.testing.assert_allclose(statistics["var"][0], signal.var((0, 1), dtype=float), rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"strides": 3}, {"padding": "VALID", "kernel_dilation": 2}, {"padding": "CAUSAL"}, {"feature_group_count": 2}],
)
def test_flaxs_conv_gives_what_it_does_alone(options):
    network = returning(lambda h, train: nn.Conv(4, 4, **options)(h))(2)
    x = np.random.default_rng(0).standard_normal((2, 20, 3), np.float32)

    def both(key):
        expected, variables = network.init_with_output(key, x, False)
        return Classifier(network).apply(
            {"params": {"network": variables["params"]}}, x, seizure_jax.nn.Mode()
        ).logits, expected

    assert_trees_close(*jax.jit(both)(jax.random.key(0)), 1e-5)


def test_our_layers_in_a_plain_model_are_told_of_padding():
    class Mixed(nn.Module):
        classes: int

        @nn.compact
        def __call__(self, x, train):
            h = seizure_jax.nn.IndRNN(4)(seizure_jax.nn.BatchNorm(3)(x, train), train=train)
            return nn.Dense(self.classes)(seizure_jax.nn.LSTM(5)(h)[:, -1])

    model = build_model({"name": outside.name_of(Mixed)}, "none", 2, 64, ("a", "b", "c"))
    x = jax.random.normal(jax.random.key(0), (3, 16, 3))
    variables = jax.jit(lambda: model.init(jax.random.key(0), x, seizure_jax.nn.Mode()))()
    run = jax.jit(lambda x, mask: model.apply(variables, x, seizure_jax.nn.Mode(True, mask), mutable="batch_stats"))
    first, second = (run(x.at[2].set(padding), jnp.array([1.0, 1, 0])) for padding in (0, 99))
    assert_trees_close((first[0].logits[:2], first[1]), (second[0].logits[:2], second[1]), 1e-6)


def test_a_class_in_a_config_file_is_found_by_its_path(tmp_path, monkeypatch):
    (tmp_path / "beside.py").write_text("WIDTH = 3\n")
    (tmp_path / "mine.py").write_text(
        "import beside, seizure_jax\nfrom tests.support.own_networks import Tiny\n"
        "class Mine(Tiny):\n    width: int = beside.WIDTH\n"
        "def get_config(preset='demo'):\n"
        "    return seizure_jax.base_config(Mine, preset, learning_rate=0.1, epochs=1, batch_size=4)\n"
    )
    name = seizure_jax.load_config(tmp_path / "mine.py").model.name
    assert name == f"{tmp_path.resolve()}/mine.py:Mine"
    monkeypatch.setattr(outside, "_PASSED", {})  # as in another process
    assert build_model({"name": name}, "none", 2, 64, ("F7",)).network.width == 3


def test_all_outside_code_is_named_and_refused_without_trust(tmp_path):
    config = {"model": {"name": "a:B"}, "train": {"loss": "c:d", "augment": ["gain=3", "e.py:f"]}}
    with pytest.raises(UserError, match=r"a:B, c:d, e\.py:f\. .*--trust"):
        outside.require_trust(config, tmp_path, False)
    outside.require_trust(config, tmp_path, True)
    outside.require_trust({"model": {"name": "arnn"}, "train": {}}, tmp_path, False)


@pytest.mark.slow
def test_from_another_folder_it_trains_ten_folds_resumes_and_marks_and_a_report_imports_nothing(tmp_path):
    def run(*arguments):
        command = [
            sys.executable,
            "-P",
            "-m",
            "seizure_jax",
            *arguments,
        ]  # -P: the working directory is not on the path
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    source = (ROOT / "tests/support/own_networks.py").read_text()
    (tmp_path / "my_nets.py").write_text(f"{source}\nprint('IMPORTED')\n")
    train = ["train", "--config=adindrnn:demo", "--config.model.name=my_nets:Tiny", "--config.wandb.mode=disabled"]
    train += ["--workdir=run", "--config.train.learning_rate=0.01"]
    assert run(*train, "--config.train.epochs=1")[0] == 0
    code, text = run(*train, "--config.train.epochs=3")
    assert (code, "after epoch 1" in text, "seizures detected" in text) == (0, True, True), text
    assert len(json.loads((tmp_path / "run/results.json").read_text())["folds"]) == 10

    code, text = run("report", "run")
    assert (code, "IMPORTED" in text) == (0, False), text
    code, text = run("detect", "run", "run/new_patient/synthetic_new_patient.edf", "--out=marks")
    assert (code, "my_nets:Tiny" in text, "IMPORTED" in text) == (1, True, False), text
