"""The TDNN-LSTM: a time-delay network on each channel's LFCC, then an LSTM across the channels."""

import math
from collections.abc import Sequence

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from seizure_jax.models.classifier import Classifier
from seizure_jax.models.layers import Conv, Dropout, Output, Segments, open_forget_gate, require_length
from seizure_jax.models.tdnn_frames import CentredWindows
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.features.spectra import Framing, lfcc
from seizure_jax.ops.lstm import last_state

Cepstra = Float[Array, "batch channel frame coefficient"]
CONTEXT = 6  # frames on each side that the time-delay layers read
TYPICAL_C0 = 35.0  # of scalp EEG in microvolts; an offset this large would saturate the first layer


def sigmoid(x: Array) -> Array:
    """The logistic function, moved and stretched to pass through 0 with slope 1.

    The next layer's weights can undo that, so the network is the paper's. But five plain sigmoids in a
    row shrink the signal a thousandfold, and training barely starts.
    """
    return 2 * jnp.tanh(x / 2)


class TDNNLSTM(nn.Module):
    """Time-delay layers on each channel's frames, their mean over time, and an LSTM that reads channel by channel."""

    classes: int
    rate_hz: float
    frame_seconds: float = 0.3
    hop_seconds: float = 0.15
    width: int = 256
    lstm_width: int = 128
    head_widths: tuple[int, ...] = (32, 32)  # the authors' code has (128, 32), with dropout 0.2
    dropout: float = 0.0

    @property
    def framing(self) -> Framing:
        return Framing(round(self.frame_seconds * self.rate_hz), self.hop_seconds * self.rate_hz)

    def setup(self) -> None:
        self.delays = [Conv(self.width, taps, dilation=2) for taps in (3, 5, 1)]
        gates = 4 * self.lstm_width
        self.gate_inputs = nn.Dense(gates, bias_init=open_forget_gate)  # affine, so it commutes with the mean
        self.recurrent = self.param("recurrent", nn.initializers.glorot_uniform(), (self.lstm_width, gates))
        self.hidden = [nn.Dense(width) for width in self.head_widths]
        self.drop = Dropout(self.dropout)
        self.head = nn.Dense(self.classes)

    def front_end(self, x: Segments, starts: Int[Array, " frame"] | None = None) -> Cepstra:
        """Each frame's cepstrum. `starts` gives the frames' first samples, where x is cut from a longer signal."""
        require_length("The TDNN-LSTM", x.shape[1], self.framing.width + math.ceil(2 * CONTEXT * self.framing.hop))
        return lfcc(self.framing.cut(x.swapaxes(1, 2), starts), self.rate_hz)

    def __call__(self, features: Cepstra, mode: Mode) -> Output:
        return self.classify(self.gate_inputs(self.delayed(features).mean(axis=2)), mode)

    def delayed(self, features: Cepstra) -> Float[Array, "batch channel frame feature"]:
        """The time-delay layers' output, which lacks the first and last CONTEXT frames."""
        h = features.reshape(-1, *features.shape[2:]).at[..., 0].add(-TYPICAL_C0)
        for delay in self.delays:
            h = sigmoid(delay(h))
        return h.reshape(*features.shape[:2], *h.shape[1:])

    def classify(self, gate_inputs: Float[Array, "batch channel gate"], mode: Mode) -> Output:
        h = last_state(gate_inputs.swapaxes(0, 1), self.recurrent)
        for layer in self.hidden:
            h = self.drop(sigmoid(layer(h)), mode)
        return Output(self.head(h))

    @nn.nowrap
    def frame_by_frame(self, model: Classifier, lengths: Sequence[int]) -> CentredWindows | None:
        """The way that detection takes through a recording, or None if windows cannot share their frames.

        They cannot if each is scaled by itself, nor in a subclass, which may join the layers in another way.
        """
        if model.scaling == "segment" or type(self) is not TDNNLSTM:
            return None
        return CentredWindows(model, lengths, lost_frames=2 * CONTEXT)
