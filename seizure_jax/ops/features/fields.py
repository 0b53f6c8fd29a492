"""Whether a channel's rhythm has a field on the scalp, as the brain's do, and whether that field is a blink's."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from seizure_jax.ops.features.bands import ChannelFeatures, Coherency

Amplitudes = Float[Array, "band channel"]  # 0 for an absent channel


def spread(
    amplitude: Amplitudes,
    coherency: Coherency,
    neighbours: Bool[np.ndarray, "channel channel"],
    shared_electrodes: Float[np.ndarray, "channel channel"],
) -> ChannelFeatures:
    """In each band: the best coherence with a neighbour, the size against the largest one, and the mirror image.

    A loose electrode gives the channels that share it the same wave, and their neighbours nothing.
    """
    own, other = amplitude[..., None], amplitude[:, None]
    coherence = ((coherency.in_phase**2 + coherency.lagged) * neighbours).max(-1)
    against_neighbours = (own / (own + other * neighbours + 1e-6)).min(-1)
    in_common = 2 * coherency.in_phase * shared_electrodes * own * other / (own**2 + other**2 + 1e-12)
    return jnp.concatenate([coherence, against_neighbours, jnp.log(1.02 - in_common.max(-1))]).T


def likeness_to_blinks(amplitude: Amplitudes, coherency: Coherency, blink: Float[Array, " channel"]) -> ChannelFeatures:
    """In each band: how much of the channel is blink, how blink-like that wave's field is, and its share of all power.

    The wave is the signal projected on `blink`. Its field is each channel's regression on it.
    """
    blink *= lax.rsqrt((blink**2).sum() + 1e-12)
    correlated = (coherency.in_phase * (amplitude * blink)[:, None]).sum(-1)
    covariance = amplitude * correlated  # of each channel with the wave
    power = (covariance * blink).sum(-1, keepdims=True) + 1e-6
    likeness = power**2 / ((covariance**2).sum(-1, keepdims=True) + power**2 * 1e-3 + 1e-6)
    share = power / ((amplitude**2).sum(-1, keepdims=True) + 1e-6)
    return jnp.concatenate(jnp.broadcast_arrays(likeness * correlated**2 / power, likeness, share)).T
