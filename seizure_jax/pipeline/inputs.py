"""Every example's inputs, signal or features, as a row of a table: in memory, or in a file for each piece."""

import collections
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import jax
import numpy as np
from jaxtyping import Int

from seizure_jax.errors import UserError
from seizure_jax.files import replacing
from seizure_jax.models.classifier import Inputs
from seizure_jax.pipeline.batches import NO_SEGMENT, Examples
from seizure_jax.pipeline.pieces import Piece

_ALIGNMENT = 64  # of an array that a CPU's devices can all share, with no copy


class InputTable:
    """Numbers the examples of each length, piece after piece.

    Args:
        shapes_of: From a length in samples to the shapes of one example's inputs.

    Attributes:
        bytes: The size of all the inputs.
    """

    def __init__(self, pieces: Sequence[Piece], shapes_of: Callable[[int], Inputs]) -> None:
        self.pieces = pieces
        self.shapes = {length: shapes_of(length) for length in {piece.length for piece in pieces}}
        self.first_rows: dict[Piece, int] = {}
        self._counts: collections.Counter[int] = collections.Counter()
        segments = 1 + max(piece.examples["segment"].max() for piece in pieces)
        self._rows = np.full((1 + max(piece.examples["copy"][0] for piece in pieces), segments), -1, np.int32)
        for piece in pieces:
            self.first_rows[piece] = first = self._counts[piece.length]
            self._counts[piece.length] += len(piece.examples)
            self._rows[piece.examples["copy"], piece.examples["segment"]] = first + np.arange(len(piece.examples))
        self.bytes = sum(map(self.bytes_of, pieces))

    def bytes_of(self, piece: Piece) -> int:
        return len(piece.examples) * sum(map(_bytes, jax.tree.leaves(self.shapes[piece.length])))

    def rows(self, examples: Examples) -> Int[np.ndarray, "..."]:
        """Where the examples are among those of their length. Padding gets the first row."""
        rows = np.where(examples["segment"] == NO_SEGMENT, 0, self._rows[examples["copy"], examples["segment"]])
        assert rows.min() >= 0, "an example is in no piece"
        return rows

    def in_memory(self, inputs_by_piece: Iterable[tuple[Piece, Inputs]]) -> dict[int, Inputs]:
        """For each length, a tree of arrays with a row for each example."""
        arrays = {}
        for length, count in self._counts.items():
            arrays[length] = jax.tree.map(lambda like, count=count: _aligned(count, like), self.shapes[length])
        for piece, inputs in inputs_by_piece:
            first = self.first_rows[piece]
            for array, values in zip(jax.tree.leaves(arrays[piece.length]), jax.tree.leaves(inputs), strict=True):
                array[first : first + len(values)] = values
        return arrays


class InputFiles:
    """A table's rows on disk, in a file for each piece. A file takes its name only once it is whole."""

    def __init__(self, table: InputTable, paths: Mapping[Piece, Path]) -> None:
        self._table, self._paths = table, paths
        self._row_types = {length: _row_type(shapes) for length, shapes in table.shapes.items()}
        self._pieces = {length: [piece for piece in table.pieces if piece.length == length] for length in table.shapes}
        self._first_rows = {
            length: np.array([table.first_rows[piece] for piece in pieces]) for length, pieces in self._pieces.items()
        }

    def missing(self) -> list[Piece]:
        """The pieces that have no file, or one that was cut short."""
        return [
            piece
            for piece, path in self._paths.items()
            if not path.is_file() or path.stat().st_size != self._table.bytes_of(piece)
        ]

    def missing_bytes(self) -> int:
        return sum(map(self._table.bytes_of, self.missing()))

    def write(self, piece: Piece, inputs: Inputs) -> None:
        rows = np.empty(len(piece.examples), self._row_types[piece.length])
        for name, values in zip(rows.dtype.names or (), jax.tree.leaves(inputs), strict=True):
            rows[name] = values
        with replacing(self._paths[piece]) as temporary:
            temporary.write_bytes(rows.tobytes())

    def read_piece(self, piece: Piece) -> Inputs:
        rows = np.empty(self._table.bytes_of(piece), np.uint8)
        _read_into([(rows, 0)], self._paths[piece])
        return self._as_tree(rows.view(self._row_types[piece.length]), piece.length)

    def read(self, examples: Examples, length: int) -> Inputs:
        """Rows are read one by one. Mapped files would in time all count as the process's memory."""
        wanted, row_type, first_rows = self._table.rows(examples), self._row_types[length], self._first_rows[length]
        in_piece = first_rows.searchsorted(wanted.ravel(), side="right") - 1
        offsets = (wanted.ravel() - first_rows[in_piece]) * row_type.itemsize
        rows = np.empty((wanted.size, row_type.itemsize), np.uint8)
        by_piece = collections.defaultdict(list)
        for row, piece, offset in zip(rows, in_piece.tolist(), offsets.tolist(), strict=True):
            by_piece[piece].append((row, offset))
        for piece, places in by_piece.items():
            _read_into(places, self._paths[self._pieces[length][piece]])
        return self._as_tree(rows.view(row_type).reshape(wanted.shape), length)

    def _as_tree(self, rows: np.ndarray, length: int) -> Inputs:
        leaves = [rows[name] for name in rows.dtype.names or ()]
        return jax.tree.unflatten(jax.tree.structure(self._table.shapes[length]), leaves)


def _read_into(places: Iterable[tuple[np.ndarray, int]], path: Path) -> None:
    """Fills each buffer with the file's bytes from its offset on."""
    try:
        with path.open("rb", buffering=0) as file:
            is_whole = all(os.preadv(file.fileno(), [into.data], offset) == len(into) for into, offset in places)
    except FileNotFoundError:
        is_whole = False
    if not is_whole:
        raise UserError(f"{path} was deleted or cut short while it was in use. The same command computes it again.")


def _row_type(shapes: Inputs) -> np.dtype:
    return np.dtype([(str(number), like.dtype, like.shape) for number, like in enumerate(jax.tree.leaves(shapes))])


def _aligned(count: int, like: jax.ShapeDtypeStruct) -> np.ndarray:
    buffer = np.empty(count * _bytes(like) + _ALIGNMENT, np.uint8)
    start = -buffer.ctypes.data % _ALIGNMENT
    return buffer[start : start + count * _bytes(like)].view(like.dtype).reshape(count, *like.shape)


def _bytes(like: jax.ShapeDtypeStruct) -> int:
    return math.prod(like.shape) * like.dtype.itemsize
