"""Running a learner's steps on the devices, in rounds of about a second.

Within a round the host only sends work. Between two, it waits for the devices, and may stop, save or show progress.
"""

import collections
import dataclasses
import functools
import itertools
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from seizure_jax.data.folds import Indices
from seizure_jax.parallel.hosts import most_on_any_host, together
from seizure_jax.parallel.memory import compile_fitting
from seizure_jax.parallel.mesh import Placement
from seizure_jax.pipeline.batches import NO_SEGMENT, Batches, Step, merge
from seizure_jax.training.feeding import Feed, repeated
from seizure_jax.training.step import Learner

Task = Literal["train", "statistics", "predict"]
ROUND_S = 1.0
_MOST_GROWTH = 16  # from one round to the next, in case the first steps were unusually quick
# These take few steps, with one program for resident and streamed rows: two were seen to round differently.
_SINGLY = ("statistics", "predict")
_IN_FLIGHT = 2  # dispatches, each of which may hold its own rows


class Round(NamedTuple):
    carry: Any  # on the devices; the next round consumes it
    outputs: list[tuple[Sequence[Step], Any]]  # for each dispatch, with arrays of fold x row x step
    batches: int  # of all folds
    seconds: float
    input_seconds: float  # of those, what the host spent on making dispatches


@dataclasses.dataclass
class Runner:
    """Attributes:
    lengths: Of each row that the feed's source has.
    vmap_folds: How many folds a device runs at once, or 0 for as many as fit.
    """

    learner: Learner
    placement: Placement
    feed: Feed
    lengths: Indices
    vmap_folds: int = 0

    def __post_init__(self) -> None:
        self._shape = self.placement.slots, self.placement.rows(self.learner.recipe.batch_size)
        self._programs: dict[tuple[Task, int], jax.stages.Compiled] = {}
        self._steps_per_round: dict[Task, int] = collections.defaultdict(lambda: 1)

    def compile(self, carries: Mapping[Task, Any]) -> None:
        """For each segment length, longest first. The first that is compiled decides how many folds run at once."""
        lengths = np.unique(self.lengths)[::-1].tolist()
        wanted = [key for key in itertools.product(carries, lengths) if key not in self._programs]
        if not wanted:
            return
        with together():
            for task, length in wanted:
                inputs = self.feed.dispatch([Step(np.full(self._shape, NO_SEGMENT), length)], task in _SINGLY).inputs
                lower = functools.partial(self._lower, task, (carries[task], *inputs))
                self._programs[task, length], self.placement = compile_fitting(
                    lower, self.placement, self.vmap_folds, resident_bytes=self.feed.resident_bytes
                )
                self.vmap_folds = self.placement.vmapped

    def _lower(self, task: Task, arguments: Sequence[Any], placement: Placement) -> jax.stages.Lowered:
        return self.program(task, placement).lower(*arguments)

    def program(self, task: Task, placement: Placement) -> jax.stages.Wrapped:
        """Where a task has no output it returns the labels: unlike the carry, they are still there to wait on."""
        learner = self.learner
        takes = {
            "train": lambda state, batch: (learner.train_step(state, batch), batch.label),
            "statistics": lambda so_far, batch: (learner.add_statistics(so_far, batch), batch.label),
            "predict": lambda variables, batch: (variables, learner.predict(variables, batch)),
        }
        return repeated(takes[task], placement)

    def rounds(self, task: Task, carry: Any, batches: Sequence[Batches]) -> Iterator[Round]:
        """Takes each fold's batches in order. `carry` is on the devices, and is consumed."""
        steps = merge(batches, self.lengths, self._shape)
        self.compile({task: carry})
        left, busy_folds = len(steps), sum(len(theirs) > 0 for theirs in batches)
        # The feed reads `wanted` and `taken` as they stand when it makes each dispatch.
        dispatches = self.feed.dispatches(steps, lambda: wanted - taken, task in _SINGLY)
        while left:
            wanted, taken, count, input_seconds = min(left, self._steps_per_round[task]), 0, 0, 0.0
            outputs: list[tuple[Sequence[Step], Any]] = []
            started = time.perf_counter()
            while taken < wanted:
                asked = time.perf_counter()
                dispatch = next(dispatches)
                input_seconds += time.perf_counter() - asked
                if len(outputs) >= _IN_FLIGHT:
                    jax.block_until_ready(outputs[-_IN_FLIGHT][1])
                carry, output = self._programs[task, dispatch.steps[0].length](carry, *dispatch.inputs)
                outputs.append((dispatch.steps, output))
                taken, count = taken + len(dispatch.steps), count + dispatch.batches
            jax.block_until_ready(outputs[-1][1])
            seconds, left = time.perf_counter() - started, left - taken
            # An epoch's last steps are quick, since most folds have finished. The next epoch's first are not.
            fitting = int(count / busy_folds * ROUND_S / self._slowest(seconds))
            self._steps_per_round[task] = max(1, min(fitting, _MOST_GROWTH * self._steps_per_round[task]))
            yield Round(carry, outputs, count, seconds, input_seconds)

    def _slowest(self, seconds: float) -> float:
        """Of all hosts. If one could not read its rows, all stop here, with its message."""
        slowest = most_on_any_host(math.inf if self.feed.failure else seconds)
        if slowest == math.inf:
            with together():
                if self.feed.failure:
                    raise self.feed.failure
        return slowest
