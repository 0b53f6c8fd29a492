"""What a batch is, and how each fold's batches are lined up into steps that all folds take together."""

import collections
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from seizure_jax.data.folds import Indices
from seizure_jax.models.classifier import Inputs

# An example is one copy of one segment. Copy 0 is the segment as it is, and the others are augmented. In a dense
# dataset, it is the window that starts `offset` samples after the segment does, in the same span.
EXAMPLE = np.dtype([("segment", np.int32), ("copy", np.int32), ("offset", np.int64)])
Examples = np.ndarray  # of that type
NO_SEGMENT = -1


class Batch(NamedTuple):
    """All that a step sees of the data. On the devices, each array has an axis of folds before its rows."""

    inputs: Inputs  # the signal, row x time x channel; or a front end's features
    targets: Int[Array, "row *time"]  # a class for each example, or for each time step of the output
    mask: Float[Array, "row *time"]  # 1 where a target counts; 0 for padding, gaps and unlabelled time


class StepPlan(NamedTuple):
    """The examples that each fold takes in one step. A fold that sits the step out has none."""

    examples: Sequence[Examples]
    length: int  # of all of them, in samples


def as_examples(segments: Indices, copies: Indices | int = 0, offsets: Indices | int = 0) -> Examples:
    examples = np.empty(np.shape(segments), EXAMPLE)
    examples["segment"], examples["copy"], examples["offset"] = segments, copies, offsets
    return examples


def shuffled_batches(segments: Indices, lengths: Indices, size: int, random: np.random.Generator) -> list[Indices]:
    """One epoch, in which the segment lengths take turns. `lengths` has one for each segment of the dataset.

    A last batch is topped up from the start of the epoch: a batch of two or three would give batch norm, and the
    optimiser, a wild step just before the model is evaluated.
    """
    by_length = []
    for length in np.unique(lengths[segments]):
        order = random.permutation(segments[lengths[segments] == length])
        if len(order) > size:
            order = np.concatenate([order, order[: -len(order) % size]])
        by_length.append(_cut(order, size))
    return [batch for turn in itertools.zip_longest(*by_length) for batch in turn if batch is not None]


def ordered_batches(examples: Examples, lengths: Indices, size: int) -> list[Examples]:
    """Every example exactly once, the shortest first."""
    own_lengths = lengths[examples["segment"]]
    return [batch for length in np.unique(own_lengths) for batch in _cut(examples[own_lengths == length], size)]


def in_lockstep(batches_by_fold: Sequence[Sequence[Examples]], lengths: Indices) -> list[StepPlan]:
    """Each fold takes its own batches in its own order. It sits a step out if its next batch has another length."""

    def next_length(queue: collections.deque[Examples]) -> int:
        return int(lengths[queue[0]["segment"][0]]) if queue else 0

    queues, steps, nothing = [collections.deque(batches) for batches in batches_by_fold], [], np.zeros(0, EXAMPLE)
    while any(queues):
        length = next_length(max(queues, key=len))
        steps.append(
            StepPlan([queue.popleft() if next_length(queue) == length else nothing for queue in queues], length)
        )
    return steps


def padded(step: StepPlan, slots: int, rows: int) -> tuple[Examples, Float[np.ndarray, "slot row"]]:
    """A step's examples as one array, and which of them are real.

    Padding repeats a fold's real examples, so that a layer which cannot be told about it still sees only EEG.
    """
    examples, is_real = as_examples(np.full((slots, rows), NO_SEGMENT)), np.zeros((slots, rows), np.float32)
    for fold, real in enumerate(step.examples):
        if len(real):
            examples[fold] = real[np.arange(rows) % len(real)]
            is_real[fold, : len(real)] = 1
    return examples, is_real


def _cut(items: np.ndarray, size: int) -> list[np.ndarray]:
    return [items[first : first + size] for first in range(0, len(items), size)]
