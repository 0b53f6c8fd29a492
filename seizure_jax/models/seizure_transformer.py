"""SeizureTransformer (Wu, Zhao and Yener 2025): a U-Net with a transformer at its narrowest, which labels samples."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float

from seizure_jax.errors import UserError
from seizure_jax.models.layers import BatchNorm, Conv, Dropout, Features, Output, Segments, max_pool
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.convolution import convolve_repeated
from seizure_jax.ops.filtering import filter_forwards

_LAYER_NORM_EPSILON = 1e-5  # PyTorch's, in which it was published
_BAND_HZ, _BAND_ORDER = (0.5, 120.0), 3
_NOTCHES_HZ, _NOTCH_QUALITY = (1.0, 60.0), 30


class SeizureTransformer(nn.Module):
    """The defaults are the paper's. Its logits are batch x samples x classes, so it needs dense labelling.

    Attributes:
        widths: Of the encoder's levels, each of which halves the length. The decoder has them in reverse.
        encoder_taps: One for each width, from the input down.
        residual_taps: One for each residual block.
        depth: The number of transformer layers.
        decoder_taps: One for each width, from the transformer up.
    """

    classes: int
    rate_hz: float = 256.0
    widths: tuple[int, ...] = (32, 64, 128, 256, 512)
    encoder_taps: tuple[int, ...] = (11, 9, 7, 7, 5)
    residual_taps: tuple[int, ...] = (3, 3, 3, 3, 2, 3, 2)
    depth: int = 8
    heads: int = 4
    feedforward_width: int = 2048
    decoder_taps: tuple[int, ...] = (3, 5, 5, 7, 7)
    head_taps: int = 11
    dropout: float = 0.1
    context_samples: int = 0

    def front_end(self, x: Segments) -> Segments:
        """Filters each window alone and forwards, from rest."""
        return filter_forwards(x, window_filter(self.rate_hz))

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Output:
        self._check(x.shape[1])

        skips = []
        for level, (width, taps) in enumerate(zip(self.widths, self.encoder_taps, strict=True)):
            x = nn.elu(Conv(width, taps, padded=True, name=f"encoder_{level}")(x))
            skips.append(x)
            x = max_pool(x)

        for block, taps in enumerate(self.residual_taps):
            x = ResidualBlock(taps, self.dropout, name=f"residual_{block}")(x, mode)

        tokens = Dropout(self.dropout)(x + sinusoidal_positions(*x.shape[1:]), mode)
        for layer in range(self.depth):
            transform = PostNormLayer(self.heads, self.feedforward_width, self.dropout, name=f"transformer_{layer}")
            tokens = transform(tokens, mode)
        x += tokens

        for level, (width, taps) in enumerate(zip(reversed(self.widths), self.decoder_taps, strict=True)):
            x = nn.elu(RepeatAndConv(width, taps, name=f"decoder_{level}")(x)) + skips.pop()

        logit = Conv(1, self.head_taps, padded=True, name="head")(x)
        # The softmax of (0, z) is the sigmoid of z, so cross-entropy is the paper's binary cross-entropy.
        return Output(jnp.concatenate([jnp.zeros_like(logit), logit], axis=-1))

    @nn.nowrap
    def _check(self, length: int) -> None:
        levels = len(self.widths)
        if self.classes != 2:
            raise UserError(
                f"SeizureTransformer has one logit, which tells two classes apart, and this task has {self.classes}."
            )
        if self.context_samples:
            raise UserError(
                f"SeizureTransformer labels every sample that it reads, and takes no context; got "
                f"{self.context_samples} samples. Set data.context_seconds=0."
            )
        if not levels or len(self.encoder_taps) != levels or len(self.decoder_taps) != levels:
            raise UserError(
                "model.widths, model.encoder_taps and model.decoder_taps need one number for each level, and at least "
                f"one level. They have {levels}, {len(self.encoder_taps)} and {len(self.decoder_taps)}."
            )
        if self.heads < 1 or self.widths[-1] % self.heads:
            raise UserError(f"model.heads={self.heads} must divide the last of model.widths, {self.widths[-1]}.")
        if length % 2**levels:
            raise UserError(
                f"SeizureTransformer halves its input {levels} times, so it needs a multiple of {2**levels} samples, "
                f"and these windows have {length}. Change data.segment_seconds or data.rate_hz."
            )


class ResidualBlock(nn.Module):
    """Adds to its input two rounds of batch norm, ReLU, dropout of whole feature maps, and convolution."""

    taps: int
    dropout: float

    @nn.compact
    def __call__(self, x: Features, mode: Mode) -> Features:
        width = x.shape[-1]
        y = x
        for number in (1, 2):
            y = nn.relu(BatchNorm(width, name=f"norm_{number}")(y, mode))
            y *= Dropout(self.dropout)(jnp.ones_like(y[:, :1]), mode)
            y = Conv(width, self.taps, padded=True, name=f"conv_{number}")(y)
        return x + y


class RepeatAndConv(nn.Module):
    """Doubles the length by repeating each sample, and then convolves."""

    features: int
    taps: int

    @nn.compact
    def __call__(self, x: Features) -> Features:
        kernel = self.param("kernel", nn.initializers.glorot_uniform(), (self.taps, x.shape[-1], self.features))
        return convolve_repeated(x, kernel) + self.param("bias", nn.initializers.zeros, (self.features,))


class PostNormLayer(nn.Module):
    """The original transformer's encoder layer: attention and a feed-forward network, each added and then normed."""

    heads: int
    feedforward_width: int
    dropout: float

    @nn.compact
    def __call__(self, x: Features, mode: Mode) -> Features:
        drop = Dropout(self.dropout)
        attended = SelfAttention(self.heads, self.dropout, name="attention")(x, mode)
        x = nn.LayerNorm(_LAYER_NORM_EPSILON, name="attention_norm")(x + drop(attended, mode))
        hidden = nn.relu(nn.Dense(self.feedforward_width, name="expand")(x))
        fed_forward = nn.Dense(x.shape[-1], name="contract")(drop(hidden, mode))
        return nn.LayerNorm(_LAYER_NORM_EPSILON, name="feedforward_norm")(x + drop(fed_forward, mode))


