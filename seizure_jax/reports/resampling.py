"""A run's test segments, and intervals from resampling their patients."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse, stats

from seizure_jax.evaluation.intervals import RESAMPLES, percentile_interval
from seizure_jax.runs.folder import RunFolder

METHOD = (
    f"Intervals are 95% percentile intervals from {RESAMPLES} resamplings of the test patients, each with all their "
    "segments, widened where patients are few. They say how far the figures depend on which patients were tested. "
    "Patients who all agree give none."
)
_RANKS = 500  # scores are ranked this finely for a resample's AUROC
_DRAWS_AT_ONCE = 200

Draws = dict[str, Float[np.ndarray, " resample"]]


@dataclasses.dataclass(frozen=True)
class ScoredSegments:
    """The rows of predictions.csv. A segment that several folds tested has a row for each."""

    folds: Int[np.ndarray, " row"]
    segments: Int[np.ndarray, " row"]
    patients: np.ndarray
    labels: Int[np.ndarray, " row"]
    probabilities: Float[np.ndarray, "row class"]

    @classmethod
    def of(cls, folder: RunFolder) -> "ScoredSegments":
        rows = folder.table("predictions")
        folds, segments, labels = (np.array([row[key] for row in rows], int) for key in ("fold", "segment", "label"))
        probabilities = np.array([[row[f"p_{k}"] for k in range(len(folder.classes))] for row in rows], float)
        return cls(folds, segments, np.array([row["patient"] for row in rows]), labels, probabilities)

    def of_folds(self, folds: list[int]) -> "ScoredSegments":
        rows = np.isin(self.folds, folds)
        return ScoredSegments(*(getattr(self, field.name)[rows] for field in dataclasses.fields(self)))

    @property
    def patient_count(self) -> int:
        return len(set(self.patients))

    @property
    def is_one_test_part(self) -> bool:
        """Whether all folds test the same segments, so that their spread is that of training alone."""
        return len(self.segments) == len(set(self.segments)) * len(set(self.folds))


def resample(held_out: ScoredSegments, folds_too: bool = False) -> Draws:
    """Each pooled metric under each resampling; NaN where it is undefined. The same rows get the same resamplings."""
    patients, folds = (np.unique(names, return_inverse=True)[1] for names in (held_out.patients, held_out.folds))
    cells, cell = np.unique(np.c_[patients, folds * folds_too], axis=0, return_inverse=True)
    classes, predicted = held_out.probabilities.shape[1], held_out.probabilities.argmax(axis=1)

    def by_cell(columns: np.ndarray, width: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(columns)), (cell.ravel(), columns)), shape=(len(cells), width))

    counted = [1] if classes == 2 else list(range(classes))
    confusions = by_cell(held_out.labels * classes + predicted, classes**2)
    ranks = [
        by_cell(_RANKS * (held_out.labels == label) + _coarse_ranks(held_out.probabilities[:, label]), 2 * _RANKS)
        for label in counted
    ]
    random, parts = np.random.default_rng(0), []
    for _ in range(RESAMPLES // _DRAWS_AT_ONCE):
        weights = np.ones((_DRAWS_AT_ONCE, len(cells)))
        for members in cells.T:
            count = members.max() + 1
            weights *= random.multinomial(count, np.full(count, 1 / count), _DRAWS_AT_ONCE)[:, members]
        with np.errstate(invalid="ignore", divide="ignore"):
            auroc = np.mean([_auroc(*np.split(weights @ each, 2, axis=1)) for each in ranks], axis=0)
            parts.append(_metrics((weights @ confusions).reshape(-1, classes, classes), counted) | {"auroc": auroc})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def resample_mean(values: Float[np.ndarray, " patient"]) -> Float[np.ndarray, " resample"]:
    random = np.random.default_rng(0)
    return np.array([random.choice(values, len(values)).mean() for _ in range(RESAMPLES)])


def gain_bounds(first: ScoredSegments, second: ScoredSegments) -> tuple[float, float] | None:
    """Of the second's accuracy less the first's, on the same rows, with patients and folds resampled for both alike."""
    before, after = (resample(each, folds_too=True)["accuracy"] for each in (first, second))
    return percentile_interval(after - before, first.patient_count)


def _coarse_ranks(scores: np.ndarray) -> np.ndarray:
    return (stats.rankdata(scores, "min").astype(int) - 1) * _RANKS // len(scores)


def _auroc(others: Float[np.ndarray, "resample rank"], members: Float[np.ndarray, "resample rank"]) -> np.ndarray:
    beaten = others.cumsum(axis=1) - others / 2
    return (members * beaten).sum(axis=1) / (members.sum(axis=1) * others.sum(axis=1))


def _metrics(matrices: Float[np.ndarray, "resample true predicted"], counted: list[int]) -> Draws:
    """`segment_metrics`, for many confusion matrices at once."""
    hits, actual, called = matrices.diagonal(axis1=1, axis2=2), matrices.sum(axis=2), matrices.sum(axis=1)
    total = actual.sum(axis=1, keepdims=True)
    per_class = {
        "sensitivity": hits / actual,
        "specificity": (total - actual - called + hits) / (total - actual),
        "precision": hits / called,
        "f1": 2 * hits / (actual + called),
    }
    return {name: values[:, counted].mean(axis=1) for name, values in per_class.items()} | {
        "accuracy": hits.sum(axis=1) / total[:, 0],
        "balanced_accuracy": per_class["sensitivity"].mean(axis=1),
    }
