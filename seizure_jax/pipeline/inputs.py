"""Every example's inputs, signal or features, kept in arrays so that a batch is one look-up."""

import math
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.models.classifier import Inputs
from seizure_jax.parallel.chunks import take_rows
from seizure_jax.pipeline.batches import NO_SEGMENT, Examples

_ALIGNMENT = 64  # of an array that a CPU's devices can all share, with no copy
_MOST_OF_FREE_DISK = 0.8


class InputCache:
    """For each segment length, a tree of arrays with a row per example. It is empty until `allocate`.

    Args:
        inputs_of: From a batch of signals to what is kept of each. Only its shapes are used here.
        copies: How many augmented copies of each segment there are, beside the segment itself.
    """

    def __init__(self, dataset: SegmentSet, inputs_of: Callable[[Array], Inputs], copies: int = 0) -> None:
        self._copies = copies
        self._rank = np.zeros(len(dataset.lengths), np.int32)  # of each segment, among those of its length
        self._shapes: dict[int, Inputs] = {}
        for length in np.unique(dataset.lengths).tolist():
            segments = np.flatnonzero(dataset.lengths == length)
            self._rank[segments] = np.arange(len(segments))
            shape = len(segments) * (1 + copies), length, len(dataset.signal.channels)
            self._shapes[length] = jax.eval_shape(inputs_of, jax.ShapeDtypeStruct(shape, jnp.float32))
        self.bytes = sum(_bytes(leaf) for leaf in jax.tree.leaves(self._shapes))
        self.arrays: dict[int, Inputs] = {}

    def fits_on_disk(self, folder: Path) -> bool:
        folder.mkdir(parents=True, exist_ok=True)
        return self.bytes <= _MOST_OF_FREE_DISK * shutil.disk_usage(folder).free

    def allocate(self, folder: Path | None = None) -> None:
        """In memory; or in `folder`, in files that have no name and end with the process."""
        self.arrays = jax.tree.map(lambda like: _on_disk(like, folder) if folder else _in_memory(like), self._shapes)

    def rows(self, examples: Examples) -> Int[np.ndarray, "..."]:
        """Where the examples are in their length's arrays. A segment's copies lie side by side."""
        rows = self._rank[examples["segment"]] * (1 + self._copies) + examples["copy"]
        return np.where(examples["segment"] == NO_SEGMENT, 0, rows)

    def write(self, examples: Examples, length: int, inputs: Inputs) -> None:
        for array, values in zip(jax.tree.leaves(self.arrays[length]), jax.tree.leaves(inputs), strict=True):
            array[self.rows(examples)] = values

    def read(self, examples: Examples, length: int) -> Inputs:
        return take_rows(self.arrays[length], self.rows(examples))


def _in_memory(like: jax.ShapeDtypeStruct) -> np.ndarray:
    buffer = np.empty(_bytes(like) + _ALIGNMENT, np.uint8)
    start = -buffer.ctypes.data % _ALIGNMENT
    return buffer[start : start + _bytes(like)].view(like.dtype).reshape(like.shape)


def _on_disk(like: jax.ShapeDtypeStruct, folder: Path) -> np.ndarray:
    if not like.size:  # an empty file cannot be mapped
        return _in_memory(like)
    with tempfile.TemporaryFile(dir=folder) as file:
        return np.memmap(file, like.dtype, "w+", shape=like.shape)


def _bytes(like: jax.ShapeDtypeStruct) -> int:
    return math.prod(like.shape) * like.dtype.itemsize
