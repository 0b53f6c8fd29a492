"""ARNN's attention. Arrays hold time last: a head has only ten features, too few to fill a vector register."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

from seizure_jax.ops.platforms import mesh_platform
from seizure_jax.ops.small_matmuls import matmul, transposed_matmul

Tokens = Float[Array, "batch feature row"]
Heads = Float[Array, "batch head feature row"]
Gains = Float[Array, "2 feature"]  # of the queries and of the keys
_TPU_LANES = 128
_KEPT = "attended"  # small beside the scores, and dear to make again


@dataclasses.dataclass(frozen=True)
class Abreast:
    """Lays `count` segments side by side along the rows, where none attends to another.

    A TPU pads the last axis to 128, so two blocks of 64 rows cost it no more than one. A NaN in one segment
    then reaches its neighbour's output; readers zero or refuse such samples before they get here.
    """

    count: int

    @classmethod
    def fitting(cls, rows: int) -> "Abreast":
        return cls(max(1, _TPU_LANES // rows) if mesh_platform() == "tpu" else 1)

    def pack(self, x: Float[Array, "... batch feature row"]) -> Float[Array, "... group feature wide_row"]:
        *outer, batch, features, rows = x.shape
        x = jnp.pad(x, [(0, 0)] * len(outer) + [(0, -batch % self.count), (0, 0), (0, 0)])
        groups = x.reshape(*outer, -1, self.count, features, rows)
        return groups.swapaxes(-3, -2).reshape(*outer, -1, features, self.count * rows)

    def unpack(self, x: Tokens, batch: int) -> Tokens:
        segments = x.reshape(*x.shape[:2], self.count, -1).swapaxes(1, 2)
        return segments.reshape(-1, *segments.shape[2:])[:batch]

    def for_each(self, matrix: Array) -> Array:
        """What multiplies each segment's rows by `matrix`."""
        return jnp.kron(jnp.eye(self.count), matrix)

    def rotate(self, x: Heads) -> Heads:
        """Turns features j and j + half of a segment's row n by the angle n * 10000^(-j / half)."""
        half, rows = x.shape[-2] // 2, np.tile(np.arange(x.shape[-1] // self.count), self.count)
        angle = (10000.0 ** (-np.arange(half) / half))[:, None] * rows
        cos, sin = jnp.asarray(np.cos(angle), x.dtype), jnp.asarray(np.sin(angle), x.dtype)
        first, second = x[..., :half, :], x[..., half:, :]
        return jnp.concatenate([first * cos - second * sin, second * cos + first * sin], axis=-2)

    def query(self, unit: Heads, gains: Gains) -> Heads:
        return self.rotate(unit * (unit.shape[-2] ** -0.5 * gains[0, :, None]))

    def key(self, unit: Heads, gains: Gains) -> Heads:
        return self.rotate(unit * gains[1, :, None])

    def attend(self, query: Heads, key: Heads, value: Heads, gains: Gains) -> Tokens:
        """softmax(Q K^T / sqrt(features)) V, for a `query` and a `key` that were made with these gains.

        Unit length bounds the scores, so the softmax needs no pass to find their maximum. Its
        denominator comes out of the second matmul, as the product with a row of ones.
        """
        bound = lax.stop_gradient(query.shape[-2] ** -0.5 * jnp.abs(gains).max(axis=1).prod())
        if self.count > 1:
            of_key, of_query = (np.arange(rows) * self.count // rows for rows in (key.shape[-1], query.shape[-1]))
            bound = jnp.where(of_key[:, None] == of_query, bound, jnp.inf)
        weights = jnp.exp(transposed_matmul(key, query) - bound)
        sums = matmul(jnp.concatenate([value, jnp.ones_like(value[..., :1, :])], axis=-2), weights)
        sums = checkpoint_name(sums, _KEPT)
        return (sums[..., :-1, :] / sums[..., -1:, :]).reshape(len(query), -1, query.shape[-1])


def unit_length(x: Heads) -> Heads:
    return x * lax.rsqrt((x * x).sum(-2, keepdims=True) + 1e-24)


def recomputed_on_tpus(function: Callable) -> Callable:
    """For a loop's body. A TPU makes a block's scores again sooner than it fetches them from its main memory."""
    policy = jax.checkpoint_policies.save_only_these_names(_KEPT)
    return jax.checkpoint(function, prevent_cse=False, policy=policy) if mesh_platform() == "tpu" else function


def map_blocks(function: Callable[[list[Array]], Array], blocks: list[Array]) -> Array:
    """All at once; but in turn where one block's scores fit the fast memory, and those of all would not."""
    if mesh_platform() in ("cpu", "tpu"):
        return lax.map(recomputed_on_tpus(function), blocks)
    return jax.vmap(function)(blocks)
