"""95% intervals for event scores."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincinv

_TAILS = (0.025, 0.975)
_RESAMPLES = 2000


def count_interval(count: float) -> list[float]:
    """Garwood's exact interval for the mean of a Poisson count. With no event seen, it still reaches 3.7."""
    return [float(gammaincinv(count, _TAILS[0])) if count else 0.0, float(gammaincinv(count + 1, _TAILS[1]))]


def ratio_interval(parts: Sequence[float], wholes: Sequence[float]) -> list[float] | None:
    """For sum(parts) / sum(wholes), by resampling the subjects that have any whole. None with fewer than two."""
    rows = np.array([row for row in zip(parts, wholes, strict=True) if row[1]], float)
    if len(rows) < 2:
        return None
    sums = np.random.default_rng(0).multinomial(len(rows), np.full(len(rows), 1 / len(rows)), _RESAMPLES) @ rows
    return np.quantile(sums[:, 0] / sums[:, 1], _TAILS).tolist()
