"""A run's predictions for its test segments."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int, Shaped


@dataclasses.dataclass(frozen=True)
class ScoredSegments:
    """The columns of predictions.csv. A segment that several folds tested has a row for each."""

    folds: Int[np.ndarray, " row"]
    segments: Int[np.ndarray, " row"]
    patients: Shaped[np.ndarray, " row"]
    labels: Int[np.ndarray, " row"]
    probabilities: Float[np.ndarray, "row class"]

    def of_folds(self, folds: list[int]) -> "ScoredSegments":
        rows = np.isin(self.folds, folds)
        return ScoredSegments(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def patient_count(self) -> int:
        return len(set(self.patients))

    @property
    def folds_share_test_set(self) -> bool:
        """Whether all folds test the same segments, so that their spread is that of training alone."""
        return len(self.segments) == len(set(self.segments)) * len(set(self.folds))
