"""Which examples a fold trains on in an epoch, and in what order."""

import dataclasses
import enum
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from seizure_jax.augment.scenes import SceneMixer
from seizure_jax.config.schema import TrainConfig
from seizure_jax.data.folds import FoldPlan, Indices, balanced
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.errors import UserError, name_some
from seizure_jax.pipeline.batches import Examples, as_examples, shuffled_batches

PerSegment = Float[np.ndarray, " segment"]


class Purpose(enum.IntEnum):
    """Each has a random stream of its own, so that a draw for one changes none for another."""

    TRAINING = 0
    STATISTICS = 1
    SCALING = 2
    SCENES = 3
    MINING = 4
    VALIDATION = 5


@dataclasses.dataclass(frozen=True, eq=False)
class Fold:
    """One fold's split, seed and learning rate. Its result does not depend on the folds that train beside it."""

    plan: FoldPlan
    seed: int
    index: int
    learning_rate: float

    def random(self, purpose: Purpose, epoch: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.index, purpose, epoch, 1])


class Sampler:
    """Draws from a fold's training split. By default an epoch has each segment once.

    Args:
        config: Its `redraw_background` and `mined_share` change the draw.
        shares: Of each corpus in an epoch: `data.shares`.
        scenes: The altered copies of the data, if `train.scenes` asks for them.
    """

    def __init__(
        self, dataset: SegmentSet, config: TrainConfig, shares: Sequence[float] = (), scenes: SceneMixer | None = None
    ) -> None:
        self._dataset, self._config, self._shares, self._scenes = dataset, config, tuple(shares), scenes
        self._usable_scenes: dict[Fold, np.ndarray] = {}
        self._seizure = len(dataset.classes) - 1
        self._corpus_shares = corpus_shares(shares, dataset.source_names)

    def epoch(
        self, fold: Fold, epoch: int, purpose: Purpose = Purpose.TRAINING, mined: np.ndarray | None = None
    ) -> list[Examples]:
        """The epoch's batches, whose number never changes. `mined` has a probability for each mining candidate."""
        random, size = fold.random(purpose, epoch), self._config.batch_size
        probabilities = None
        if mined is not None:
            probabilities = np.zeros(len(self._dataset.labels))
            probabilities[self._background(fold)] = mined
        segments = self.draw(fold.plan.train, random, probabilities)
        batches = shuffled_batches(segments, self._dataset.lengths, size, random)

        if self._config.augment_copies and not self._scenes:
            copies = random.integers(1, self._config.augment_copies + 1, (len(batches), size))
            return [as_examples(batch, drawn[: len(batch)]) for batch, drawn in zip(batches, copies, strict=True)]
        copy_of_segment = self._scene_copies(fold, epoch)
        return [as_examples(batch, copy_of_segment[batch]) for batch in batches]

    def mining_candidates(self, fold: Fold, epoch: int) -> Examples:
        """The fold's training background, as this epoch would show it."""
        background = self._background(fold)
        return as_examples(background, self._scene_copies(fold, epoch)[background])

    def validation_segments(self, fold: Fold) -> Indices:
        return fold.plan.validation

    def class_counts(self, fold: Fold) -> np.ndarray:
        """How many segments of each class a fold meets in its first epoch."""
        segments = self.draw(fold.plan.train, fold.random(Purpose.TRAINING))
        return np.bincount(self._dataset.labels[segments], minlength=len(self._dataset.classes))

    def draw(self, train: Indices, random: np.random.Generator, probabilities: PerSegment | None = None) -> Indices:
        """An epoch's segments. `probabilities` are the model's, of seizure, for each segment of the dataset."""
        dataset, drawn = self._dataset, []
        for length in np.unique(dataset.lengths):
            pool = segments = train[dataset.lengths[train] == length]
            if self._config.redraw_background:
                segments = balanced(pool, dataset.labels, len(dataset.classes), random)
            if len(segments) and (self._shares or self._config.mined_share):
                segments = random.choice(pool, len(segments), p=self._chances(pool, probabilities))
            drawn.append(segments)
        return np.concatenate(drawn)

    def _chances(self, pool: Indices, probabilities: PerSegment | None) -> PerSegment:
        """Each segment's chance: within its group (one class of one corpus), its corpus, and then the whole pool."""
        labels = self._dataset.labels[pool]
        corpora = self._dataset.sources[pool] if self._shares else np.zeros(len(pool), int)
        groups = corpora * len(self._dataset.classes) + labels

        chances = share_within(groups, np.ones(len(pool)))
        if probabilities is not None:
            by_probability = share_within(groups, probabilities[pool] + 1e-6)
            mined_share = np.where(labels == self._seizure, 0, self._config.mined_share)
            chances += mined_share * (by_probability - chances)
        if not self._config.redraw_background:  # then classes count by their sizes, and not equally
            chances *= np.bincount(groups)[groups]
        chances = share_within(corpora, chances) * self._corpus_shares[corpora]
        return chances / chances.sum()

    def _background(self, fold: Fold) -> Indices:
        return fold.plan.train[self._dataset.labels[fold.plan.train] != self._seizure]

    def _scene_copies(self, fold: Fold, epoch: int) -> Indices:
        """For each segment of the dataset, the copy that this epoch shows."""
        if self._scenes is None:
            return np.zeros(len(self._dataset.labels), int)
        if fold not in self._usable_scenes:
            self._usable_scenes[fold] = self._scenes.usable(fold.plan.train)
        usable = self._usable_scenes[fold]
        return (usable * fold.random(Purpose.SCENES, epoch).random(usable.shape)).argmax(axis=0)


def corpus_shares(shares: Sequence[float], names: Sequence[str]) -> Float[np.ndarray, " corpus"]:
    """From `data.shares`, whose last number is split evenly among the corpora that remain."""
    if len(shares) > max(2, len(names)):
        raise UserError(f"data.shares has {len(shares)} numbers, for {len(names)} corpora: {name_some(names)}.")
    *first_shares, rest = shares or (1.0,)
    remaining = max(1, len(names) - len(first_shares))
    return np.array(first_shares + [rest / remaining] * remaining)


def share_within(groups: Indices, values: PerSegment) -> PerSegment:
    """Each value's share of its group's sum."""
    return values / np.bincount(groups, values)[groups]
