"""Running a network that was written as plain Flax: with a `train` flag, and with Flax's own batch norm."""

import inspect
from collections.abc import Callable
from typing import Any

import flax.linen as nn

from seizure_jax.errors import UserError
from seizure_jax.models.layers import Output
from seizure_jax.ops.batch import Mode


def flag_of(network: type[nn.Module]) -> str:
    """The name of the network's second argument: `mode` for a Mode, or `train` for a bool."""
    signature = inspect.signature(network.__call__)
    for flag in ("mode", "train"):
        try:
            signature.bind("self", "x", **{flag: None})
        except TypeError:
            continue
        if flag in signature.parameters:
            return flag
    raise UserError(
        f"{network.__name__}.__call__ must take (self, x, train) or (self, x, mode), and any other argument "
        f"needs a default. It takes ({', '.join(signature.parameters)})."
    )


def call(network: nn.Module, inputs: Any, mode: Mode) -> Output:
    def fit_batch_norm(method: Callable, args: tuple, options: dict[str, Any], context: Any) -> Any:
        if isinstance(context.module, nn.BatchNorm) and context.method_name == "__call__" and mode.train:
            # Like ours, it records this batch's moments alone. The trainer averages them once the weights are still.
            object.__setattr__(context.module, "momentum", 0.0)
            x = args[0] if args else options["x"]
            # If the batch does not come first, padding counts. It is made of copies of the real rows for that reason.
            if mode.mask is not None and len(x) == len(mode.mask):
                real = (mode.mask > 0).reshape(-1, *[1] * (x.ndim - 1))
                options = options | {"mask": real if options.get("mask") is None else real & (options["mask"] > 0)}
        return method(*args, **options)

    flag = flag_of(type(network))
    with nn.intercept_methods(fit_batch_norm):
        output = network(inputs, **{flag: mode if flag == "mode" else mode.train})
    return output if isinstance(output, Output) else Output(output)
