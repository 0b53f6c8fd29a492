"""A trained model on epochs."""

import functools
import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg.signals.arrays import ArrayError, EpochReader, EpochSource, is_epochs, open_epochs, typical_size
from seizure_jax.inference.reading import open_reader, unusual_scale
from seizure_jax.inference.scorer import Window, WindowScorer
from seizure_jax.inference.trained import TrainedModel

log = logging.getLogger(__name__)


class Predictor:
    """The mean of some folds' probabilities. An epoch's do not depend on the other epochs. It can be pickled."""

    def __init__(self, trained: TrainedModel, folds: Sequence[int]) -> None:
        self.trained, self.folds, self.variables = trained, tuple(folds), trained.of_folds(folds)
        self._scorer = functools.cache(lambda channels: WindowScorer(trained.on_montage(channels)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.trained, self.folds)

    def __call__(self, X: Any, rate_hz: float | None, channels: tuple[str, ...]) -> Float[np.ndarray, "epoch class"]:
        """`channels` names an array's rows, or the signals of Epochs to read in place of the model's."""
        own = self.trained.signal
        if is_epochs(X):
            source = open_epochs(X, rate_hz, ())
        else:
            source = open_epochs(X, own.rate_hz if rate_hz is None else rate_hz, channels or own.channels)
        spec = open_reader(self.trained, source, channels if is_epochs(X) else ()).spec
        reader, length, sizes = EpochReader(source, spec), self._length(source), []

        def windows() -> Iterator[Window]:
            for window in reader.epochs(length):
                sizes.append(typical_size(window.T[None]))
                yield window

        scores = self._scorer(spec.channels)(self.variables, windows(), len(source.spans))
        if not np.isfinite(scores.probabilities).all():
            raise ArrayError("The signal overflows the model. MNE objects hold volts, and arrays microvolts.")
        for doubt in (*reader.doubts(), *unusual_scale(self.trained, float(np.median(sizes)))):
            log.warning(doubt)
        return scores.probabilities.astype(np.float64)

    def _length(self, source: EpochSource) -> int:
        """The trained length that the epochs have, to within a sample."""
        trained, seconds = self.trained, source.length / source.rate_hz
        nearest_s = min(trained.lengths_s, key=lambda length_s: abs(length_s - seconds))
        if abs(nearest_s - seconds) * min(source.rate_hz, trained.signal.rate_hz) > 1.001:
            raise ArrayError(
                f"The model takes epochs of {' or '.join(f'{length_s:g}' for length_s in trained.lengths_s)} s, and "
                f"{source.length} samples at {source.rate_hz:g} Hz are {seconds:g} s. If an array has another rate, "
                "pass rate_hz. For a whole recording, use probabilities or detect."
            )
        return trained.signal.samples(nearest_s)
