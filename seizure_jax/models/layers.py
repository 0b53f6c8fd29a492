"""Layers that several networks share."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from seizure_jax.errors import UserError
from seizure_jax.ops.batch import Mode, Moments, as_mode, dropout, moments_from_sums
from seizure_jax.ops.convolution import convolve
from seizure_jax.ops.indrnn.plain import Norm
from seizure_jax.ops.lstm import lstm

Segments = Float[Array, "batch time channel"]
Features = Float[Array, "batch time feature"]


class Output(NamedTuple):
    """What a network may return in place of bare logits.

    Attributes:
        channel_weights: For the report's figures of attention.
        member_logits: Of an ensemble. Each member then gets a loss of its own.
    """

    logits: Float[Array, "batch class"]
    channel_weights: Float[Array, "batch channel"] | None = None
    member_logits: Float[Array, "member batch class"] | None = None


def require_length(network: str, length: int, shortest: int) -> None:
    if length < shortest:
        raise UserError(
            f"{network} needs segments of at least {shortest} samples, and these have {length}. "
            "Raise data.segment_seconds or data.rate_hz."
        )


def uniform(low: float, high: float) -> nn.initializers.Initializer:
    return lambda key, shape, dtype=jnp.float32: jax.random.uniform(key, shape, dtype, low, high)


def fan_in_uniform(fan_in: int) -> nn.initializers.Initializer:
    return uniform(-(fan_in**-0.5), fan_in**-0.5)


def open_forget_gate(key: Array, shape: Any, dtype: Any = jnp.float32) -> Array:
    """An LSTM's first bias."""
    return jnp.repeat(jnp.array([0, 1, 0, 0], dtype), shape[0] // 4)


class BatchNorm(nn.Module):
    """Over all axes but the last. Training records a batch's moments; evaluation, their mean over training data."""

    width: int

    def setup(self) -> None:
        self.scale = self.param("scale", nn.initializers.ones, (self.width,))
        self.shift = self.param("shift", nn.initializers.zeros, (self.width,))
        self.mean = self.variable("batch_stats", "mean", jnp.zeros, self.width)
        self.variance = self.variable("batch_stats", "variance", jnp.ones, self.width)

    def weights(self) -> Norm:
        return Norm(self.scale, self.shift, Moments(self.mean.value, self.variance.value))

    def record(self, moments: Moments) -> None:
        if self.is_mutable_collection("batch_stats") and not self.is_initializing():
            self.mean.value, self.variance.value = moments

    def __call__(
        self, x: Float[Array, "batch ... feature"], mode: Mode | bool, where: Bool[Array, "batch ... 1"] | None = None
    ) -> Float[Array, "batch ... feature"]:
        """Only the places that `where` marks count towards the moments."""
        moments = self.moments(x, mode, where)
        return (x - moments.mean) * (moments.inverse_deviation * self.scale) + self.shift

    def moments(self, x: Array, mode: Mode | bool, where: Array | None = None) -> Moments:
        moments, mode = self.weights().moments, as_mode(mode)
        if mode.train:
            counted = (x if where is None else jnp.where(where, x, 0)).reshape(len(x), -1, x.shape[-1])
            steps = counted.shape[1] if where is None else where.reshape(len(x), -1).sum(1, keepdims=True)
            moments = moments_from_sums(counted.sum(1), (counted * counted).sum(1), steps, mode)
            self.record(moments)
        return moments


class Conv(nn.Module):
    """A convolution over time, with a kernel of `taps` samples."""

    features: int
    taps: int
    stride: int = 1
    dilation: int = 1
    padded: bool = False  # so that the length is only divided by the stride, rounded up
    use_bias: bool = True

    @nn.compact
    def __call__(self, x: Features) -> Features:
        kernel = self.param("kernel", nn.initializers.glorot_uniform(), (self.taps, x.shape[-1], self.features))
        if self.padded:
            reach = self.dilation * (self.taps - 1)
            x = jnp.pad(x, [(0, 0), (reach // 2, reach - reach // 2), (0, 0)])
        y = convolve(x, kernel, self.stride, self.dilation)
        return y + self.param("bias", nn.initializers.zeros, (self.features,)) if self.use_bias else y


class LSTM(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: Float[Array, "time batch input"]) -> Float[Array, "time batch feature"]:
        kernel = self.param("kernel", nn.initializers.glorot_uniform(), (x.shape[-1] + self.width, 4 * self.width))
        bias = self.param("bias", open_forget_gate, (4 * self.width,))
        return lstm(x, jnp.concatenate([kernel, bias[None]]))


class Dropout(nn.Module):
    """Dropout whose draws do not depend on how a batch is split over devices."""

    rate: float

    def __call__(self, x: Array, mode: Mode | bool) -> Array:
        mode = as_mode(mode)
        return dropout(x, self.rate, self.make_rng("dropout"), mode) if mode.train and self.rate else x


def halve(x: Features) -> tuple[Features, Features]:
    """The two samples of each pooling window. An odd last sample is dropped."""
    batch, length, width = x.shape
    pairs = x[:, : length // 2 * 2].reshape(batch, length // 2, 2 * width)
    return pairs[..., :width], pairs[..., width:]


def max_pool(x: Features) -> Features:
    earlier, later = halve(x)
    return jnp.where(earlier >= later, earlier, later)
