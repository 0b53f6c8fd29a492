"""Turning the checkpoint of SeizureTransformer's authors into our network's variables."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from seizure_jax.errors import UserError, name_some
from seizure_jax.models.classifier import Variables
from seizure_jax.models.seizure_transformer import SeizureTransformer
from seizure_jax.ops.batch import Mode
from seizure_jax.runs.torch_state_dict import read_state_dict

# Our name for each layer and array, and its name in the checkpoint.
_NUMBERED_LAYERS = {
    "encoder": "encoder.convs",
    "residual": "res_cnn_stack.members",
    "transformer": "transformer_encoder.layers",
    "decoder": "decoder_d.convs",
}
_OTHER_NAMES = {
    "head": "conv_d",
    "norm_1": "norm1",
    "norm_2": "norm2",
    "conv_1": "conv1",
    "conv_2": "conv2",
    "attention": "self_attn",
    "query_key_value": "in_proj",
    "output": "out_proj",
    "attention_norm": "norm1",
    "expand": "linear1",
    "contract": "linear2",
    "feedforward_norm": "norm2",
    "kernel": "weight",
    "scale": "weight",
    "bias": "bias",
    "shift": "bias",
    "mean": "running_mean",
    "variance": "running_var",
}


def read_variables(path: Path, network: SeizureTransformer, channels: int) -> Variables:
    """The `params` and `batch_stats` of `network`. The challenge's checkpoint fits the defaults, with 19 channels."""
    arrays = {name: array for name, array in read_state_dict(path).items() if not _is_unused(name)}
    window = jnp.zeros((1, 2 ** len(network.widths), channels))
    wanted = flatten_dict(jax.eval_shape(lambda: network.init(jax.random.key(0), window, Mode())))
    names = {key: _name_in_checkpoint(key) for key in wanted}

    missing = [name for name in names.values() if name not in arrays]
    unknown = [name for name in arrays if name not in names.values()]
    if missing or unknown:
        message = f"{path} is not a checkpoint of this SeizureTransformer."
        if missing:
            message += f" It lacks {name_some(missing, 5)}."
        if unknown:
            message += f" The network has no place for {name_some(unknown, 5)}."
        raise UserError(message)

    variables = {}
    for key, name in names.items():
        # PyTorch's kernels are outputs x inputs x taps, or outputs x inputs. Ours have the same axes in reverse.
        array, shape = arrays[name], wanted[key].shape[::-1]
        if array.shape != shape:
            raise UserError(
                f"In {path}, {name} has the shape {array.shape}. This network, on {channels} channels, needs {shape}."
            )
        variables[key] = np.array(array.T, np.float32, order="C")
        if not np.isfinite(variables[key]).all():
            raise UserError(f"In {path}, {name} holds values that are not finite.")
    return unflatten_dict(variables)


def _is_unused(name: str) -> bool:
    """A ninth transformer layer that never runs, batch norm's step counters, and the fixed table of positions."""
    return (
        name.startswith("transformer_encoder_layer.")
        or name.endswith(".num_batches_tracked")
        or name == "position_encoding.pe"
    )


def _name_in_checkpoint(key: tuple[str, ...]) -> str:
    """For instance, res_cnn_stack.members.0.conv1.weight for (params, residual_0, conv_1, kernel)."""
    parts = []
    for part in key[1:]:
        layer, _, number = part.rpartition("_")
        parts.append(f"{_NUMBERED_LAYERS[layer]}.{number}" if layer in _NUMBERED_LAYERS else _OTHER_NAMES[part])
    return ".".join(parts).replace("in_proj.", "in_proj_")  # in PyTorch, this projection is not a layer of its own
