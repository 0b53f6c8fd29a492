"""What is fitted to a trained detector on validation recordings: a rescaling of its probabilities, and a threshold."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float
from scipy.special import expit, logit

from seizure_jax.errors import check_choice
from seizure_jax.evaluation.operating_point import DetectionsByThreshold, choose_threshold, pairs_at, with_margin
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from seizure_jax.evaluation.scoring import marked_share, ovlp, pooled

SENSITIVITIES = {"low": 3.0, "normal": 1.0, "high": 1 / 3}  # what each multiplies the threshold's odds by
_LARGEST_LOGIT = 16.0  # float32 probabilities tell no more
_BINS = np.linspace(-_LARGEST_LOGIT, _LARGEST_LOGIT, 513)
# The slope must be positive to keep the order, and would go to infinity where a few patients separate perfectly.
_PLATT_BOUNDS = ((0.2, 2.0), (-10.0, 10.0))
# If the target rate allows fewer false alarms than this in validation, the config's threshold is not lowered.
_FEWEST_ALARMS = 5


@dataclasses.dataclass(frozen=True)
class Calibration:
    """Platt's scaling, which keeps the probabilities' order; and the threshold, on the rescaled ones."""

    threshold: float
    slope: float = 1.0
    intercept: float = 0.0
    origin: str = dataclasses.field(default="", compare=False)  # where it was read from, for messages

    def threshold_at(self, sensitivity: str) -> float:
        check_choice("The sensitivity", sensitivity, SENSITIVITIES)
        factor = SENSITIVITIES[sensitivity]
        return factor * self.threshold / (1 + (factor - 1) * self.threshold)

    def apply(self, trace: Trace) -> Trace:
        return dataclasses.replace(trace, probability=self.rescaled(trace.probability))

    def rescaled(self, probability: np.ndarray) -> np.ndarray:
        if (self.slope, self.intercept) == (1, 0):
            return probability
        return expit(self.slope * _logits(probability) + self.intercept)


@dataclasses.dataclass(frozen=True)
class ValidationSummary:
    """What calibration needs of one validation recording. Its size does not grow with the recording's length.

    Attributes:
        marked: Its detections at every threshold.
        seconds: A histogram of its logits, in seconds of background and of seizure.
        is_clip: Whether it comes from a corpus of clips around seizures, whose false-alarm rate is not typical.
    """

    marked: DetectionsByThreshold
    seconds: Float[np.ndarray, "class bin"]
    is_clip: bool = False

    @classmethod
    def of(cls, marked: DetectionsByThreshold, trace: Trace, is_clip: bool = False) -> "ValidationSummary":
        start_s, stop_s = trace.cells()
        seizure_s = _seconds_in(marked.recording.seizures, start_s, stop_s)
        background_s = np.maximum(_seconds_in(marked.recording.spans, start_s, stop_s) - seizure_s, 0)
        bins = np.round((_logits(trace.probability) - _BINS[0]) / (_BINS[1] - _BINS[0])).astype(int)
        histogram = np.array([np.bincount(bins, weights, len(_BINS)) for weights in (background_s, seizure_s)])
        return cls(marked, histogram, is_clip)


def fit(
    evidence: Sequence[ValidationSummary], post_processing: PostProcessing, fa_per_24h: float | None
) -> dict[str, Any]:
    """Fits a calibration. Returns its threshold, slope and intercept, and the validation recordings' scores under it.

    The probabilities are rescaled only if `post_processing.calibrate` is set.
    """
    validation = [item.marked for item in evidence]
    # False alarms are counted on ordinary recordings, and on clips only if there is nothing else.
    for_rate = [item.marked for item in evidence if not item.is_clip] or validation
    threshold, is_raised = _threshold(validation, for_rate, post_processing, fa_per_24h)
    scaling = Calibration(threshold)
    if post_processing.calibrate and _has_seizures(validation):
        scaling = Calibration(threshold, *_platt(np.sum([item.seconds for item in evidence], axis=0)))

    pairs = pairs_at(validation, threshold)
    scores = pooled(ovlp, pairs) | {
        "marked_share": marked_share(pairs),
        "seconds": sum(pair.recorded_s or 0 for pair in pairs),
    }
    rate = pooled(ovlp, pairs_at(for_rate, threshold))["fa_per_24h"]
    return {
        "threshold": float(scaling.rescaled(np.array(threshold))),
        "slope": scaling.slope,
        "intercept": scaling.intercept,
        "target_met": None if fa_per_24h is None or not validation else bool(rate <= fa_per_24h),
        "raised_to_config": is_raised,
        "rated": {"fa_per_24h": rate, "seconds": _distinct_s(for_rate)},
        "calibrated_on": len(validation),
        "validation_scores": scores,
    }


def _threshold(
    validation: Sequence[DetectionsByThreshold],
    for_rate: Sequence[DetectionsByThreshold],
    post_processing: PostProcessing,
    fa_per_24h: float | None,
) -> tuple[float, bool]:
    """The threshold before rescaling, and whether it was raised to the config's because validation is too short."""
    configured = post_processing.threshold
    if not _has_seizures(validation):
        if validation and fa_per_24h is not None:
            return max(configured, choose_threshold(for_rate, fa_per_24h)), False
        return configured, False
    if fa_per_24h is None:
        return choose_threshold(validation, None), False
    lowest = choose_threshold(for_rate, fa_per_24h)
    if not post_processing.calibrate:
        return lowest, False
    threshold = with_margin(validation, lowest)
    if threshold < configured and fa_per_24h * _distinct_s(for_rate) < _FEWEST_ALARMS * 86400:
        return configured, True
    return threshold, False


def _has_seizures(recordings: Sequence[DetectionsByThreshold]) -> bool:
    return any(marked.recording.seizures for marked in recordings)


def _distinct_s(recordings: Sequence[DetectionsByThreshold]) -> float:
    """The seconds recorded, counting only once what several folds validate on."""
    distinct = {(marked.recording.name, marked.recording.spans): marked.recording for marked in recordings}
    return sum(recording.recorded_s for recording in distinct.values())


def _platt(seconds: Float[np.ndarray, "class bin"]) -> tuple[float, float]:
    """The slope and intercept of a logistic regression on the logits."""
    background, seizure = seconds / seconds.sum()
    if not background.any():
        return 1.0, 0.0

    def loss_and_gradient(fitted: np.ndarray) -> tuple[float, np.ndarray]:
        logits = fitted[0] * _BINS + fitted[1]
        loss = background @ np.logaddexp(0, logits) + seizure @ np.logaddexp(0, -logits)
        residuals = (background + seizure) * expit(logits) - seizure
        return loss, np.array([residuals @ _BINS, residuals.sum()])

    best = scipy.optimize.minimize(loss_and_gradient, [1.0, 0.0], jac=True, bounds=_PLATT_BOUNDS, tol=1e-12)
    slope, intercept = best.x.round(4).tolist()
    return slope, intercept


def _seconds_in(intervals: Sequence[Any], start_s: np.ndarray, stop_s: np.ndarray) -> np.ndarray:
    """For each window, how many of its seconds lie within the intervals."""
    seconds = np.zeros(len(start_s))
    for interval in intervals:
        seconds += np.maximum(np.minimum(stop_s, interval.stop_s) - np.maximum(start_s, interval.start_s), 0)
    return seconds


def _logits(probability: np.ndarray) -> np.ndarray:
    return np.clip(logit(np.asarray(probability, np.float64)), -_LARGEST_LOGIT, _LARGEST_LOGIT)
