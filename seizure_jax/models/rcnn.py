"""The RCNN of Ma et al.: a 1-D residual network, then IndRNN."""

import flax.linen as nn

from seizure_jax.models.indrnn import IndRNNBlock
from seizure_jax.models.layers import BatchNorm, Conv, Features, Output, Segments, halve, require_length
from seizure_jax.ops.batch import Mode


class RCNN(nn.Module):
    """Residual blocks, IndRNN layers and a dense head. With no `recurrent_widths`, the head reads a mean over time."""

    classes: int
    filters: tuple[int, ...] = (64, 128, 128)
    recurrent_widths: tuple[int, ...] = (128, 128)
    recurrence: str = "auto"

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Output:
        require_length("The residual network", x.shape[1], 2 ** (len(self.filters) + 1))
        for width in self.filters:
            x = ResidualBlock(width)(x, mode)
        if not self.recurrent_widths:
            return Output(nn.Dense(self.classes)(x.mean(axis=1)))

        earlier, later = halve(x)
        x = ((earlier + later) / 2).swapaxes(0, 1)
        for number, width in enumerate(self.recurrent_widths, start=1):
            x = IndRNNBlock(
                width,
                depth=1,
                memory=len(x),
                is_last=number == len(self.recurrent_widths),
                pool=False,
                recurrence=self.recurrence,
                kernel_init=nn.initializers.glorot_uniform(),
            )(x, mode)
        return Output(nn.Dense(self.classes)(nn.Dense(256)(x[-1])))


class ResidualBlock(nn.Module):
    """Three convolutions and a shortcut, which halve the length. Batch norm follows each, so none has a bias."""

    width: int

    @nn.compact
    def __call__(self, x: Features, mode: Mode) -> Features:
        def normalised(x: Features, taps: int, stride: int) -> Features:
            return BatchNorm(self.width)(Conv(self.width, taps, stride, padded=True, use_bias=False)(x), mode)

        y = nn.leaky_relu(normalised(x, 8, 1))
        y = nn.leaky_relu(normalised(y, 5, 2))
        y = normalised(y, 3, 1)
        shortcut = BatchNorm(self.width)(x[:, ::2], mode) if x.shape[-1] == self.width else normalised(x, 1, 2)
        return nn.leaky_relu(y + shortcut)
