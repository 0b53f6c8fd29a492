"""Which of a fold's training segments an epoch takes."""

import dataclasses

import numpy as np
from jaxtyping import Float

from seizure_jax.data.folds import Indices, balanced
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.errors import UserError, name_some

PerSegment = Float[np.ndarray, " segment"]


@dataclasses.dataclass(frozen=True)
class Draw:
    """Attributes:
    shares: Of each source. The last is split evenly among all the sources from its own on. With none, by size.
    balances: Whether background is drawn only as often as seizure, within each source if they have shares.
    mined_share: Of the background, that is drawn in proportion to the model's own probability of seizure.
    """

    dataset: SegmentSet
    shares: tuple[float, ...] = ()
    balances: bool = False
    mined_share: float = 0.0

    def __post_init__(self) -> None:
        names = self.dataset.source_names
        if len(self.shares) > max(2, len(names)):
            raise UserError(
                f"data.shares has {len(self.shares)} numbers, for {len(names)} corpora: {name_some(names)}."
            )

    def epoch(self, train: Indices, random: np.random.Generator, alarms: PerSegment | None = None) -> Indices:
        """Their number is the same in each epoch. `alarms` has a probability for each segment of the dataset."""
        if not (self.shares or self.balances or self.mined_share):
            return train
        dataset, drawn = self.dataset, []
        for length in np.unique(dataset.lengths):
            pool = train[dataset.lengths[train] == length]
            plain = balanced(pool, dataset.labels, len(dataset.classes), random) if self.balances else pool
            weighs = len(plain) and (self.shares or self.mined_share)
            drawn.append(random.choice(pool, len(plain), p=self.chances(pool, alarms)) if weighs else plain)
        return np.concatenate(drawn)

    def chances(self, pool: Indices, alarms: PerSegment | None = None) -> PerSegment:
        labels, last = self.dataset.labels[pool], len(self.dataset.classes) - 1
        sources = self.dataset.sources[pool] * bool(self.shares)
        kinds = sources * (last + 1) + labels
        chances = _within(kinds, np.ones(len(pool)))
        if alarms is not None:
            chances += self.mined_share * (labels != last) * (_within(kinds, alarms[pool] + 1e-6) - chances)
        if not self.balances:
            chances *= np.bincount(kinds)[kinds]
        chances = _within(sources, chances) * self._source_shares()[sources]
        return chances / chances.sum()

    def _source_shares(self) -> Float[np.ndarray, " source"]:
        *firsts, rest = self.shares or (1.0,)
        others = max(1, len(self.dataset.source_names) - len(firsts))
        return np.array([*firsts, *[rest / others] * others])


def _within(groups: Indices, values: PerSegment) -> PerSegment:
    """Each value's share of its group's sum."""
    return values / np.bincount(groups, values)[groups]
