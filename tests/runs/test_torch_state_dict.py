"""Reading the files of `torch.save` without PyTorch."""

import importlib.util
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from seizure_jax.errors import UserError
from seizure_jax.runs.torch_state_dict import read_state_dict
from tests.support.torch_files import STORAGES, call, plain, save, state_dict, tensor, write_archive

TWELVE = np.arange(12, dtype=np.float32)
# In a process of its own, so that PyTorch never shares one with JAX.
SAVE_WITH_TORCH = """
import sys, numpy, torch
model = torch.nn.Sequential(torch.nn.Conv1d(3, 4, 5), torch.nn.BatchNorm1d(4), torch.nn.TransformerEncoderLayer(4, 2))
state = model.state_dict()
state.update(view=state["0.weight"][1:, :, ::2].transpose(0, 2), half=torch.rand(3).half(), empty=torch.zeros(0, 2))
torch.save(state, sys.argv[1] + "/state.pth")
torch.save(model, sys.argv[1] + "/whole_model.pth")
numpy.savez(sys.argv[1] + "/expected.npz", **{name: value.numpy() for name, value in state.items()})
"""


def assert_same(arrays, expected):
    assert list(arrays) == list(expected)
    for name, array in arrays.items():
        np.testing.assert_array_equal(array, expected[name], strict=True)


def assert_refused(path, cause):
    with pytest.raises(UserError, match=cause) as refusal:
        read_state_dict(path)
    assert str(path) in str(refusal.value)


def test_names_types_and_shapes_come_back(tmp_path):
    arrays = {dtype: TWELVE.astype(dtype).reshape(2, 3, 2) for dtype in STORAGES} | {"scalar": np.array(7)}
    assert_same(read_state_dict(save(tmp_path / "model.pth", arrays)), arrays)


@pytest.mark.parametrize("byteorder", ["little", None], ids=["marked", "older and unmarked"])
def test_views_of_one_storage(tmp_path, byteorder):
    views = state_dict({"transposed": tensor("0", (4, 3), (1, 4)), "odd": tensor("0", (5,), (2,), offset=3)})
    arrays = read_state_dict(write_archive(tmp_path / "model.pth", views, {"0": TWELVE}, byteorder))
    assert_same(arrays, {"transposed": TWELVE.reshape(3, 4).T, "odd": TWELVE[3::2]})


def test_a_pickle_that_names_anything_else_is_refused_and_not_run(tmp_path):
    opcodes = state_dict({"weight": call("os", "mkdir", plain(str(tmp_path / "made")))})
    assert_refused(write_archive(tmp_path / "model.pth", opcodes, {}), "its pickle names 'os.mkdir'")
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("opcodes", "cause"),
    [
        (plain([1, 2]), "something other than a dict"),
        (state_dict({"epoch": plain(3)}), "'epoch' is not a named tensor"),
        (state_dict({"w": tensor("1", (12,), (1,))}), "lacks model/data/1, which has the values of w"),
        (state_dict({"w": tensor("0", (12,), (1,), offset=1)}), "w needs 13 values, and its storage has 12"),
        (state_dict({"w": tensor("0", (12,), (-1,))}), "w has an impossible"),
        (state_dict({"w": tensor("0", (3, 4), (1,))}), "w has an impossible"),
        (state_dict({"w": tensor("0", (12,), (1,), storage="BFloat16Storage")}), "names 'torch.BFloat16Storage'"),
        (b"\xff", "invalid load key"),
    ],
    ids=["list", "number", "no storage", "short storage", "negative stride", "few strides", "bfloat16", "no pickle"],
)
def test_wrong_contents_are_named(tmp_path, opcodes, cause):
    assert_refused(write_archive(tmp_path / "model.pth", opcodes, {"0": TWELVE}), cause)


def test_wrong_files_are_named(tmp_path):
    path = tmp_path / "model.pth"
    assert_refused(path, "No such file")
    whole = save(path, {"w": TWELVE}).read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    assert_refused(path, "not a whole zip")
    path.write_bytes(whole.replace(TWELVE.tobytes(), TWELVE[::-1].tobytes()))
    assert_refused(path, "Bad CRC")
    assert_refused(write_archive(path, state_dict({}), {}, byteorder="big"), "not little-endian")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("notes.txt", "")
    assert_refused(path, "one folder with a data.pkl")


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="needs PyTorch")
def test_files_that_pytorch_wrote(tmp_path):
    subprocess.run([sys.executable, "-c", SAVE_WITH_TORCH, tmp_path], check=True)
    with np.load(tmp_path / "expected.npz") as expected:
        assert_same(read_state_dict(tmp_path / "state.pth"), expected)
    assert_refused(tmp_path / "whole_model.pth", "names 'torch.nn.modules.container.Sequential'")
