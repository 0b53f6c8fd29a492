"""Class probabilities for epochs, as `predict_proba` gives them."""

import functools
import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg.signals.arrays import ArrayError, EpochReader, EpochSource, is_epochs, open_epochs, typical_size
from seizure_jax.eeg.signals.reader import zero_padded
from seizure_jax.inference.reading import open_reader, unusual_scale
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.inference.windows import Window, WindowClassifier

log = logging.getLogger(__name__)


class Predictor:
    """Gives each epoch the mean of some folds' probabilities, whatever the other epochs are. It can be pickled."""

    def __init__(self, trained: TrainedModel, folds: Sequence[int]) -> None:
        self.trained, self.folds, self.variables = trained, tuple(folds), trained.of_folds(folds)
        self._classifier = functools.cache(lambda channels: WindowClassifier(trained.on_montage(channels)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.trained, self.folds)

    def __call__(self, X: Any, rate_hz: float | None, channels: tuple[str, ...]) -> Float[np.ndarray, "epoch class"]:
        """`channels` names an array's rows, or the signals of Epochs to read in place of the model's."""
        signal = self.trained.signal
        if is_epochs(X):
            source = open_epochs(X, rate_hz, ())
            spec = open_reader(self.trained, source, channels).spec
        else:
            source = open_epochs(X, signal.rate_hz if rate_hz is None else rate_hz, channels or signal.channels)
            spec = open_reader(self.trained, source).spec
        reader, length, sizes = EpochReader(source, spec), self._length(source), []

        def windows() -> Iterator[Window]:
            for window in reader.epochs(length):
                sizes.append(typical_size(window.T[None]))
                yield zero_padded(window, self.trained.context, self.trained.context)

        scores = self._classifier(spec.channels)(self.variables, windows())
        by_step = scores.probabilities.mean(axis=2)  # over folds
        probabilities = by_step[np.arange(len(by_step)), by_step[..., -1].argmax(axis=1)]  # the likeliest seizure's
        if not np.isfinite(probabilities).all():
            raise ArrayError("The signal overflows the model. MNE objects hold volts, and arrays microvolts.")
        for doubt in (*reader.doubts(), *unusual_scale(self.trained, float(np.median(sizes)))):
            log.warning(doubt)
        if spec.standardise_recording and self.trained.is_dense:
            log.warning(
                "Each epoch was standardised alone, where training standardised whole recordings, so a seizure's size "
                "is lost. For a whole recording, use probabilities or detect."
            )
        return probabilities.astype(np.float64)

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
