"""Batches of windows under `data.labelling=dense`: cut at any offset, with context, and a target for each time step."""

import functools
import logging

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from seizure_jax.augment.augmenter import Augmenter
from seizure_jax.config.schema import TrainConfig
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.data.timeline import Timeline
from seizure_jax.errors import UserError
from seizure_jax.models.classifier import Classifier
from seizure_jax.ops.batch import Mode
from seizure_jax.parallel.mesh import BY_FOLD_AND_ROW, FoldMesh
from seizure_jax.pipeline.batches import NO_SEGMENT, Batch, Examples, StepPlan, padded

log = logging.getLogger(__name__)


class WindowLoader:
    """Windows are cut on the host, a little ahead of the step. A front end, if the network has one, runs in the step.

    Args:
        time_steps: How many outputs the network gives for a window.
        memory_bytes: Of the segments that were read last, this much stays in memory.
    """

    resident_bytes = 0

    def __init__(
        self,
        dataset: SegmentSet,
        timeline: Timeline,
        model: Classifier,
        config: TrainConfig,
        mesh: FoldMesh,
        time_steps: int,
        memory_bytes: float,
    ) -> None:
        if config.scenes or config.augment_copies or model.context_windows:
            raise UserError(
                "train.scenes, train.augment_copies and a network's in_context work on fixed segments, and not under "
                "data.labelling=dense. Use train.augment, and data.context_seconds."
            )
        # It would move the signal against its targets.
        augmentations = [name for name in config.augment if name.partition("=")[0] != "time_shift"]
        if len(augmentations) < len(config.augment):
            log.info("Windows already start at any sample, so time_shift adds nothing, and is left out.")
        self._augmenter = Augmenter.named(augmentations, dataset, model.is_montage_free)
        self._timeline, self._model, self._mesh, self._time_steps = timeline, model, mesh, time_steps
        self._rows, self._context = mesh.rows(config.batch_size), dataset.signal.samples(dataset.context_s)
        self._shape = int(dataset.input_lengths[0]), len(dataset.signal.channels)
        segments_in_memory = int(memory_bytes // (4 * timeline.length * len(dataset.signal.channels)))
        self._signal_of = functools.lru_cache(segments_in_memory)(dataset.signal_of)

    def prepare(self) -> None:
        """Nothing is read ahead."""

    def load(self, step: StepPlan) -> Batch:
        windows, is_real = padded(step, self._mesh.slots, self._rows)
        size = self._timeline.length // self._time_steps
        starts = self._starts(windows)[..., None] + size * np.arange(self._time_steps)
        recorded, seizure = self._timeline.count(windows["segment"][..., None], starts, starts + size)
        # A time step counts if at least half of it was recorded, and is seizure if at least half of that is.
        mask = is_real[..., None] * (2 * recorded >= size)
        targets = (seizure > 0) & (2 * seizure >= recorded)
        inputs = self._mesh.put_read(windows, self._signals)
        return Batch(inputs, *self._mesh.put((targets.astype(np.int32), mask), BY_FOLD_AND_ROW))

    def preprocess(self, batch: Batch, mode: Mode, key: Array | None) -> Batch:
        if self._augmenter and key is not None:
            batch = Batch(*self._augmenter(key, *batch, mode))
        return batch._replace(inputs=self._model.features(batch.inputs))

    def batch_shapes(self) -> list[Batch]:
        inputs, labels = (self._rows, *self._shape), (self._rows, self._time_steps)
        one_fold = map(jax.ShapeDtypeStruct, (inputs, labels, labels), (jnp.float32, jnp.int32, jnp.float32))
        return [Batch(*self._mesh.shapes(tuple(one_fold), BY_FOLD_AND_ROW))]

    def _starts(self, windows: Examples) -> np.ndarray:
        return windows["segment"].astype(int) * self._timeline.length + windows["offset"]

    def _signals(self, windows: Examples) -> np.ndarray:
        """Each window with its context. Outside its span the signal is 0, and an absent channel stays absent."""
        timeline, length = self._timeline, self._timeline.length
        signals, firsts = np.zeros((*windows.shape, *self._shape), np.float32), self._starts(windows) - self._context
        for place in zip(*np.nonzero(windows["segment"] != NO_SEGMENT), strict=True):
            signal, first, anchor = signals[place], int(firsts[place]), windows["segment"][place]
            start, stop = max(first, timeline.span_start[anchor]), min(first + len(signal), timeline.span_stop[anchor])
            for segment in range(start // length, (stop - 1) // length + 1):
                stored, low, high = (
                    self._signal_of(segment),
                    max(start, segment * length),
                    min(stop, (segment + 1) * length),
                )
                signal[low - first : high - first] = stored[low - segment * length : high - segment * length]
            signal[:, np.isnan(signal[start - first])] = np.nan
        return signals
