"""The forms of an IndRNN block, by the names that `model.recurrence` takes. All have the same values and gradients."""

import functools
import importlib.util
from collections.abc import Callable

from seizure_jax.ops.batch import Mode
from seizure_jax.ops.indrnn.folded import folded_block
from seizure_jax.ops.indrnn.plain import Block, BlockResult, Signal, plain_block
from seizure_jax.ops.indrnn.recurrence import indrnn_scan
from seizure_jax.ops.indrnn.time_blocked import time_blocked_block
from seizure_jax.ops.indrnn.time_parallel import time_parallel_block
from seizure_jax.ops.platforms import by_platform, mesh_platform

Form = Callable[[Signal, Block, Mode], BlockResult]
_scan = functools.partial(plain_block, recurrence=indrnn_scan)


def _kernel(x: Signal, block: Block, mode: Mode, interpret: bool = False) -> BlockResult:
    # Pallas is slow to import, and most processes never need it.
    from seizure_jax.ops.indrnn.kernel import kernel_sweep
    from seizure_jax.ops.indrnn.kernel_check import kernel_is_sound

    if not interpret and not kernel_is_sound(x, block):
        return time_parallel_block(x, block, mode)
    return folded_block(x, block, mode, functools.partial(kernel_sweep, interpret=interpret))


def _kernel_on_tpus(x: Signal, block: Block, mode: Mode, **forms: Callable[..., BlockResult]) -> BlockResult:
    # With no mesh every platform's form is traced. A process that has no TPU compiler can do without the kernel's.
    if mesh_platform() or importlib.util.find_spec("libtpu"):
        forms["tpu"] = _kernel
    return by_platform(x, block, **{name: functools.partial(form, mode=mode) for name, form in forms.items()})


FORMS: dict[str, Form] = {
    "auto": functools.partial(_kernel_on_tpus, cpu=time_blocked_block, default=time_parallel_block),
    "blocked": time_blocked_block,
    "kernel": functools.partial(_kernel_on_tpus, default=functools.partial(_kernel, interpret=True)),
    "parallel": time_parallel_block,
    "scan": _scan,
}
