"""Reading a checkpoint in the layout of SeizureTransformer's authors. jobs/test_convert.py checks its logits."""

import re

import jax
import numpy as np
import pytest

from seizure_jax.errors import UserError
from seizure_jax.models.seizure_transformer import SeizureTransformer
from seizure_jax.runs.seizure_transformer_checkpoint import read_variables
from tests.support.seizure_transformer import REFERENCE, SMALL_SHAPES, SMALL_SIZES, checkpoint
from tests.support.torch_files import save

SMALL = SeizureTransformer(2, **SMALL_SIZES)


@pytest.fixture
def small_checkpoint():
    return checkpoint(SMALL_SHAPES)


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
