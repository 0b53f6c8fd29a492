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

    @property
    def parameters(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.variables["params"]))


def examine(model: Classifier, lengths: Iterable[int], channels: int) -> Traits:
    """Refuses a network that cannot be trained on segments of each of these lengths."""
    traits, *others = (_examine(model, (length, channels)) for length in sorted(set(map(int, lengths))))
    if any(other.variables != traits.variables for other in others):
        raise UserError("This network's weights depend on the segment length, so data.length_factors must be just 1.")
    return traits


def _examine(model: Classifier, shape: tuple[int, int]) -> Traits:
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
    for output in outputs:
        _check_output(network.__name__, output, model.network.classes, shape[1])
    if not jax.tree.leaves(variables.get("params")):
        raise UserError(f"{network.__name__} has no parameters to train.")
    if empty := [path for path, leaf in jax.tree.leaves_with_path(variables) if not leaf.size]:
        name = jax.tree_util.keystr(empty[0], simple=True, separator="/")
        raise UserError(f"{network.__name__} has an empty array, {name}, which a checkpoint cannot hold. Leave it out.")
    return Traits(variables, flag_of(network) == "mode" and not flax_layers_on_batch)


def _check_output(name: str, output: Output, classes: int, channels: int) -> None:
    members = getattr(output.member_logits, "shape", ())[:1]
    for what, value, axes, wanted in (
        ("logits", output.logits, "batch x classes", (_ROWS, classes)),
        ("channel_weights", output.channel_weights, "batch x channels", (_ROWS, channels)),
        ("member_logits", output.member_logits, "members x batch x classes", (*members, _ROWS, classes)),
    ):
        if (value is not None or what == "logits") and getattr(value, "shape", None) != wanted:
            given = f"shape {value.shape}" if isinstance(value, jax.ShapeDtypeStruct) else f"a {type(value).__name__}"
            raise UserError(f"{name} must return {what} of shape {axes}, here {wanted}. It returned {given}.")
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
