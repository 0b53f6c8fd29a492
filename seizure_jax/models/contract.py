"""Trying a network on shapes alone, so that what is wrong with it is said before any training."""

import traceback
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

from seizure_jax.errors import UserError
from seizure_jax.models.classifier import Classifier, Variables
from seizure_jax.models.layers import Output
from seizure_jax.models.plain_flax import flag_of
from seizure_jax.ops.batch import Mode

_ROWS = 7  # unlike any likely number of classes, so that swapped axes show


class Traits(NamedTuple):
    """What training needs to know of a network."""

    variables: Variables  # their shapes
    divisible: bool  # whether parts of a batch can run apart, on several devices or in turn, with the same result
    time_steps: int  # of its output for a window; 0 if it gives one output for a segment

    @property
    def parameters(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.variables["params"]))


def examine(model: Classifier, lengths: Iterable[int], channels: int, window: int = 0) -> Traits:
    """Refuses a network that cannot be trained on inputs of each of these lengths.

    Under dense labelling, `window` is the length of the input's middle, which the output's time steps must divide.
    """
    lengths = sorted(set(map(int, lengths)))
    traits, *others = (_examine(model, (length, channels), window) for length in lengths)
    if 0 < window < lengths[0]:
        _check_context_is_left_out(model, (lengths[0], channels), window, traits.time_steps)
    if any(other.variables != traits.variables for other in others):
        raise UserError("This network's weights depend on the segment length, so data.length_factors must be just 1.")
    return traits


def _examine(model: Classifier, shape: tuple[int, int], window: int) -> Traits:
    network, flax_layers_on_batch = type(model.network), []
    signal = jax.ShapeDtypeStruct((_ROWS, *shape), jnp.float32)

    def note_layer(method: Callable, args: tuple, options: dict[str, Any], context: Any) -> Any:
        module = context.module
        if isinstance(module, nn.BatchNorm | nn.Dropout) or getattr(module, "dropout_rate", None):
            flax_layers_on_batch.append(type(module))  # they would not know that a batch is split
        return method(*args, **options)

    def run(x: jax.Array) -> tuple[Variables, Any, list[Output]]:
        key, features = jax.random.key(0), model.features(x)
        evaluated, variables = model.init_with_output(key, features, Mode(), method="classify")
        outputs: list[Any] = [evaluated]
        if not network.__module__.startswith("seizure_jax."):  # ours are tested, and some take seconds to trace
            rngs = {"dropout": key, "params": key}
            outputs.append(model.apply(variables, x, Mode()))
            outputs.append(model.apply(variables, x, Mode(True, jnp.ones(_ROWS)), rngs=rngs, mutable="batch_stats")[0])
        return dict(variables), features, outputs

    try:
        with nn.intercept_methods(note_layer):
            variables, features, outputs = jax.eval_shape(run, signal)
    except UserError:
        raise
    except Exception as error:
        raise UserError(
            f"{network.__name__} fails on a batch of shape {signal.shape}, which is batch x time x channel"
            f"{_place(error, network)}: {type(error).__name__}: {error}"
        ) from error
    if wrong := [leaf.shape for leaf in jax.tree.leaves(features) if leaf.shape[:1] != (_ROWS,)]:
        raise UserError(
            f"{network.__name__}.front_end must give arrays with a row per segment. For {_ROWS} it gave {wrong[0]}."
        )
    time_steps = _time_steps(network.__name__, outputs[0], window) if window else 0
    for output in outputs:
        _check_output(network.__name__, output, time_steps, model.network.classes, shape[1])
    if not jax.tree.leaves(variables.get("params")):
        raise UserError(f"{network.__name__} has no parameters to train.")
    if empty := [path for path, leaf in jax.tree.leaves_with_path(variables) if not leaf.size]:
        name = jax.tree_util.keystr(empty[0], simple=True, separator="/")
        raise UserError(f"{network.__name__} has an empty array, {name}, which a checkpoint cannot hold. Leave it out.")
    return Traits(variables, flag_of(network) == "mode" and not flax_layers_on_batch, time_steps)


def _time_steps(name: str, output: Output, window: int) -> int:
    shape: Any = getattr(output.logits, "shape", ())
    if len(shape) != 3 or not shape[1] or window % shape[1]:
        raise UserError(
            f"Under data.labelling=dense, {name} must return logits of shape batch x steps x classes, whose steps "
            f"divide the window's {window} samples evenly. For a batch of {_ROWS} it returned the shape {shape}."
        )
    return shape[1]


def _check_context_is_left_out(model: Classifier, shape: tuple[int, int], window: int, time_steps: int) -> None:
    """Steps that span the context too would get the wrong targets. Such steps double in number with the input."""
    twice_as_long = jax.ShapeDtypeStruct((1, 2 * shape[0], shape[1]), jnp.float32)
    try:
        output, _ = jax.eval_shape(lambda x: model.init_with_output(jax.random.key(0), x, Mode()), twice_as_long)
    except Exception:  # a network for one length alone cannot be judged so
        return
    if output.logits.shape[1] == 2 * time_steps:
        raise UserError(
            f"{type(model.network).__name__} gives {time_steps} steps for all {shape[0]} samples of its input, but "
            f"only the middle {window} have targets: the rest is data.context_seconds. Give it a field "
            "`context_samples`, and leave out that much of the output on each side."
        )


def _check_output(name: str, output: Output, time_steps: int, classes: int, channels: int) -> None:
    layout = "batch x classes"
    shape: tuple[int, ...] = (_ROWS, classes)
    if time_steps:
        layout, shape = "batch x steps x classes", (_ROWS, time_steps, classes)
    members = getattr(output.member_logits, "shape", ())[:1]
    for what, value, axes, wanted in (
        ("logits", output.logits, layout, shape),
        ("channel_weights", output.channel_weights, "batch x channels", (_ROWS, channels)),
        ("member_logits", output.member_logits, f"members x {layout}", (*members, *shape)),
    ):
        if (value is not None or what == "logits") and getattr(value, "shape", None) != wanted:
            given = f"shape {value.shape}" if isinstance(value, jax.ShapeDtypeStruct) else f"a {type(value).__name__}"
            hint = (
                " An output for each time step needs data.labelling=dense."
                if len(wanted) < getattr(value, "ndim", 0) and not time_steps
                else ""
            )
            raise UserError(f"{name} must return {what} of shape {axes}, here {wanted}. It returned {given}.{hint}")
    if not jnp.issubdtype(output.logits.dtype, jnp.floating):
        raise UserError(f"{name} must return logits as floats. It returned {output.logits.dtype}.")


def _place(error: Exception, network: type) -> str:
    """The last line of the network's own file that ran."""
    lines = [
        f", at line {line} of {frame.f_code.co_filename}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") == network.__module__
    ]
    return lines[-1] if lines else ""
