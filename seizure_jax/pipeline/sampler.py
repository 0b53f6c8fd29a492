"""Which examples a fold trains on in an epoch, and in what order."""

import dataclasses
import enum
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from seizure_jax.augment.scenes import SceneMixer
from seizure_jax.config.schema import TrainConfig
from seizure_jax.data.folds import FoldPlan, Indices, balanced
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.data.unsampled import UnsampledBackground
from seizure_jax.errors import UserError, name_some
from seizure_jax.pipeline.batches import Examples, as_examples, shuffled_batches

PerSegment = Float[np.ndarray, " segment"]
_NONE = np.zeros(0, int)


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
        unsampled: More background to mine, if `train.mine_whole_recordings` asks for it.

    Attributes:
        labels: Of the dataset's segments, and then of the unsampled ones. So are `lengths` and `sources`.
    """

    def __init__(
        self,
        dataset: SegmentSet,
        config: TrainConfig,
        shares: Sequence[float] = (),
        scenes: SceneMixer | None = None,
        unsampled: UnsampledBackground | None = None,
    ) -> None:
        self._dataset, self._config, self._shares, self._scenes = dataset, config, tuple(shares), scenes
        self._usable_scenes: dict[Fold, np.ndarray] = {}
        self._seizure = len(dataset.classes) - 1
        self._corpus_shares = corpus_shares(shares, dataset.source_names)
        self._unsampled = unsampled
        self._mining_order: dict[Fold, Indices] = {}
        self.sources = np.concatenate([dataset.sources, unsampled.sources]) if unsampled else dataset.sources
        more = 0, len(self.sources) - len(dataset.sources)
        self.labels, self.lengths = np.pad(dataset.labels, more), np.pad(dataset.lengths, more, "edge")

    def epoch(
        self, fold: Fold, epoch: int, purpose: Purpose = Purpose.TRAINING, mined: np.ndarray | None = None
    ) -> list[Examples]:
        """The epoch's batches, whose number never changes. `mined` has a probability for each mining candidate."""
        random, size = fold.random(purpose, epoch), self._config.batch_size
        probabilities, unsampled = None, _NONE
        if mined is not None:
            probabilities, unsampled = np.zeros(len(self.labels)), self._unsampled_turn(fold, epoch)
            probabilities[np.r_[self._background(fold), unsampled]] = mined
        segments = self.draw(fold.plan.train, random, probabilities, unsampled)
        batches = shuffled_batches(segments, self.lengths, size, random)

        if self._config.augment_copies and not self._scenes:
            copies = random.integers(1, self._config.augment_copies + 1, (len(batches), size))
            is_stored = [batch < len(self._dataset.labels) for batch in batches]  # the others have no copies
            return [
                as_examples(batch, drawn[: len(batch)] * stored)
                for batch, drawn, stored in zip(batches, copies, is_stored, strict=True)
            ]
        copy_of_segment = self._scene_copies(fold, epoch)
        return [as_examples(batch, copy_of_segment[batch]) for batch in batches]

    def mining_candidates(self, fold: Fold, epoch: int) -> Examples:
        """The fold's training background, as this epoch would show it, and this epoch's turn of the unsampled."""
        background = np.r_[self._background(fold), self._unsampled_turn(fold, epoch)]
        return as_examples(background, self._scene_copies(fold, epoch)[background])

    def reachable(self, folds: Sequence[Fold]) -> Bool[np.ndarray, "copy segment"]:
        """The examples that any of these folds could ask for."""
        reachable = np.zeros((1 + self._config.copies, len(self.labels)), bool)
        for fold in folds:
            train = fold.plan.train
            reachable[:, train] |= self._usable(fold)[:, train] if self._scenes else True
            reachable[0, np.r_[fold.plan.validation, fold.plan.test, self.minable(fold)]] = True
        return reachable

    def validation_segments(self, fold: Fold) -> Indices:
        return fold.plan.validation

    def class_counts(self, fold: Fold) -> np.ndarray:
        """How many segments of each class a fold meets in its first epoch."""
        segments = self.draw(fold.plan.train, fold.random(Purpose.TRAINING))
        return np.bincount(self._dataset.labels[segments], minlength=len(self._dataset.classes))

    def draw(
        self,
        train: Indices,
        random: np.random.Generator,
        probabilities: PerSegment | None = None,
        unsampled: Indices = _NONE,
    ) -> Indices:
        """An epoch's segments. `probabilities` are the model's, of seizure. Only mining draws from `unsampled`."""
        drawn = []
        for length in np.unique(self._dataset.lengths):
            pool = segments = train[self.lengths[train] == length]
            if self._config.redraw_background:
                segments = balanced(pool, self.labels, len(self._dataset.classes), random)
            if len(segments) and (self._shares or self._config.mined_share):
                pool = np.r_[pool, unsampled]
                segments = random.choice(pool, len(segments), p=self._chances(pool, probabilities))
            drawn.append(segments)
        return np.concatenate(drawn)

    def _chances(self, pool: Indices, probabilities: PerSegment | None) -> PerSegment:
        """Each segment's chance: within its group (one class of one corpus), its corpus, and then the whole pool."""
        labels = self.labels[pool]
        corpora = self.sources[pool] if self._shares else np.zeros(len(pool), int)
        groups = corpora * len(self._dataset.classes) + labels

        weights = np.where(pool < len(self._dataset.labels), 1, 1e-9)
        chances = share_within(groups, weights)
        if probabilities is not None:
            by_probability = share_within(groups, probabilities[pool] + 1e-6)
            mined_share = np.where(labels == self._seizure, 0, self._config.mined_share)
            chances += mined_share * (by_probability - chances)
        if not self._config.redraw_background:  # then classes count by their sizes, and not equally
            chances *= np.bincount(groups, weights)[groups]
        chances = share_within(corpora, chances) * self._corpus_shares[corpora]
        return chances / chances.sum()

    def _background(self, fold: Fold) -> Indices:
        return fold.plan.train[self.labels[fold.plan.train] != self._seizure]

    def minable(self, fold: Fold) -> Indices:
        """The fold's unsampled background, in the order in which the epochs take turns at it."""
        if fold not in self._mining_order:
            segments = self._unsampled.of_training_patients(fold.plan) if self._unsampled else _NONE
            self._mining_order[fold] = fold.random(Purpose.MINING).permutation(segments)
        return self._mining_order[fold]

    def _unsampled_turn(self, fold: Fold, epoch: int) -> Indices:
        """As much as the stored background; or more, so that by the last epoch all of it has been scored."""
        order, turns = self.minable(fold), max(1, self._config.epochs - 1)  # the first epoch has no model to mine with
        count = max(len(self._background(fold)), math.ceil(len(order) / turns))
        return np.sort(np.roll(order, -(epoch - 1) * count)[:count])

    def _usable(self, fold: Fold) -> Bool[np.ndarray, "copy segment"]:
        assert self._scenes is not None
        if fold not in self._usable_scenes:
            self._usable_scenes[fold] = self._scenes.usable(fold.plan.train)
        return self._usable_scenes[fold]

    def _scene_copies(self, fold: Fold, epoch: int) -> Indices:
        """For each segment, the copy that this epoch shows."""
        copies = np.zeros(len(self.labels), int)
        if self._scenes:
            usable = self._usable(fold)
            copies[: usable.shape[1]] = (usable * fold.random(Purpose.SCENES, epoch).random(usable.shape)).argmax(0)
        return copies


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
