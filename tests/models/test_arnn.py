"""ARNN against a NumPy version written from the paper's equations."""

import jax
import numpy as np
import pytest
from scipy.special import expit, softmax

from seizure_jax.models.arnn import ARNN
from seizure_jax.ops.batch import Mode
from tests.support.numerics import randomised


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
