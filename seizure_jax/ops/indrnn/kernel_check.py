"""The TPU kernel has been compiled and interpreted, but never run on a chip. So there it first proves itself."""

import functools
import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from seizure_jax.ops.batch import Mode
from seizure_jax.ops.indrnn.folded import folded_block
from seizure_jax.ops.indrnn.kernel import MOST_STEPS, kernel_sweep
from seizure_jax.ops.indrnn.plain import Block, Signal, plain_block
from seizure_jax.ops.indrnn.recurrence import indrnn_scan

log = logging.getLogger(__name__)
_LENGTH = 2 * MOST_STEPS + 3  # several pieces, a part of one, and an unpaired last step
# Rounding may tip a ReLU or a pooled pair the other way, which moves a gradient by far more than rounding.
_TOLERANCE = 0.02


def kernel_is_sound(x: Signal, block: Block) -> bool:
    """Whether it equals the scan on this host's TPU, for a block of these shapes. If not, this warns, once for each.

    With no TPU here, the kernel is only being compiled, and there is nothing to check.
    """
    if (chip := local_chip()) is None:
        return True
    weights, wiring = jax.tree.flatten(block)
    return _passes(chip, x.shape[1:], wiring, tuple(weight.shape for weight in weights))


def local_chip() -> jax.Device | None:
    try:
        return jax.local_devices(backend="tpu")[0]
    except RuntimeError:
        return None


@functools.cache
def _passes(chip: jax.Device, step_shape: tuple[int, ...], wiring: Any, shapes: tuple[tuple[int, ...], ...]) -> bool:
    random = np.random.default_rng(0)
    x, *weights = (random.uniform(-1, 1, shape).astype(np.float32) for shape in ((_LENGTH, *step_shape), *shapes))
    try:
        # The caller is being traced, perhaps under a mesh. Both belong to its thread.
        with ThreadPoolExecutor(1) as thread:
            error = thread.submit(_relative_error, chip, x, wiring.unflatten(weights)).result()
    except Exception as failure:  # whatever the compiler or the chip objects to, the other form still works
        fault = f"failed ({type(failure).__name__}: {str(failure)[:300]})"
    else:
        if error <= _TOLERANCE:
            return True
        fault = f"differs from the plain scan by {error:.0%}"
    log.warning("On this %s the IndRNN kernel %s. The slower parallel form takes its place.", chip.device_kind, fault)
    return False


def _relative_error(chip: jax.Device, x: np.ndarray, block: Block) -> float:
    """The largest among the values and all gradients, or NaN."""

    def results(form: Any, x: Signal, block: Block) -> list[jax.Array]:
        y, pull_back = jax.vjp(lambda x, block: form(x, block, Mode(train=True))[0], x, block)
        return jax.tree.leaves((y, pull_back(jax.random.normal(jax.random.key(0), y.shape))))

    forms = functools.partial(folded_block, sweep=kernel_sweep), functools.partial(plain_block, recurrence=indrnn_scan)
    arguments = jax.device_put((x, block), chip)
    with jax.default_matmul_precision("highest"):
        kernel, plain = (jax.device_get(jax.jit(functools.partial(results, form))(*arguments)) for form in forms)
    errors = [np.linalg.norm(a - b) / (np.linalg.norm(b) + 1e-3) for a, b in zip(kernel, plain, strict=True)]
    return float(np.max(errors))
