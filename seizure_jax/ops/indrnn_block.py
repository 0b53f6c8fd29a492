"""A block of IndRNN layers with batch norm and pooling, written plainly.

`time_blocked.py` computes the same function, faster on a CPU.
"""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Float

from seizure_jax.ops.batch import Mode, Moments, moments_from_sums

Signal = Float[Array, "time batch feature"]


@struct.dataclass
class Norm:
    scale: Float[Array, " feature"]
    shift: Float[Array, " feature"]
    moments: Moments  # used in evaluation only


@struct.dataclass
class Layer:
    """h_t = ReLU(x_t @ kernel + recurrent * h_(t-1) + bias), then batch norm if it has one.

    x joins the signals that `reads` numbers: 0 is the block's input, and k the output of its kth layer.
    """

    kernel: Float[Array, "input feature"]
    bias: Float[Array, " feature"]
    recurrent: Float[Array, " feature"]
    norm: Norm | None
    reads: tuple[int, ...] = struct.field(pytree_node=False)
    reverse: bool = struct.field(pytree_node=False, default=False)


def plain_block(
    x: Signal,
    layers: Sequence[Layer],
    outputs: tuple[int, ...],
    pool: bool,
    mode: Mode,
    recurrence: Callable[[Array, Array], Array],
) -> tuple[Signal, list[Moments | None]]:
    """Returns the signals numbered by `outputs`, joined and perhaps pooled, and each layer's moments."""
    signals = [x]
    used: list[Moments | None] = []
    for layer in layers:
        z = jnp.concatenate([signals[k] for k in layer.reads], axis=-1) @ layer.kernel + layer.bias
        h = recurrence(z[::-1], layer.recurrent)[::-1] if layer.reverse else recurrence(z, layer.recurrent)
        moments = None
        if layer.norm is not None:
            moments = moments_from_sums(h.sum(0), (h * h).sum(0), len(h), mode) if mode.train else layer.norm.moments
            h = (h - moments.mean) * moments.inverse_deviation * layer.norm.scale + layer.norm.shift
        signals.append(h)
        used.append(moments)
    y = jnp.concatenate([signals[k] for k in outputs], axis=-1)
    return (max_pool(y) if pool else y), used


def max_pool(x: Float[Array, "time ..."]) -> Float[Array, "half_time ..."]:
    """Window 2, stride 2, length rounded up. A tie sends its gradient to the earlier sample."""
    if len(x) % 2:
        x = jnp.concatenate([x, x[-1:]])
    pairs = x.reshape(-1, 2, *x.shape[1:])
    return jnp.where(pairs[:, 0] >= pairs[:, 1], pairs[:, 0], pairs[:, 1])
