"""The IndRNN family of Yao, Cheng and Zhang: IndRNN-n, AIndRNN-n, DIndRNN and ADIndRNN."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from seizure_jax.errors import UserError, check_choice
from seizure_jax.models.layers import BatchNorm, Output, Segments, uniform
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.indrnn_block import Layer, Signal, plain_block
from seizure_jax.ops.recurrence import indrnn_parallel, indrnn_scan
from seizure_jax.ops.time_blocked import time_blocked_block

RECURRENCES = ("auto", "blocked", "parallel", "scan")


class IndRNNClassifier(nn.Module):
    """`blocks` groups of `depth` layers. A dense block is pooled once; otherwise every layer is."""

    classes: int
    attention: bool = True
    dense: bool = True
    blocks: int = 3
    depth: int = 3
    widths: tuple[int, ...] = (80, 120, 160, 200)  # of each block in turn
    output_projection: bool = False
    bidirectional: bool = False
    recurrence: str = "auto"

    @nn.compact
    def __call__(self, segments: Segments, mode: Mode) -> Output:
        if self.blocks > len(self.widths):
            raise UserError(f"model.blocks={self.blocks} needs as many model.widths; got {self.widths}.")
        x, channel_weights = segments.swapaxes(0, 1), None
        length = len(x)
        if self.attention:
            x, channel_weights = ChannelAttention()(x)
        widths = [width for width in self.widths[: self.blocks] for _ in range(1 if self.dense else self.depth)]
        for number, width in enumerate(widths, start=1):
            x = IndRNNBlock(
                width,
                depth=self.depth if self.dense else 1,
                memory=length,
                is_last=number == len(widths),
                output_projection=self.output_projection,
                bidirectional=self.bidirectional,
                recurrence=self.recurrence,
            )(x, mode)
        x = x.mean(axis=0)
        initial = {"kernel_init": nn.initializers.glorot_uniform(), "bias_init": nn.initializers.constant(1e-3)}
        for width in (100, self.classes):
            x = nn.Dense(width, **initial)(x)  # type: ignore[arg-type]
        return Output(x, channel_weights)


class ChannelAttention(nn.Module):
    """Weights each channel by its softmax score, averaged over time (Eq. 1-6)."""

    @nn.compact
    def __call__(self, x: Signal) -> tuple[Signal, Float[Array, "batch channel"]]:
        scores = nn.Dense(x.shape[-1], kernel_init=nn.initializers.truncated_normal(0.1))(x)
        weights = nn.softmax(scores).mean(axis=0)
        return x * weights, weights


class IndRNNBlock(nn.Module):
    """Layers of IndRNN and batch norm, each reading the block's input and all layers before it; then max pooling.

    This declares the weights and who reads whom. `ops` runs the block as a whole, which is what makes it fast.
    """

    width: int
    depth: int
    memory: int  # |u| <= 2^(1 / memory), so that a state at most doubles over that many steps
    is_last: bool = False  # the network's last layer starts with a long memory in every unit
    pool: bool = True
    output_projection: bool = False
    bidirectional: bool = False
    recurrence: str = "auto"
    kernel_init: nn.initializers.Initializer = uniform(-1e-3, 1e-3)

    @nn.compact
    def __call__(self, x: Signal, mode: Mode) -> Signal:
        layers: list[Layer] = []
        norms: dict[int, BatchNorm] = {}
        reads: tuple[int, ...] = (0,)
        for level in range(self.depth):
            outputs: tuple[int, ...] = ()
            inputs = x.shape[-1] + self.width * (len(reads) - 1)
            for reverse in (False, True)[: 1 + self.bidirectional]:
                name = f"{'backward' if reverse else 'layer'}_{level}"
                layers.append(self._recurrent(name, reads, inputs, reverse, self.is_last and level == self.depth - 1))
                if self.output_projection:
                    layers.append(self._projection(name, len(layers)))
                norms[len(layers) - 1] = norm = BatchNorm(self.width, name=f"{name}_norm")
                layers[-1] = dataclasses.replace(layers[-1], norm=norm.weights())
                outputs += (len(layers),)
            reads += outputs

        check_choice("model.recurrence", self.recurrence, RECURRENCES)
        if self.recurrence == "blocked" or (self.recurrence == "auto" and jax.default_backend() == "cpu"):
            y, moments = time_blocked_block(x, layers, outputs, self.pool, mode)
        else:
            recurrence = indrnn_scan if self.recurrence == "scan" else indrnn_parallel
            y, moments = plain_block(x, layers, outputs, self.pool, mode, recurrence)
        for index, norm in norms.items():
            norm.record(moments[index])  # type: ignore[arg-type]
        return y

    def _recurrent(self, name: str, reads: tuple[int, ...], inputs: int, reverse: bool, long_memory: bool) -> Layer:
        largest = 2 ** (1 / self.memory)
        kernel = self.param(f"{name}_kernel", self.kernel_init, (inputs, self.width))
        bias = self.param(f"{name}_bias", nn.initializers.zeros, (self.width,))
        u = self.param(f"{name}_recurrent", uniform(1 / largest if long_memory else 0, largest), (self.width,))
        return Layer(kernel, bias, jnp.where(jnp.abs(u) > largest, jnp.sign(u) * largest, u), None, reads, reverse)

    def _projection(self, name: str, state: int) -> Layer:
        """Eq. 8, y = ReLU(h W + b), is a layer with no recurrent weight."""
        kernel = self.param(f"{name}_output_kernel", nn.initializers.glorot_uniform(), (self.width, self.width))
        bias = self.param(f"{name}_output_bias", nn.initializers.zeros, (self.width,))
        return Layer(kernel, bias, jnp.zeros(self.width), None, (state,))
