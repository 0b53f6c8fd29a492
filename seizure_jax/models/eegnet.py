"""EEGNet, of Lawhern et al. The defaults are EEGNet-8,2."""

import flax.linen as nn
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from seizure_jax.models.layers import BatchNorm, Dropout, Features, Output, Segments, require_length
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.filtering import average_pool, filter_each, filtered_moments

_GLOROT = nn.initializers.glorot_uniform()
_POOLS = (4, 8)


class EEGNet(nn.Module):
    """Temporal and spatial filters, a separable convolution, and a linear head."""

    classes: int
    temporal_filters: int = 8  # F1
    spatial_filters: int = 2  # D, for each temporal filter
    temporal_taps: int = 64
    separable_taps: int = 16
    dropout: float = 0.25

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Output:
        require_length("EEGNet", x.shape[1], _POOLS[0] * _POOLS[1])
        width = self.temporal_filters * self.spatial_filters  # F2

        x = FilterBank(self.temporal_filters, self.spatial_filters, self.temporal_taps, name="filters")(x, mode)
        x = nn.elu(BatchNorm(width, name="spatial_norm")(x, mode))
        x = Dropout(self.dropout)(average_pool(x, _POOLS[0], _POOLS[0]), mode)

        x = filter_each(x, self.param("depthwise", _GLOROT, (self.separable_taps, 1, width))[:, 0])
        x = nn.Dense(width, use_bias=False, kernel_init=_GLOROT, name="pointwise")(x)
        x = nn.elu(BatchNorm(width, name="separable_norm")(x, mode))
        x = Dropout(self.dropout)(average_pool(x, _POOLS[1], _POOLS[1]), mode)

        return Output(BoundedDense(self.classes, bound=0.25, name="head")(x.reshape(len(x), -1)))


class FilterBank(nn.Module):
    """Temporal filters on every channel, batch norm, and then spatial filters for each temporal one.

    All three are linear, so the spatial filters go first here. That leaves 16 signals to filter in time,
    where the paper's order has 8 for every channel.
    """

    temporal_filters: int
    spatial_filters: int
    taps: int

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Features:
        width = self.temporal_filters * self.spatial_filters
        temporal = self.param("temporal", _GLOROT, (self.taps, 1, self.temporal_filters))[:, 0]
        spatial = at_most(self.param("spatial", _GLOROT, (x.shape[-1], 1, width))[:, 0], 1.0)

        norm = BatchNorm(self.temporal_filters, name="norm")
        moments = norm.weights().moments
        if mode.train:
            moments = filtered_moments(x, temporal, mode)
            norm.record(moments)
        gain = norm.scale * moments.inverse_deviation
        kernel = jnp.repeat(temporal * gain, self.spatial_filters, axis=-1)
        offset = jnp.repeat(norm.shift - moments.mean * gain, self.spatial_filters)
        return filter_each(x @ spatial, kernel) + offset * spatial.sum(0)


class BoundedDense(nn.Module):
    """A dense layer under the max-norm constraint."""

    features: int
    bound: float

    @nn.compact
    def __call__(self, x: Float[Array, "batch input"]) -> Float[Array, "batch feature"]:
        kernel = at_most(self.param("kernel", _GLOROT, (x.shape[-1], self.features)), self.bound)
        return x @ kernel + self.param("bias", nn.initializers.zeros, (self.features,))


def at_most(kernel: Float[Array, "input output"], bound: float) -> Float[Array, "input output"]:
    """The max-norm constraint: each output's weights are scaled down to that length, if they are longer."""
    return kernel * bound * lax.rsqrt(jnp.maximum((kernel * kernel).sum(0), bound**2))
