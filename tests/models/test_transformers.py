"""ViT, CCT and the R-Transformer against their equations, in NumPy, for one segment at a time."""

import jax
import numpy as np
import pytest
from scipy.special import expit, softmax

from seizure_jax.models.transformers import CCT, RTransformer, ViT
from seizure_jax.ops.batch import Mode


def dense(p, x):
    return x @ p["kernel"] + p.get("bias", 0)


def norm(p, x):
    return (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + 1e-6) * p["scale"] + p["bias"]


def attention(p, x, causal):
    y = p["out"]["bias"]
    for head, out in enumerate(p["out"]["kernel"]):
        q, k, v = (x @ p[name]["kernel"][:, head] + p[name]["bias"][head] for name in ("query", "key", "value"))
        seen = [slice(t + 1 if causal else None) for t in range(len(x))]
        y = y + np.array([softmax(k[s] @ q[t] / np.sqrt(k.shape[1])) @ v[s] for t, s in enumerate(seen)]) @ out
    return y


def layer(p, x, causal=False):
    x = x + attention(p["MultiHeadAttention_0"], norm(p["LayerNorm_0"], x), causal)
    h = dense(p["Dense_0"], norm(p["LayerNorm_1"], x))
    return x + dense(p["Dense_1"], h / 2 * (1 + np.tanh(np.sqrt(2 / np.pi) * (h + 0.044715 * h**3))))


def encoder(p, x):
    return norm(p["LayerNorm_0"], layer(p["EncoderLayer_1"], layer(p["EncoderLayer_0"], x + p["positions"])))


def vit(p, x):
    patches = [np.resize(np.append(x[t : t + 4], np.zeros(12)), 12) for t in range(0, len(x), 4)]
    tokens = np.vstack([p["class_token"][0], dense(p["Dense_0"], np.array(patches))])
    return dense(p["Dense_1"], encoder(p["Encoder_0"], tokens)[0])


def cct(p, x):
    for conv in (p["Conv_0"], p["Conv_1"]):
        padded = np.pad(x, [(1, 1), (0, 0)])
        y = [sum(padded[t + k] @ conv["kernel"][k] for k in range(3)) + conv["bias"] for t in range(len(x))]
        x = np.array([np.maximum(np.maximum(y[t], y[t + 1]), 0) for t in range(0, len(y) - 1, 2)])
    x = encoder(p["Encoder_0"], x)
    return dense(p["Dense_1"], softmax(dense(p["Dense_0"], x)[:, 0]) @ x)


def gru(p, window):
    h = np.zeros(window.shape[1])
    for x in window:
        r, z = (expit(dense(p[f"i{gate}"], x) + dense(p[f"h{gate}"], h)) for gate in "rz")
        h = (1 - z) * np.tanh(dense(p["in"], x) + r * dense(p["hn"], h)) + z * h
    return h


def r_transformer(p, x):
    x = dense(p["Dense_0"], x)
    for level in range(2):
        padded = np.pad(norm(p[f"LayerNorm_{level}"], x), [(2, 0), (0, 0)])
        x = x + np.array([gru(p[f"LocalGRU_{level}"]["GRUCell_0"], padded[t : t + 3]) for t in range(len(x))])
        x = layer(p[f"EncoderLayer_{level}"], x, causal=True)
    return dense(p["Dense_1"], norm(p["LayerNorm_2"], x[-1]))


@pytest.mark.parametrize(
    ("network", "reference"),
    [
        (ViT(3, patch=4, width=8, heads=2), vit),
        (CCT(3, taps=3, width=8, heads=2), cct),
        (RTransformer(3, window=3, width=8), r_transformer),
    ],
    ids=["vit", "cct", "r_transformer"],
)
def test_the_equations(network, reference):
    random = np.random.default_rng(0)
    x = random.normal(size=(2, 19, 3)).astype(np.float32)  # a length that neither patches nor pools divide
    shapes = jax.eval_shape(lambda: network.init(jax.random.key(0), x, Mode()))["params"]
    params = jax.tree.map(lambda leaf: random.normal(0, 0.5, leaf.shape).astype(np.float32), shapes)
    logits = jax.jit(lambda: network.apply({"params": params}, x, Mode()).logits)()
    expected = np.array([reference(params, segment.astype(float)) for segment in x])
    assert np.abs(expected[0] - expected[1]).max() > 0.01, "the input must count"
    np.testing.assert_allclose(logits, expected, atol=1e-4)
