"""Files in the layout of `torch.save`, written without PyTorch."""

import pickle
import zipfile

import numpy as np

STORAGES = {"float16": "HalfStorage", "float32": "FloatStorage", "float64": "DoubleStorage", "int64": "LongStorage"}


def plain(value):
    """The opcodes of plain data, without a pickle's header and its STOP."""
    return pickle.dumps(value, protocol=2)[2:-1]


def named(module, name):
    return pickle.GLOBAL + f"{module}\n{name}\n".encode()


def tuple_of(*items):
    return pickle.MARK + b"".join(items) + pickle.TUPLE


def call(module, name, *arguments):
    return named(module, name) + tuple_of(*arguments) + pickle.REDUCE


def tensor(key, shape, strides, offset=0, storage="FloatStorage", size=0):
    saved_id = tuple_of(plain("storage"), named("torch", storage), plain(key), plain("cuda:0"), plain(size))
    layout = map(plain, (offset, shape, strides, False))
    hooks = call("collections", "OrderedDict")
    return call("torch._utils", "_rebuild_tensor_v2", saved_id + pickle.BINPERSID, *layout, hooks)


def state_dict(entries):
    """An OrderedDict of these opcodes by name, with the attribute that a module's state dict has."""
    items = b"".join(plain(name) + opcodes for name, opcodes in entries.items())
    metadata = plain({"_metadata": {"": {"version": 1}}}) + pickle.BUILD
    return call("collections", "OrderedDict") + pickle.MARK + items + pickle.SETITEMS + metadata


def write_archive(path, opcodes, storages, byteorder="little"):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model/data.pkl", pickle.PROTO + b"\x02" + opcodes + pickle.STOP)
        if byteorder:
            archive.writestr("model/byteorder", byteorder)
        for key, values in storages.items():
            archive.writestr(f"model/data/{key}", values.tobytes())
        archive.writestr("model/version", "3\n")
    return path


def save(path, arrays):
    entries, storages = {}, {}
    for number, (name, array) in enumerate(arrays.items()):
        values = storages[str(number)] = np.array(array, order="C")
        strides = tuple(stride // values.itemsize for stride in values.strides)
        storage = STORAGES[values.dtype.name]
        entries[name] = tensor(str(number), values.shape, strides, storage=storage, size=values.size)
    return write_archive(path, state_dict(entries), storages)
