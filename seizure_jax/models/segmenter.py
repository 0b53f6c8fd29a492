"""Our network for dense labelling: each channel's spectrogram, pooled over channels, under a bidirectional IndRNN."""

from typing import ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from seizure_jax.errors import UserError
from seizure_jax.models.indrnn import IndRNN
from seizure_jax.models.layers import BatchNorm, Dropout, Output, Segments
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.features.spectra import fourier, project
from seizure_jax.ops.platforms import by_platform

_HERTZ = np.arange(1, 28.5, 0.5)
_CENTRES_HZ = (1, 2, 3, 4, 5, 6.5, 8, 10, 13, 16, 20, 26)
_BANDS = np.stack([np.interp(_HERTZ, _CENTRES_HZ, peak) for peak in np.eye(len(_CENTRES_HZ))], axis=1)  # triangles
_LAGS_S = np.arange(4, 44).reshape(5, 8) / 64  # five ranges of the periods at which a wave may repeat
_FLAT_UV, _POWER_FLOOR = 1e-2, 1e-2  # both far below any amplifier's noise


class Frames(NamedTuple):
    features: Float[Array, "batch second channel feature"]
    present: Bool[Array, "batch 1 channel 1"]


class Segmenter(nn.Module):
    """Two layers on each channel, the mean and the maximum over channels, and an IndRNN; logits for each second.

    It is blind to gain, to polarity and to where a channel lies.

    Attributes:
        width: Of every layer, and of each direction of the IndRNN.
        depth: The IndRNN's layers.
    """

    classes: int
    rate_hz: float
    width: int = 32
    depth: int = 2
    dropout: float = 0.1
    context_samples: int = 0

    montage_free: ClassVar[bool] = True
    scale_free: ClassVar[bool] = True

    def front_end(self, x: Segments) -> Frames:
        if self.rate_hz % 2 or self.rate_hz <= 2 * _HERTZ[-1]:
            raise UserError(f"segmenter needs an even data.rate_hz above {2 * _HERTZ[-1]:g}; got {self.rate_hz:g}.")
        if x.shape[1] % self.rate_hz or self.context_samples % self.rate_hz:
            raise UserError(
                f"segmenter needs whole seconds in data.segment_seconds and data.context_seconds; got "
                f"{x.shape[1] / self.rate_hz:g} s, of which {self.context_samples / self.rate_hz:g} s on each side "
                "are context."
            )
        # One window fills a CPU's cache.
        return by_platform(x, cpu=lambda x: lax.map(self._frames, x), default=jax.vmap(self._frames))

    @nn.compact
    def __call__(self, frames: Frames, mode: Mode) -> Output:
        x, present = frames
        x = BatchNorm(x.shape[-1])(x, mode, jnp.broadcast_to(present, (*x.shape[:-1], 1)))
        for _ in range(2):
            x = nn.relu(nn.Dense(self.width)(x))
        x *= present
        x = jnp.concatenate([x.sum(axis=2) / jnp.maximum(present.sum(axis=2), 1), x.max(axis=2)], axis=-1)
        x = IndRNN(self.width, self.depth, bidirectional=True)(Dropout(self.dropout)(x, mode), mode)
        context = self.context_samples // round(self.rate_hz)
        return Output(nn.Dense(self.classes, name="head")(x[:, context : x.shape[1] - context]))

    @nn.nowrap
    def _frames(self, window: Float[Array, "time channel"]) -> Frames:
        """The features of one window, from a frame of two seconds around each of its seconds."""
        second = round(self.rate_hz)
        present = jnp.ptp(window, axis=0)[:, None] > _FLAT_UV  # neither absent nor flat
        signal = jnp.pad(jnp.where(present, window.T, 0), [(0, 0), (second // 2, second // 2)])
        halves = signal.reshape(len(signal), -1, second)
        frames = jnp.concatenate([halves[:, :-1], halves[:, 1:]], axis=-1)
        real, imaginary = fourier(frames, np.hanning(2 * second), _HERTZ / second)
        power = real**2 + imaginary**2

        is_recorded = frames[..., 0].any(axis=0) & frames[..., -1].any(axis=0)
        order = _reflected(is_recorded)
        level = 0.5 * jnp.log(project(power, _BANDS) + _POWER_FLOOR).swapaxes(0, 1)[order]

        def mean(axis: int | None) -> Array:
            return jnp.nan_to_num(level.mean(axis, where=present, keepdims=True))

        # Each band's level against the whole window, against the channel's own mean, and against the other channels.
        features = [level - mean(None), level - mean(0), level - mean(1), _rhythm(power).swapaxes(0, 1)[order]]
        return Frames(jnp.concatenate(features, axis=-1), present[None])


def _rhythm(power: Float[Array, "... bin"]) -> Float[Array, "... feature"]:
    """The highest autocorrelation in each range of lags, and how peaked the spectrum is."""
    share = power * _HERTZ  # which flattens EEG's falling spectrum
    share /= share.sum(axis=-1, keepdims=True) + 1e-6
    autocorrelation = project(share, np.cos(2 * np.pi * np.outer(_HERTZ, _LAGS_S)))
    highest = autocorrelation.reshape(*power.shape[:-1], *_LAGS_S.shape).max(axis=-1)
    return jnp.concatenate([highest, jnp.log((share**2).sum(axis=-1, keepdims=True) + 1e-3)], axis=-1)


def _reflected(is_recorded: Bool[Array, " frame"]) -> Array:
    """For each frame, the one to read: itself or, in the padding at either end, its mirror image in the recording.

    Padding would show where a file starts, and in a corpus of clips that is where its seizures start.
    """
    first = is_recorded.argmax()
    count = len(is_recorded) - is_recorded[::-1].argmax() - first
    place = (jnp.arange(len(is_recorded)) - first) % (2 * count)
    return first + jnp.minimum(place, 2 * count - 1 - place)
