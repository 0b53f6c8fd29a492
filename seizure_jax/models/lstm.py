"""The LSTM baseline, in the forms of the IndRNN papers and of the ARNN paper."""

import flax.linen as nn

from seizure_jax.errors import check_choice
from seizure_jax.models.layers import LSTM, Output, Segments
from seizure_jax.ops.batch import Mode


class LSTMClassifier(nn.Module):
    """One LSTM layer over the samples, and a dense head."""

    classes: int
    width: int = 120
    readout: str = "mean"  # an affine map of each step and their mean, or the "last" step

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Output:
        check_choice("model.readout", self.readout, ("mean", "last"))
        states = LSTM(self.width)(x.swapaxes(0, 1))
        # An affine map commutes with the mean, so it runs once and not once per step.
        summary = nn.Dense(60)(states.mean(axis=0)) if self.readout == "mean" else states[-1]
        return Output(nn.Dense(self.classes)(summary))
