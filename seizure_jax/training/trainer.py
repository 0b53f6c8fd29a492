"""One fold's steps from `step.py`, compiled for all folds and fed by the input pipeline."""

import functools
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from seizure_jax.models.classifier import Prediction, Variables
from seizure_jax.parallel.chunks import concatenate, take_rows
from seizure_jax.parallel.mapping import MappedStep
from seizure_jax.parallel.mesh import BY_FOLD, FoldMesh
from seizure_jax.pipeline.batches import Examples
from seizure_jax.pipeline.pipeline import InputPipeline
from seizure_jax.training import step
from seizure_jax.training.fine_tuning import FineTuning
from seizure_jax.training.step import StepSpec, TrainState

log = logging.getLogger(__name__)
_FEW_PARAMETERS = 1_000_000  # a CPU draws these sooner than it optimises the code that draws them


class Trainer:
    """Its methods take and give NumPy arrays with a row per fold.

    Attributes:
        parameters: How many weights each fold has.
        train_step: `step.train_step` for all folds. Its state and its batch are on the devices.
    """

    def __init__(
        self,
        spec: StepSpec,
        pipeline: InputPipeline,
        mesh: FoldMesh,
        fine_tuning: FineTuning,
        parameters: int,
        vmap_folds: int = 0,
    ) -> None:
        def mapped(function: Callable, updates_state: bool) -> MappedStep:
            one_fold = functools.partial(function, spec)
            return MappedStep(one_fold, mesh, updates_state, vmap_folds, pipeline.loader.resident_bytes)

        self.spec, self.config, self.mesh, self.fine_tuning = spec, spec.config, mesh, fine_tuning
        self.pipeline, self.dataset, self.folds = pipeline, pipeline.dataset, pipeline.folds
        self.parameters = parameters
        shape = int(self.dataset.input_lengths[0]), len(self.dataset.signal.channels)
        self._initial_state = jax.jit(lambda key, steps, counts: step.initial_state(spec, key, shape, steps, counts))
        self.train_step = mapped(step.train_step, updates_state=True)
        self._statistics_step = mapped(step.statistics_step, updates_state=True)
        self._evaluation_step = mapped(step.evaluation_step, updates_state=False)

    def initial_state(self) -> TrainState:
        """Each fold's untrained state."""
        is_small = self.mesh.on_cpu and self.parameters < _FEW_PARAMETERS
        options = {"xla_backend_optimization_level": 0} if is_small else None
        draw, states = jax.jit(self._initial_state, compiler_options=options), []
        for fold in self.folds:
            key = jax.random.fold_in(jax.random.key(fold.seed), fold.index)
            state = jax.device_get(
                draw(key, self.pipeline.steps_per_epoch(fold), self.pipeline.sampler.class_counts(fold))
            )
            variables = self.spec.model.with_scaling(state.variables, self.pipeline.training_sample(fold))
            states.append(state._replace(variables=variables, learning_rate=np.float32(fold.learning_rate)))
        return jax.tree.map(lambda *leaves: np.stack(leaves), *states)

    def state_shapes(self) -> TrainState:
        """The shapes of the state on the devices."""
        one_fold = jax.eval_shape(self._initial_state, jax.random.key(0), 1, np.ones(len(self.dataset.classes), int))
        return self.mesh.shapes(one_fold, BY_FOLD)

    def prepare(self) -> None:
        """Reads the data and compiles every step now. Later, that would keep a signal waiting for minutes."""
        self.pipeline.loader.prepare()
        log.info("Compiling the step.")
        shapes = self.state_shapes()
        steps = [(self.train_step, shapes), (self._evaluation_step, shapes.variables)]
        if "batch_stats" in shapes.variables:
            steps.append((self._statistics_step, (shapes.variables, shapes.step)))
        # One compilation leaves much of a CPU idle. On a GPU, two would disturb each other's timing of kernels.
        with ThreadPoolExecutor(2 if self.mesh.on_cpu else 1) as pool:
            for batch in self.pipeline.loader.batch_shapes():
                for compiling in [pool.submit(mapped.compile, argument, batch) for mapped, argument in steps]:
                    compiling.result()

    def with_statistics(self, variables: Variables, wanted: Sequence[bool]) -> Variables:
        """Recomputes batch norm's statistics from training batches, for the folds that are wanted."""
        if "batch_stats" not in variables or not any(wanted):
            return variables
        so_far = self.mesh.put_folds((variables, np.zeros(len(self.folds), np.int32)))
        for batch in self.pipeline.batches(self.pipeline.statistics_steps(wanted)):
            so_far = self._statistics_step(so_far, batch)
        return variables | {"batch_stats": self.mesh.get_folds(so_far[0]["batch_stats"])}

    def predict(self, variables: Variables, examples_by_fold: Sequence[Examples]) -> list[Prediction]:
        """For each fold, a row for each of its examples, which must be in ascending order."""
        steps = self.pipeline.evaluation_steps(examples_by_fold)
        if not steps:
            return [Prediction(np.zeros((0, len(self.dataset.classes))), None) for _ in self.folds]
        on_devices = self.mesh.put_folds(variables)
        outputs = [self._evaluation_step(on_devices, batch) for batch in self.pipeline.batches(steps)]
        outputs = [self.mesh.get_folds(output) for output in outputs]

        predictions = []
        for fold in range(len(self.folds)):
            taken = [planned.examples[fold] for planned in steps]
            real = [take_rows(output, np.s_[fold, : len(batch)]) for output, batch in zip(outputs, taken, strict=True)]
            predictions.append(take_rows(concatenate(real), np.argsort(np.concatenate(taken))))
        return predictions
