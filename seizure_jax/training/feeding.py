"""Many steps in one dispatch: what the host sends for them, and the loop that takes them on a device.

The number of steps is an argument of the compiled loop. So however an epoch is cut into dispatches, by the clock
or by an interruption, the same code takes the same steps and gives the same bits.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec as P
from jaxtyping import Array, Float, Int

from seizure_jax.errors import UserError
from seizure_jax.models.classifier import Inputs
from seizure_jax.parallel.mesh import PER_FOLD, PER_ROW, ROW, Placement
from seizure_jax.pipeline.batches import NO_SEGMENT, Step, prefetched
from seizure_jax.pipeline.inputs import Source, Table, gather
from seizure_jax.training.step import Batch

MOST_STEPS = 64  # in a dispatch
_PADDING = -1


class Load(NamedTuple):
    """One fold's share of a dispatch."""

    table: Inputs | None  # one step's rows, if no table is shared
    picks: Int[Array, "row 2 step"]  # each row's line in the table and its label, as one array, which is sent sooner
    steps: Int[Array, ""]  # after these, the fold has nothing to do
    class_weights: Float[Array, " class"] | None


class Shared(NamedTuple):
    """What all folds get alike."""

    table: Inputs | None
    steps: Int[Array, ""]


class Dispatch(NamedTuple):
    steps: Sequence[Step]
    batches: int  # of all folds
    inputs: tuple[Load, Shared]


def repeated(take: Callable[[Any, Batch], tuple[Any, Any]], placement: Placement) -> jax.stages.Wrapped:
    """Maps `take(carry, batch) -> (carry, a tree of rows)` over folds and steps. Outputs are fold x row x step."""
    take = jax.jit(take)  # so that asking for its shapes does not trace it a second time

    def one_fold(carry: Any, load: Load, shared: Shared) -> tuple[Any, Any]:
        (rows, _, capacity), places, labels = load.picks.shape, load.picks[:, 0], load.picks[:, 1]
        first_row = rows * lax.axis_index(placement.row_axis) if placement.row_axis else 0
        weights = None if load.class_weights is None else jnp.tile(load.class_weights, (rows, 1))

        def batch(step: Array | int) -> Batch:
            inputs = gather(load.table if shared.table is None else shared.table, places[:, step])
            label, real = labels[:, step], labels[:, step] != _PADDING
            parts = inputs, jnp.where(real, label, 0), real.astype(jnp.float32), first_row + jnp.arange(rows), weights
            return Batch(*lax.optimization_barrier(parts))

        def advance(step: Array, so_far: tuple[Any, Any]) -> tuple[Any, Any]:
            carry, output = take(so_far[0], batch(step))
            return carry, jax.tree.map(lambda whole, part: whole.at[:, step].set(part), so_far[1], output)

        like = jax.eval_shape(take, carry, batch(0))[1]
        blank = jax.tree.map(lambda leaf: jnp.zeros((rows, capacity, *leaf.shape[1:]), leaf.dtype), like)
        # Folds that run as one take the same steps, and pass over those in which they have no rows.
        return lax.fori_loop(0, shared.steps if placement.vmapped > 1 else load.steps, advance, (carry, blank))

    specs = Load(PER_ROW, PER_ROW, PER_FOLD, PER_FOLD)  # type: ignore[arg-type]
    return placement.map(one_fold, out=(PER_FOLD, PER_ROW), updates=True, rows=specs)


