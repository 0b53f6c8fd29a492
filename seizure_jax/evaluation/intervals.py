"""Every 95% interval that we report: of a count, of a mean over folds, and from resampling patients.

Where the folds or patients all agree there is no interval, because a lack of spread in a few is not certainty.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaincinv, ndtr, stdtrit

from seizure_jax.evaluation.class_counts import ClassCounts
from seizure_jax.evaluation.metrics import METRICS
from seizure_jax.evaluation.scored_segments import ScoredSegments

Interval = tuple[float, float]

RESAMPLES = 2000
_RESAMPLES_AT_ONCE = 200
_CURVE_THRESHOLDS = 500  # of a resample's ROC curve; one at every probability would take too long
_LOW, _HIGH = 0.025, 0.975

# What a report says of each method.
OVER_FOLDS = (
    "Intervals are of the mean: 95% t intervals over folds, widened by Nadeau and Bengio's correction, "
    "because folds share training data and so are not independent. Folds that all agree give none."
)
OVER_PATIENTS = (
    f"Intervals are 95% percentile intervals from {RESAMPLES} resamplings of the test patients, each with all their "
    "segments, widened where patients are few. They say how far the figures depend on which patients were tested. "
    "Patients who all agree give none."
)
OVER_PATIENTS_AND_FOLDS = (
    "Where every fold tests the same patients, the folds' spread is that of training alone. There, intervals are 95% "
    "percentile intervals from resampling both the test patients and the folds; one patient gives none."
)


def count_interval(count: float) -> Interval:
    """Garwood's exact interval for the mean of a Poisson count. With no event seen, it still reaches 3.7."""
    low = float(gammaincinv(count, _LOW)) if count else 0.0
    return low, float(gammaincinv(count + 1, _HIGH))


def fold_interval(values: Sequence[float | None], test_to_rest: float) -> Interval | None:
    """A t interval for the mean over folds, with Nadeau and Bengio's correction. Undefined values are left out.

    Args:
        test_to_rest: The size of a fold's test set, divided by that of its training and validation sets.
    """
    defined = np.array([value for value in values if value is not None])
    if len(defined) < 2 or np.allclose(defined, defined[0]):
        return None
    standard_error = np.sqrt((1 / len(defined) + test_to_rest) * defined.var(ddof=1))
    half_width = stdtrit(len(defined) - 1, _HIGH) * standard_error
    return float(defined.mean() - half_width), float(defined.mean() + half_width)


def metric_intervals(scored: ScoredSegments, folds_too: bool = False) -> dict[str, Interval | None]:
    """An interval for each pooled metric, from resampling the patients, and with `folds_too` the folds as well."""
    resampled = resample_metrics(scored, folds_too)
    return {name: _percentile_interval(values, scored.patient_count) for name, values in resampled.items()}


def difference_interval(first: ScoredSegments, second: ScoredSegments, metric: str) -> Interval | None:
    """An interval for the second run's metric minus the first's. Both must have scored the same segments."""
    differences = resample_metrics(second, folds_too=True)[metric] - resample_metrics(first, folds_too=True)[metric]
    return _percentile_interval(differences, first.patient_count)


def mean_interval(values: Float[np.ndarray, " patient"]) -> Interval | None:
    """An interval for the mean over patients, from resampling them."""
    random = np.random.default_rng(0)
    means = np.array([random.choice(values, len(values)).mean() for _ in range(RESAMPLES)])
    return _percentile_interval(means, len(values))


def ratio_interval(numerators: Sequence[float], denominators: Sequence[float]) -> Interval | None:
    """An interval for sum(numerators) / sum(denominators), from resampling the patients whose denominator is not 0."""
    patients = np.array([pair for pair in zip(numerators, denominators, strict=True) if pair[1]], float)
    if len(patients) < 2:
        return None
    sums = _times_drawn(np.random.default_rng(0), len(patients), RESAMPLES) @ patients
    return _percentile_interval(sums[:, 0] / sums[:, 1], len(patients))


def resample_metrics(scored: ScoredSegments, folds_too: bool = False) -> dict[str, Float[np.ndarray, " resample"]]:
    """Each pooled metric in each bootstrap resample of whole patients; NaN where it is undefined.

    The seed is fixed, so two runs that scored the same segments get the same resamples, and can be paired.
    """
    patients = _numbered(scored.patients)
    folds = _numbered(scored.folds) if folds_too else np.zeros_like(patients)
    patient_count, fold_count = patients.max() + 1, folds.max() + 1
    # A group is one patient's segments in one fold. Each is counted once, and a resample is a weighted sum of them.
    group_codes, groups = np.unique(patients * fold_count + folds, return_inverse=True)
    patient_of_group, fold_of_group = np.divmod(group_codes, fold_count)
    by_group = ClassCounts.by_group(scored.labels, scored.probabilities, groups, _CURVE_THRESHOLDS)

    random = np.random.default_rng(0)
    batches: dict[str, list[np.ndarray]] = {name: [] for name in METRICS}
    for _ in range(RESAMPLES // _RESAMPLES_AT_ONCE):
        patient_weights = _times_drawn(random, patient_count, _RESAMPLES_AT_ONCE)
        fold_weights = _times_drawn(random, fold_count, _RESAMPLES_AT_ONCE)
        counts = by_group.weighted_sum(patient_weights[:, patient_of_group] * fold_weights[:, fold_of_group])
        for name, metric in METRICS.items():
            batches[name].append(metric.overall(counts))
    return {name: np.concatenate(values) for name, values in batches.items()}


def _numbered(names: np.ndarray) -> Int[np.ndarray, " row"]:
    return np.unique(names, return_inverse=True)[1]


def _times_drawn(random: np.random.Generator, items: int, resamples: int) -> Int[np.ndarray, "resample item"]:
    """How often each item is drawn, when as many as there are get drawn with replacement."""
    return random.multinomial(items, np.full(items, 1 / items), resamples)


def _percentile_interval(resampled: Float[np.ndarray, " resample"], patients: int) -> Interval | None:
    """Hesterberg's expanded percentile interval, since the plain one is too narrow for a few patients."""
    defined = resampled[np.isfinite(resampled)]
    if patients < 2 or len(defined) < len(resampled) / 2:
        return None
    tail = ndtr(np.sqrt(patients / (patients - 1)) * stdtrit(patients - 1, _LOW))
    low, high = np.quantile(defined, [tail, 1 - tail])
    return None if np.isclose(low, high) else (float(low), float(high))
