"""Compiling the train step so that it fits the devices' memory."""

import contextlib
import math
from collections.abc import Callable, Iterator

import jax
import psutil

from seizure_jax.errors import UserError
from seizure_jax.models.classifier import Classifier, has_precision
from seizure_jax.parallel.mesh import ROW, Placement
from seizure_jax.training.recipe import Recipe
from seizure_jax.training.step import Batch, FoldState, Learner

MEMORY_ADVICE = (
    "Lower train.batch_size, data.segment_seconds or data.memory_gb, or pass --config.devices.vmap_folds=1; "
    "on a CPU, lower devices.count."
)
_ACCELERATOR_MEMORY_SHARE = 0.7
_TABLE_MEMORY_SHARE = 0.25
_BATCHES_IN_FLIGHT = 4  # because of prefetching


def place_learner(model: Classifier, recipe: Recipe, placement: Placement, microbatch: int) -> Learner:
    """Microbatches serve a CPU's cache, and would only starve an accelerator."""
    return Learner(model, recipe, placement.row_axis, microbatch if placement.on_cpu else 0)


def check_precision(precision: str, device: jax.Device) -> None:
    if not has_precision(device, precision):
        raise UserError(
            f"train.precision={precision} needs a GPU of the Ampere generation or later, and this is a "
            f"{device.device_kind}. Pass --config.train.precision=float32."
        )


def table_room(placement: Placement) -> float:
    """The bytes of data that may stay on each device. A CPU's devices share the host's one copy."""
    return math.inf if placement.on_cpu else _TABLE_MEMORY_SHARE * _device_memory(placement)


def compile_step(
    learner: Learner, placement: Placement, state: FoldState, batch: Batch, vmap_folds: int, memory_bytes: int = 0
) -> tuple[jax.stages.Compiled, Placement]:
    """One step alone, to time or to plan. `state` and `batch` may be shapes, sharded over devices that are not here."""
    return compile_fitting(
        lambda each: each.map(learner.train_step, updates=True).lower(state, batch), placement, vmap_folds, memory_bytes
    )


def compile_fitting(
    lower: Callable[[Placement], jax.stages.Lowered],
    placement: Placement,
    vmap_folds: int,
    memory_bytes: int = 0,
    resident_bytes: int = 0,
) -> tuple[jax.stages.Compiled, Placement]:
    """`vmap_folds` run at once on each device. With 0, that is as many as an accelerator's memory holds.

    On a CPU it is one: there the memory that counts is the cache, and one fold fills it.

    Args:
        memory_bytes: Of each device. With 0, they are asked.
        resident_bytes: Of that, what the data take.
    """
    placement = placement.with_vmap(vmap_folds)
    compiled = lower(placement).compile()
    needs = compiled.memory_analysis()
    if needs is not None and placement.on_cpu:
        # The system would kill the process without a word, so this has to be found out beforehand.
        busy = min(len(placement.mesh.local_devices), placement.folds * placement.mesh.shape[ROW])
        if (needed := busy * needs.temp_size_in_bytes) > (present := psutil.virtual_memory().total):
            raise UserError(
                f"A step needs {needed / 1e9:.1f} GB, and this machine has {present / 1e9:.1f}. {MEMORY_ADVICE}"
            )
    elif needs is not None and not vmap_folds:
        free = (memory_bytes or _device_memory(placement)) - resident_bytes
        fitting = folds_that_fit(free, max(0, needs.argument_size_in_bytes - resident_bytes), needs.temp_size_in_bytes)
        if placement.with_vmap(fitting).vmapped > 1:
            return compile_fitting(lower, placement, fitting)
    return compiled, placement


def _device_memory(placement: Placement) -> int:
    return (placement.mesh.local_devices[0].memory_stats() or {}).get("bytes_limit", 0)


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