class SelfAttention(nn.Module):
    """Multi-head attention with dropout of its weights. The dropout in Flax's own cannot follow a split batch."""

    heads: int
    dropout: float

    @nn.compact
    def __call__(self, x: Features, mode: Mode) -> Features:
        batch, length, width = x.shape
        projected = nn.Dense(3 * width, name="query_key_value")(x).reshape(batch, length, 3, self.heads, -1)
        query, key, value = jnp.unstack(projected, axis=2)
        weights = Dropout(self.dropout)(nn.dot_product_attention_weights(query, key), mode)
        attended = jnp.einsum("bhqk,bkhf->bqhf", weights, value)
        return nn.Dense(width, name="output")(attended.reshape(x.shape))


def window_filter(rate_hz: float) -> Float[np.ndarray, "section 6"]:
    """A Butterworth band-pass and two notches, as second-order sections. What the rate cannot hold is left out."""
    low_hz, high_hz = _BAND_HZ
    if high_hz < rate_hz / 2:
        band = scipy.signal.butter(_BAND_ORDER, _BAND_HZ, "bandpass", fs=rate_hz, output="sos")
    else:
        band = scipy.signal.butter(_BAND_ORDER, low_hz, "highpass", fs=rate_hz, output="sos")
    notches = [scipy.signal.iirnotch(hertz, _NOTCH_QUALITY, rate_hz) for hertz in _NOTCHES_HZ if hertz < rate_hz / 2]
    return np.vstack([band, *map(np.concatenate, notches)])


def sinusoidal_positions(length: int, width: int) -> Float[np.ndarray, "time feature"]:
    """Sines in the even columns and cosines in the odd, each pair slower than the one before."""
    pair, is_odd = np.divmod(np.arange(width), 2)
    angle = np.outer(np.arange(length), 10000.0 ** (-2 * pair / width))
    return np.where(is_odd, np.cos(angle), np.sin(angle)).astype(np.float32)
