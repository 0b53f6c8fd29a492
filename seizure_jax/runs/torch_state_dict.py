"""Reading a state dict that `torch.save` wrote, without PyTorch and without executing anything in the file.

The file is a zip of one folder. There, `data.pkl` is a pickle of the dict, in which each tensor is a view of a
storage, and `data/KEY` has the bytes of each storage. A pickle can name any function to be called, so this reader
knows only the few names that a dict of tensors needs, and imports none of them.
"""

import collections
import io
import pickle
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seizure_jax.errors import UserError

_PICKLE = "/data.pkl"
_DTYPES = {
    "torch.HalfStorage": "float16",
    "torch.FloatStorage": "float32",
    "torch.DoubleStorage": "float64",
    "torch.LongStorage": "int64",
}


class _Storage(NamedTuple):
    dtype: str
    key: str


class _Tensor(NamedTuple):
    """Where a tensor lies in its storage. The offset and the strides count elements."""

    storage: _Storage
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]


class _Unpickler(pickle.Unpickler):
    """Gives a `_Tensor` in place of each tensor."""

    def find_class(self, module: str, name: str) -> Any:
        full_name = f"{module}.{name}"
        if full_name == "collections.OrderedDict":
            return collections.OrderedDict
        if full_name == "torch._utils._rebuild_tensor_v2":
            # A new function each time, because a pickle can set attributes on what it is given.
            return lambda storage, offset, shape, strides, *_: _Tensor(storage, offset, shape, strides)
        if full_name in _DTYPES:
            return _DTYPES[full_name]
        raise pickle.UnpicklingError(
            f"its pickle names {full_name!r:.200}, which a plain dict of float16, float32, float64 or int64 tensors "
            "does not need. Nothing in it was executed"
        )

    def persistent_load(self, saved_id: Any) -> _Storage:
        _, dtype, key, _device, _size = saved_id
        if dtype not in _DTYPES.values():
            raise pickle.UnpicklingError("its pickle has a storage of no known type")
        return _Storage(dtype, key)


def read_state_dict(path: Path) -> dict[str, np.ndarray]:
    """The tensors by their names, as read-only arrays."""
    try:
        with path.open("rb") as file:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a whole zip, which torch.save has written since PyTorch 1.6")
            with zipfile.ZipFile(file) as archive:
                return _read_archive(archive)
    except Exception as error:  # a damaged pickle can raise nearly anything
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise UserError(f"{path} cannot be read as a PyTorch state dict: {cause}.") from error


def _read_archive(archive: zipfile.ZipFile) -> dict[str, np.ndarray]:
    members = archive.namelist()
    folders = [member.removesuffix(_PICKLE) for member in members if member.endswith(_PICKLE)]
    if len(folders) != 1:
        raise ValueError(f"the zip must hold one folder with a data.pkl, and it holds {len(folders)}")
    (folder,) = folders
    if f"{folder}/byteorder" in members and archive.read(f"{folder}/byteorder") != b"little":
        raise ValueError("its numbers are not little-endian")

    tensors = _Unpickler(io.BytesIO(archive.read(folder + _PICKLE))).load()
    if not isinstance(tensors, dict):
        raise ValueError("it holds something other than a dict")

    storages: dict[_Storage, np.ndarray] = {}
    arrays = {}
    for name, tensor in dict.items(tensors):  # not its own `items`, which the pickle could have replaced
        if not (isinstance(name, str) and isinstance(tensor, _Tensor) and isinstance(tensor.storage, _Storage)):
            raise ValueError(f"its entry {name!r:.200} is not a named tensor. Save `model.state_dict()` alone")
        if tensor.storage not in storages:
            member = f"{folder}/data/{tensor.storage.key}"
            if member not in members:
                raise ValueError(f"the zip lacks {member}, which has the values of {name}")
            dtype = np.dtype(tensor.storage.dtype).newbyteorder("<")
            storages[tensor.storage] = np.frombuffer(archive.read(member), dtype)
        arrays[name] = _view(name, tensor, storages[tensor.storage])
    return arrays


def _view(name: str, tensor: _Tensor, values: np.ndarray) -> np.ndarray:
    """`as_strided` reads any memory that it is pointed at, so the bounds are checked first."""
    numbers = (tensor.offset, *tensor.shape, *tensor.strides)
    if len(tensor.shape) != len(tensor.strides) or not all(type(number) is int and number >= 0 for number in numbers):
        raise ValueError(f"{name} has an impossible offset, shape or strides")
    last = tensor.offset + sum((size - 1) * stride for size, stride in zip(tensor.shape, tensor.strides, strict=True))
    if 0 not in tensor.shape and last >= len(values):
        raise ValueError(f"{name} needs {last + 1} values, and its storage has {len(values)}")
    byte_strides = [stride * values.itemsize for stride in tensor.strides]
    return np.lib.stride_tricks.as_strided(values[tensor.offset :], tensor.shape, byte_strides, writeable=False)
