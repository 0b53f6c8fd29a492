"""What a network must know about its batch, and the two operations that depend on it."""

import dataclasses
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

Tree = TypeVar("Tree")
NORM_EPSILON = 1e-3


@dataclasses.dataclass(frozen=True)
class Mode:
    """How a batch is run.

    Attributes:
        train: Whether batch norm uses the batch's own statistics.
        mask: 1 for each real row and 0 for padding. None means that all are real.
        rows: Each row's place in the whole batch, if this is a microbatch or a device's share of one.
        axis: The mesh axis that the batch is split over, if it is.
        resting: The paths of the frozen modules, which run as in evaluation even in training.
    """

    train: bool = False
    mask: Float[Array, " batch"] | None = None
    rows: Int[Array, " batch"] | None = None
    axis: str | None = None
    resting: frozenset[tuple[str, ...]] = frozenset()

    def row_weights(self, rows: int) -> Float[Array, " batch"]:
        return jnp.ones(rows) if self.mask is None else self.mask


def as_mode(mode: Mode | bool) -> Mode:
    return mode if isinstance(mode, Mode) else Mode(bool(mode))


class Moments(NamedTuple):
    mean: Float[Array, " feature"]
    variance: Float[Array, " feature"]

    @property
    def inverse_deviation(self) -> Float[Array, " feature"]:
        return lax.rsqrt(self.variance + NORM_EPSILON)


def sum_over_devices(values: Tree, axis: str | None) -> Tree:
    """Sums over the devices that share a batch."""
    return values if axis is None else lax.psum(values, axis)


def moments_from_sums(
    sums: Float[Array, "batch feature"],
    squares: Float[Array, "batch feature"],
    steps: int | Float[Array, "batch 1"],
    mode: Mode,
) -> Moments:
    """Mean and variance over time and the real rows, from each row's sums over time."""
    weights = mode.row_weights(len(sums))[:, None]
    counted = weights.sum() * steps if isinstance(steps, int) else (weights * steps).sum()
    first, second, count = sum_over_devices(((weights * sums).sum(0), (weights * squares).sum(0), counted), mode.axis)
    count = jnp.maximum(count, 1)
    mean = first / count
    return Moments(mean, jnp.maximum(second / count - mean**2, 0))


def dropout(x: Float[Array, "batch ..."], rate: float, key: Array, mode: Mode) -> Float[Array, "batch ..."]:
    keep = jax.vmap(lambda row: jax.random.bernoulli(row, 1 - rate, x.shape[1:]))(row_keys(key, len(x), mode))
    return jnp.where(keep, x / (1 - rate), 0)


def row_keys(key: Array, rows: int, mode: Mode) -> Array:
    """One key per row, by its place in the whole batch, so that splitting a batch changes no draw."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(rows) if mode.rows is None else mode.rows)
