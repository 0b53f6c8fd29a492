"""The table of measures for a network that reads its neighbours in time, and for one that trains on scenes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seizure_jax.augment.scenes import Scene, Stage, stretches
from seizure_jax.data.folds import Indices
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.models.classifier import Classifier
from seizure_jax.parallel.chunks import ChunkMap, in_chunks, take_rows
from seizure_jax.pipeline.batches import prefetched
from seizure_jax.pipeline.inputs import Measured

_SEGMENTS_AT_ONCE = 256


class _Played(NamedTuple):
    rows: Indices
    windows: Float[np.ndarray, "window time channel"]
    own: slice  # the windows that are those rows


def measured_in_context(dataset: SegmentSet, model: Classifier, stage: Stage | None) -> Iterator[Measured]:
    """Copy 0 has each stretch of consecutive segments as it is, and the others have the stage's scenes."""

    def play(scene: Scene) -> _Played:
        if stage is None or not scene.copy:
            return _Played(scene.segments, dataset.gather(scene.segments, length), slice(None))
        return _Played(scene.segments + scene.copy * len(dataset.labels), *stage.play(scene))

    length, measure = int(dataset.lengths[0]), ChunkMap(lambda _, x: model.features(x), "highest")
    scenes = [Scene(0, stretch, stretch[:0]) for stretch in stretches(dataset)] + (stage.scenes if stage else [])
    turns = np.cumsum([len(scene.segments) for scene in scenes]) // _SEGMENTS_AT_ONCE
    groups = [
        [scenes[k] for k in group] for group in np.split(np.arange(len(scenes)), np.flatnonzero(np.diff(turns)) + 1)
    ]
    for group in prefetched(groups, lambda group: [*map(play, group)]):
        ends = np.cumsum([len(played.windows) for played in group])
        measures = measure({}, in_chunks(window for played in group for window in played.windows), int(ends[-1]))
        for played, end in zip(group, ends, strict=True):
            theirs = model.in_context(take_rows(measures, slice(end - len(played.windows), end)))
            yield played.rows, length, take_rows(theirs, played.own)
