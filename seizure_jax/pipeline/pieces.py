"""Dividing the examples into pieces, each of which is read, computed and cached in one go.

The pieces depend on the dataset alone, so all folds and seeds share them.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from seizure_jax.augment.scenes import Scene, SceneMixer, consecutive_segments
from seizure_jax.data.folds import Indices
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.data.unsampled import Stretch, UnsampledBackground
from seizure_jax.digests import digest, recording_digest
from seizure_jax.pipeline.batches import Examples, as_examples

_SAMPLES_PER_PIECE = 2**17  # on each channel: enough to keep the devices busy


class Windows(NamedTuple):
    """Consecutive windows of signal. Those in `own` are examples, and the others only their context."""

    signals: Sequence[Float[np.ndarray, "time channel"]] | np.ndarray
    own: slice | Indices
    first_segment: int


@dataclasses.dataclass(frozen=True, eq=False)
class Piece:
    """Examples of one length and one copy.

    Attributes:
        read: Gives their signal, before `train.augment`.
        content: Gives values that settle that signal, for a cache to name the piece by.
    """

    examples: Examples
    length: int
    read: Callable[[], list[Windows]]
    content: Callable[[], Any]


def stored_pieces(dataset: SegmentSet, in_context: bool, mixer: SceneMixer | None, copies: int) -> Iterator[Piece]:
    """Every copy of every stored segment. With `in_context`, segments that follow each other stay together."""
    units = consecutive_segments(dataset) if in_context else list(np.arange(len(dataset.labels))[:, None])
    scenes = [Scene(copy, unit) for copy in range(1 if mixer else 1 + copies) for unit in units]
    scenes += mixer.scenes if mixer else []
    # A scene depends on the labels, which may have been shuffled.
    whole = digest(dataclasses.asdict(dataset.signal), dataset.fingerprint, dataset.labels.tolist())

    def kind(scene: Scene) -> tuple[int, int, list[str]]:
        """A corpus's own test set is kept apart, so that its copies need never be computed."""
        splits = [dataset.segments[k].split for k in (scene.segments[0], *scene.donor[:1])]
        return scene.copy, int(dataset.lengths[scene.segments[0]]), sorted(set(splits))

    def read(group: list[Scene]) -> list[Windows]:
        return [Windows(*render(scene), int(scene.segments[0])) for scene in group]

    def render(scene: Scene) -> tuple[np.ndarray, slice]:
        if mixer and scene.copy:
            return mixer.render(scene)
        return dataset.gather(scene.segments, dataset.lengths[scene.segments[0]]), slice(None)

    def content(group: list[Scene]) -> Any:
        plans = [(s.copy, s.segments.tolist(), s.donor.tolist(), bool(s.is_confined), bool(s.has_mimic)) for s in group]
        return whole, plans, mixer.hard_share if mixer and group[0].copy else None

    for (copy, length, _), of_one_kind in itertools.groupby(sorted(scenes, key=kind), kind):
        for group in _grouped(list(of_one_kind), length):
            examples = as_examples(np.concatenate([scene.segments for scene in group]), copy)
            yield Piece(examples, length, functools.partial(read, group), functools.partial(content, group))


def unsampled_pieces(dataset: SegmentSet, unsampled: UnsampledBackground) -> Iterator[Piece]:
    """A piece for each stretch of a recording. It is named by the file's bytes, and so outlasts a move or a copy."""

    def read(stretch: Stretch) -> list[Windows]:
        return [Windows(unsampled.read(stretch), np.flatnonzero(stretch.is_unsampled), int(stretch.segments[0]))]

    def content(stretch: Stretch) -> Any:
        file = recording_digest(stretch.recording.files or [stretch.recording.path])
        windows = stretch.starts_s.tolist(), unsampled.seconds, stretch.is_unsampled.tolist()
        return file, unsampled.unit, dataclasses.asdict(dataset.signal), windows

    for stretch in unsampled.stretches:
        examples, length = as_examples(stretch.segments), int(dataset.lengths[0])
        yield Piece(examples, length, functools.partial(read, stretch), functools.partial(content, stretch))


def _grouped(scenes: Sequence[Scene], length: int) -> list[list[Scene]]:
    groups: list[list[Scene]] = []
    samples = _SAMPLES_PER_PIECE
    for scene in scenes:
        if samples >= _SAMPLES_PER_PIECE:
            groups.append([])
            samples = 0
        groups[-1].append(scene)
        samples += length * len(scene.segments)
    return groups
