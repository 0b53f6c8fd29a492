"""What a batch's rows are gathered from: the dataset itself, or a table of its signals or of their measures.

A row is named by a number: its segment's, plus the number of segments for each augmented copy before its own.
Copy 0 is the segment as it is.
"""

import abc
import dataclasses
import logging
import math
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P
from jaxtyping import Array, Int

from seizure_jax.augment.augmenter import Augmenter
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.errors import UserError
from seizure_jax.models.classifier import Classifier, Inputs
from seizure_jax.pipeline.batches import NO_SEGMENT, prefetched
from seizure_jax.progress import progress_bar

log = logging.getLogger(__name__)
Rows = Int[np.ndarray, "*shape"]
Measured = tuple[Rows, int, Inputs]  # some rows, their length, and their measures, which padding may follow
_MEASURED_AT_ONCE = 16  # on each device
_ALIGNMENT = 64  # of an array that a CPU's devices can all share, with no copy
_DISK_SHARE = 0.8


class Source(abc.ABC):
    """Attributes:
    measured: Whether it gives the front end's measures, and not signals.
    copies: How many augmented copies it has of each segment.
    """

    measured = False
    copies = 0

    @abc.abstractmethod
    def read(self, rows: Rows, length: int) -> Inputs:
        """On the host. All rows have `length` samples. NO_SEGMENT gives anything finite or absent."""


@dataclasses.dataclass(frozen=True)
class Stream(Source):
    dataset: SegmentSet

    def read(self, rows: Rows, length: int) -> Inputs:
        return self.dataset.gather(rows, length)


@dataclasses.dataclass(frozen=True)
class Table(Source):
    """Attributes:
    columns: For each length, a tree of arrays with a line for each row of that length.
    lines: Each row's line in its length's arrays.
    """

    columns: dict[int, Inputs]
    lines: Int[np.ndarray, " row"]
    measured: bool = False
    copies: int = 0

    @property
    def bytes(self) -> int:
        return _bytes(self.columns)

    def places(self, rows: Rows) -> Int[np.ndarray, "..."]:
        """The lines that each row reads. The host and the devices both gather by these, whatever axes they add."""
        return np.where(rows == NO_SEGMENT, 0, self.lines[rows]).astype(np.int32)

    def read(self, rows: Rows, length: int) -> Inputs:
        return gather(self.columns[length], self.places(rows))


def gather(columns: Inputs, places: Any) -> Inputs:
    return jax.tree.map(lambda column: column[places], columns)


@dataclasses.dataclass(frozen=True)
class Room:
    """Attributes:
    memory_bytes: What a table may take of the host's memory.
    folder: Where measures beyond that go, in a file that has no name and ends with the process.
    """

    memory_bytes: float = 2e9
    folder: Path = dataclasses.field(default_factory=lambda: Path(tempfile.gettempdir()))

    def holds_on_disk(self, size: int) -> bool:
        self.folder.mkdir(parents=True, exist_ok=True)
        return size <= _DISK_SHARE * shutil.disk_usage(self.folder).free

    def array(self, like: jax.ShapeDtypeStruct, on_disk: bool) -> np.ndarray:
        if on_disk and like.size:
            with tempfile.TemporaryFile(dir=self.folder) as file:
                return np.memmap(file, like.dtype, "w+", shape=like.shape)
        raw = np.empty(_bytes(like) + _ALIGNMENT, np.uint8)
        return raw[-raw.ctypes.data % _ALIGNMENT :][: _bytes(like)].view(like.dtype).reshape(like.shape)


def signal_source(dataset: SegmentSet, room: Room) -> Source:
    shapes = _shapes(dataset, lambda signals: signals, 0)
    if _bytes(shapes) > room.memory_bytes:
        return Stream(dataset)
    table = Table(jax.tree.map(lambda like: room.array(like, False), shapes), _lines(dataset, 0))
    for segment, (length, line) in enumerate(zip(dataset.lengths, table.lines, strict=True)):
        table.columns[length][line] = dataset.signal_of(segment)
    return table


def measured_source(
    dataset: SegmentSet, model: Classifier, measured: Iterable[Measured], copies: int, room: Room
) -> Source:
    """The front end's measures of every segment and copy. With no room for them, the signals."""
    shapes = _shapes(dataset, model.features, copies)
    on_disk = _bytes(shapes) > room.memory_bytes
    if on_disk and not room.holds_on_disk(_bytes(shapes)):
        problem = f"The measures take {_bytes(shapes) / 1e9:.1f} GB: more than data.memory_gb, or {room.folder}, holds."
        if copies or model.context_windows:
            raise UserError(f"{problem} Lower data.background_ratio, train.augment_copies or train.scenes.")
        log.warning("%s They are computed in each step instead.", problem)
        return Stream(dataset)
    table = Table(jax.tree.map(lambda like: room.array(like, on_disk), shapes), _lines(dataset, copies), True, copies)
    with progress_bar("Measuring", len(table.lines), unit="segment", delay=2, disable=jax.process_index() > 0) as bar:
        for rows, length, measures in measured:
            for column, values in zip(*map(jax.tree.leaves, (table.columns[length], measures)), strict=True):
                column[table.lines[rows]] = np.asarray(values)[: len(rows)]
            bar.update(len(rows))
    return table


def measured_apart(
    dataset: SegmentSet, model: Classifier, augmenter: Augmenter, copies: int, devices: Sequence[jax.Device]
) -> Iterator[Measured]:
    """A copy depends on its row's number alone, so that it is the same for every fold and seed."""

    def measure(signals: Array, rows: Array) -> Inputs:
        if copies:
            keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), rows)
            signals = jnp.where(rows[:, None, None] < count, signals, augmenter.change(keys, signals))
        return model.features(signals)

    def read(segments: Rows) -> tuple[Rows, np.ndarray]:
        filled = np.pad(segments, (0, size - len(segments)), constant_values=NO_SEGMENT)
        return segments, dataset.gather(filled, int(dataset.lengths[segments[0]]))

    count, size, mesh = len(dataset.lengths), _MEASURED_AT_ONCE * len(devices), Mesh(np.array(devices), ("row",))
    run = jax.jit(jax.shard_map(measure, mesh=mesh, in_specs=P("row"), out_specs=P("row"), check_vma=False))
    groups = [np.flatnonzero(dataset.lengths == length) for length in np.unique(dataset.lengths)]
    pieces = [group[first : first + size] for group in groups for first in range(0, len(group), size)]
    for segments, signals in prefetched(pieces, read):
        for rows in segments + count * np.arange(1 + copies)[:, None]:
            yield rows, signals.shape[1], run(signals, np.resize(rows, size).astype(np.int32))


def _shapes(dataset: SegmentSet, function: Callable[[Array], Inputs], copies: int) -> dict[int, Inputs]:
    def of_length(length: int, segments: int) -> Inputs:
        one = jax.eval_shape(function, jax.ShapeDtypeStruct((1, length, len(dataset.signal.channels)), jnp.float32))
        return jax.tree.map(lambda like: like.update(shape=((1 + copies) * segments, *like.shape[1:])), one)

    lengths, counts = (values.tolist() for values in np.unique(dataset.lengths, return_counts=True))
    return {length: of_length(length, count) for length, count in zip(lengths, counts, strict=True)}


def _lines(dataset: SegmentSet, copies: int) -> Int[np.ndarray, " row"]:
    lengths = np.tile(dataset.lengths, 1 + copies)
    lines = np.zeros(len(lengths), np.int64)
    for length in np.unique(lengths):
        lines[lengths == length] = np.arange((lengths == length).sum())
    return lines


def _bytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))
