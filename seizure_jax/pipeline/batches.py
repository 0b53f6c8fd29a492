"""Each fold's batches, and their merging into steps that all folds take together."""

import collections
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import grain
import numpy as np
from jaxtyping import Int

from seizure_jax.data.folds import Indices

Item = TypeVar("Item")
Loaded = TypeVar("Loaded")
Batches = Sequence[Indices] | Int[np.ndarray, "batch row"]  # the second is quicker, where all are equally large
NO_SEGMENT = -1


@dataclasses.dataclass(frozen=True)
class Step:
    """A batch for each fold, all of one length. A fold that sits the step out has NO_SEGMENT throughout."""

    segments: Int[np.ndarray, "fold row"]
    length: int


def training_batches(indices: Indices, lengths: Indices, size: int, random: np.random.Generator) -> Batches:
    """A shuffled epoch, taking the segment lengths in turn.

    A last batch is topped up from the start of the epoch: a batch of two or three would give batch
    norm, and the optimiser, a wild step just before the model is evaluated.
    """
    theirs = lengths[indices]
    if len(theirs) and (theirs == theirs[0]).all():
        return _shuffled(indices, size, random)
    per_length = [_shuffled(indices[theirs == length], size, random) for length in np.unique(theirs)]
    return [batch for turn in itertools.zip_longest(*per_length) for batch in turn if batch is not None]


def _shuffled(indices: Indices, size: int, random: np.random.Generator) -> Int[np.ndarray, "batch row"]:
    order = random.permutation(indices)
    topped_up = np.concatenate([order, order[: -len(order) % size]])
    return topped_up.reshape(-1, size) if len(order) > size else order[None]


def evaluation_batches(indices: Indices, lengths: Indices, size: int) -> list[Indices]:
    """Every segment exactly once."""
    return [
        batch for length in np.unique(lengths[indices]) for batch in _cut(indices[lengths[indices] == length], size)
    ]


def _cut(indices: Indices, size: int) -> list[Indices]:
    return [indices[first : first + size] for first in range(0, len(indices), size)]


def merge(batches: Sequence[Batches], lengths: Indices, shape: tuple[int, int]) -> list[Step]:
    """Steps of `shape` (folds, rows). Each fold takes its own batches in its own order, whatever the others have."""
    tables = [_as_table(theirs, shape[1]) for theirs in batches]
    step_lengths, turns = _schedule([lengths[table[:, 0]].tolist() for table in tables])
    segments = np.full((len(step_lengths), *shape), NO_SEGMENT)
    for fold, (table, steps) in enumerate(zip(tables, turns, strict=True)):
        segments[steps, fold, : table.shape[1]] = table
    return list(map(Step, segments, step_lengths))


def _as_table(batches: Batches, rows: int) -> Int[np.ndarray, "batch row"]:
    if isinstance(batches, np.ndarray):
        return batches
    table = np.full((len(batches), rows), NO_SEGMENT)
    for line, batch in zip(table, batches, strict=True):
        line[: len(batch)] = batch
    return table


def _schedule(lengths: Sequence[list[int]]) -> tuple[list[int], Sequence[list[int] | slice]]:
    """From the lengths of each fold's batches to each step's length, and the steps that each fold takes."""
    if len(set().union(*lengths)) == 1:
        return max(lengths, key=len), [slice(len(theirs)) for theirs in lengths]
    queues = [collections.deque(theirs) for theirs in lengths]
    steps: list[int] = []
    turns: list[list[int]] = [[] for _ in queues]
    while any(queues):
        length = max(queues, key=len)[0]
        for queue, theirs in zip(queues, turns, strict=True):
            if queue and queue[0] == length:
                queue.popleft()
                theirs.append(len(steps))
        steps.append(length)
    return steps, turns


def prefetched(steps: Sequence[Item], load: Callable[[Item], Loaded]) -> Iterator[Loaded]:
    """Loads the steps in order, a little ahead, on Grain's threads."""
    if steps:
        options = grain.ReadOptions(num_threads=2, prefetch_buffer_size=2)
        iterator = iter(grain.MapDataset.source(steps).map(load).to_iter_dataset(options))
        try:
            yield from iterator
        finally:
            iterator.close()
