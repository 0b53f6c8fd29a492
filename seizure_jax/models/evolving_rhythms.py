"""Our detector for whole recordings: each channel's rhythms, and how they move against what is usual around them."""

import math
from typing import ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from seizure_jax.eeg.head import Head
from seizure_jax.errors import UserError
from seizure_jax.models.band_experts import Expert
from seizure_jax.models.layers import Output, Segments, require_length
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.features import bands, evolution, fields, waveforms
from seizure_jax.ops.platforms import by_platform

CENTRES_HZ = bands.band_centres(2, 32)
_RHYTHM_BANDS = 7  # those up to 16 Hz, whose frequencies are followed
# Each band's lulls, bursts and coherence with a lag, which one window shows only roughly, are also averaged.
_SUSTAINED, _SUSTAINED_WINDOWS = slice(2 * len(CENTRES_HZ), 6 * len(CENTRES_HZ)), 2
_BLINK_BANDS = 5  # those up to 8 Hz
_HIGHEST_HZ = 40  # amplifiers differ most above this, and mains lies there
_FLAT = math.log(1e-3)  # the level of a flat channel, far below any amplifier's noise
_DEAD = 1e-3  # of the largest channel's size
_SIZE = 10.0  # that every window is scaled to, far above the features' floor


class Rhythms(NamedTuple):
    """The features of some windows.

    The network reads the first three, which do not depend on a recording's gain. `course` is made from the last two.
    """

    pattern: Float[Array, "batch channel feature"]  # of the window alone
    course: Float[Array, "batch channel change"]  # against the windows around it
    present: Bool[Array, "batch channel 1"]
    level: Float[Array, "batch channel band"]  # the log amplitude
    pitch: Float[Array, "batch channel rhythm"]  # in octaves from each band's centre


