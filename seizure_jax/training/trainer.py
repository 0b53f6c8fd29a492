"""All folds of a model on one dataset: where they start, which batches they take, and what they predict."""

import dataclasses
import functools
import logging
import operator
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from seizure_jax.augment.augmenter import Augmenter
from seizure_jax.augment.scenes import Stage, any_copy
from seizure_jax.data.folds import FoldPlan, Indices
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.errors import UserError
from seizure_jax.models.classifier import Classifier, Prediction, Variables, fit_scaling
from seizure_jax.models.contract import examine
from seizure_jax.parallel.hosts import on_any_host, together
from seizure_jax.parallel.memory import check_precision, place_learner, table_room
from seizure_jax.parallel.mesh import Placement
from seizure_jax.pipeline.batches import Batches, evaluation_batches, training_batches
from seizure_jax.pipeline.features import measured_in_context
from seizure_jax.pipeline.inputs import Room, Source, Table, measured_apart, measured_source, signal_source
from seizure_jax.pipeline.sampler import Draw
from seizure_jax.runs.folder import RunFolder
from seizure_jax.training import fine_tuning
from seizure_jax.training.feeding import Feed
from seizure_jax.training.losses import check_loss, class_weights
from seizure_jax.training.packing import pack
from seizure_jax.training.recipe import Recipe
from seizure_jax.training.runner import Round, Runner, Task
from seizure_jax.training.step import FoldState, Statistics

log = logging.getLogger(__name__)
_SCALING_SEGMENTS = 256
_FEW_PARAMETERS = 1_000_000  # a CPU draws these sooner than it optimises the code that draws them
_EPOCH, _STATISTICS, _SCALING, _SCENES = range(4)  # a random stream for each purpose


@dataclasses.dataclass(frozen=True, eq=False)
class Fold:
    """Its result depends on these and on nothing else."""

    plan: FoldPlan
    seed: int
    index: int
    learning_rate: float

    def random(self, purpose: int, epoch: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.index, purpose, epoch, 1])


