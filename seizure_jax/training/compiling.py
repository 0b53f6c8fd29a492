"""Compiling the train step so that it fits the devices' memory."""

import contextlib
from collections.abc import Iterator

import jax
import psutil

from seizure_jax.errors import UserError
from seizure_jax.models.classifier import Classifier
from seizure_jax.training.placement import ROW, Placement
from seizure_jax.training.recipe import Recipe
from seizure_jax.training.step import Batch, FoldState, Learner

MEMORY_ADVICE = (
    "Lower train.batch_size or data.segment_seconds, or pass --config.devices.vmap_folds=1; "
    "on a CPU, lower devices.count."
)
_ACCELERATOR_MEMORY_SHARE = 0.7
_BATCHES_IN_FLIGHT = 4  # because of prefetching


def place_learner(model: Classifier, recipe: Recipe, placement: Placement, microbatch: int) -> Learner:
    """Microbatches serve a CPU's cache, and would only starve an accelerator."""
    return Learner(model, recipe, placement.row_axis, microbatch if placement.on_cpu else 0)


def compile_step(
    learner: Learner, placement: Placement, state: FoldState, batch: Batch, vmap_folds: int
) -> tuple[jax.stages.Compiled, Placement]:
    """`vmap_folds` run at once on each device. With 0, that is as many as an accelerator's memory holds.

    On a CPU it is one: there the memory that counts is the cache, and one fold fills it.
    """
    placement = placement.with_vmap(vmap_folds)
    compiled = placement.map(learner.train_step, updates=True).lower(state, batch).compile()
    needs, devices = compiled.memory_analysis(), placement.mesh.local_devices
    if needs is not None and placement.on_cpu:
        # The system would kill the process without a word, so this has to be found out beforehand.
        needed = min(len(devices), placement.folds * placement.mesh.shape[ROW]) * needs.temp_size_in_bytes
        if needed > (present := psutil.virtual_memory().total):
            raise UserError(
                f"A step needs {needed / 1e9:.1f} GB, and this machine has {present / 1e9:.1f}. {MEMORY_ADVICE}"
            )
    elif needs is not None and not vmap_folds:
        limit = (devices[0].memory_stats() or {}).get("bytes_limit", 0)
        fitting = folds_that_fit(limit, needs.argument_size_in_bytes, needs.temp_size_in_bytes)
        if placement.with_vmap(fitting).vmapped > 1:
            return compile_step(learner, placement, state, batch, fitting)
    return compiled, placement


def folds_that_fit(memory_bytes: int, argument_bytes: int, bytes_per_fold: int) -> int:
    free = _ACCELERATOR_MEMORY_SHARE * memory_bytes - _BATCHES_IN_FLIGHT * argument_bytes
    return max(1, int(free // max(1, bytes_per_fold)))


@contextlib.contextmanager
def memory_advice() -> Iterator[None]:
    try:
        yield
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error):
            raise UserError(f"Ran out of memory. {MEMORY_ADVICE}") from None
        raise
