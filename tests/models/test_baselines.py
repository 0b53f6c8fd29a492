"""EEGNet, ShallowConvNet and EEG Conformer."""

import functools
import importlib.util
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from seizure_jax import UserError
from seizure_jax.models.eegnet import EEGNet
from seizure_jax.models.layers import Dropout
from seizure_jax.models.shallow import EEGConformer, ShallowConvNet
from seizure_jax.ops.batch import Mode
from tests.support.runs import ROOT

NETWORKS = {"eegnet": EEGNet, "shallow_convnet": ShallowConvNet, "eeg_conformer": EEGConformer}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def random_variables(network, x):
    """Away from their first values, so that every bias, scale and statistic counts."""
    random = np.random.default_rng(1)

    def draw(path, leaf):
        if path[-1].key in ("scale", "variance"):
            return random.uniform(0.5, 1.5, leaf.shape).astype(np.float32)
        shape = leaf.shape[path[1].key == "layers" :]
        deviation = np.prod(shape[:-1]) ** -0.5 if len(shape) > 1 else 0.3
        return random.normal(0, deviation, leaf.shape).astype(np.float32)

    return jax.tree.map_with_path(draw, jax.eval_shape(lambda: network.init(jax.random.key(0), x, Mode())))


def in_training(network, variables, x, mode):
    output, recorded = network.apply(variables, x, mode, rngs={"dropout": jax.random.key(0)}, mutable=["batch_stats"])
    return output.logits, recorded["batch_stats"]


@pytest.mark.parametrize(
    "network", [EEGNet(2), ShallowConvNet(2), EEGConformer(2, depth=2)], ids=lambda network: type(network).__name__
)
def test_padding_and_splitting_a_batch_change_nothing_in_training(network):
    x = noise(3, 130, 2)
    variables = random_variables(network, x)
    logits, statistics = jax.jit(lambda: in_training(network, variables, x, Mode(True)))()

    def part(x, mask, rows):
        return in_training(network, variables, x, Mode(True, mask, rows, "parts"))

    padded = np.concatenate([x, 100 * x[:1]]).reshape(2, 2, 130, 2)
    split = jax.jit(jax.vmap(part, axis_name="parts"))(padded, np.float32([[1, 1], [1, 0]]), np.arange(4).reshape(2, 2))
    np.testing.assert_allclose(split[0].reshape(4, 2)[:3], logits, atol=2e-4)
    jax.tree.map(lambda ours, parts: np.testing.assert_allclose(parts[1], ours, atol=1e-4), statistics, split[1])


@pytest.mark.parametrize(("name", "shortest"), [("eegnet", 32), ("shallow_convnet", 99), ("eeg_conformer", 99)])
def test_the_shortest_segment_on_one_channel(name, shortest):
    def logits(length):
        start = functools.partial(NETWORKS[name](3).init_with_output, jax.random.key(0), mode=Mode())
        return jax.eval_shape(start, jnp.zeros((2, length, 1)))[0].logits

    assert logits(shortest).shape == (2, 3)
    with pytest.raises(UserError, match=f"at least {shortest} samples"):
        logits(shortest - 1)


@pytest.mark.slow
@pytest.mark.skipif(importlib.util.find_spec("braindecode") is None, reason="needs the oracles extra")
def test_they_give_braindecodes_outputs_statistics_and_gradients(tmp_path, monkeypatch):
    monkeypatch.setattr(Dropout, "__call__", lambda self, x, mode: x)
    signals = [noise(4, 256, 5) + 0.3, noise(3, 173, 2)]
    cases = [(name, random_variables(network(3), x), x) for name, network in NETWORKS.items() for x in signals]
    (file := tmp_path / "cases").write_bytes(pickle.dumps(cases))
    subprocess.run([sys.executable, "-m", "tests.support.braindecode_twins", file], cwd=ROOT, check=True)

    def ours(network, variables, x):
        def loss(params):
            logits, statistics = in_training(network, variables | {"params": params}, x, Mode(True))
            return (logits**2).sum(), (logits, statistics["filters"]["norm"])

        gradient, (logits, moments) = jax.grad(loss, has_aux=True)(variables["params"])
        return {
            "logits": network.apply(variables, x, Mode()).logits,
            "batch_logits": logits,
            "first_moments": jnp.stack([moments["mean"], moments["variance"]]),
            "temporal_gradient": gradient["filters"]["temporal"][:, 0],
        }

    for (name, variables, x), theirs in zip(cases, pickle.loads(file.read_bytes()), strict=True):
        assert sum(leaf.size for leaf in jax.tree.leaves(variables["params"])) == theirs["parameters"]
        for key, value in jax.jit(ours, static_argnums=0)(NETWORKS[name](3), variables, x).items():
            tolerance = 5e-3 if key == "first_moments" else 1e-4  # PyTorch stores the variance over n - 1
            largest = np.abs(theirs[key]).max()
            np.testing.assert_allclose(value, theirs[key], rtol=0, atol=tolerance * largest, err_msg=f"{name}, {key}")
