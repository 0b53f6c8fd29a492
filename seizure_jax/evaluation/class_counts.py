"""True and false positives and negatives, from which every segment metric is computed."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

Labels = Int[np.ndarray, " segment"]
Probabilities = Float[np.ndarray, "segment class"]


@dataclasses.dataclass(frozen=True)
class ClassCounts:
    """Segments counted for each class against the rest. A first axis, if there is one, runs over groups or resamples.

    Attributes:
        tp: True positives, when each segment is given its likeliest class. So too `fn`, `fp` and `tn`.
        tp_curve: True positives as a threshold on the class's probability falls. It starts at 0, above every
            probability, and ends at `tp + fn`. Neighbouring values may be equal.
        fp_curve: False positives at the same thresholds.
    """

    tp: Float[np.ndarray, "*group class"]
    fn: Float[np.ndarray, "*group class"]
    fp: Float[np.ndarray, "*group class"]
    tn: Float[np.ndarray, "*group class"]
    tp_curve: Float[np.ndarray, "*group class threshold"]
    fp_curve: Float[np.ndarray, "*group class threshold"]

    @classmethod
    def of(cls, labels: Labels, probabilities: Probabilities) -> "ClassCounts":
        """The counts of all the segments together, with a threshold at every probability."""
        one_group = np.zeros(len(labels), int)
        return cls.by_group(labels, probabilities, one_group, thresholds=len(labels)).weighted_sum(np.ones(1))

    @classmethod
    def by_group(
        cls, labels: Labels, probabilities: Probabilities, groups: Int[np.ndarray, " segment"], thresholds: int
    ) -> "ClassCounts":
        """The counts of each group, such as a patient. The thresholds are quantiles of all groups' probabilities."""
        group_count, classes = groups.max(initial=0) + 1, np.arange(probabilities.shape[1])
        is_actual = labels[:, None] == classes
        is_predicted = probabilities.argmax(axis=1)[:, None] == classes
        ranks = np.stack([np.searchsorted(np.sort(column), column) for column in probabilities.T], axis=1)
        first_threshold_met = thresholds - ranks * thresholds // len(labels)

        def count(chosen: Bool[np.ndarray, "segment class"]) -> np.ndarray:
            counts = np.zeros((group_count, len(classes)))
            np.add.at(counts, groups, chosen.astype(float))
            return counts

        def curve(chosen: Bool[np.ndarray, "segment class"]) -> np.ndarray:
            counts = np.zeros((group_count, len(classes), thresholds + 1))
            np.add.at(counts, (groups[:, None], classes, first_threshold_met), chosen.astype(float))
            return counts.cumsum(axis=-1)

        return cls(
            tp=count(is_actual & is_predicted),
            fn=count(is_actual & ~is_predicted),
            fp=count(~is_actual & is_predicted),
            tn=count(~is_actual & ~is_predicted),
            tp_curve=curve(is_actual),
            fp_curve=curve(~is_actual),
        )

    def weighted_sum(self, weights: Float[np.ndarray, "*resample group"]) -> "ClassCounts":
        """The sum over groups, with each taken as many times as its weight says."""
        return ClassCounts(**{name: np.tensordot(weights, counts, axes=1) for name, counts in vars(self).items()})
