"""`plain_block` for accelerators: no joined input and no normalised signal is ever stored.

Each layer is one sweep over time, which reads earlier layers' states as they lie in memory. Their batch norm
is folded into its weights, where autodiff finds its gradient.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from seizure_jax.ops.batch import Mode, Moments, moments_from_sums
from seizure_jax.ops.indrnn.plain import INPUT, Block, BlockResult, Layer, Signal


class Term(NamedTuple):
    """One term of a layer's z: (signal - centre) @ kernel. Centring spares precision, and has no gradient."""

    signal: Signal
    centre: Float[Array, " input"]
    kernel: Float[Array, "input feature"]


class Units(NamedTuple):
    """Pooling comes before batch norm here. So `pool_sign` is the sign of its scale, or None for no pooling."""

    bias: Float[Array, " feature"]
    recurrent: Float[Array, " feature"]
    pool_sign: Float[Array, " feature"] | None


class Swept(NamedTuple):
    """A layer's h, pooled if asked; and the sums over time of h and of its square, before pooling."""

    signal: Signal
    sums: Float[Array, "batch feature"]
    squares: Float[Array, "batch feature"]


Sweep = Callable[[list[Term], Units, bool], Swept]  # the flag reverses time


class _Unnormalised(NamedTuple):
    """Stands for (signal - centre) * gain + offset."""

    signal: Signal
    centre: Array
    gain: Array
    offset: Array

    @classmethod
    def of(cls, signal: Signal, layer: Layer | None = None, moments: Moments | None = None) -> "_Unnormalised":
        if layer is None or layer.norm is None or moments is None:
            zero = jnp.zeros(signal.shape[-1])
            return cls(signal, zero, zero + 1, zero)
        centre, gain = lax.stop_gradient(moments.mean), moments.inverse_deviation * layer.norm.scale
        return cls(signal, centre, gain, layer.norm.shift + (centre - moments.mean) * gain)

    def normalised(self) -> Signal:
        return (self.signal - self.centre) * self.gain + self.offset


def folded_block(x: Signal, block: Block, mode: Mode, sweep: Sweep, length: int = 0) -> BlockResult:
    """`sweep` may keep time in a layout of its own. Then x comes in that layout, and `length` counts its real steps."""
    signals, used = {INPUT: _Unnormalised.of(x)}, {}
    for layer in block.layers:
        reads = [signals[name] for name in layer.reads]
        kernels = jnp.split(layer.kernel, list(itertools.accumulate(len(read.gain) for read in reads[:-1])))
        terms = [
            Term(read.signal, read.centre, read.gain[:, None] * kernel)
            for read, kernel in zip(reads, kernels, strict=True)
        ]
        bias = layer.bias + (jnp.concatenate([read.offset for read in reads])[:, None] * layer.kernel).sum(0)
        pool_sign = None
        if block.pool and layer.name in block.outputs:
            pool_sign = jnp.ones_like(bias) if layer.norm is None else jnp.sign(layer.norm.scale)
        h, sums, squares = sweep(terms, Units(bias, layer.recurrent, pool_sign), layer.reverse)
        if layer.norm is not None:
            used[layer.name] = (
                moments_from_sums(sums, squares, length or len(x), mode) if mode.train else layer.norm.moments
            )
        signals[layer.name] = _Unnormalised.of(h, layer, used.get(layer.name))
    return jnp.concatenate([signals[name].normalised() for name in block.outputs], axis=-1), used
