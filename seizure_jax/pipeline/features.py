"""Computing a front end's features once, for every segment and each of its augmented copies.

The stages are: the signal, its scene, `train.augment`, the front end, and the context from neighbouring segments.
A copy depends on the dataset and its own number alone, so all folds and seeds share it.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seizure_jax.augment.augmenter import Augmenter
from seizure_jax.augment.scenes import Scene, SceneMixer, consecutive_segments
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.models.classifier import Classifier, Inputs
from seizure_jax.parallel.chunks import ChunkMap, in_chunks, take_rows
from seizure_jax.pipeline.batches import Examples, as_examples
from seizure_jax.pipeline.prefetch import prefetched

_SAMPLES_AT_ONCE = 2**17  # on each channel


class _Stretch(NamedTuple):
    """Consecutive windows of signal. Those in `own` are the scene's segments, and the others only their context."""

    scene: Scene
    windows: Float[np.ndarray, "window time channel"]
    own: slice


def compute_features(
    dataset: SegmentSet,
    model: Classifier,
    augmenter: Augmenter,
    mixer: SceneMixer | None,
    copies: int,
    devices: Sequence[jax.Device],
) -> Iterator[tuple[Examples, int, Inputs]]:
    """Yields some examples, their length in samples, and their features, until all have been given."""

    def read(scene: Scene) -> _Stretch:
        if mixer and scene.copy:
            return _Stretch(scene, *mixer.render(scene))
        return _Stretch(scene, dataset.gather(scene.segments, dataset.lengths[scene.segments[0]]), slice(None))

    def features_of(_: None, chunk: tuple[Array, Array, Array]) -> Inputs:
        signals, copy, first_segment = chunk
        if augmenter:  # all windows of a stretch get the same draws, or their context would show a seam
            seeds = copy * len(dataset.labels) + first_segment
            keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), seeds)
            signals = jnp.where(copy[:, None, None] > 0, augmenter.transform(keys, signals), signals)
        return model.features(signals)

    on_devices = ChunkMap(features_of, "highest", devices)
    groups = _grouped(_scenes(dataset, model, mixer, copies), dataset.lengths)
    for stretches in prefetched(groups, lambda group: [read(scene) for scene in group]):
        rows = [(window, s.scene.copy, s.scene.segments[0]) for s in stretches for window in s.windows]
        features, first = on_devices(None, in_chunks(rows), len(rows)), 0
        for scene, windows, own in stretches:
            in_context = model.in_context(take_rows(features, slice(first, first + len(windows))))
            yield as_examples(scene.segments, scene.copy), windows.shape[1], take_rows(in_context, own)
            first += len(windows)


def _scenes(dataset: SegmentSet, model: Classifier, mixer: SceneMixer | None, copies: int) -> list[Scene]:
    """Every copy of every segment, in the units that must be computed together."""
    if model.context_windows:
        units = consecutive_segments(dataset)
    else:
        units = list(np.argsort(dataset.lengths, kind="stable")[:, None])
    if mixer:
        return [Scene(0, unit) for unit in units] + mixer.scenes
    return [Scene(copy, unit) for unit in units for copy in range(1 + copies)]


def _grouped(scenes: Sequence[Scene], lengths: np.ndarray) -> list[list[Scene]]:
    """Each group has one segment length, and enough signal to keep the devices busy."""
    groups: list[list[Scene]] = []
    for length, of_one_length in itertools.groupby(scenes, lambda scene: int(lengths[scene.segments[0]])):
        samples = _SAMPLES_AT_ONCE
        for scene in of_one_length:
            if samples >= _SAMPLES_AT_ONCE:
                groups.append([])
                samples = 0
            groups[-1].append(scene)
            samples += length * len(scene.segments)
    return groups
