"""Batches of stored segments: their signals or their cached features, on the devices or read ahead."""

import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from seizure_jax.augment.augmenter import Augmenter
from seizure_jax.config.schema import TrainConfig
from seizure_jax.data.folds import Indices
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.errors import UserError
from seizure_jax.files import LESS_DISK, has_room, locked, require_disk
from seizure_jax.models.classifier import Classifier, Inputs
from seizure_jax.ops.batch import Mode
from seizure_jax.parallel import hosts, memory
from seizure_jax.parallel.chunks import take_rows
from seizure_jax.parallel.mesh import BY_FOLD_AND_ROW, EVERYWHERE, FoldMesh
from seizure_jax.pipeline.batches import Batch, StepPlan, padded
from seizure_jax.pipeline.feature_cache import FeatureCache
from seizure_jax.pipeline.features import compute_features
from seizure_jax.pipeline.inputs import InputFiles, InputTable
from seizure_jax.pipeline.pieces import Piece

log = logging.getLogger(__name__)


class SegmentLoader:
    """Decides what is cached and where, and loads each step's batch from there.

    Args:
        labels: Of the dataset's segments, and then of any unsampled ones.
        pieces: They hold every example that will be asked for.
        memory_bytes: Inputs up to this size stay in memory. Larger features are read from the cache in each step, and
            larger signals from the dataset.
    """

    def __init__(
        self,
        dataset: SegmentSet,
        labels: Indices,
        pieces: Sequence[Piece],
        model: Classifier,
        config: TrainConfig,
        mesh: FoldMesh,
        memory_bytes: float,
        cache: FeatureCache,
    ) -> None:
        self._dataset, self._labels, self._model, self._config = dataset, labels, model, config
        self._mesh, self._cache = mesh, cache
        self._augmenter = Augmenter.named(config.augment, dataset, model.is_montage_free)
        self._check_what_is_computed_once()

        # A signal that is augmented in the step has its features computed there too.
        self._augments_in_step = bool(self._augmenter) and not config.copies
        self._caches_features = model.has_fixed_front_end and not self._augments_in_step
        self._needs_cached_features = bool(config.copies or model.context_windows or len(labels) > len(dataset.labels))
        self._table = InputTable(pieces, self._input_shapes)
        self._fits_memory = self._table.bytes <= memory_bytes
        self._arrays: dict[int, Inputs] = {}
        self._is_prepared = False

    @functools.cached_property
    def resident_bytes(self) -> int:
        """The size of the inputs if they stay on every device, where batches are then gathered; or 0."""
        fits_devices = self._fits_memory and self._table.bytes <= memory.data_budget_bytes(self._mesh)
        return 0 if hosts.any_host(not fits_devices) else self._table.bytes

    @property
    def disk_bytes(self) -> int:
        """What must still be written to the cache. Features that fit in memory, or in the step, can do without it."""
        if self._fits_memory or not self._needs_cached_features:
            return 0
        return self._files.missing_bytes()

    def prepare(self) -> None:
        """Reads the signals, or computes the features that the cache lacks, unless that is done."""
        if self._is_prepared:
            return
        table = self._table
        if not self._caches_features:
            if self._fits_memory:
                self._arrays = table.in_memory((piece, self._signals(piece)) for piece in table.pieces)
        elif self._fill_cache():
            if self._fits_memory:
                self._arrays = table.in_memory((piece, self._files.read_piece(piece)) for piece in table.pieces)
        elif self._fits_memory:
            self._arrays = table.in_memory(self._computed(table.pieces))
        else:
            log.warning(
                "The features take %.1f GB: more than data.memory_gb, or %s, holds. They are computed in each step "
                "instead.",
                table.bytes / 1e9,
                self._cache.root,
            )
            self._caches_features = False
        self._is_prepared = True

    def load(self, step: StepPlan) -> Batch:
        mesh, rows_of = self._mesh, self._table.rows
        examples, mask = padded(step, mesh.slots, mesh.rows(self._config.batch_size))
        if self.resident_bytes:
            inputs = self._gather(self._resident[step.length], mesh.put(rows_of(examples), BY_FOLD_AND_ROW))
        elif self._arrays:
            inputs = mesh.put_read(examples, lambda share: take_rows(self._arrays[step.length], rows_of(share)))
        elif self._caches_features:
            inputs = mesh.put_read(examples, lambda share: self._files.read(share, step.length))
        else:
            inputs = mesh.put_read(examples["segment"], lambda segments: self._dataset.gather(segments, step.length))
        return Batch(inputs, *mesh.put((self._labels[examples["segment"]], mask), BY_FOLD_AND_ROW))

    def preprocess(self, batch: Batch, mode: Mode, key: Array | None) -> Batch:
        """The stages that run inside the compiled step, on one fold's batch. It is augmented only if given a key."""
        if self._augments_in_step and key is not None:
            batch = Batch(*self._augmenter(key, *batch, mode))
        return batch if self._caches_features else batch._replace(inputs=self._model.features(batch.inputs))

    def batch_shapes(self) -> list[Batch]:
        """The shapes of a batch on the devices, for each segment length from the longest down."""
        rows, shapes = self._mesh.rows(self._config.batch_size), []
        for length in np.unique(self._dataset.lengths)[::-1].tolist():
            inputs = jax.tree.map(lambda like: like.update(shape=(rows, *like.shape)), self._input_shapes(length))
            one_fold = inputs, jax.ShapeDtypeStruct((rows,), jnp.int32), jax.ShapeDtypeStruct((rows,), jnp.float32)
            shapes.append(Batch(*self._mesh.shapes(one_fold, BY_FOLD_AND_ROW)))
        return shapes

    def _input_shapes(self, length: int) -> Inputs:
        """Of one example."""
        signal = jax.ShapeDtypeStruct((length, len(self._dataset.signal.channels)), jnp.float32)
        if not self._caches_features:
            return signal
        return jax.eval_shape(lambda x: take_rows(self._model.features(x[None]), 0), signal)

    def _signals(self, piece: Piece) -> np.ndarray:
        return self._dataset.gather(piece.examples["segment"], piece.length)

    def _computed(self, pieces: Sequence[Piece]) -> Iterator[tuple[Piece, Inputs]]:
        segments, devices = len(self._dataset.labels), self._mesh.grid.local_devices
        return compute_features(pieces, self._model, self._augmenter, segments, devices)

    def _fill_cache(self) -> bool:
        """Computes and writes the missing features. Returns False if there is no room and they can do without it."""
        if self._fits_memory and not self._cache.is_lasting:
            return False
        files, root = self._files, self._cache.root
        if not files.missing():
            return True
        is_optional = self._fits_memory or not self._needs_cached_features
        if is_optional and not has_room(root, files.missing_bytes()):
            return False
        with locked(self._cache.folder, "Waiting for another process that is computing such features.", wait=True):
            require_disk(root, {"the features": files.missing_bytes()}, LESS_DISK)
            for piece, features in self._computed(files.missing()):
                files.write(piece, features)
        return True

    @functools.cached_property
    def _files(self) -> InputFiles:
        return InputFiles(self._table, self._cache.paths(self._table.pieces))

    @functools.cached_property
    def _resident(self) -> dict[int, Inputs]:
        return self._mesh.put(self._arrays, EVERYWHERE)

    @functools.cached_property
    def _gather(self) -> Callable[[Inputs, Array], Inputs]:
        specs: dict[str, Any] = {"in_specs": (EVERYWHERE, BY_FOLD_AND_ROW), "out_specs": BY_FOLD_AND_ROW}
        return jax.jit(jax.shard_map(take_rows, mesh=self._mesh.grid, check_vma=False, **specs))

    def _check_what_is_computed_once(self) -> None:
        config, model = self._config, self._model
        if config.augment_copies and not (model.has_fixed_front_end and self._augmenter):
            raise UserError(
                "train.augment_copies needs a network with a front end, a data.scaling other than train, and a "
                "train.augment. Set it to 0, to augment in each step."
            )
        if config.copies and self._augmenter.mixup:
            raise UserError(
                "mixup mixes the rows of a batch, so it needs train.augment_copies and train.scenes to be 0."
            )
        has_one_length = len(np.unique(self._dataset.lengths)) == 1
        if (config.scenes or model.context_windows) and not (model.has_fixed_front_end and has_one_length):
            raise UserError(
                "train.scenes, and a network that reads its neighbours in time, work on features that are computed "
                "once. They need a front end, one segment length, and a data.scaling other than train."
            )
        if model.context_windows and self._augmenter and not config.copies:
            raise UserError(
                "A network that reads its neighbours in time works on features that are computed once, so "
                "train.augment needs train.augment_copies or train.scenes."
            )
