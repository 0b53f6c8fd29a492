"""The input pipeline: from a dataset to each step's `Batch`, on the devices.

    which examples (sampler.py) -> their inputs (inputs.py, features.py) -> Batch -> `preprocess`, inside the step

Sampling, mining, augmentation, context, cached features and where the data are kept are all decided here.
"""

import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seizure_jax.augment.augmenter import Augmenter
from seizure_jax.augment.scenes import SceneMixer
from seizure_jax.config.schema import TrainConfig
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.errors import UserError
from seizure_jax.models.classifier import Classifier, Inputs, Prediction
from seizure_jax.ops.batch import Mode
from seizure_jax.parallel import hosts, memory
from seizure_jax.parallel.chunks import take_rows
from seizure_jax.parallel.mesh import BY_ROW, EVERYWHERE, FoldMesh
from seizure_jax.pipeline.batches import Batch, Examples, StepPlan, as_examples, in_lockstep, ordered_batches, padded
from seizure_jax.pipeline.features import compute_features
from seizure_jax.pipeline.inputs import InputCache
from seizure_jax.pipeline.prefetch import prefetched
from seizure_jax.pipeline.sampler import Fold, Purpose, Sampler
from seizure_jax.progress import progress_bar

log = logging.getLogger(__name__)
_SCALING_SEGMENTS = 256


