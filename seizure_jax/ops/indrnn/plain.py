"""A block of IndRNN layers with batch norm and pooling, written plainly.

`time_blocked.py` computes the same function, faster on a CPU.
"""

from collections.abc import Callable

import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Float

from seizure_jax.ops.batch import Mode, Moments, moments_from_sums

Signal = Float[Array, "time batch feature"]
INPUT = "input"  # the name by which layers read their block's input


@struct.dataclass
class Norm:
    scale: Float[Array, " feature"]
    shift: Float[Array, " feature"]
    moments: Moments  # used in evaluation only


@struct.dataclass
class Layer:
    """h_t = ReLU(x_t @ kernel + recurrent * h_(t-1) + bias), then batch norm if it has one.

    x joins the signals that `reads` names: the block's `INPUT`, and the outputs of earlier layers.
    """

    name: str = struct.field(pytree_node=False)
    reads: tuple[str, ...] = struct.field(pytree_node=False)
    kernel: Float[Array, "input feature"]
    bias: Float[Array, " feature"]
    recurrent: Float[Array, " feature"]
    norm: Norm | None = None
    reverse: bool = struct.field(pytree_node=False, default=False)


@struct.dataclass
class Block:
    """Layers in the order that they run. Its result joins those that `outputs` names, and is max-pooled if `pool`."""

    layers: tuple[Layer, ...]
    outputs: tuple[str, ...] = struct.field(pytree_node=False)
    pool: bool = struct.field(pytree_node=False)


BlockResult = tuple[Signal, dict[str, Moments]]  # with the moments that each layer's batch norm used


def plain_block(x: Signal, block: Block, mode: Mode, recurrence: Callable[[Array, Array], Array]) -> BlockResult:
    signals, used = {INPUT: x}, {}
    for layer in block.layers:
        z = jnp.concatenate([signals[name] for name in layer.reads], axis=-1) @ layer.kernel + layer.bias
        h = recurrence(z[::-1], layer.recurrent)[::-1] if layer.reverse else recurrence(z, layer.recurrent)
        if layer.norm is not None:
            moments = moments_from_sums(h.sum(0), (h * h).sum(0), len(h), mode) if mode.train else layer.norm.moments
            h = (h - moments.mean) * moments.inverse_deviation * layer.norm.scale + layer.norm.shift
            used[layer.name] = moments
        signals[layer.name] = h
    y = jnp.concatenate([signals[name] for name in block.outputs], axis=-1)
    return (max_pool(y) if block.pool else y), used


def max_pool(x: Float[Array, "time ..."]) -> Float[Array, "half_time ..."]:
    """Window 2, stride 2, length rounded up. A tie sends its gradient to the earlier sample."""
    if len(x) % 2:
        x = jnp.concatenate([x, x[-1:]])
    pairs = x.reshape(-1, 2, *x.shape[1:])
    return jnp.where(pairs[:, 0] >= pairs[:, 1], pairs[:, 0], pairs[:, 1])
