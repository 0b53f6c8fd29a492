"""Our own network: small experts on fixed features of each band, with weights that all channels share."""

import functools
import math
from typing import ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from seizure_jax.eeg.montage import SCALP, parse_label
from seizure_jax.errors import UserError, check_choice
from seizure_jax.models.layers import BatchNorm, Dropout, Output, Segments, require_length
from seizure_jax.ops.batch import Mode, row_keys
from seizure_jax.ops.features import bands
from seizure_jax.ops.platforms import by_platform

Channels = Float[Array, "batch channel feature"]
Present = Bool[Array, "batch channel 1"]
ELECTRODES = sorted(SCALP)  # stored weights are in this order
# The features that each expert reads.
EXPERTS = {"rhythm": ("rhythm",), "spectrum": ("spectrum",), "all": ("rhythm", "spectrum", "coherence")}


class BandExperts(nn.Module):
    """Several small networks, the experts, each on its own features and with its own loss. Their logits are averaged.

    A fine spectrum tells most about a known patient, and misleads about a new one. Under one loss a
    network would lean on it, and never learn the rhythms that carry over.
    """

    montage_free: ClassVar[bool] = True

    classes: int
    rate_hz: float
    channels: tuple[str, ...]
    experts: tuple[str, ...] = ("rhythm", "spectrum", "all")
    noise: tuple[float, ...] = (0.7, 0.05, 0.3)  # added to each expert's features in training, in standard deviations
    frame_seconds: float = 4.0
    lowest_hz: float = 2.0  # of the rhythms' bands
    highest_hz: float = 32.0
    filters: int = 24  # of the spectrum
    width: int = 64
    dropout: float = 0.1
    channel_dropout: float = 0.4

    @nn.compact
    def __call__(self, features: dict[str, Array], mode: Mode) -> Output:
        for name in self.experts:
            check_choice("model.experts", name, EXPERTS)
        if not len(set(self.experts)) == len(self.experts) == len(self.noise):
            raise UserError(f"model.experts={self.experts} must differ, and each needs a model.noise={self.noise}.")
        electrodes = np.array([np.isin(ELECTRODES, parse_label(name)) for name in self.channels], np.float32)
        logits = []
        for name, noise in zip(self.experts, self.noise, strict=True):
            expert = Expert(self.classes, self.width, noise, self.dropout, self.channel_dropout, name=name)
            x = jnp.concatenate([features[kind] for kind in EXPERTS[name]], axis=-1)
            logits.append(expert(x, features["present"], None if name == "rhythm" else electrodes, mode))
        return Output(jnp.stack(logits).mean(axis=0), member_logits=jnp.stack(logits))

    def front_end(self, x: Segments) -> dict[str, Array]:
        """Each kind of feature, averaged over the frames that cover the segment; and which channels are `present`."""
        centres = bands.band_centres(self.lowest_hz, min(self.highest_hz, self.rate_hz / 2))
        if len(centres) <= bands.BANDS_PER_OCTAVE or self.filters < 2 or self.frame_seconds * self.lowest_hz < 2:
            raise UserError(
                "model.highest_hz and half of data.rate_hz must be at least twice model.lowest_hz; "
                "model.frame_seconds must hold two of its cycles; and model.filters must be 2 or more."
            )
        length = x.shape[1]
        require_length(f"A band at {self.lowest_hz:g} Hz", length, math.floor(2 * self.rate_hz / self.lowest_hz))
        width = min(length, round(self.frame_seconds * self.rate_hz))
        starts = np.linspace(0, length - width, math.ceil(length / width)).round().astype(int)
        frames = jnp.stack([x[:, start : start + width].mT for start in starts], axis=1)

        def frame_features(frame: Float[Array, "channel time"]) -> dict[str, bands.ChannelFeatures]:
            absent = jnp.isnan(frame).all(axis=1, keepdims=True)
            spectra, hertz = bands.tapered_spectra(jnp.where(absent, 0, frame), self.rate_hz)
            rhythm, coherence, _ = bands.rhythms(spectra, hertz, centres, jnp.maximum((~absent).sum(), 1) / len(frame))
            spectrum = bands.log_amplitudes(spectra, hertz, self.filters)
            return {"rhythm": rhythm, "coherence": coherence, "spectrum": spectrum}

        segment_features = jax.vmap(frame_features)
        in_turn = functools.partial(lax.map, segment_features)  # one segment fills a CPU's cache
        features = by_platform(frames, cpu=in_turn, default=jax.vmap(segment_features))
        present = ~jnp.isnan(x).all(axis=1)[..., None]
        present |= ~present.any(axis=1, keepdims=True)  # a segment with no channel at all counts as flat
        return {kind: values.mean(axis=1) for kind, values in features.items()} | {"present": present}


class Expert(nn.Module):
    """Two layers on each channel, then the mean and the maximum over channels."""

    classes: int
    width: int
    noise: float
    dropout: float
    channel_dropout: float

    @nn.compact
    def __call__(
        self, x: Channels, present: Present, electrodes: Float[np.ndarray, "channel electrode"] | None, mode: Mode
    ) -> Float[Array, "batch class"]:
        """Logits. With `electrodes`, each channel also gets an embedding of its place, and the mean of all channels."""
        norm, first = BatchNorm(x.shape[-1]), nn.Dense(self.width)
        moments = norm.moments(x, mode, present)
        noise, kept = self._augment(x, present, mode)
        # This is first(norm(x) + noise). With the norm's scale moved into the kernel, x needs no gradient.
        offset = first(norm.shift + noise)
        kernel = norm.scale[:, None] * first.get_variable("params", "kernel")
        h = nn.relu(((x - moments.mean) * moments.inverse_deviation) @ kernel + offset)
        context = jnp.zeros(())
        if electrodes is not None:
            h += 2 * electrodes @ self.param("places", nn.initializers.zeros, (len(ELECTRODES), self.width))
            context = nn.Dense(self.width, use_bias=False, name="context")(h.mean(1, keepdims=True, where=kept))
        h = nn.relu(nn.Dense(self.width)(h) + context)
        pooled = jnp.concatenate([h.mean(1, where=kept), (h * kept).max(1)], axis=-1)
        return nn.Dense(self.classes)(Dropout(self.dropout)(pooled, mode))

    def _augment(self, x: Channels, present: Present, mode: Mode) -> tuple[Float[Array, "..."], Present]:
        """The noise to add to the features, and the channels that channel dropout keeps, which are never none.

        All of a segment's channels get the same noise, as they would from another patient.
        """
        if not mode.train:
            return jnp.zeros(()), present
        _, channels, features = x.shape
        keys = row_keys(self.make_rng("dropout"), len(x), mode)
        draws = jax.vmap(lambda key: jax.random.normal(key, (features + channels,)))(keys)
        noise = draws[:, None, :features]
        uniform = jnp.where(present, jax.scipy.stats.norm.cdf(draws[:, features:, None]), -1)
        is_highest = jnp.arange(channels)[:, None] == uniform.argmax(1, keepdims=True)
        return self.noise * noise, (uniform >= self.channel_dropout) | is_highest
