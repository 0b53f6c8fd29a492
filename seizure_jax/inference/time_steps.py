"""From a dense model's outputs for windows to one series of time steps, of which a day can have 22 million."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

Series = Float[np.ndarray, "step fold"]


def mean_of_windows(windows: Iterable[Series], firsts: Int[np.ndarray, " window"], steps: int, folds: int) -> Series:
    """The first `steps` of the series, in which each window begins at its step in `firsts`. Overlaps are averaged."""
    sums, counts = np.zeros((steps, folds), np.float32), np.zeros((steps, 1), np.float32)
    for first, window in zip(firsts.tolist(), windows, strict=True):
        sums[first : first + len(window)] += window[: max(0, steps - first)]
        counts[first : first + len(window)] += 1
    sums /= counts
    return sums


def open_and_close(series: Series, size: int) -> None:
    """Removes peaks and then dips of fewer than `size` steps, in place.

    At any threshold, this equals the binary opening and closing of the steps that reach it.
    """
    for fold in series.T:
        fold[:] = ndimage.grey_closing(ndimage.grey_opening(fold, size, mode="nearest"), size, mode="nearest")


def least_of_each(series: Series, size: int) -> Series:
    """Joins `size` steps at a time. With the least, unlike the mean, even the shortest pause still ends an event."""
    return np.minimum.reduceat(series, np.arange(0, len(series), size))