class EvolvingRhythms(nn.Module):
    """Two layers on each channel, then the mean and the maximum over channels.

    It is blind to amplitude and to where a rhythm lies. In our corpora those tell children from adults and one
    laboratory from another, better than they tell seizures. With `spatial` it knows which channels are neighbours,
    and how a blink shows in them.
    """

    classes: int
    rate_hz: float
    usual_windows: int = 15  # on each side
    width: int = 64
    noise: float = 0.3  # added in training to the features, in standard deviations
    dropout: float = 0.1
    channel_dropout: float = 0.2
    spatial: bool = False  # whether it also reads each rhythm's field on the scalp
    channels: tuple[str, ...] = ()

    montage_free: ClassVar[bool] = True
    scale_free: ClassVar[bool] = True

    @property
    def context_windows(self) -> int:
        return evolution.reach(self.usual_windows)

    def front_end(self, x: Segments) -> Rhythms:
        """Each window's features, as if it were its whole recording. `in_context` then brings in its neighbours."""
        if self.rate_hz < 2 * CENTRES_HZ[-1]:
            raise UserError(f"evolving_rhythms needs a data.rate_hz of at least 64; got {self.rate_hz:g}.")
        require_length("A band at 2 Hz", x.shape[1], math.floor(self.rate_hz))
        # A dead channel is as good as absent. Left in, it would drag down the mean over channels.
        size = x.std(axis=1)
        present = (size >= _DEAD * jnp.nanmax(size, axis=1, keepdims=True))[..., None]
        windows = jnp.where(present, x.mT, 0)

        def in_turn(*rows: Array) -> tuple[Array, ...]:  # one window fills a CPU's cache
            return lax.map(lambda row: self._window_features(*row), rows)

        pattern, level, pitch = by_platform(windows, present, cpu=in_turn, default=jax.vmap(self._window_features))
        # A window alone never differs from what is usual, so its course is that of any constant.
        still = self._course(
            np.zeros((1, 1, level.shape[-1]), np.float32), np.zeros((1, 1, pitch.shape[-1]), np.float32)
        )
        course = [jnp.broadcast_to(still, (*level.shape[:2], still.shape[-1])), pattern[..., _SUSTAINED]]
        return Rhythms(pattern, jnp.concatenate(course, axis=-1), present, level, pitch)

    def in_context(self, windows: Rhythms) -> Rhythms:
        """The features of consecutive windows, with each one's `course` computed from its neighbours. In NumPy."""
        pattern, level, pitch = map(np.asarray, (windows.pattern, windows.level, windows.pitch))
        course = [self._course(level, pitch), evolution.nearby_mean(pattern[..., _SUSTAINED], _SUSTAINED_WINDOWS)]
        return windows._replace(course=np.concatenate(course, axis=-1))  # type: ignore[arg-type]

    @nn.compact
    def __call__(self, features: Rhythms, mode: Mode) -> Output:
        expert = Expert(self.classes, self.width, self.noise, self.dropout, self.channel_dropout, name="expert")
        x = jnp.concatenate([features.pattern, features.course], axis=-1)
        return Output(expert(x, features.present, None, mode))

    @nn.nowrap
    def _window_features(
        self, window: Float[Array, "channel time"], present: Bool[Array, "channel 1"]
    ) -> tuple[Array, ...]:
        """The `pattern`, `level` and `pitch` of one window."""
        spectra, hertz = bands.tapered_spectra(window, self.rate_hz)
        spectra, hertz = spectra[:, : (hertz < _HIGHEST_HZ).sum()], hertz[hertz < _HIGHEST_HZ]
        channels = jnp.maximum(present.sum(), 1)
        gain = _SIZE * lax.rsqrt((bands.power_of(spectra) * waveforms.flattening(hertz) ** 2).sum() / channels + 1e-12)

        rhythm, coherence, coherency = bands.rhythms(gain * spectra, hertz, CENTRES_HZ, channels / len(window))
        shape, pitch = waveforms.waveforms(gain * spectra, hertz, CENTRES_HZ[:_RHYTHM_BANDS])
        level, rhythm = jnp.split(rhythm, [len(CENTRES_HZ)], axis=-1)
        overall = (level * present).sum(0) / channels
        pattern = [level - overall.mean(), level - overall, rhythm, coherence[:, len(CENTRES_HZ) :], shape, pitch]
        if self.spatial:
            pattern += self._spatial_features((jnp.exp(level) * present).T, coherency, present[:, 0])
        return jnp.concatenate(pattern, axis=-1), jnp.maximum(level - jnp.log(gain), _FLAT), pitch

    @nn.nowrap
    def _spatial_features(
        self, amplitude: fields.Amplitudes, coherency: bands.Coherency, present: Bool[Array, " channel"]
    ) -> list[Array]:
        def lowest(count: int) -> tuple[fields.Amplitudes, bands.Coherency]:
            return jax.tree.map(lambda by_band: by_band[:count], (amplitude, coherency))

        head = Head(self.channels)
        return [
            fields.spread(*lowest(_RHYTHM_BANDS), head.neighbours, head.shared_electrodes),
            fields.likeness_to_blinks(*lowest(_BLINK_BANDS), present * head.blink),
        ]

    @nn.nowrap
    def _course(self, level: np.ndarray, pitch: np.ndarray) -> np.ndarray:
        """How far each band's level is from the usual, and how much it and the frequencies move about."""
        rise = evolution.change(level, self.usual_windows)
        pitch = evolution.nearby_mean(pitch, 1)
        glide = np.abs(pitch - evolution.nearby_mean(pitch, self.usual_windows))
        course = [
            np.tanh(rise),
            np.log(0.1 + np.abs(rise)),
            np.log(0.05 + evolution.nearby_mean(np.abs(rise), self.usual_windows)),
            np.log(0.01 + evolution.nearby_mean(glide, math.ceil(self.usual_windows / 4))),
        ]
        return np.concatenate(course, axis=-1)
