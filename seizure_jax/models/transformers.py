"""The ARNN paper's transformer baselines, in their standard forms: ViT, CCT and R-Transformer."""

import flax.linen as nn
import jax.numpy as jnp

from seizure_jax.errors import UserError
from seizure_jax.models.layers import Conv, Dropout, Features, Output, Segments, max_pool, require_length
from seizure_jax.ops.batch import Mode


class EncoderLayer(nn.Module):
    """Attention and a feed-forward network, each pre-norm and residual."""

    heads: int
    dropout: float
    causal: bool = False

    @nn.compact
    def __call__(self, x: Features, mode: Mode) -> Features:
        _, length, width = x.shape
        if width % self.heads:
            raise UserError(f"model.width={width} must be a multiple of model.heads={self.heads}.")
        mask = jnp.tri(length, dtype=bool) if self.causal else None
        x += Dropout(self.dropout)(nn.MultiHeadAttention(self.heads)(nn.LayerNorm()(x), mask=mask), mode)
        hidden = nn.gelu(nn.Dense(4 * width)(nn.LayerNorm()(x)))
        return x + Dropout(self.dropout)(nn.Dense(width)(hidden), mode)


class Encoder(nn.Module):
    """A transformer encoder with learned position embeddings."""

    depth: int
    heads: int
    dropout: float

    @nn.compact
    def __call__(self, x: Features, mode: Mode) -> Features:
        x += self.param("positions", nn.initializers.normal(0.02), x.shape[1:])
        for _ in range(self.depth):
            x = EncoderLayer(self.heads, self.dropout)(x, mode)
        return nn.LayerNorm()(x)


class ViT(nn.Module):
    """The vision transformer, with patches along time, read out at a class token."""

    classes: int
    patch: int = 16
    width: int = 40
    depth: int = 2
    heads: int = 4
    dropout: float = 0.1

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Output:
        batch, length, channels = x.shape
        require_length("ViT", length, self.patch)
        patches = jnp.pad(x, [(0, 0), (0, -length % self.patch), (0, 0)]).reshape(batch, -1, self.patch * channels)
        token = self.param("class_token", nn.initializers.zeros, (1, 1, self.width))
        x = jnp.concatenate([jnp.tile(token, (batch, 1, 1)), nn.Dense(self.width)(patches)], axis=1)
        return Output(nn.Dense(self.classes)(Encoder(self.depth, self.heads, self.dropout)(x, mode)[:, 0]))


class CCT(nn.Module):
    """The compact convolutional transformer: convolutions make the tokens, and attention pools them."""

    classes: int
    convolutions: int = 2
    taps: int = 7
    width: int = 40
    depth: int = 2
    heads: int = 4
    dropout: float = 0.1

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Output:
        require_length("CCT", x.shape[1], 2**self.convolutions)
        for _ in range(self.convolutions):
            x = nn.relu(max_pool(Conv(self.width, self.taps, padded=True)(x)))
        x = Encoder(self.depth, self.heads, self.dropout)(x, mode)
        weights = nn.softmax(nn.Dense(1, use_bias=False)(x), axis=1)
        return Output(nn.Dense(self.classes)((weights * x).sum(axis=1)))


class RTransformer(nn.Module):
    """A short GRU before each layer stands in for positions. It is causal, so it is read out at the last step."""

    classes: int
    window: int = 7
    width: int = 40
    depth: int = 2
    heads: int = 2
    dropout: float = 0.05

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Output:
        x = nn.Dense(self.width)(x)
        for _ in range(self.depth):
            x += Dropout(self.dropout)(LocalGRU(self.window)(nn.LayerNorm()(x)), mode)
            x = EncoderLayer(self.heads, self.dropout, causal=True)(x, mode)
        return Output(nn.Dense(self.classes)(nn.LayerNorm()(x[:, -1])))


class LocalGRU(nn.Module):
    """At each step, the last state of a GRU run over the `window` samples that end there."""

    window: int

    @nn.compact
    def __call__(self, x: Features) -> Features:
        padded = jnp.pad(x, [(0, 0), (self.window - 1, 0), (0, 0)])
        cell, state = nn.GRUCell(x.shape[-1]), jnp.zeros_like(x)
        for first in range(self.window):
            state, _ = cell(state, padded[:, first : first + x.shape[1]])
        return state
