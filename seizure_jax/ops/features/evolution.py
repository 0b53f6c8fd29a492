"""How a feature moves against what is usual around it. Arrays have a row for each of a run of consecutive windows.

All is in differences, so a recording's gain does not matter, and a run may be as short as one window.
"""

import numpy as np
from jaxtyping import Float
from scipy import ndimage

Course = Float[np.ndarray, "window ..."]


def reach(usual_windows: int) -> int:
    """How many windows on each side the results depend on."""
    return 2 * usual_windows + 1


def change(values: Course, usual_windows: int) -> Course:
    """Each window's difference from the mean of `usual_windows` on each side.

    A median of three comes first, so what lasts for one window alone, as most artefacts do, is no change.
    """
    padded = np.concatenate([values[:1], values, values[-1:]])
    before, after = padded[:-2], padded[2:]
    lasting = np.clip(values, np.minimum(before, after), np.maximum(before, after))  # the median of three
    return lasting - nearby_mean(lasting, usual_windows)


def nearby_mean(values: Course, windows: int) -> Course:
    """The moving average over `windows` on each side, or near an end over as many as there are."""

    def summed(x: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter1d(x, 2 * windows + 1, axis=0, mode="constant")

    return summed(values) / summed(np.ones((len(values), *[1] * (values.ndim - 1)), values.dtype))
