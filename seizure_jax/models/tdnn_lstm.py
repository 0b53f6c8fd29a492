"""The TDNN-LSTM: a time-delay network on each channel's LFCC, then an LSTM across the channels."""

import math

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from seizure_jax.models.layers import Conv, Dropout, Output, Segments, open_forget_gate, require_length
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.features.spectra import Framing, lfcc
from seizure_jax.ops.lstm import last_state

Cepstra = Float[Array, "batch channel frame coefficient"]
CONTEXT = 6  # frames on each side that the time-delay layers read
TYPICAL_C0 = 35.0  # of scalp EEG in microvolts; an offset this large would saturate the first layer


def sigmoid(x: Array) -> Array:
    """Moved and stretched to pass through 0 with slope 1.

    The next layer's weights can undo that, so the network is the paper's. But five plain sigmoids in a
    row shrink the signal a thousandfold, and training barely starts.
    """
    return 2 * jnp.tanh(x / 2)


class TDNNLSTM(nn.Module):
    """Its parts can be called apart, so that detection runs `delayed` and `gate_inputs` once for all windows."""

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
        """`starts` places the frames, if x does not begin on one."""
        require_length("The TDNN-LSTM", x.shape[1], self.framing.width + math.ceil(2 * CONTEXT * self.framing.hop))
        return lfcc(self.framing.cut(x.swapaxes(1, 2), starts), self.rate_hz)

    def __call__(self, features: Cepstra, mode: Mode) -> Output:
        return self.classify(self.gate_inputs(self.delayed(features).mean(axis=2)), mode)

    def delayed(self, features: Cepstra) -> Float[Array, "batch channel frame feature"]:
        """All frames but the first and last CONTEXT."""
        h = features.reshape(-1, *features.shape[2:]).at[..., 0].add(-TYPICAL_C0)
        for delay in self.delays:
            h = sigmoid(delay(h))
        return h.reshape(*features.shape[:2], *h.shape[1:])

    def classify(self, gate_inputs: Float[Array, "batch channel gate"], mode: Mode) -> Output:
        h = last_state(gate_inputs.swapaxes(0, 1), self.recurrent)
        for layer in self.hidden:
            h = self.drop(sigmoid(layer(h)), mode)
        return Output(self.head(h))
