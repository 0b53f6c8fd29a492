"""The 1-D CNN baseline, after Acharya et al."""

import flax.linen as nn

from seizure_jax.errors import UserError
from seizure_jax.models.layers import Conv, Output, Segments, max_pool, require_length
from seizure_jax.ops.batch import Mode


class CNN(nn.Module):
    """Convolutions, each followed by max pooling, then three dense layers."""

    classes: int
    filters: tuple[int, ...] = (100, 100, 200, 200, 260)
    taps: tuple[int, ...] = (6, 5, 4, 4, 4)

    @nn.compact
    def __call__(self, x: Segments, mode: Mode) -> Output:
        if len(self.filters) != len(self.taps):
            raise UserError(f"model.filters={self.filters} and model.taps={self.taps} must be equally long.")
        shortest = 1
        for taps in reversed(self.taps):
            shortest = 2 * shortest + taps - 1
        require_length("The CNN", x.shape[1], shortest)

        for width, taps in zip(self.filters, self.taps, strict=True):
            x = nn.leaky_relu(max_pool(Conv(width, taps)(x)))  # the two commute, and this order halves the work
        x = x.reshape(len(x), -1)
        for width in (100, 50):
            x = nn.leaky_relu(nn.Dense(width)(x))
        return Output(nn.Dense(self.classes)(x))
