"""The devices' memory budget: what fits, and what to advise when it does not."""

import contextlib
import math
from collections.abc import Iterator

import jax
import psutil

from seizure_jax.errors import UserError
from seizure_jax.parallel.mesh import FoldMesh
from seizure_jax.tpu.topologies import chip_of

_ADVICE = (
    "Lower train.batch_size, data.segment_seconds or data.memory_gb, or pass --config.devices.vmap_folds=1; "
    "on a CPU, lower devices.count."
)
_STEP_SHARE, _DATA_SHARE = 0.7, 0.25  # of an accelerator's memory
_BATCHES_IN_FLIGHT = 4  # because of prefetching


def device_bytes(mesh: FoldMesh) -> int:
    """The memory of each accelerator. For a TPU that is only compiled for, its published size."""
    device = mesh.grid.devices.flat[0] if jax.process_count() == 1 else mesh.grid.local_devices[0]
    try:
        return (device.memory_stats() or {}).get("bytes_limit", 0)
    except jax.errors.JaxRuntimeError:
        chip = chip_of(device)
        return chip.memory_bytes if chip else 0


def data_budget_bytes(mesh: FoldMesh) -> float:
    """How much data may stay on each device. A CPU's devices share the host's one copy."""
    return math.inf if mesh.on_cpu else _DATA_SHARE * device_bytes(mesh)


def folds_that_fit(one_at_a_time: jax.stages.Compiled, mesh: FoldMesh, reserved_bytes: int) -> int:
    """How many folds an accelerator can run at once, from what a step needs when it runs them one at a time."""
    needs = one_at_a_time.memory_analysis()
    if needs is None:
        return 1
    free = _STEP_SHARE * (device_bytes(mesh) - reserved_bytes) - _BATCHES_IN_FLIGHT * needs.argument_size_in_bytes
    return max(1, int(free // max(1, needs.temp_size_in_bytes)))


def require_host_memory(step: jax.stages.Compiled, mesh: FoldMesh) -> None:
    """The system would kill a process that needs too much without a word, so this has to be found out beforehand."""
    needs = step.memory_analysis()
    busy_devices = min(len(mesh.grid.local_devices), mesh.folds * mesh.devices_per_fold)
    needed, present = busy_devices * needs.temp_size_in_bytes if needs else 0, psutil.virtual_memory().total
    if needed > present:
        raise UserError(f"A step needs {needed / 1e9:.1f} GB, and this machine has {present / 1e9:.1f}. {_ADVICE}")


@contextlib.contextmanager
def memory_advice() -> Iterator[None]:
    """Turns running out of memory into a message that says what to lower."""
    try:
        yield
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error):
            raise UserError(f"Ran out of memory. {_ADVICE}") from None
        raise
