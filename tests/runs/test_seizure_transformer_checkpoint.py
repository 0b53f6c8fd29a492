"""Checkpoints in the layout of SeizureTransformer's authors.

seizure_transformer.json has the names and shapes in their checkpoint, and some of the logits that their network
gives for the made-up weights and window below.
"""

import json
import re
from pathlib import Path

import jax
import numpy as np
import pytest

from seizure_jax.errors import UserError
from seizure_jax.models.seizure_transformer import SeizureTransformer
from seizure_jax.ops.batch import Mode
from seizure_jax.runs.seizure_transformer_checkpoint import read_variables
from tests.support.torch_files import save

REFERENCE = json.loads(Path(__file__).with_name("seizure_transformer.json").read_text())
SMALL = SeizureTransformer(2, widths=(2, 4, 8, 16, 32), feedforward_width=128)


def made_up_weights(shapes):
    """Each array is uniform noise, seeded by its place in the list."""
    weights = {}
    for seed, (name, shape) in enumerate(shapes.items()):
        centre, reach = 0, 0.2
        if len(shape) > 1:
            reach = np.sqrt(3 / np.prod(shape[1:]))  # a variance of one over the number of inputs
        elif name.rpartition(".")[2] in ("weight", "running_var"):
            centre = 1
        weights[name] = np.random.RandomState(seed).uniform(centre - reach, centre + reach, shape).astype(np.float32)
    return weights


def checkpoint(shapes):
    """The weights, with the step counters and the table of positions that come with them."""
    arrays = made_up_weights(shapes)
    for name, shape in REFERENCE["also_in_a_checkpoint"].items():
        arrays[name] = np.ones(shape, np.float32 if shape else np.int64)
    return arrays


@pytest.fixture
def small_checkpoint():
    """The authors' arrays at a sixteenth of their widths. Taps and channels are fewer than 32, and stay."""
    shapes = {}
    for name, shape in REFERENCE["shapes"].items():
        shapes[name] = [size // 16 if size >= 32 else size for size in shape]
    return checkpoint(shapes)


@pytest.mark.slow
def test_the_logits_are_those_of_the_authors_network(tmp_path):
    network = SeizureTransformer(2)
    variables = read_variables(save(tmp_path / "model.pth", checkpoint(REFERENCE["shapes"])), network, 19)
    window = np.random.RandomState(1000).standard_normal((19, 15360)).astype(np.float32).T
    logits = np.asarray(
        jax.jit(lambda variables, x: network.apply(variables, x, Mode()).logits)(variables, window[None])
    )
    np.testing.assert_allclose(logits[0, REFERENCE["samples"], 1], REFERENCE["logits"], rtol=0, atol=1e-3)


def test_each_array_that_is_used_arrives_once(tmp_path, small_checkpoint):
    variables = read_variables(save(tmp_path / "model.pth", small_checkpoint), SMALL, 19)
    used = [name for name in REFERENCE["shapes"] if not name.startswith("transformer_encoder_layer.")]
    arrived = sorted(array.T.tobytes() for array in jax.tree.leaves(variables))
    assert arrived == sorted(small_checkpoint[name].tobytes() for name in used)
    np.testing.assert_array_equal(
        variables["batch_stats"]["residual_6"]["norm_2"]["variance"],
        small_checkpoint["res_cnn_stack.members.6.norm2.running_var"],
    )


@pytest.mark.parametrize(
    ("name", "array", "cause"),
    [
        ("conv_d.bias", None, "It lacks conv_d.bias."),
        ("conv_e.bias", np.zeros(1), "no place for conv_e.bias."),
        ("encoder.convs.0.weight", np.zeros((2, 18, 11)), "(2, 18, 11). This network, on 19 channels, needs (2, 19,"),
        ("conv_d.bias", np.array([np.nan]), "conv_d.bias holds values that are not finite"),
    ],
    ids=["missing", "unknown", "shape", "nan"],
)
def test_a_checkpoint_that_does_not_fit_is_refused(tmp_path, small_checkpoint, name, array, cause):
    small_checkpoint[name] = array
    if array is None:
        del small_checkpoint[name]
    path = save(tmp_path / "model.pth", small_checkpoint)
    with pytest.raises(UserError, match=re.escape(cause)) as refusal:
        read_variables(path, SMALL, 19)
    assert str(path) in str(refusal.value)