class Feed:
    """Turns steps into dispatches. A table that is `resident` stays on every device, and only indices are sent.

    Attributes:
        failure: Why some rows could not be read. Blank ones went in their place, since other hosts may be waiting
            inside that step. Whoever takes the dispatches must raise it, and drop their results.
    """

    def __init__(
        self, source: Source, resident: bool, labels: np.ndarray, class_weights: np.ndarray | None, placement: Placement
    ) -> None:
        self.source, self._placement = source, placement
        self._labels, self._class_weights = np.tile(labels, 1 + source.copies), placement.put(class_weights)
        self._table = source if resident and isinstance(source, Table) else None
        self._columns = jax.tree.map(lambda column: self._send(column, P()), self._table.columns if self._table else {})
        self._gather = jax.jit(
            jax.shard_map(gather, mesh=placement.mesh, in_specs=(P(), PER_ROW), out_specs=PER_ROW, check_vma=False)
        )
        self._send_counts = functools.lru_cache(functools.partial(_send_counts, placement))  # the same few recur
        self.resident_bytes = self._table.bytes if self._table else 0
        self.failure: UserError | None = None

    def dispatches(self, steps: Sequence[Step], most: Callable[[], int], singly: bool) -> Iterator[Dispatch]:
        """`most` is asked, just before each dispatch is made, how many steps it may have.

        `singly`, a resident table's rows are gathered by a program of their own, and then go as streamed ones do.
        """
        if self._table is None:
            yield from prefetched(steps, lambda step: self.dispatch([step]))
            return
        if singly:
            yield from (self.dispatch([step], singly) for step in steps)
            return
        for _, of_one_length in itertools.groupby(steps, lambda step: step.length):
            while taken := list(itertools.islice(of_one_length, min(most(), MOST_STEPS))):
                yield self.dispatch(taken)

    def dispatch(self, steps: Sequence[Step], singly: bool = False) -> Dispatch:
        length, rows = steps[0].length, np.array([step.segments for step in steps]).transpose(1, 2, 0)
        real = rows != NO_SEGMENT
        labels = np.where(real, self._labels[rows], _PADDING)
        # Padding repeats the real rows, so that a layer which cannot be told about it still sees only EEG.
        if (real[:, 0] != real[:, -1]).any():
            rows = np.take_along_axis(rows, np.arange(rows.shape[1])[:, None] % real.sum(1, keepdims=True).clip(1), 1)
        if self._table is None or singly:
            # Streamed rows are gathered on the device too, in a loop with room for two steps, which XLA cannot
            # simplify. It then compiles the model as it does for a resident table, and the bits are the same.
            own = self._own_rows(rows[..., 0], length)
            on_each_device = rows.shape[1] // self._placement.mesh.shape[ROW]
            places, room = np.indices(rows.shape, np.int32)[1] % on_each_device, 2
        else:
            own, places, room = None, self._table.places(rows), MOST_STEPS
        picks = np.zeros((*rows.shape[:2], 2, room), np.int32)
        picks[:, :, 0, : len(steps)], picks[:, :, 1, : len(steps)] = places, labels
        each, most = self._send_counts(tuple((real[:, 0] * np.arange(1, len(steps) + 1)).max(axis=1).tolist()))
        load = Load(own, self._send(picks, PER_ROW), each, self._class_weights)  # type: ignore[arg-type]
        shared = Shared(self._columns[length] if own is None else None, most)
        return Dispatch(steps, int(real[:, 0].sum()), (load, shared))

    def _own_rows(self, rows: np.ndarray, length: int) -> Inputs:
        if self._table is None:
            return self._placement.assemble_rows(rows, lambda theirs: self._read(theirs, length))
        return self._gather(self._columns[length], self._send(self._table.places(rows), PER_ROW))

    def _read(self, rows: np.ndarray, length: int) -> Inputs:
        try:
            return self.source.read(rows, length)
        except UserError as error:
            self.failure = self.failure or error
            return self.source.read(np.full_like(rows, NO_SEGMENT), length)

    def _send(self, array: np.ndarray, spec: P) -> jax.Array:
        return self._placement.assemble(array.shape, spec, array.__getitem__)


def _send_counts(placement: Placement, steps: tuple[int, ...]) -> tuple[jax.Array, jax.Array]:
    """Each slot's number of steps, and the largest."""
    each, most = np.array(steps, np.int32), np.array(max(steps), np.int32)
    return placement.assemble(each.shape, PER_FOLD, each.__getitem__), placement.assemble((), P(), most.__getitem__)
