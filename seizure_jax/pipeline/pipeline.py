"""The input pipeline: from a dataset to each step's `Batch`, on the devices.

    a sampler: which examples -> a loader: their inputs and targets -> Batch -> `preprocess`, inside the step

Examples are stored segments (sampler.py, segment_loader.py), or under `data.labelling=dense` windows of whole
recordings (window_sampler.py, window_loader.py). Mining, augmentation, context and caching are all behind this.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from seizure_jax.augment.scenes import SceneMixer
from seizure_jax.config.schema import DataConfig, TrainConfig
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.data.timeline import Timeline
from seizure_jax.data.unsampled import UnsampledBackground
from seizure_jax.files import cache_dir
from seizure_jax.models.classifier import Classifier, Prediction
from seizure_jax.parallel.mesh import FoldMesh
from seizure_jax.pipeline.batches import Batch, Examples, StepPlan, as_examples, in_lockstep, ordered_batches
from seizure_jax.pipeline.feature_cache import FeatureCache
from seizure_jax.pipeline.pieces import stored_pieces, unsampled_pieces
from seizure_jax.pipeline.prefetch import prefetched
from seizure_jax.pipeline.sampler import Fold, Purpose, Sampler
from seizure_jax.pipeline.segment_loader import SegmentLoader
from seizure_jax.pipeline.window_loader import WindowLoader
from seizure_jax.pipeline.window_sampler import WindowSampler

log = logging.getLogger(__name__)
_SCALING_SEGMENTS = 256


class InputPipeline:
    """Plans the steps of all folds, and loads their batches. Making one refuses what cannot work, and reads no signal.

    Args:
        time_steps: How many outputs the network gives for a window, if the dataset is dense.
        model_settings: The config's `model.*` keys, on which cached features depend.
    """

    def __init__(
        self,
        dataset: SegmentSet,
        folds: Sequence[Fold],
        model: Classifier,
        model_settings: Mapping[str, Any],
        time_steps: int,
        data: DataConfig,
        config: TrainConfig,
        mesh: FoldMesh,
    ) -> None:
        self.dataset, self.folds, self._config, memory_bytes = dataset, folds, config, 1e9 * data.memory_gb
        self.sampler: Sampler | WindowSampler
        self.loader: SegmentLoader | WindowLoader
        if dataset.is_dense:
            timeline = Timeline(dataset)
            self.sampler = WindowSampler(dataset, timeline, config, data.shares)
            self.loader = WindowLoader(dataset, timeline, model, config, mesh, time_steps, memory_bytes)
            self._lengths = dataset.lengths
            return

        scenes = SceneMixer(dataset, config.copies, config.hard_scenes) if config.scenes else None
        pieces = list(stored_pieces(dataset, model.context_windows > 0, scenes, config.copies))
        if unsampled := _unsampled(dataset, model, data, config):
            pieces += unsampled_pieces(dataset, unsampled)
        self.sampler = sampler = Sampler(dataset, config, data.shares, scenes, unsampled)
        if unsampled and unsampled.stretches:
            _log_reach(sampler, folds, unsampled)
        reachable = sampler.reachable(folds)
        pieces = [piece for piece in pieces if reachable[piece.examples["copy"], piece.examples["segment"]].any()]
        cache = FeatureCache(cache_dir(data.cache_dir), dataset, model, model_settings, config.augment)
        self.loader = SegmentLoader(dataset, sampler.labels, pieces, model, config, mesh, memory_bytes, cache)
        self._lengths = sampler.lengths

    def batches(self, steps: Sequence[StepPlan]) -> Iterator[Batch]:
        """Each step's batch. Unless the inputs are on the devices already, they are read ahead."""
        self.loader.prepare()
        return map(self.loader.load, steps) if self.loader.resident_bytes else prefetched(steps, self.loader.load)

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
        return in_lockstep(batches, self._lengths)

    def statistics_steps(self, wanted: Sequence[bool]) -> list[StepPlan]:
        """Training batches from which to compute batch norm's statistics, for the folds that are wanted."""
        count = self._config.statistics_batches or None
        batches = [
            self.sampler.epoch(fold, 0, Purpose.STATISTICS)[:count] if is_wanted else []
            for fold, is_wanted in zip(self.folds, wanted, strict=True)
        ]
        return in_lockstep(batches, self._lengths)

    def evaluation_steps(self, examples_by_fold: Sequence[Examples]) -> list[StepPlan]:
        lengths, size = self._lengths, self._config.batch_size
        return in_lockstep([ordered_batches(examples, lengths, size) for examples in examples_by_fold], lengths)

    def training_sample(self, fold: Fold) -> Iterator[Float[np.ndarray, "time channel"]]:
        """The signal of some of a fold's training segments, to fit a scaling on."""
        for segment in fold.random(Purpose.SCALING).permutation(fold.plan.train)[:_SCALING_SEGMENTS]:
            yield self.dataset.recorded_signal(segment)


def _unsampled(
    dataset: SegmentSet, model: Classifier, data: DataConfig, config: TrainConfig
) -> UnsampledBackground | None:
    """The background that mining reads from the recordings themselves, if the config asks for that and allows it."""
    if not (config.mine_whole_recordings and config.mined_share and config.epochs > 1):
        return None
    has_cached_features = model.has_fixed_front_end and (config.copies or not config.augment)
    if has_cached_features and data.task == "seizure" and len(set(dataset.lengths)) == 1 and not data.shuffle_labels:
        return UnsampledBackground(dataset, model.context_windows, data.unit)
    log.warning(
        "Only the stored background is mined. train.mine_whole_recordings needs features that are computed once, "
        "data.task=seizure, one segment length and the true labels. Under data.labelling=dense, any network mines all."
    )
    return None


def _log_reach(sampler: Sampler, folds: Sequence[Fold], unsampled: UnsampledBackground) -> None:
    hours = [len(sampler.minable(fold)) * unsampled.seconds / 3600 for fold in folds]
    log.log(
        logging.INFO if min(hours) else logging.WARNING,
        "Of the %.3g h of background that are not stored, a fold mines %.3g to %.3g h: those of the patients whom it "
        "trains on, and neither validates nor tests on.",
        len(unsampled.sources) * unsampled.seconds / 3600,
        min(hours),
        max(hours),
    )
