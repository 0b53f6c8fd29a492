"""Changes to one segment that leave its label true. Each is a pure function of a key.

A channel that is NaN throughout is absent: it stays so, and spreads to no other.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seizure_jax.ops.features.spectra import project

Segment = Float[Array, "time channel"]


def gain(key: Array, x: Segment, strength: float = 2.0) -> Segment:
    """One factor for all channels, between 1 / strength and strength."""
    return x * strength ** jax.random.uniform(key, minval=-1)


def polarity(key: Array, x: Segment) -> Segment:
    """All signs flipped, half of the time."""
    return x * jax.random.rademacher(key, (), x.dtype)


def time_shift(key: Array, x: Segment, strength: float = 0.1) -> Segment:
    """By up to this share of the segment. The gap is filled by reflection, since rolling would make a step."""
    most = round(strength * len(x))
    padded = jnp.pad(x, [(most, most), (0, 0)], "reflect")
    return jax.lax.dynamic_slice_in_dim(padded, jax.random.randint(key, (), 0, 2 * most + 1), len(x))


def noise(key: Array, x: Segment, strength: float = 10.0) -> Segment:
    """White, with a deviation of up to this many microvolts."""
    level, samples = jax.random.split(key)
    return x + strength * jax.random.uniform(level) * jax.random.normal(samples, x.shape)


def mains(key: Array, x: Segment, rate_hz: float, strength: float = 50.0) -> Segment:
    """50 or 60 Hz, of up to this many microvolts. At a low sampling rate it aliases, as in a poor amplifier."""
    which, rest = jax.random.split(key)
    return x + _hum(rest, x.shape, jnp.where(jax.random.bernoulli(which), 50, 60) / rate_hz, strength)


def tone(key: Array, x: Segment, rate_hz: float, strength: float = 30.0) -> Segment:
    """A steady sine between 2 and 30 Hz, of up to this many microvolts."""
    which, rest = jax.random.split(key)
    return x + _hum(rest, x.shape, _log_uniform(which, 2, min(30, rate_hz / 2)) / rate_hz, strength)


def band_limits(key: Array, x: Segment, rate_hz: float) -> Segment:
    """Another amplifier's filters, with no delay: a high-pass at 0.1 to 2 Hz, and a low-pass at 30 Hz or more."""
    low, high = jax.random.split(key)
    hertz = np.fft.rfftfreq(2 * len(x), 1 / rate_hz).astype(np.float32)
    above, below = hertz / _log_uniform(low, 0.1, 2), hertz / _log_uniform(high, min(30, rate_hz / 4), rate_hz / 2)
    response = above / jnp.sqrt((1 + above**2) * (1 + below**8))
    there_and_back = jnp.concatenate([x, x[::-1]])  # so that the ends meet without a step
    return jnp.fft.irfft(jnp.fft.rfft(there_and_back, axis=0) * response[:, None], axis=0)[: len(x)]


def channel_dropout(key: Array, x: Segment, dropped: float = 0.0, strength: float = 0.2) -> Segment:
    """Drops each channel with this probability, but never all: to zero, or to absent for a montage-free network."""
    absent = jnp.isnan(x[0])
    luck = jnp.where(absent, -1, jax.random.uniform(key, absent.shape))
    return jnp.where((luck >= strength) | (jnp.arange(len(luck)) == luck.argmax()) | absent, x, dropped)


def mirror(key: Array, x: Segment, twins: Float[np.ndarray, "channel channel"]) -> Segment:
    """Left for right, half of the time.

    A row of `twins` makes a channel's twin from a chain of the montage's pairs; it is absent if any of those is.
    """
    absent = jnp.isnan(x[0])
    mirrored = jnp.where((absent & (twins != 0)).any(axis=1), jnp.nan, project(jnp.where(absent, 0, x), twins.T))
    return jnp.where(jax.random.bernoulli(key) & ~jnp.isnan(mirrored[0]).all(), mirrored, x)


def time_mask(key: Array, x: Segment, strength: float = 0.2) -> Segment:
    """A stretch of up to this share of the segment takes each channel's mean."""
    share, place = jax.random.uniform(key, (2,))
    width = share * strength * len(x)
    since = jnp.arange(len(x))[:, None] - place * (len(x) - width)
    return jnp.where((since >= 0) & (since < width), x.mean(axis=0), x)


def _hum(key: Array, shape: tuple[int, ...], cycles_per_sample: Array, most_uv: float) -> Segment:
    """One source, which each channel picks up with a strength and a sign of its own."""
    source, pickup = jax.random.split(key)
    level, phase = jax.random.uniform(source, (2,))
    wave = most_uv * level * jnp.sin(2 * jnp.pi * (cycles_per_sample * jnp.arange(shape[0]) + phase))
    return wave[:, None] * jax.random.uniform(pickup, shape[1:], minval=-1)


def _log_uniform(key: Array, low: float, high: float) -> Array:
    return low * (high / low) ** jax.random.uniform(key)
