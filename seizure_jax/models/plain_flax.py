"""Running a network that was written as plain Flax: with a `train` flag, and with Flax's own layers."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax.numpy as jnp

from seizure_jax.errors import UserError
from seizure_jax.models.layers import Output
from seizure_jax.ops.batch import Mode
from seizure_jax.ops.convolution import convolve_like_lax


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
    flag = flag_of(type(network))
    with nn.intercept_methods(functools.partial(_tell_layer, mode)), nn.intercept_methods(_convolve_by_matmul):
        output = network(inputs, **{flag: mode if flag == "mode" else mode.train})
    return output if isinstance(output, Output) else Output(output)


def _convolve_by_matmul(method: Callable, args: tuple, options: dict[str, Any], context: Any) -> Any:
    """Steps run in a loop, where XLA's own convolution is slow on a CPU."""
    if isinstance(context.module, nn.Conv) and context.module.conv_general_dilated is None:
        object.__setattr__(context.module, "conv_general_dilated", convolve_like_lax)
    return method(*args, **options)


def _tell_layer(mode: Mode, method: Callable, args: tuple, options: dict[str, Any], context: Any) -> Any:
    """Tells a layer what a bare `train` flag cannot: which rows are padding, and whether it is frozen.

    A layer whose input does not have the batch first counts the padding, which is copies of real rows for that reason.
    """
    layer = context.module
    if context.method_name not in ("__call__", "moments") or not mode.train:
        return method(*args, **options)
    x: Any = args[0] if args else options.get("x")
    mask = mode.mask if mode.mask is not None and getattr(x, "shape", ())[:1] == mode.mask.shape else None
    rests = (
        bool(mode.resting) and layer.scope is not None and any(layer.path[: len(path)] == path for path in mode.resting)
    )
    if isinstance(layer, nn.BatchNorm) and rests:
        object.__setattr__(layer, "use_running_average", None)
        args, options = (x,), {"use_running_average": True}
    elif isinstance(layer, nn.BatchNorm):
        # Like ours, it records this batch's moments alone. The trainer averages them once the weights are still.
        object.__setattr__(layer, "momentum", 0.0)
        if mask is not None:
            real = (mask > 0).reshape(-1, *[1] * (jnp.ndim(x) - 1))
            options = options | {"mask": real if options.get("mask") is None else real & (options["mask"] > 0)}
    elif type(layer).__module__.startswith("seizure_jax.") and (rests or mask is not None):
        told = dataclasses.replace(mode, train=not rests, mask=mask)
        args = tuple(told if _is_training(value, rests) else value for value in args)
        if any(_is_training(options.get(key), rests) for key in ("train", "mode")):
            options = {key: value for key, value in options.items() if key != "train"} | {"mode": told}
    return method(*args, **options)


def _is_training(value: Any, or_mode: bool) -> bool:
    return value is True or (or_mode and isinstance(value, Mode))
