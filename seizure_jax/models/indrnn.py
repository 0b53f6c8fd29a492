"""The IndRNN family of Yao, Cheng and Zhang: IndRNN-n, AIndRNN-n, DIndRNN and ADIndRNN."""

import dataclasses

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from seizure_jax.errors import UserError, check_choice
from seizure_jax.models.layers import BatchNorm, Features, Output, Segments, uniform
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.indrnn.forms import FORMS
from seizure_jax.ops.indrnn.plain import INPUT, Block, Layer, Signal

RECURRENCES = tuple(FORMS)


class IndRNNClassifier(nn.Module):
    """Channel attention, `blocks` groups of `depth` IndRNN layers, a mean over time, and two dense layers.

    With `dense`, each layer reads all before it in its block, and a block is pooled once. Otherwise every layer is.
    """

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
        widths = list(self.widths[: self.blocks])
        if not self.dense:  # each layer is a block of its own
            widths = [width for width in widths for _ in range(self.depth)]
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

    This declares the weights and what each layer reads. `ops` runs the whole block at once, for speed.
    """

    width: int
    depth: int
    memory: int  # |u| <= 2^(1 / memory), so that a state at most doubles over that many steps
    is_last: bool = False  # the network's last layer starts with a long memory in every unit
    pool: bool = True
    norm: bool = True
    output_projection: bool = False
    bidirectional: bool = False
    recurrence: str = "auto"
    kernel_init: nn.initializers.Initializer = uniform(-1e-3, 1e-3)

    @nn.compact
    def __call__(self, x: Signal, mode: Mode) -> Signal:
        check_choice("model.recurrence", self.recurrence, RECURRENCES)
        layers: list[Layer] = []
        norms: dict[str, BatchNorm] = {}
        widths = {INPUT: x.shape[-1]}  # of the signals that the next level reads
        for level in range(self.depth):
            outputs = []
            for reverse in (False, True) if self.bidirectional else (False,):
                name = f"{'backward' if reverse else 'layer'}_{level}"
                layer = self._recurrent(name, widths, reverse, long_memory=self.is_last and level == self.depth - 1)
                if self.output_projection:
                    layers.append(layer)
                    layer = self._projection(layer)
                if self.norm:
                    norms[layer.name] = BatchNorm(self.width, name=f"{name}_norm")
                    layer = dataclasses.replace(layer, norm=norms[layer.name].weights())
                layers.append(layer)
                outputs.append(layer.name)
            widths |= dict.fromkeys(outputs, self.width)

        form = "scan" if self.is_initializing() else self.recurrence  # the quickest to trace
        y, moments = FORMS[form](x, Block(tuple(layers), tuple(outputs), self.pool), mode)
        for name, norm in norms.items():
            norm.record(moments[name])
        return y

    def _recurrent(self, name: str, widths: dict[str, int], reverse: bool, long_memory: bool) -> Layer:
        largest = 2 ** (1 / self.memory)
        kernel = self.param(f"{name}_kernel", self.kernel_init, (sum(widths.values()), self.width))
        bias = self.param(f"{name}_bias", nn.initializers.zeros, (self.width,))
        u = self.param(f"{name}_recurrent", uniform(1 / largest if long_memory else 0, largest), (self.width,))
        u = jnp.where(jnp.abs(u) > largest, jnp.sign(u) * largest, u)
        return Layer(name, tuple(widths), kernel, bias, u, reverse=reverse)

    def _projection(self, state: Layer) -> Layer:
        """Eq. 8, y = ReLU(h W + b), is a layer with no recurrent weight."""
        name = f"{state.name}_output"
        kernel = self.param(f"{name}_kernel", nn.initializers.glorot_uniform(), (self.width, self.width))
        bias = self.param(f"{name}_bias", nn.initializers.zeros, (self.width,))
        return Layer(name, (state.name,), kernel, bias, jnp.zeros(self.width))


class IndRNN(nn.Module):
    """h_t = ReLU(x_t W + u * h_(t-1) + b) and batch norm, for your own model, in the fastest form for the device.

    Call it as `IndRNN(64)(x, train)` or `IndRNN(64)(x, mode)`, on batch x time x feature.

    Attributes:
        width: Features that it returns; twice as many if it is `bidirectional`.
        depth: Layers, each reading the input and all layers before it. The last is returned.
        norm: Whether batch norm follows each layer.
        pool: Whether to keep the larger of each two steps, which halves the length, rounded up.
        long_memory: Whether the last layer starts with |u| near 1, as suits one whose last step alone is read.
    """

    width: int
    depth: int = 1
    norm: bool = True
    pool: bool = False
    bidirectional: bool = False
    long_memory: bool = False
    recurrence: str = "auto"
    kernel_init: nn.initializers.Initializer = nn.initializers.glorot_uniform()

    @nn.compact
    def __call__(self, x: Features, mode: Mode | bool = False, *, train: bool = False) -> Features:
        if x.ndim != 3:
            raise UserError(f"IndRNN takes an array of batch x time x feature; got the shape {x.shape}.")
        block = IndRNNBlock(
            self.width,
            self.depth,
            memory=x.shape[1],
            is_last=self.long_memory,
            pool=self.pool,
            norm=self.norm,
            bidirectional=self.bidirectional,
            recurrence=self.recurrence,
            kernel_init=self.kernel_init,
        )
        nn.share_scope(self, block)
        mode = mode if isinstance(mode, Mode) else Mode(train=bool(mode or train))
        return block(x.astype(jnp.float32).swapaxes(0, 1), mode).swapaxes(0, 1)
