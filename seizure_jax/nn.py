"""Layers for your own network. docs/extending.md shows them in use.

Sequences are batch x time x feature. A layer that trains otherwise than it predicts takes the network's second
argument, be that a `train` flag or a `Mode`.
"""

from seizure_jax.models import layers
from seizure_jax.models.arnn import ARNNCell, AttentiveRNN
from seizure_jax.models.indrnn import IndRNN
from seizure_jax.models.layers import BatchNorm, Conv, Dropout, Features, Output
from seizure_jax.ops.batch import Mode

__all__ = ["LSTM", "ARNNCell", "AttentiveRNN", "BatchNorm", "Conv", "Dropout", "IndRNN", "Mode", "Output"]


class LSTM(layers.LSTM):
    """Gives its state at every step."""

    def __call__(self, x: Features) -> Features:
        return super().__call__(x.swapaxes(0, 1)).swapaxes(0, 1)
