"""`folded_block` in plain JAX, parallel in time. Time is cut into stretches once, and stays so from layer to layer."""

import functools

import jax.numpy as jnp

from seizure_jax.ops.batch import Mode
from seizure_jax.ops.indrnn.folded import Swept, Term, Units, folded_block
from seizure_jax.ops.indrnn.plain import Block, BlockResult, Signal
from seizure_jax.ops.indrnn.recurrence import indrnn_in_stretches, join_time, split_time


def time_parallel_block(x: Signal, block: Block, mode: Mode) -> BlockResult:
    length, batch, _ = x.shape
    y, moments = folded_block(split_time(x), block, mode, functools.partial(_sweep, length, batch), length)
    return join_time(y, _length_after(length, block.pool), batch), moments


def parallel_sweep(terms: list[Term], units: Units, reverse: bool) -> Swept:
    """One layer alone, on signals whose time is not cut."""
    length, batch, _ = terms[0].signal.shape
    cut = [term._replace(signal=split_time(term.signal)) for term in terms]
    swept = _sweep(length, batch, cut, units, reverse)
    return swept._replace(signal=join_time(swept.signal, _length_after(length, units.pool_sign is not None), batch))


def _length_after(length: int, pool: bool) -> int:
    return (length + 1) // 2 if pool else length


def _sweep(length: int, batch: int, terms: list[Term], units: Units, reverse: bool) -> Swept:
    steps, rows, _ = terms[0].signal.shape

    def within(values: Signal, beyond: float) -> Signal:
        """Replaces the values that lie past the signal's end."""
        time = jnp.arange(steps)[:, None] + steps * (jnp.arange(rows) // batch)
        return values if time.size == length * batch else jnp.where((time < length)[..., None], values, beyond)

    z = sum(((signal - centre) @ kernel for signal, centre, kernel in terms), units.bias)
    h = output = within(indrnn_in_stretches(within(z, 0), units.recurrent, batch, reverse), 0)
    if units.pool_sign is not None:
        pairs, ranks = (each.reshape(-1, 2, *h.shape[1:]) for each in (h, within(h * units.pool_sign, -jnp.inf)))
        output = jnp.where(ranks[:, 0] >= ranks[:, 1], pairs[:, 0], pairs[:, 1])
    return Swept(output, *(each.sum(0).reshape(-1, batch, h.shape[-1]).sum(0) for each in (h, h * h)))
