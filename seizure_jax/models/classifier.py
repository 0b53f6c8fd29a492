"""A network behind the scaling of its input. The scaling is among the variables, so it travels with the weights."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seizure_jax.models import plain_flax
from seizure_jax.models.layers import Output, Segments
from seizure_jax.ops.batch import Mode

MATMUL_PRECISIONS = {"float32": "highest", "tensorfloat32": "tensorfloat32", "bfloat16": "BF16_BF16_F32"}
_VARIANCE_FLOOR = 1e-6

Variables = dict[str, Any]
Inputs = Any  # signals, or a front end's features: a tree of arrays, each with a row per segment


class Prediction(NamedTuple):
    probabilities: Float[Array | np.ndarray, "row *time class"]
    channel_weights: Float[Array | np.ndarray, "row channel"] | None
    loss: Any = None  # each row's summed cross-entropy, where its targets are known
    targets: Any = None  # how many of those each row has


class Classifier(nn.Module):
    """A network in two halves: `features` has no variables, so all folds and epochs share its result; `classify` has.

    Scalings:

    none: microvolts as they are.
    train: each channel standardised, by its mean and deviation in the fold's training set.
    segment: each channel of each segment standardised over time.
    sample: each time sample standardised across channels.
    """

    network: nn.Module
    scaling: str = "none"

    @property
    def has_fixed_front_end(self) -> bool:
        """Under scaling by the training set, what the front end reads differs from fold to fold."""
        return hasattr(type(self.network), "front_end") and self.scaling != "train"

    @property
    def is_montage_free(self) -> bool:
        """Whether the network takes any channels, and leaves out one that is NaN throughout."""
        return bool(getattr(self.network, "montage_free", False))

    @property
    def context_windows(self) -> int:
        """How many windows on each side the network's `in_context` reads. 0 if it judges each alone."""
        return getattr(self.network, "context_windows", 0) if hasattr(type(self.network), "in_context") else 0

    def __call__(self, x: Segments, mode: Mode) -> Output:
        return self.classify(self.features(x), mode)

    @nn.nowrap
    def features(self, x: Segments) -> Inputs:
        """Call it directly, without `apply`. With no fixed front end, the features are the signal itself."""
        return self._front_end(self._standardised(x)) if self.has_fixed_front_end else x

    @nn.nowrap
    def in_context(self, features: Inputs) -> Inputs:
        """The features of consecutive windows, in NumPy, each with what it takes from its neighbours."""
        return self.network.clone(parent=None).in_context(features) if self.context_windows else features

    def classify(self, features: Inputs, mode: Mode) -> Output:
        inputs = features if self.has_fixed_front_end else self._front_end(self.scale(features))
        return plain_flax.call(self.network, inputs, mode)

    @nn.nowrap
    def with_scaling(self, variables: Variables, signals: Iterable[Float[np.ndarray, "time channel"]]) -> Variables:
        """Fits `scaling=train` to some training signals, which no other scaling reads."""
        if self.scaling != "train":
            return variables
        return variables | {"scaling": _fit_scaling(np.concatenate(list(signals)))}

    @nn.compact
    def scale(self, x: Segments) -> Segments:
        if self.scaling == "train":
            mean = self.variable("scaling", "mean", jnp.zeros, x.shape[-1])
            deviation = self.variable("scaling", "deviation", jnp.ones, x.shape[-1])
            return (x - mean.value) / deviation.value
        return self._standardised(x)

    @nn.nowrap
    def _standardised(self, x: Segments) -> Segments:
        if self.scaling == "none":
            return x
        over: dict[str, Any] = {"axis": 1 if self.scaling == "segment" else 2, "keepdims": True}
        if self.scaling == "sample" and self.is_montage_free:
            return (x - jnp.nanmean(x, **over)) / jnp.sqrt(jnp.nanvar(x, **over) + _VARIANCE_FLOOR)
        return (x - x.mean(**over)) / jnp.sqrt(x.var(**over) + _VARIANCE_FLOOR)

    @nn.nowrap
    def _front_end(self, x: Segments) -> Inputs:
        if not hasattr(type(self.network), "front_end"):
            return x
        # Unbound, it cannot reach a variable. Features stay float32, whatever the network's precision.
        with jax.default_matmul_precision("highest"):
            return self.network.clone(parent=None).front_end(x)


def has_precision(device: jax.Device, precision: str) -> bool:
    """NVIDIA's GPUs before Ampere refuse bfloat16 matmuls. Where TF32 is lacking, XLA takes float32 by itself."""
    major = str(getattr(device, "compute_capability", "")).partition(".")[0]
    return precision != "bfloat16" or not major.isdecimal() or int(major) >= 8


def _fit_scaling(signal: Float[np.ndarray, "time channel"]) -> Variables:
    """The `scaling` collection. A flat or absent channel is left unscaled."""
    known = ~np.isnan(signal)
    signal = np.where(known.any(0), signal, 0)
    mean, variance = np.nanmean(signal, 0, dtype=np.float64), np.nanvar(signal, 0, dtype=np.float64)
    deviation = np.sqrt(np.where(variance > _VARIANCE_FLOOR, variance, 1))
    return {"mean": mean.astype(np.float32), "deviation": deviation.astype(np.float32)}
