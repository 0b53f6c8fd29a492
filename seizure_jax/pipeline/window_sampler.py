"""Which windows a fold trains on under `data.labelling=dense`. They begin at any sample of its training split."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seizure_jax.config.schema import TrainConfig
from seizure_jax.data.folds import Indices
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.data.timeline import Timeline
from seizure_jax.errors import UserError
from seizure_jax.pipeline.batches import Examples, as_examples
from seizure_jax.pipeline.sampler import Fold, Purpose, corpus_shares, share_within

EDGE, SEIZURE, BACKGROUND = range(3)  # what a window holds, in the order of `train.window_shares`
_CANDIDATES_PER_WINDOW = 4  # that mining scores before an epoch, for each window of the epoch


class _Ranges(NamedTuple):
    """Ranges of places on the timeline where a window may start. All the windows of one range are of one kind."""

    start: np.ndarray
    stop: np.ndarray
    segment: np.ndarray  # one in the same span
    kind: np.ndarray
    chance: np.ndarray


class WindowSampler:
    """Draws a window's kind by `train.window_shares`, then its corpus, its patient if asked, and its place evenly.

    Args:
        shares: Of each corpus, among those that have windows of the kind: `data.shares`.
    """

    def __init__(self, dataset: SegmentSet, timeline: Timeline, config: TrainConfig, shares: Sequence[float]) -> None:
        if len(config.window_shares) != 3 or not any(config.window_shares):
            raise UserError(
                "train.window_shares needs three numbers, not all 0: for windows with a seizure's edge, with only "
                f"seizure, and with only background. Got {config.window_shares}."
            )
        self._dataset, self._timeline, self._config = dataset, timeline, config
        self._corpus_shares = corpus_shares(shares, dataset.source_names) if shares else None
        self._ranges: dict[Fold, _Ranges] = {}

    def epoch(
        self, fold: Fold, epoch: int, purpose: Purpose = Purpose.TRAINING, mined: np.ndarray | None = None
    ) -> list[Examples]:
        """The epoch's batches, all full. `mined` has a probability of seizure for each mining candidate."""
        if fold not in self._ranges:
            self._ranges[fold] = self._find_ranges(fold.plan.train)
        ranges, random, size = self._ranges[fold], fold.random(purpose, epoch), self._config.batch_size
        drawn = random.choice(len(ranges.start), size * math.ceil(self._per_epoch(fold) / size), p=ranges.chance)
        segments, starts = ranges.segment[drawn], random.integers(ranges.start[drawn], ranges.stop[drawn])
        windows = as_examples(segments, offsets=starts - segments * self._timeline.length)

        if mined is not None and len(mined):
            is_mined = (ranges.kind[drawn] == BACKGROUND) & (random.random(len(drawn)) < self._config.mined_share)
            weights = mined.astype(float) + 1e-6
            windows[is_mined] = random.choice(
                self.mining_candidates(fold, epoch), is_mined.sum(), p=weights / weights.sum()
            )
        return list(windows.reshape(-1, size))

    def mining_candidates(self, fold: Fold, epoch: int) -> Examples:
        """The fold's training segments that hold no seizure. If they are many, the epochs take turns at them."""
        background = fold.plan.train[self._dataset.labels[fold.plan.train] == 0]
        order, count = (
            fold.random(Purpose.MINING).permutation(background),
            _CANDIDATES_PER_WINDOW * self._per_epoch(fold),
        )
        return as_examples(np.sort(np.roll(order, -epoch * count)[:count]))

    def validation_segments(self, fold: Fold) -> Indices:
        """Those with seizure, and a fixed sample of the rest that is no larger than an epoch."""
        split = fold.plan.validation
        has_seizure = self._dataset.labels[split] > 0
        background = fold.random(Purpose.VALIDATION).permutation(split[~has_seizure])[: self._per_epoch(fold)]
        return np.sort(np.r_[split[has_seizure], background])

    def class_counts(self, fold: Fold) -> np.ndarray:
        """The seconds of background and of seizure in a fold's first epoch."""
        windows, length = np.concatenate(self.epoch(fold, 0)), self._timeline.length
        starts = windows["segment"].astype(int) * length + windows["offset"]
        recorded, seizure = (
            counts.sum() for counts in self._timeline.count(windows["segment"], starts, starts + length)
        )
        return np.rint(np.array([recorded - seizure, seizure]) / self._dataset.signal.rate_hz).astype(int)

    def _per_epoch(self, fold: Fold) -> int:
        return self._config.windows_per_epoch or len(fold.plan.train)

    def _find_ranges(self, train: Indices) -> _Ranges:
        timeline, length = self._timeline, self._timeline.length
        # A window's kind can change only where one of its ends passes a seizure's edge.
        changes = np.unique(np.r_[timeline.edges, timeline.edges - length + 1])
        is_break = (np.diff(train) > 1) | (np.diff(timeline.span_start[train]) > 0)
        found = []
        for stretch in np.split(train, np.flatnonzero(is_break) + 1):
            low, high = self._window_starts(stretch)
            cuts = np.r_[low, changes[(low < changes) & (changes < high)], high]
            found.append((cuts[:-1], cuts[1:], np.full(len(cuts) - 1, stretch[0])))
        start, stop, segment = map(np.concatenate, zip(*found, strict=True))
        recorded, seizure = timeline.count(segment, start, start + length)
        kind = np.select([seizure == 0, seizure == recorded], [BACKGROUND, SEIZURE], EDGE)
        return _Ranges(start, stop, segment, kind, self._chances(stop - start, segment, kind))

    def _window_starts(self, stretch: Indices) -> tuple[int, int]:
        """From where to where a window may start, so that it stays in these consecutive segments.

        It may hang half over its span's ends, where it is padded. So a recording's start can lie anywhere in a window.
        """
        timeline, length = self._timeline, self._timeline.length
        first, last = int(stretch[0]) * length, int(stretch[-1]) * length
        span_start, span_stop = int(timeline.span_start[stretch[0]]), int(timeline.span_stop[stretch[0]])
        if first == span_start:
            first -= length // 2
        if last + length >= span_stop:
            last = max(first, span_stop - 1 - length // 2)
        return first, last + 1

    def _chances(self, sizes: np.ndarray, segments: Indices, kinds: np.ndarray) -> np.ndarray:
        """A kind that a fold lacks, or a corpus that lacks a kind, leaves its share to the others."""
        weights = sizes.astype(float)
        corpora = self._dataset.sources[segments]
        if self._config.balance_patients:
            people = [self._dataset.segments[k].patient or self._dataset.segments[k].recording for k in segments]
            weights = share_within(3 * np.unique(people, return_inverse=True)[1] + kinds, weights)
        if self._corpus_shares is not None:
            weights = share_within(3 * corpora + kinds, weights) * self._corpus_shares[corpora]
        chances = share_within(kinds, weights) * np.array(self._config.window_shares)[kinds]
        if not chances.any():
            raise UserError(
                f"A fold has no window of the kinds that train.window_shares={self._config.window_shares} asks for."
            )
        return chances / chances.sum()
