"""All folds of a model on one dataset: their batches on the devices, and their compiled steps."""

import dataclasses
import functools
import operator
from collections.abc import Iterator, Sequence

import jax
import numpy as np

from seizure_jax.data.batches import NO_SEGMENT, Step, evaluation_batches, merge, prefetched, training_batches
from seizure_jax.data.dataset import Dataset
from seizure_jax.data.folds import FoldPlan, Indices, balanced
from seizure_jax.errors import UserError
from seizure_jax.models.classifier import Classifier, Prediction, Variables, fit_scaling
from seizure_jax.models.contract import examine
from seizure_jax.training.compiling import compile_step, place_learner
from seizure_jax.training.placement import PER_ROW, Placement
from seizure_jax.training.recipe import Recipe
from seizure_jax.training.step import Batch, FoldState

_SCALING_SEGMENTS = 256
_EPOCH, _STATISTICS, _SCALING = range(3)  # a random stream for each purpose


@dataclasses.dataclass(frozen=True)
class Fold:
    """Its result depends on these and on nothing else."""

    plan: FoldPlan
    seed: int
    index: int
    learning_rate: float

    def random(self, purpose: int, epoch: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.index, purpose, epoch, 1])


class Trainer:
    """Methods take and give NumPy trees with a row per fold; `compile` and `train_step` work on the devices."""

    def __init__(
        self,
        model: Classifier,
        recipe: Recipe,
        dataset: Dataset,
        folds: Sequence[Fold],
        devices: Sequence[jax.Device],
        vmap_folds: int = 0,
        microbatch: int = 0,
    ) -> None:
        self.recipe, self.dataset, self.folds = recipe, dataset, folds
        traits = [examine(model, self._segment_shape(n), len(dataset.classes)) for n in np.unique(dataset.lengths)]
        self.placement, self._vmap_folds = Placement.spread(len(folds), devices, traits[0].divisible), vmap_folds
        self.learner = place_learner(model, recipe, self.placement, microbatch if traits[0].divisible else 0)
        self._shape = self.placement.slots, self.placement.rows(recipe.batch_size)
        self._steps: dict[int, jax.stages.Compiled] = {}
        self._initial_state = jax.jit(self.learner.initial_state, static_argnums=1)

        shapes = [each.variables for each in traits]
        if any(shape != shapes[0] for shape in shapes):
            raise UserError(
                "This network's weights depend on the segment length, so data.length_factors must be just 1."
            )
        self.parameters = sum(leaf.size for leaf in jax.tree.leaves(shapes[0]["params"]))

    def initial_state(self) -> FoldState:
        """On the host, with a row per fold."""
        states = []
        for fold in self.folds:
            key = jax.random.fold_in(jax.random.key(fold.seed), fold.index)
            steps, rate = np.int32(len(self.epoch_batches(fold, 0))), np.float32(fold.learning_rate)
            state = jax.device_get(
                self._initial_state(key, self._segment_shape(self.dataset.lengths.min()), steps, rate)
            )
            if "scaling" in state.variables:
                sample = fold.random(_SCALING).permutation(fold.plan.train)[:_SCALING_SEGMENTS]
                state.variables["scaling"] = fit_scaling(np.concatenate([self.dataset.signal_of(k) for k in sample]))
            states.append(state)
        return jax.tree.map(lambda *leaves: np.stack(leaves), *states)

    def epoch_batches(self, fold: Fold, epoch: int, purpose: int = _EPOCH) -> list[Indices]:
        dataset, random, train = self.dataset, fold.random(purpose, epoch), fold.plan.train
        if self.recipe.redraw_background:
            groups = (train[dataset.lengths[train] == length] for length in np.unique(dataset.lengths))
            train = np.concatenate([balanced(group, dataset.labels, len(dataset.classes), random) for group in groups])
        return training_batches(train, dataset.lengths, self.recipe.batch_size, random)

    def feed(self, batches: Sequence[Sequence[Indices]]) -> Iterator[tuple[Step, Batch]]:
        """Each fold's batches, merged into steps and put on the devices."""
        return prefetched(merge(batches, self.dataset.lengths, self._shape), lambda step: (step, self._load(step)))

    def compile(self, state: FoldState) -> None:
        """Compiles the train step for each segment length, longest first, and checks that it fits in memory."""
        vmap_folds = self._vmap_folds
        for length in np.unique(self.dataset.lengths)[::-1].tolist():
            batch = self._load(Step(np.full(self._shape, NO_SEGMENT), length))
            self._steps[length], self.placement = compile_step(self.learner, self.placement, state, batch, vmap_folds)
            vmap_folds = self.placement.vmapped

    def train_step(self, state: FoldState, batch: Batch) -> FoldState:
        return self._steps[batch.signal.shape[2]](state, batch)

    def with_statistics(self, variables: Variables, wanted: Sequence[bool]) -> Variables:
        """Recomputes batch norm's statistics from training data, for the folds that are wanted. On the host."""
        if "batch_stats" not in variables:
            return variables
        count = self.recipe.statistics_batches or None
        batches = [
            self.epoch_batches(f, 0, _STATISTICS)[:count] if want else []
            for f, want in zip(self.folds, wanted, strict=True)
        ]
        placed, means = self.placement.put(variables), variables["batch_stats"]
        seen = np.zeros((len(self.folds), 1), np.float32)
        for step, batch in self.feed(batches):
            took_part = step.segments[: len(self.folds), :1] != NO_SEGMENT
            seen += took_part
            update = functools.partial(_running_mean, took_part, np.maximum(seen, 1))
            means = jax.tree.map(update, means, self.placement.get(self._statistics(placed, batch)))
        return variables | {"batch_stats": means}

    def predict(self, variables: Variables, parts: Sequence[Indices]) -> list[Prediction]:
        """For each fold, a row per segment of its part, which must be in ascending order."""
        placed = self.placement.put(variables)
        batches = [evaluation_batches(part, self.dataset.lengths, self.recipe.batch_size) for part in parts]
        done = [(step.segments, self.placement.get(self._predict(placed, batch))) for step, batch in self.feed(batches)]
        if not done:
            return [Prediction(np.zeros((0, len(self.dataset.classes))), None) for _ in parts]  # type: ignore[arg-type]
        segments, outputs = jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=1), *done)
        # Sorting puts the padding first and then the segments, in their part's order.
        rows = [np.argsort(segments[fold])[segments.shape[1] - len(part) :] for fold, part in enumerate(parts)]
        return [jax.tree.map(operator.itemgetter((fold, theirs)), outputs) for fold, theirs in enumerate(rows)]

    @functools.cached_property
    def _statistics(self) -> jax.stages.Wrapped:
        return self.placement.map(self.learner.batch_statistics)

    @functools.cached_property
    def _predict(self) -> jax.stages.Wrapped:
        return self.placement.map(self.learner.predict, out=PER_ROW)

    def _segment_shape(self, length: int) -> tuple[int, int]:
        return int(length), len(self.dataset.signal.channels)

    def _load(self, step: Step) -> Batch:
        segments, assemble = step.segments, self.placement.assemble
        shape = *segments.shape, *self._segment_shape(step.length)
        signal = assemble(shape, PER_ROW, lambda part: self.dataset.gather(segments[part[:2]], step.length))
        mask = (segments != NO_SEGMENT).astype(np.float32)
        rows = np.broadcast_to(np.arange(segments.shape[1], dtype=np.int32), segments.shape)
        return Batch(
            signal, *(assemble(a.shape, PER_ROW, a.__getitem__) for a in (self.dataset.labels[segments], mask, rows))
        )


def _running_mean(took_part: np.ndarray, count: np.ndarray, mean: np.ndarray, value: np.ndarray) -> np.ndarray:
    return np.where(took_part, np.where(count == 1, value, mean + (value - mean) / count), mean)
