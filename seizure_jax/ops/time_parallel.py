"""`folded_block` in plain JAX, parallel in time. Time is cut into stretches once, and stays so from layer to layer."""

import functools

import jax.numpy as jnp

from seizure_jax.ops.batch import Mode
from seizure_jax.ops.folded_block import Source, Swept, Units, folded_block
from seizure_jax.ops.indrnn_block import Block, BlockResult, Signal
from seizure_jax.ops.recurrence import indrnn_in_stretches, join_time, split_time


def time_parallel_block(x: Signal, block: Block, mode: Mode) -> BlockResult:
    y, moments = folded_block(split_time(x), block, mode, functools.partial(_sweep, len(x)), len(x))
    return join_time(y, _length_after(len(x), block.pool)), moments


def parallel_sweep(sources: list[Source], units: Units, reverse: bool) -> Swept:
    """One layer alone, on signals whose time is not cut."""
    length = len(sources[0].signal)
    swept = _sweep(length, [source._replace(signal=split_time(source.signal)) for source in sources], units, reverse)
    return swept._replace(signal=join_time(swept.signal, _length_after(length, units.pool_sign is not None)))


def _length_after(length: int, pool: bool) -> int:
    return (length + 1) // 2 if pool else length


def _sweep(length: int, sources: list[Source], units: Units, reverse: bool) -> Swept:
    steps, stretches = sources[0].signal.shape[:2]

    def within(values: Signal, beyond: float) -> Signal:
        """Replaces the values that lie past the signal's end."""
        time = jnp.arange(steps)[:, None] + steps * jnp.arange(stretches)
        return values if time.size == length else jnp.where((time < length)[..., None, None], values, beyond)

    z = sum(((signal - centre) @ kernel for signal, centre, kernel in sources), units.bias)
    h = output = within(indrnn_in_stretches(within(z, 0), units.recurrent, reverse), 0)
    if units.pool_sign is not None:
        pairs, ranks = (each.reshape(-1, 2, *h.shape[1:]) for each in (h, within(h * units.pool_sign, -jnp.inf)))
        output = jnp.where(ranks[:, 0] >= ranks[:, 1], pairs[:, 0], pairs[:, 1])
    return Swept(output, h.sum((0, 1)), (h * h).sum((0, 1)))
