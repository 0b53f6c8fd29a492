"""One fold's step, compiled for all folds: `shard_map` across the devices, and `vmap` or a loop within each."""

import math
from collections.abc import Callable
from typing import Any

import jax
import optax
from jax import lax

from seizure_jax.parallel import memory
from seizure_jax.parallel.interrupts import stop_if_interrupted
from seizure_jax.parallel.mesh import BY_FOLD, BY_FOLD_AND_ROW, FoldMesh


class MappedStep:
    """`step(state, batch)` for all folds. A fold whose batch is all padding sits the step out.

    Args:
        updates_state: If so, the step returns the next state, and the one given is donated. If not, it returns arrays
            with a row for each row of the batch.
        vmap_folds: How many folds a device runs at once. With 0, an accelerator runs as many as fit its memory. A CPU
            runs one, because one already fills its cache.
        reserved_bytes: Of each device's memory, for data that stay there.
    """

    def __init__(
        self, step: Callable, mesh: FoldMesh, updates_state: bool, vmap_folds: int = 0, reserved_bytes: int = 0
    ) -> None:
        self._step = jax.jit(step)  # so that it is traced once, for its shapes and for itself
        self._mesh, self._updates_state = mesh, updates_state
        self._vmap_folds, self._reserved_bytes = vmap_folds, reserved_bytes
        self._compiled: dict[tuple, jax.stages.Compiled] = {}
        self._previous_step: Any = None
        self.folds_at_once = 1

    def __call__(self, state: Any, batch: Any) -> Any:
        """Returns when the step before has ended, so the host prepares the next batch while the devices work."""
        compiled = self.compile(state, batch)
        stop_if_interrupted()
        result, this_step = compiled(state, batch)
        jax.block_until_ready(self._previous_step)
        self._previous_step = this_step
        return result

    def compile(self, state: Any, batch: Any) -> jax.stages.Compiled:
        """Once for each shape of batch. The arguments may be shapes alone, on devices that are not here."""
        shapes = tuple(leaf.shape for leaf in jax.tree.leaves(batch))
        if shapes not in self._compiled:
            self.folds_at_once = self._evened_out(self._vmap_folds or 1)
            compiled = self.jitted(self.folds_at_once).lower(state, batch).compile()
            if self._mesh.on_cpu:
                memory.require_host_memory(compiled, self._mesh)
            elif not self._vmap_folds:
                self.folds_at_once = self._evened_out(memory.folds_that_fit(compiled, self._mesh, self._reserved_bytes))
                if self.folds_at_once > 1:
                    compiled = self.jitted(self.folds_at_once).lower(state, batch).compile()
            self._compiled[shapes] = compiled
        return self._compiled[shapes]

    def jitted(self, folds_at_once: int) -> jax.stages.Wrapped:
        """It returns the step's result, and a small array to wait on: the state itself is donated to the next step."""

        def on_one_device(states: Any, batches: Any) -> Any:
            vmapped = folds_at_once if folds_at_once > 1 else None  # `lax.map` vmaps so many folds, and loops
            results = lax.map(lambda fold: self._one_fold(*fold), (states, batches), batch_size=vmapped)
            return results, batches.mask > 0  # the second is only something to wait on

        on_all_devices = jax.shard_map(
            on_one_device,
            mesh=self._mesh.grid,
            in_specs=(BY_FOLD, BY_FOLD_AND_ROW),
            out_specs=(BY_FOLD if self._updates_state else BY_FOLD_AND_ROW, BY_FOLD_AND_ROW),
            check_vma=False,
        )
        return jax.jit(on_all_devices, donate_argnums=0 if self._updates_state else ())

    def _one_fold(self, state: Any, batch: Any) -> Any:
        def sit_out(state: Any, batch: Any) -> Any:
            return state if self._updates_state else optax.tree.zeros_like(self._step.eval_shape(state, batch))

        examples = batch.mask.sum()
        if self._mesh.row_axis:
            examples = lax.psum(examples, self._mesh.row_axis)
        return lax.cond(examples > 0, self._step, sit_out, state, batch)

    def _evened_out(self, most: int) -> int:
        """A device's folds take as few turns as `most` allows, all about as large: with room for 22 of 23, 12."""
        turns = math.ceil(self._mesh.folds_per_device / most)
        return math.ceil(self._mesh.folds_per_device / turns)
