"""Layers against NumPy versions written from the papers' equations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.fft
from jax import lax
from scipy.special import expit, softmax

from seizure_jax.models import build_model
from seizure_jax.models.arnn import ARNN
from seizure_jax.models.indrnn import ChannelAttention
from seizure_jax.ops import small_matmuls
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.convolution import convolve
from seizure_jax.ops.features.spectra import Framing, lfcc
from seizure_jax.ops.lstm import lstm
from tests.ops.indrnn.test_forms import randomised


@pytest.mark.parametrize(
    ("settings", "shape", "count"),
    [
        ({"name": "adindrnn"}, (5888, 17), 250_608),
        ({"name": "dindrnn"}, (5888, 17), 250_302),
        ({"name": "indrnn"}, (5888, 17), 590_174),
        ({"name": "arnn", "blocks": 16}, (1024, 23), 28_821),
        ({"name": "arnn", "blocks": 8}, (400, 16), 27_421),
    ],
)
def test_parameter_counts(settings, shape, count):
    model = build_model(settings, "none", 2, 256, ("",) * shape[1])
    variables = jax.eval_shape(lambda: model.init(jax.random.key(0), jnp.zeros((1, *shape)), Mode()))
    assert sum(leaf.size for leaf in jax.tree.leaves(variables["params"])) == count


def test_channel_attention():
    random = np.random.default_rng(0)
    x, kernel, bias = random.normal(size=(9, 2, 4)), random.normal(size=(4, 4)), random.normal(size=4)
    y, weights = ChannelAttention().apply({"params": {"Dense_0": {"kernel": kernel, "bias": bias}}}, x)
    for row in range(2):
        expected = np.mean([softmax(x_t @ kernel + bias) for x_t in x[:, row]], axis=0)
        np.testing.assert_allclose(weights[row], expected, atol=1e-5)
        np.testing.assert_allclose(y[:, row], x[:, row] * expected, atol=1e-5)


def numpy_arnn(params, x, blocks):
    cell = params["cell"]

    def affine(layer, rows):
        return rows @ layer["kernel"].T + layer.get("bias", 0)

    def norm(layer, rows):
        return (rows - rows.mean(1, keepdims=True)) / np.sqrt(rows.var(1, keepdims=True) + 1e-5) * layer["scale"]

    def prepared(rows, gain):
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True) * gain
        turned = (rows[:, :5] + 1j * rows[:, 5:]) * np.exp(1j * np.outer(range(len(rows)), 1e4 ** -(np.arange(5) / 5)))
        return np.hstack([turned.real, turned.imag])

    def attention(q, k, v, gains):
        heads = zip(*(np.split(part, 4, axis=1) for part in (q, k, v)), strict=True)
        return np.hstack(
            [softmax(prepared(a, gains[0]) @ prepared(b, gains[1]).T / 10**0.5, 1) @ c for a, b, c in heads]
        )

    c = params["first_state"].T
    for block in np.split(norm(cell["input_norm"], affine(cell["embed"], x)), blocks):
        q_x, k_x, v_x = (affine(cell[f"input_{part}"], block) for part in ("query", "key", "value"))
        q_s, k_s, v_s = (affine(cell[f"state_{p}"], norm(cell["state_norm"], c)) for p in ("query", "key", "value"))
        to_vectors = cell.get("rows_to_vectors", np.eye(len(c))).T
        parts = [
            attention(q_s, k_x, v_x, cell["state_to_input"]),
            to_vectors @ attention(q_x, k_s, v_s, cell["input_to_state"]),
            to_vectors @ attention(q_x, k_x, v_x, cell["input_to_input"]),
        ]
        h = affine(cell["output"], np.hstack(parts))
        z, i, f = (affine(cell[name], h) for name in ("candidate", "input_gate", "forget_gate"))
        c = c * expit(f + 1) + np.tanh(z) * expit(i - 1)
    h = h + affine(params["residual"], norm(params["LayerNorm_0"], h))
    return affine(params["head"], affine(params["mix"], h).T.ravel())


@pytest.mark.parametrize(
    ("length", "state_vectors", "platform"), [(18, 0, "cpu"), (18, 4, None), (16, 0, None), (18, 50, "tpu")]
)
def test_arnn(length, state_vectors, platform, monkeypatch):
    """In its form for a TPU, the three segments lie two abreast."""
    monkeypatch.setattr("seizure_jax.ops.attention.mesh_platform", lambda: platform)
    random = np.random.default_rng(0)
    model, x = ARNN(2, blocks=3, state_vectors=state_vectors), random.normal(size=(3, length, 5))
    params = randomised(jax.eval_shape(lambda: model.init(jax.random.key(0), x, Mode()))["params"], random)
    logits = jax.jit(lambda: model.apply({"params": params}, x, Mode()).logits)()
    expected = [numpy_arnn(params, np.pad(row, [(18 - length, 0), (0, 0)]), 3)[0] for row in x]
    np.testing.assert_allclose(logits[:, 1] - logits[:, 0], expected, rtol=2e-3)


def test_lfcc():
    x = 30 * np.random.default_rng(0).normal(size=5000)
    edges, hertz, expected = np.linspace(0.3, 60, 22), np.fft.rfftfreq(1024, 1 / 250), []
    for start in (int(37.5 * k + 0.5) for k in range(132)):
        magnitude = np.abs(np.fft.rfft(x[start : start + 75] * np.hamming(75), 1024))
        energies = [magnitude @ np.interp(hertz, edges[m : m + 3], [0, 1, 0]) for m in range(20)]
        expected.append(scipy.fft.dct(np.log(energies))[:15] / 2 * np.sqrt(2 / 20))
    np.testing.assert_allclose(lfcc(Framing(75, 37.5).cut(x), 250), expected, atol=1e-3)
    assert np.isfinite(lfcc(jnp.zeros((1, 75)), 250)).all()


def assert_same_with_gradients(ours, theirs, *arguments):
    def with_gradients(function):
        y, back = jax.vjp(function, *arguments)
        return y, back(jnp.cos(jnp.arange(y.size)).reshape(y.shape))

    results = (jax.jit(with_gradients, static_argnums=0)(function) for function in (ours, theirs))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4 * np.abs(b).max()), *results)


@pytest.mark.parametrize(
    ("length", "taps", "stride", "dilation"), [(700, 8, 1, 1), (701, 5, 2, 1), (30, 5, 1, 2), (9, 1, 2, 1)]
)
def test_convolution(length, taps, stride, dilation):
    random = np.random.default_rng(0)
    x, kernel = random.standard_normal((4, length, 3), np.float32), random.standard_normal((taps, 3, 6), np.float32)
    assert_same_with_gradients(
        lambda x, kernel: convolve(x, kernel, stride, dilation),
        lambda x, kernel: lax.conv_general_dilated(
            x, kernel, [stride], "VALID", None, [dilation], ("NWC", "WIO", "NWC")
        ),
        *(x, kernel),
    )


@pytest.mark.parametrize("length", [1, 12, 75])
def test_lstm(length):
    def plain(x, weights):
        def step(carry, x_t):
            i, f, g, o = jnp.split(x_t @ weights[:3] + carry[0] @ weights[3:-1] + weights[-1], 4, axis=-1)
            c = jax.nn.sigmoid(f) * carry[1] + jax.nn.sigmoid(i) * jnp.tanh(g)
            return (h := jax.nn.sigmoid(o) * jnp.tanh(c), c), h

        return lax.scan(step, (jnp.zeros((2, 5)),) * 2, x)[1]

    random = np.random.default_rng(0)
    x, weights = random.standard_normal((length, 2, 3), np.float32), random.standard_normal((9, 20), np.float32) / 2
    assert_same_with_gradients(lstm, plain, x, weights)


def test_the_cpus_small_matmuls(monkeypatch):
    monkeypatch.setattr(small_matmuls, "mesh_platform", lambda: "cpu")
    left, right = np.random.default_rng(0).normal(size=(2, 3, 2, 5, 5)).astype(np.float32)
    assert_same_with_gradients(small_matmuls.matmul, jnp.matmul, left, right)
    assert_same_with_gradients(small_matmuls.transposed_matmul, lambda a, b: a.mT @ b, left, right)