class InputPipeline:
    """Plans the steps of all folds, and loads their batches. Making one refuses what cannot work, and reads no signal.

    Args:
        shares: Of each corpus in an epoch.
        memory_bytes: Inputs up to this size stay in memory. Larger features go to `cache_dir`, and larger signals are
            read from the dataset in each step.

    Attributes:
        resident_bytes: The size of the inputs if they stay on every device, where batches are then gathered; or 0.
    """

    def __init__(
        self,
        dataset: SegmentSet,
        folds: Sequence[Fold],
        model: Classifier,
        config: TrainConfig,
        mesh: FoldMesh,
        shares: Sequence[float],
        memory_bytes: float,
        cache_dir: Path,
    ) -> None:
        self.dataset, self.folds, self._model, self._config, self._mesh = dataset, folds, model, config, mesh
        self._augmenter = Augmenter.named(config.augment, dataset, model.is_montage_free)
        self._copies = max(config.augment_copies, config.scenes)
        self._check_what_is_computed_once()
        self._mixer = SceneMixer(dataset, self._copies) if config.scenes else None
        self.sampler = Sampler(dataset, config, shares, self._mixer)

        # A signal that is augmented in the step has its features computed there too.
        self._augments_in_step = bool(self._augmenter) and not self._copies
        self._caches_features = model.has_fixed_front_end and not self._augments_in_step
        cache = InputCache(dataset, model.features if self._caches_features else jnp.asarray, self._copies)
        fits_memory = cache.bytes <= memory_bytes
        self._cache = cache if fits_memory or self._caches_features else None
        self._cache_folder = None if fits_memory else cache_dir
        fits_devices = fits_memory and cache.bytes <= memory.data_budget_bytes(mesh)
        self.resident_bytes = 0 if hosts.any_host(not fits_devices) else cache.bytes

    # Which examples each step takes.

    def steps_per_epoch(self, fold: Fold) -> int:
        return len(self.sampler.epoch(fold, 0))

    @property
    def is_mining(self) -> bool:
        """Whether an epoch's examples depend on the model's predictions."""
        return self._config.mined_share > 0

    def training_steps(
        self, epoch: int, due: np.ndarray, taken: np.ndarray, predict: Callable[[list[Examples]], list[Prediction]]
    ) -> list[StepPlan]:
        """What is left of an epoch for the folds that are `due`, each of which has `taken` some of its batches."""
        mined: list[Any] = [None] * len(self.folds)
        if self.is_mining and epoch > 0:
            candidates = [
                self.sampler.mining_candidates(fold, epoch) if is_due else as_examples(np.zeros(0))
                for fold, is_due in zip(self.folds, due, strict=True)
            ]
            mined = [np.nan_to_num(prediction.probabilities[:, -1]) for prediction in predict(candidates)]
        batches = [
            self.sampler.epoch(fold, epoch, mined=mined[k])[taken[k] :] if due[k] else []
            for k, fold in enumerate(self.folds)
        ]
        return in_lockstep(batches, self.dataset.lengths)

    def statistics_steps(self, wanted: Sequence[bool]) -> list[StepPlan]:
        """Training batches from which to compute batch norm's statistics, for the folds that are wanted."""
        count = self._config.statistics_batches or None
        batches = [
            self.sampler.epoch(fold, 0, Purpose.STATISTICS)[:count] if is_wanted else []
            for fold, is_wanted in zip(self.folds, wanted, strict=True)
        ]
        return in_lockstep(batches, self.dataset.lengths)

    def evaluation_steps(self, examples_by_fold: Sequence[Examples]) -> list[StepPlan]:
        lengths, size = self.dataset.lengths, self._config.batch_size
        return in_lockstep([ordered_batches(examples, lengths, size) for examples in examples_by_fold], lengths)

    def class_counts(self, fold: Fold) -> np.ndarray:
        """How many targets of each class a fold meets in its first epoch."""
        segments = self.sampler.draw(fold.plan.train, fold.random(Purpose.TRAINING))
        return np.bincount(self.dataset.labels[segments], minlength=len(self.dataset.classes))

    def training_sample(self, fold: Fold) -> Iterator[Float[np.ndarray, "time channel"]]:
        """The signal of some of a fold's training segments, to fit a scaling on."""
        for segment in fold.random(Purpose.SCALING).permutation(fold.plan.train)[:_SCALING_SEGMENTS]:
            yield self.dataset.signal_of(segment)

    # Their batches.

    def batches(self, steps: Sequence[StepPlan]) -> Iterator[Batch]:
        self.fill_cache()
        return map(self._load, steps) if self.resident_bytes else prefetched(steps, self._load)

    def preprocess(self, batch: Batch, mode: Mode, key: Array | None) -> Batch:
        """The stages that run inside the compiled step, on one fold's batch. It is augmented only if given a key."""
        if self._augments_in_step and key is not None:
            batch = Batch(*self._augmenter(key, *batch, mode))
        return batch if self._caches_features else batch._replace(inputs=self._model.features(batch.inputs))

    def batch_shapes(self) -> list[Batch]:
        """The shapes of a batch on the devices, for each segment length from the longest down."""
        rows, shapes = self._mesh.rows(self._config.batch_size), []
        for length in np.unique(self.dataset.lengths)[::-1].tolist():
            inputs = jax.ShapeDtypeStruct((rows, length, len(self.dataset.signal.channels)), jnp.float32)
            if self._caches_features:
                inputs = jax.eval_shape(self._model.features, inputs)
            one_fold = inputs, jax.ShapeDtypeStruct((rows,), jnp.int32), jax.ShapeDtypeStruct((rows,), jnp.float32)
            shapes.append(Batch(*self._mesh.shapes(one_fold, BY_ROW)))
        return shapes

    def fill_cache(self) -> None:
        """Reads the signals, or computes their features, unless that is done."""
        cache, dataset = self._cache, self.dataset
        if cache is None or cache.arrays:
            return
        if self._cache_folder and not cache.fits_on_disk(self._cache_folder):
            self._go_without_cache(cache.bytes)
            return
        cache.allocate(self._cache_folder)
        if not self._caches_features:
            for segment, length in enumerate(dataset.lengths):
                cache.write(as_examples(np.array(segment)), length, dataset.signal_of(segment))
            return
        devices, total = self._mesh.grid.local_devices, len(dataset.labels) * (1 + self._copies)
        computed = compute_features(dataset, self._model, self._augmenter, self._mixer, self._copies, devices)
        with progress_bar("Computing features", total, unit="segment", delay=2, disable=not hosts.is_first()) as bar:
            for examples, length, features in computed:
                cache.write(examples, length, features)
                bar.update(len(examples))

    def _load(self, step: StepPlan) -> Batch:
        mesh, cache = self._mesh, self._cache
        examples, mask = padded(step, mesh.slots, mesh.rows(self._config.batch_size))
        if cache is None:
            inputs = mesh.put_read(examples["segment"], lambda segments: self.dataset.gather(segments, step.length))
        elif not self.resident_bytes:
            inputs = mesh.put_read(examples, lambda share: cache.read(share, step.length))
        else:
            inputs = self._gather(self._resident[step.length], mesh.put(cache.rows(examples), BY_ROW))
        return Batch(inputs, *mesh.put((self.dataset.labels[examples["segment"]], mask), BY_ROW))

    @functools.cached_property
    def _resident(self) -> dict[int, Inputs]:
        assert self._cache is not None
        return self._mesh.put(self._cache.arrays, EVERYWHERE)

    @functools.cached_property
    def _gather(self) -> Callable[[Inputs, Array], Inputs]:
        specs: dict[str, Any] = {"in_specs": (EVERYWHERE, BY_ROW), "out_specs": BY_ROW}
        return jax.jit(jax.shard_map(take_rows, mesh=self._mesh.grid, check_vma=False, **specs))

    # What can be cached, and where.

    def _go_without_cache(self, size: int) -> None:
        problem = f"The features take {size / 1e9:.1f} GB: more than data.memory_gb, or {self._cache_folder}, holds."
        if self._copies or self._model.context_windows:
            raise UserError(f"{problem} Lower data.background_ratio, train.augment_copies or train.scenes.")
        log.warning("%s They are computed in each step instead.", problem)
        self._cache, self._caches_features = None, False

    def _check_what_is_computed_once(self) -> None:
        config, model = self._config, self._model
        if config.augment_copies and not (model.has_fixed_front_end and self._augmenter):
            raise UserError(
                "train.augment_copies needs a network with a front end, a data.scaling other than train, and a "
                "train.augment. Set it to 0, to augment in each step."
            )
        if self._copies and self._augmenter.mixup:
            raise UserError(
                "mixup mixes the rows of a batch, so it needs train.augment_copies and train.scenes to be 0."
            )
        has_one_length = len(np.unique(self.dataset.lengths)) == 1
        if (config.scenes or model.context_windows) and not (model.has_fixed_front_end and has_one_length):
            raise UserError(
                "train.scenes, and a network that reads its neighbours in time, work on features that are computed "
                "once. They need a front end, one segment length, and a data.scaling other than train."
            )
        if model.context_windows and self._augmenter and not self._copies:
            raise UserError(
                "A network that reads its neighbours in time works on features that are computed once, so "
                "train.augment needs train.augment_copies or train.scenes."
            )
