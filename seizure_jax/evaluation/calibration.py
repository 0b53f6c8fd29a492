"""What is fitted to a trained detector on validation recordings: a rescaling of its probabilities, and a threshold."""

import dataclasses

import numpy as np
from scipy.special import expit, logit

from seizure_jax.evaluation.marking import Trace

_LARGEST_LOGIT = 16.0  # float32 probabilities tell no more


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


def _logits(probability: np.ndarray) -> np.ndarray:
    return np.clip(logit(np.asarray(probability, np.float64)), -_LARGEST_LOGIT, _LARGEST_LOGIT)
