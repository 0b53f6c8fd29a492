"""Batches of stored segments: their signals or their cached features, on the devices or read ahead."""

import functools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from seizure_jax.augment.augmenter import Augmenter
from seizure_jax.augment.scenes import SceneMixer
from seizure_jax.config.schema import TrainConfig
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.errors import UserError
from seizure_jax.models.classifier import Classifier, Inputs
from seizure_jax.ops.batch import Mode
from seizure_jax.parallel import hosts, memory
from seizure_jax.parallel.chunks import take_rows
from seizure_jax.parallel.mesh import BY_FOLD_AND_ROW, EVERYWHERE, FoldMesh
from seizure_jax.pipeline.batches import Batch, StepPlan, as_examples, padded
from seizure_jax.pipeline.features import compute_features
from seizure_jax.pipeline.inputs import InputCache
from seizure_jax.progress import progress_bar

log = logging.getLogger(__name__)


class SegmentLoader:
    """Decides what is cached and where, and loads each step's batch from there.

    Args:
        scenes: The altered copies of the data, if `train.scenes` asks for them.
        memory_bytes: Inputs up to this size stay in memory. Larger features go to `cache_dir`, and larger signals are
            read from the dataset in each step.

    Attributes:
        resident_bytes: The size of the inputs if they stay on every device, where batches are then gathered; or 0.
    """

    def __init__(
        self,
        dataset: SegmentSet,
        scenes: SceneMixer | None,
        model: Classifier,
        config: TrainConfig,
        mesh: FoldMesh,
        memory_bytes: float,
        cache_dir: Path,
    ) -> None:
        self._dataset, self._mixer, self._model, self._config, self._mesh = dataset, scenes, model, config, mesh
        self._augmenter = Augmenter.named(config.augment, dataset, model.is_montage_free)
        self._copies = max(config.augment_copies, config.scenes)
        self._check_what_is_computed_once()

        # A signal that is augmented in the step has its features computed there too.
        self._augments_in_step = bool(self._augmenter) and not self._copies
        self._caches_features = model.has_fixed_front_end and not self._augments_in_step
        cache = InputCache(dataset, model.features if self._caches_features else jnp.asarray, self._copies)
        fits_memory = cache.bytes <= memory_bytes
        self._cache = cache if fits_memory or self._caches_features else None
        self._cache_folder = None if fits_memory else cache_dir
        fits_devices = fits_memory and cache.bytes <= memory.data_budget_bytes(mesh)
        self.resident_bytes = 0 if hosts.any_host(not fits_devices) else cache.bytes

    def prepare(self) -> None:
        """Reads the signals, or computes their features, unless that is done."""
        cache, dataset = self._cache, self._dataset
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

    def load(self, step: StepPlan) -> Batch:
        mesh, cache = self._mesh, self._cache
        examples, mask = padded(step, mesh.slots, mesh.rows(self._config.batch_size))
        if cache is None:
            inputs = mesh.put_read(examples["segment"], lambda segments: self._dataset.gather(segments, step.length))
        elif not self.resident_bytes:
            inputs = mesh.put_read(examples, lambda share: cache.read(share, step.length))
        else:
            inputs = self._gather(self._resident[step.length], mesh.put(cache.rows(examples), BY_FOLD_AND_ROW))
        return Batch(inputs, *mesh.put((self._dataset.labels[examples["segment"]], mask), BY_FOLD_AND_ROW))

    def preprocess(self, batch: Batch, mode: Mode, key: Array | None) -> Batch:
        """The stages that run inside the compiled step, on one fold's batch. It is augmented only if given a key."""
        if self._augments_in_step and key is not None:
            batch = Batch(*self._augmenter(key, *batch, mode))
        return batch if self._caches_features else batch._replace(inputs=self._model.features(batch.inputs))

    def batch_shapes(self) -> list[Batch]:
        """The shapes of a batch on the devices, for each segment length from the longest down."""
        rows, shapes = self._mesh.rows(self._config.batch_size), []
        for length in np.unique(self._dataset.lengths)[::-1].tolist():
            inputs = jax.ShapeDtypeStruct((rows, length, len(self._dataset.signal.channels)), jnp.float32)
            if self._caches_features:
                inputs = jax.eval_shape(self._model.features, inputs)
            one_fold = inputs, jax.ShapeDtypeStruct((rows,), jnp.int32), jax.ShapeDtypeStruct((rows,), jnp.float32)
            shapes.append(Batch(*self._mesh.shapes(one_fold, BY_FOLD_AND_ROW)))
        return shapes

    @functools.cached_property
    def _resident(self) -> dict[int, Inputs]:
        assert self._cache is not None
        return self._mesh.put(self._cache.arrays, EVERYWHERE)

    @functools.cached_property
    def _gather(self) -> Callable[[Inputs, Array], Inputs]:
        specs: dict[str, Any] = {"in_specs": (EVERYWHERE, BY_FOLD_AND_ROW), "out_specs": BY_FOLD_AND_ROW}
        return jax.jit(jax.shard_map(take_rows, mesh=self._mesh.grid, check_vma=False, **specs))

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
        has_one_length = len(np.unique(self._dataset.lengths)) == 1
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
