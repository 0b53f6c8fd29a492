"""A network behind the scaling of its input. The scaling is among the variables, so it travels with the weights."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seizure_jax.models.layers import Output, Segments
from seizure_jax.ops.batch import Mode

SCALINGS = ("none", "train", "segment", "sample")
MATMUL_PRECISIONS = {"float32": "highest", "bfloat16": "BF16_BF16_F32"}
_VARIANCE_FLOOR = 1e-6

Variables = dict[str, Any]


class Prediction(NamedTuple):
    probabilities: Float[Array, "row class"]
    channel_weights: Float[Array, "row channel"] | None


class Classifier(nn.Module):
    """Scalings:

    none: microvolts as they are.
    train: each channel standardised, by its mean and deviation in the fold's training part.
    segment: each channel of each segment standardised over time.
    sample: each time sample standardised across channels.
    """

    network: nn.Module
    scaling: str = "none"

    def __call__(self, x: Segments, mode: Mode) -> Output:
        return self.network(self.scale(x), mode)

    @nn.compact
    def scale(self, x: Segments) -> Segments:
        if self.scaling == "train":
            mean = self.variable("scaling", "mean", jnp.zeros, x.shape[-1])
            deviation = self.variable("scaling", "deviation", jnp.ones, x.shape[-1])
            x = (x - mean.value) / deviation.value
        elif self.scaling != "none":
            axis = 1 if self.scaling == "segment" else 2
            x = (x - x.mean(axis, keepdims=True)) / jnp.sqrt(x.var(axis, keepdims=True) + _VARIANCE_FLOOR)
        return x


def fit_scaling(signal: Float[np.ndarray, "time channel"]) -> Variables:
    """The `scaling` collection. A flat channel is left unscaled."""
    mean, variance = signal.mean(0, dtype=np.float64), signal.var(0, dtype=np.float64)
    deviation = np.sqrt(np.where(variance > _VARIANCE_FLOOR, variance, 1))
    return {"mean": mean.astype(np.float32), "deviation": deviation.astype(np.float32)}
