"""ShallowConvNet, of Schirrmeister et al.; and EEG Conformer, of Song et al., which makes its tokens the same way."""

import functools

import flax.linen as nn
import jax.numpy as jnp
from jax import lax

from seizure_jax.errors import UserError
from seizure_jax.models.layers import BatchNorm, Dropout, Features, Output, Segments, require_length
from seizure_jax.ops.batch import Mode, moments_from_sums
from seizure_jax.ops.convolution import convolve
from seizure_jax.ops.filtering import average_pool

_GLOROT = nn.initializers.glorot_uniform()
_EPSILON = 1e-5  # PyTorch's, in which both were published
_POWER_FLOOR = 1e-6
# PyTorch's first weights. Flax's have thrice the variance, which under this much dropout drowns the signal.
_Linear = functools.partial(nn.Dense, kernel_init=nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform"))


class ShallowConvNet(nn.Module):
    """The log power of learned frequency bands in sliding windows, and a linear head."""

    classes: int
    width: int = 40
    temporal_taps: int = 25
    pool: int = 75
    pool_stride: int = 15
    dropout: float = 0.5

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Output:
        require_length("ShallowConvNet", x.shape[1], self.temporal_taps + self.pool - 1)
        x = TemporalThenSpatial(self.width, self.temporal_taps, name="filters")(x, mode)
        x = jnp.log(jnp.maximum(average_pool(x * x, self.pool, self.pool_stride), _POWER_FLOOR))
        x = Dropout(self.dropout)(x, mode)
        return Output(nn.Dense(self.classes, kernel_init=_GLOROT, name="head")(x.reshape(len(x), -1)))


class EEGConformer(nn.Module):
    """A token for each window, self-attention with no positions, and a head that reads all the tokens."""

    classes: int
    width: int = 40
    temporal_taps: int = 25
    pool: int = 75
    pool_stride: int = 15
    depth: int = 6
    heads: int = 10
    dropout: float = 0.5

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Output:
        require_length("EEG Conformer", x.shape[1], self.temporal_taps + self.pool - 1)
        if self.width % self.heads:
            raise UserError(f"model.width={self.width} must be a multiple of model.heads={self.heads}.")
        x = nn.elu(TemporalThenSpatial(self.width, self.temporal_taps, spatial_bias=True, name="filters")(x, mode))
        x = Dropout(self.dropout)(average_pool(x, self.pool, self.pool_stride), mode)
        x = _Linear(self.width, name="embed")(x)

        stack = nn.scan(  # so that one layer is compiled, and not six
            lambda layer, x, _: (layer(x, mode), None),
            variable_axes={"params": 0},
            split_rngs={"params": True, "dropout": True},
            length=self.depth,
        )
        x, _ = stack(ConformerLayer(self.heads, self.dropout, name="layers"), x, None)

        x = x.reshape(len(x), -1)
        for width, rate in ((256, 0.5), (32, 0.3)):
            x = Dropout(rate)(nn.elu(_Linear(width, name=f"hidden_{width}")(x)), mode)
        return Output(_Linear(self.classes, name="head")(x))


class TemporalThenSpatial(nn.Module):
    """Temporal filters on every channel, spatial filters over all of those, and batch norm.

    Nothing stands between the two sets of filters, so they are multiplied into one convolution first.
    """

    width: int
    taps: int
    spatial_bias: bool = False

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Features:
        temporal = self.param("temporal", _GLOROT, (self.taps, 1, self.width))[:, 0]
        spatial = self.param("spatial", _GLOROT, (x.shape[-1], self.width, self.width))
        bias = self.param("temporal_bias", nn.initializers.zeros, (self.width,)) @ spatial.sum(0)
        if self.spatial_bias:
            bias += self.param("spatial_bias", nn.initializers.zeros, (self.width,))
        x = convolve(x, jnp.einsum("kf,cfm->kcm", temporal, spatial)) + bias

        norm = BatchNorm(self.width, name="norm")
        moments = norm.weights().moments
        if mode.train:
            moments = moments_from_sums(x.sum(1), (x * x).sum(1), x.shape[1], mode)
            norm.record(moments)
        return (x - moments.mean) * (norm.scale * lax.rsqrt(moments.variance + _EPSILON)) + norm.shift


class ConformerLayer(nn.Module):
    """Attention and a feed-forward network, each pre-norm and residual, with dropout inside and after."""

    heads: int
    dropout: float

    @nn.compact
    def __call__(self, x: Features, mode: Mode) -> Features:
        batch, length, width = x.shape

        def drop(x: Features) -> Features:
            return Dropout(self.dropout)(x, mode)

        normed = nn.LayerNorm(_EPSILON, name="attention_norm")(x)
        query, key, value = (
            _Linear(width, name=name)(normed).reshape(batch, length, self.heads, -1)
            for name in ("query", "key", "value")
        )
        # Flax's attention would draw its dropout by a row's place in this part of the batch, not in the whole.
        weights = drop(nn.dot_product_attention_weights(query, key))
        x += drop(_Linear(width, name="output")(jnp.einsum("bhqk,bkhf->bqhf", weights, value).reshape(x.shape)))

        hidden = _Linear(4 * width, name="expand")(nn.LayerNorm(_EPSILON, name="feed_norm")(x))
        return x + drop(_Linear(width, name="contract")(drop(nn.gelu(hidden, approximate=False))))