class Trainer:
    """Methods take and give NumPy trees with a row per fold, but for `prepare` and `train`, whose state is placed.

    Making one refuses what cannot work, and reads no signal.
    """

    def __init__(
        self,
        model: Classifier,
        recipe: Recipe,
        dataset: SegmentSet,
        folds: Sequence[Fold],
        devices: Sequence[jax.Device],
        vmap_folds: int = 0,
        microbatch: int = 0,
        room: Room | None = None,
        shares: Sequence[float] = (),
    ) -> None:
        self.model, self.recipe, self.dataset, self.folds = model, recipe, dataset, folds
        self._vmap_folds, self._room, classes = vmap_folds, room or Room(), len(dataset.classes)
        shapes = [(int(length), len(dataset.signal.channels)) for length in np.unique(dataset.lengths)]
        self._shape = shapes[0]
        traits, *others = (examine(model, shape, classes) for shape in shapes)
        if any(other.variables != traits.variables for other in others):
            raise UserError(
                "This network's weights depend on the segment length, so data.length_factors must be just 1."
            )
        self._variables, params = traits.variables, traits.variables["params"]
        self.parameters = sum(leaf.size for leaf in jax.tree.leaves(params))

        check_precision(recipe.precision, devices[0])
        check_loss(recipe.loss, classes)
        self._draw = Draw(dataset, tuple(shares), recipe.redraw_background, recipe.mined_share)
        self._stage = stage = self._make_stage()
        self._usable = {fold: stage.usable(fold.plan.train) for fold in folds} if stage else {}
        self._class_weights = self._weigh_classes() if recipe.class_weights else None
        self._augmenter = self._make_augmenter()
        self.origin = fine_tuning.Origin(RunFolder(Path(recipe.init_from))) if recipe.init_from else None
        frozen = fine_tuning.frozen_parameters(recipe.freeze, params, self._head) if recipe.freeze else frozenset()

        self.placement = Placement.spread(len(folds), devices, traits.divisible)
        self.learner = dataclasses.replace(
            place_learner(model, recipe, self.placement, microbatch if traits.divisible else 0),
            augmenter=Augmenter() if recipe.augment_copies else self._augmenter,
            frozen=frozen,
            resting=fine_tuning.frozen_modules(frozen, params) if self.origin else frozenset(),
        )

    def initial_state(self) -> FoldState:
        """On the host, with a row per fold. It is untrained: `first_weights` has what a fine-tuned run starts from."""
        hurry = self.placement.on_cpu and self.parameters < _FEW_PARAMETERS
        options = {"xla_backend_optimization_level": 0} if hurry else None
        initial_state, states = jax.jit(self.learner.initial_state, static_argnums=1, compiler_options=options), []
        for fold in self.folds:
            key = jax.random.fold_in(jax.random.key(fold.seed), fold.index)
            steps, rate = np.int32(len(self.epoch_batches(fold, 0))), np.float32(fold.learning_rate)
            state = jax.device_get(initial_state(key, self._shape, steps, rate))
            if "scaling" in state.variables:
                sample = fold.random(_SCALING).permutation(fold.plan.train)[:_SCALING_SEGMENTS]
                state.variables["scaling"] = fit_scaling(np.concatenate([self.dataset.signal_of(k) for k in sample]))
            states.append(state)
        return jax.tree.map(lambda *leaves: np.stack(leaves), *states)

    @functools.cached_property
    def first_weights(self) -> dict[fine_tuning.Path, np.ndarray]:
        """What `train.init_from` gives. The head is left out if the classes differ."""
        if self.origin is None:
            return {}
        new = self._head if self.origin.folder.classes != list(self.dataset.classes) else frozenset()
        if new & self.learner.frozen:
            raise UserError(
                f"The classes differ from those of {self.origin.folder.path}, so the head is new, and train.freeze "
                "must leave it to train. Try train.freeze=backbone."
            )
        return self.origin.weights(self._variables, new, [fold.index for fold in self.folds])

    def epoch_batches(self, fold: Fold, epoch: int, purpose: int = _EPOCH, alarms: np.ndarray | None = None) -> Batches:
        """Rows, as `sources.py` numbers them: each segment, or one of its augmented copies."""
        random, lengths = fold.random(purpose, epoch), self.dataset.lengths
        segments = self._draw.epoch(fold.plan.train, random, alarms)
        batches = training_batches(segments, lengths, self.recipe.batch_size, random)
        if copies := self.recipe.augment_copies:
            drawn = len(lengths) * random.integers(1, copies + 1, (len(batches), self.recipe.batch_size))
            batches = [batch + offsets[: len(batch)] for batch, offsets in zip(batches, drawn, strict=True)]
        elif self._stage:
            rows = self._rows(fold, epoch)
            batches = [rows[batch] for batch in batches]
        return batches

    def false_alarms(
        self, variables: Variables, epoch: int, wanted: np.ndarray, pause: Callable[[], None]
    ) -> np.ndarray:
        """For each fold that is wanted, its probability of seizure in its training background, as the epoch has it."""
        is_background = self.dataset.labels != len(self.dataset.classes) - 1
        parts = [
            np.sort(self._rows(fold, epoch)[fold.plan.train[is_background[fold.plan.train] & want]])
            for fold, want in zip(self.folds, wanted, strict=True)
        ]
        alarms = np.zeros((len(parts), len(is_background)))
        for theirs, rows, prediction in zip(alarms, parts, self.predict(variables, parts, pause), strict=True):
            theirs[rows % len(theirs)] = np.nan_to_num(prediction.probabilities[:, -1])
        return alarms

    @functools.cached_property
    def runner(self) -> Runner:
        """Reads or measures the data, and puts them on the devices if they fit."""
        with together():
            source = self._make_source()
        room = min(self._room.memory_bytes, table_room(self.placement))
        resident = not on_any_host(not isinstance(source, Table) or source.bytes > room)
        with together():
            feed = Feed(source, resident, self.dataset.labels, self._class_weights, self.placement)
        learner = dataclasses.replace(self.learner, measured=source.measured)
        return Runner(learner, self.placement, feed, np.tile(self.dataset.lengths, 1 + source.copies), self._vmap_folds)

    def place(self, state: FoldState) -> FoldState:
        return self.placement.put(state.packed((len(self.folds),)))

    def prepare(self, state: FoldState) -> None:
        """Reads the data and compiles all programs. One that compiled later would keep a signal waiting for minutes."""
        runner = self.runner
        log.info("Compiling the step.")
        carries: dict[Task, Any] = {"train": state, "predict": state.variables}
        if "batch_stats" in state.variables:
            carries["statistics"] = Statistics(state.variables, state.step)
        runner.compile(carries)

    def train(self, state: FoldState, batches: Sequence[Batches]) -> Iterator[Round]:
        return self.runner.rounds("train", state, batches)

    def with_statistics(
        self, variables: Variables, wanted: Sequence[bool], pause: Callable[[], None] = lambda: None
    ) -> Variables:
        """Recomputes batch norm's statistics from training data, for the folds that are wanted.

        `pause` is called about once a second.
        """
        if "batch_stats" not in variables or not any(wanted):
            return variables
        count = self.recipe.statistics_batches or None
        batches = [
            self.epoch_batches(f, 0, _STATISTICS)[:count] if want else []
            for f, want in zip(self.folds, wanted, strict=True)
        ]
        so_far = Statistics(self._place_variables(variables), self.placement.put(np.zeros(len(self.folds), np.int32)))  # type: ignore[arg-type]
        for done in self.runner.rounds("statistics", so_far, batches):
            so_far = done.carry
            pause()
        return variables | {"batch_stats": self.placement.get(so_far.variables["batch_stats"])}

    def predict(
        self, variables: Variables, parts: Sequence[Indices], pause: Callable[[], None] = lambda: None
    ) -> list[Prediction]:
        """For each fold, a row per segment of its part, which must be in ascending order."""
        if not any(map(len, parts)):
            return [Prediction(np.zeros((0, len(self.dataset.classes))), None) for _ in parts]  # type: ignore[arg-type]
        lengths = np.tile(self.dataset.lengths, 1 + self.recipe.scenes)
        batches = [evaluation_batches(part, lengths, self.recipe.batch_size) for part in parts]
        done = []
        for finished in self.runner.rounds("predict", self._place_variables(variables), batches):
            for steps, placed in finished.outputs:
                output = self.placement.get(placed)
                for number, step in enumerate(steps):
                    done.append((step.segments, jax.tree.map(operator.itemgetter(np.s_[:, :, number]), output)))
            pause()
        segments, outputs = jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=1), *done)
        # Sorting puts the padding first and then the segments, in their part's order.
        rows = [np.argsort(segments[fold])[segments.shape[1] - len(part) :] for fold, part in enumerate(parts)]
        return [jax.tree.map(operator.itemgetter((fold, theirs)), outputs) for fold, theirs in enumerate(rows)]

    @functools.cached_property
    def _head(self) -> frozenset[fine_tuning.Path]:
        return fine_tuning.head_of(self.model, self._shape, len(self.dataset.classes))

    def _place_variables(self, variables: Variables) -> Variables:
        return self.placement.put(pack(variables, (len(self.folds),)))

    def _rows(self, fold: Fold, epoch: int) -> Indices:
        """For each segment, the row of the scene that it plays in during this epoch."""
        segments = np.arange(len(self.dataset.labels))
        if self._stage is None:
            return segments
        return segments + len(segments) * any_copy(self._usable[fold], fold.random(_SCENES, epoch))

    def _weigh_classes(self) -> np.ndarray:
        """For each fold, by what it trains on in an epoch."""
        labels = (self.dataset.labels[self._draw.epoch(fold.plan.train, fold.random(_EPOCH))] for fold in self.folds)
        return np.stack([class_weights(self.recipe.class_weights, each, len(self.dataset.classes)) for each in labels])

    def _make_augmenter(self) -> Augmenter:
        model, recipe = self.model, self.recipe
        augmenter = Augmenter.named(recipe.augment, self.dataset.signal, self._shape[0], model.is_montage_free)
        if recipe.augment_copies and not (model.has_fixed_front_end and augmenter and not augmenter.mixup):
            raise UserError(
                "train.augment_copies needs a network with a front end, a data.scaling other than train, and a "
                "train.augment without mixup, which mixes the rows of a batch. Set it to 0, to augment in each step."
            )
        return augmenter

    def _make_stage(self) -> Stage | None:
        model, recipe = self.model, self.recipe
        if (recipe.scenes or model.context_windows) and (
            recipe.augment or not model.has_fixed_front_end or len(np.unique(self.dataset.lengths)) > 1
        ):
            raise UserError(
                "train.scenes, and a network that reads its neighbours in time, work on measures that are made once. "
                "They need a front end, one segment length, a data.scaling other than train, and no train.augment."
            )
        return Stage(self.dataset, recipe.scenes) if recipe.scenes else None

    def _make_source(self) -> Source:
        """A signal that is augmented in the step has to be measured there too."""
        if not self.model.has_fixed_front_end or self.learner.augmenter:
            return signal_source(self.dataset, self._room)
        dataset, copies = self.dataset, self.recipe.augment_copies or self.recipe.scenes
        if self._stage or self.model.context_windows:
            measured = measured_in_context(dataset, self.model, self._stage)
        else:
            measured = measured_apart(dataset, self.model, self._augmenter, copies, self.placement.mesh.local_devices)
        return measured_source(dataset, self.model, measured, copies, self._room)
