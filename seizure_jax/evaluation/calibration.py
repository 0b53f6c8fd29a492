"""What is fitted to a trained detector on validation recordings: a rescaling of its probabilities, and a threshold."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize
from scipy.special import expit, logit

from seizure_jax.evaluation.operating_point import Marked, choose_threshold, with_margin
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from seizure_jax.evaluation.scoring import marked_share, ovlp, pooled

_LARGEST_LOGIT = 16.0  # float32 probabilities tell no more
_BINS = np.linspace(-_LARGEST_LOGIT, _LARGEST_LOGIT, 513)
# A few patients can be told apart perfectly, which would send the slope to infinity; and it must keep the order.
_BOUNDS = ((0.2, 2.0), (-10.0, 10.0))
_FEWEST_ALARMS = 5  # that a rate must allow, for a count of them to be worth more than the config's threshold


@dataclasses.dataclass(frozen=True)
class Calibration:
    """Platt's scaling, which keeps the probabilities' order; and the threshold, on the rescaled ones."""

    threshold: float
    slope: float = 1.0
    intercept: float = 0.0
    origin: str = dataclasses.field(default="", compare=False)  # for messages

    def apply(self, trace: Trace) -> Trace:
        return dataclasses.replace(trace, probability=self.rescaled(trace.probability))

    def rescaled(self, probability: np.ndarray) -> np.ndarray:
        if (self.slope, self.intercept) == (1, 0):
            return probability
        return expit(self.slope * _logits(probability) + self.intercept)


@dataclasses.dataclass(frozen=True)
class Evidence:
    """What calibration keeps of a validation recording's trace. Its size does not grow with the recording's."""

    marked: Marked
    seconds: Float[np.ndarray, "class bin"]  # of background and of seizure, by logit
    is_excerpt: bool = False  # from a corpus of clips around seizures, which shows no false-alarm rate

    @classmethod
    def of(cls, marked: Marked, trace: Trace, is_excerpt: bool = False) -> "Evidence":
        recording, (start_s, stop_s) = marked.recording, trace.cells()
        seizure_s, cell_s = (
            _seconds_in(recording.seizures, start_s, stop_s),
            _seconds_in(recording.spans, start_s, stop_s),
        )
        bins = np.round((_logits(trace.probability) - _BINS[0]) / (_BINS[1] - _BINS[0])).astype(int)
        weights = np.maximum(cell_s - seizure_s, 0), seizure_s
        return cls(marked, np.array([np.bincount(bins, theirs, len(_BINS)) for theirs in weights]), is_excerpt)


def fit(evidence: Sequence[Evidence], marking: PostProcessing, fa_per_24h: float | None) -> dict[str, Any]:
    """A Calibration's fields, and how the recordings fare under it.

    Where the recordings cannot choose, the threshold stays `marking`'s. Only `marking.calibrate` rescales.
    """
    marked = [each.marked for each in evidence]
    has_seizures, threshold = any(each.recording.seizures for each in marked), marking.threshold
    rated = [each.marked for each in evidence if not each.is_excerpt] or marked
    is_raised = False
    if has_seizures:
        threshold = choose_threshold(marked if fa_per_24h is None else rated, fa_per_24h)
        if marking.calibrate and fa_per_24h is not None:
            threshold = with_margin(marked, threshold)
            is_raised = threshold < marking.threshold and fa_per_24h * _distinct_s(rated) < _FEWEST_ALARMS * 86400
            threshold = marking.threshold if is_raised else threshold
    elif marked and fa_per_24h is not None:
        threshold = max(threshold, choose_threshold(rated, fa_per_24h))
    scaling = Calibration(threshold)
    if marking.calibrate and has_seizures:
        scaling = Calibration(threshold, *_platt(np.sum([each.seconds for each in evidence], axis=0)))
    pairs = [each.pair(threshold) for each in marked]
    scores = pooled(ovlp, pairs) | {
        "marked_share": marked_share(pairs),
        "seconds": sum(p.recorded_s or 0 for p in pairs),
    }
    rate = pooled(ovlp, [each.pair(threshold) for each in rated])["fa_per_24h"]
    return {
        "threshold": float(scaling.rescaled(np.array(threshold))),
        "slope": scaling.slope,
        "intercept": scaling.intercept,
        "target_met": None if fa_per_24h is None or not marked else bool(rate <= fa_per_24h),
        "raised_to_config": is_raised,
        "rated": {"fa_per_24h": rate, "seconds": _distinct_s(rated)},
        "calibrated_on": len(marked),
        "validation_scores": scores,
    }


def _distinct_s(marked: Sequence[Marked]) -> float:
    """An hour that several folds validate on is still one hour."""
    return sum({(each.recording.name, each.recording.spans): each.recording.recorded_s for each in marked}.values())


def _platt(seconds: Float[np.ndarray, "class bin"]) -> tuple[float, float]:
    """The slope and intercept of a logistic regression on the logits."""
    background, seizure = seconds / seconds.sum()
    if not background.any():
        return 1.0, 0.0

    def loss(fitted: np.ndarray) -> tuple[float, np.ndarray]:
        z = fitted[0] * _BINS + fitted[1]
        slope = (background + seizure) * expit(z) - seizure
        return background @ np.logaddexp(0, z) + seizure @ np.logaddexp(0, -z), np.array([slope @ _BINS, slope.sum()])

    slope, intercept = minimize(loss, [1.0, 0.0], jac=True, bounds=_BOUNDS, tol=1e-12).x.round(4).tolist()
    return slope, intercept


def _seconds_in(intervals: Sequence[Any], start_s: np.ndarray, stop_s: np.ndarray) -> np.ndarray:
    shared = (np.minimum(stop_s, each.stop_s) - np.maximum(start_s, each.start_s) for each in intervals)
    return sum((np.maximum(seconds, 0) for seconds in shared), np.zeros(len(start_s)))


def _logits(probability: np.ndarray) -> np.ndarray:
    return np.clip(logit(np.asarray(probability, np.float64)), -_LARGEST_LOGIT, _LARGEST_LOGIT)
