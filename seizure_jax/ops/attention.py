"""ARNN's attention. Arrays hold time last: a head has only ten features, too few to fill a vector register."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

Heads = Float[Array, "batch head feature row"]


def unit_length(x: Heads) -> Heads:
    return x * lax.rsqrt((x * x).sum(-2, keepdims=True) + 1e-24)


def rotate(x: Heads) -> Heads:
    """Turns features j and j + half of row n by the angle n * 10000^(-j / half)."""
    half = x.shape[-2] // 2
    angle = (10000.0 ** (-np.arange(half) / half))[:, None] * np.arange(x.shape[-1])
    cos, sin = jnp.asarray(np.cos(angle), x.dtype), jnp.asarray(np.sin(angle), x.dtype)
    first, second = x[..., :half, :], x[..., half:, :]
    return jnp.concatenate([first * cos - second * sin, second * cos + first * sin], axis=-2)


def cosine_attention(query: Heads, key: Heads, value: Heads, gains: Float[Array, "2 feature"]) -> Heads:
    """softmax(Q K^T / sqrt(features)) V, for unit-length queries and keys that are scaled by `gains` and rotated.

    Unit length bounds the scores, so the softmax needs no pass to find their maximum. Its
    denominator comes out of the second matmul, as the product with a row of ones.
    """
    scale = query.shape[-2] ** -0.5
    bound = lax.stop_gradient(scale * jnp.abs(gains).max(axis=1).prod())
    query, key = rotate(query * (scale * gains[0, :, None])), rotate(key * gains[1, :, None])
    weights = jnp.exp(jnp.einsum("bhfk,bhfq->bhkq", key, query) - bound)
    sums = jnp.concatenate([value, jnp.ones_like(value[..., :1, :])], axis=-2) @ weights
    return sums[..., :-1, :] / sums[..., -1:, :]
