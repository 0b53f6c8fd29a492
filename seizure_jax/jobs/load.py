"""`seizure_jax.load`: a finished run as a Python object that predicts and detects."""

import datetime
import functools
import logging
import operator
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import mne
import numpy as np
from jaxtyping import Float

from seizure_jax.config.schema import KEYS
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.signals.arrays import channel_names, open_continuous
from seizure_jax.eeg.signals.edf_header import check_unit
from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.errors import UserError
from seizure_jax.evaluation.post_processing import Trace
from seizure_jax.files import cache_dir
from seizure_jax.inference.detector import Detector
from seizure_jax.inference.predictor import Predictor
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.models.classifier import Classifier, Variables
from seizure_jax.models.layers import Segments
from seizure_jax.ops.batch import Mode
from seizure_jax.parallel.devices import start_jax
from seizure_jax.runs.calibration import needs_calibration
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.pretrained import open_run

log = logging.getLogger(__name__)
Names = Sequence[str] | None


def load(run: str | Path, fold: int | None = None, trust: bool = False) -> "Model":
    """The model of a finished run, or of `pretrained`: the mean of its folds, or one fold.

    Args:
        trust: Whether to import the outside code that the run names. A run that names any is refused without it.
    """
    folder = open_run(run)
    start_jax(cache_dir())
    return Model(folder, TrainedModel.load(folder, trust), fold)


class Probabilities(NamedTuple):
    """The probability of seizure in each window; a dropout has none. Times count from the first sample."""

    start_s: Float[np.ndarray, " window"]
    stop_s: Float[np.ndarray, " window"]
    probability: Float[np.ndarray, " window"]


class PlainClassifier(Classifier):
    """A network and its scaling as plain Flax: from microvolts, batch x time x channel, to logits.

    Given a Mode in place of the `train` flag, it returns a whole Output.
    """

    def __call__(self, x: Segments, train: bool | Mode = False) -> Any:
        if isinstance(train, Mode):
            return super().__call__(x, train)
        return super().__call__(x, Mode(train)).logits


class Model:
    """A finished run's model, as `load` returns it.

    An array is in microvolts, and has the run's channels and rate unless `channels` and `rate_hz` say otherwise.
    A file or an MNE object has its own, and there `channels` names signals to read in place of the run's, and `unit`
    is the unit of signals that state none. No Raw is changed, and one that is not preloaded is read in stretches.

    Attributes:
        name: Its name and version, such as `pretrained 1.0`, or else its folder's name.
        classes: The names of the columns of `predict_proba`. All other methods need exactly two.
        channels: What the run was trained on, as are `rate_hz` and the segment lengths `lengths_s`.
        folds: The folds in use.
        module: The network behind its scaling, as plain Flax. `module.network` is the network alone.
        variables: For `module.apply`. Unless one fold was chosen, each array has a row per fold.
    """

    def __init__(self, folder: RunFolder, trained: TrainedModel, fold: int | None) -> None:
        self.folds = trained.chosen_folds(fold)
        self.classes, self.channels, self.rate_hz = trained.classes, trained.signal.channels, trained.signal.rate_hz
        self.name, self.lengths_s = folder.name, trained.lengths_s
        self._folder, self._predictor = folder, Predictor(trained, self.folds)
        self.module = PlainClassifier(trained.model.network, trained.model.scaling)
        chosen = trained.of_folds(self.folds)
        self.variables: Variables = chosen if fold is None else jax.tree.map(operator.itemgetter(0), chosen)
        if needs_calibration(folder):
            self._detector.calibration(self.folds)  # which warns now, and only once, if there is none

    def __repr__(self) -> str:
        return (
            f"<{type(self.module.network).__name__} from {self._folder.path}: {' or '.join(self.classes)}, from "
            f"{self.lengths_s[0]:g} s of {len(self.channels)} channels at {self.rate_hz:g} Hz; folds {self.folds}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_detector"}

    def predict_proba(
        self, X: Any, *, rate_hz: float | None = None, channels: Names = None
    ) -> Float[np.ndarray, "epoch class"]:
        """The network's own probabilities for mne.Epochs, or for an array of epochs x channels x times.

        Each epoch is prepared and judged alone, with no neighbours, no removal of tones and no calibration. If the run
        filters, its ends differ a little from that stretch of a whole recording; if not, it keeps its offset. MNE
        includes the sample at `tmax`, so epochs one sample longer than a whole number of seconds lose that sample.
        """
        return self._predictor(X, rate_hz, channel_names(channels))

    def probabilities(
        self, raw: Any, *, rate_hz: float | None = None, channels: Names = None, unit: str = ""
    ) -> Probabilities:
        """What `detect` compares with its threshold, throughout an mne.Raw, a file or an array of channels x times."""
        reader = self._open(raw, rate_hz, channels, unit)
        trace = self._trace(reader)
        assessed = slice(None if self._detector.can_assess(reader) else 0)
        return Probabilities(trace.start_s[assessed], trace.stop_s[assessed], trace.probability[assessed])

    def detect(
        self,
        raw: Any,
        *,
        threshold: float | None = None,
        sensitivity: str = "normal",
        rate_hz: float | None = None,
        channels: Names = None,
        unit: str = "",
    ) -> mne.Annotations:
        """The events that `seizure_jax.detect` finds, as mne.Annotations with each one's `confidence` in `extras`.

        Onsets count from the first sample that the Raw holds, and `raw.set_annotations` places them rightly whatever
        `first_samp` and `meas_date` are.
        """
        KEYS["detect.threshold"].check("threshold", None if threshold is None else float(threshold))
        post_processing = self._detector.post_processing_for(self.folds, threshold, sensitivity)
        reader = self._open(raw, rate_hz, channels, unit)
        trace, start = self._trace(reader), reader.file.start
        events = post_processing.events(trace)
        return mne.Annotations(
            onset=[event.start_s for event in events],
            duration=[event.stop_s - event.start_s for event in events],
            description=[self.classes[-1]] * len(events),
            orig_time=start.replace(tzinfo=datetime.UTC) if start else None,  # MNE calls a recorder's clock UTC
            extras=[{"confidence": trace.confidence(event)} for event in events],
        )

    def drivers(
        self,
        raw: Any,
        start_s: float,
        stop_s: float,
        *,
        rate_hz: float | None = None,
        channels: Names = None,
        unit: str = "",
    ) -> dict[str, float]:
        """Each channel's share in raising the model's output over this time, largest first. The shares sum to 1.

        Each channel is swapped for itself from a quiet time nearby, in three windows of the event, and the change in
        log-odds is taken twice: with all other channels in the event, and with all of them quiet. If there is no quiet
        time, pink noise stands in. This says what the model used, which need not be where a seizure began.
        """
        return self._detector.attribution(self._open(raw, rate_hz, channels, unit), Event(start_s, stop_s), self.folds)

    @functools.cached_property
    def _detector(self) -> Detector:
        """Made on first use, since a run with more than two classes has none."""
        return Detector(self._folder.path, trained=self._predictor.trained)

    def _open(self, raw: Any, rate_hz: float | None, channels: Names, unit: str) -> SignalReader:
        check_unit("unit", unit)
        names = channel_names(channels)
        if not isinstance(raw, str | os.PathLike | mne.io.BaseRaw):
            rate_hz = self.rate_hz if rate_hz is None else rate_hz
            return self._detector.open(open_continuous(raw, rate_hz, names or self.channels))
        reader = self._detector.open(raw, unit, names)
        if rate_hz is not None and not np.isclose(rate_hz, reader.file.rate_hz):
            raise UserError(f"rate_hz is {rate_hz:g}, but {reader.file.name} is at {reader.file.rate_hz:g} Hz.")
        return reader

    def _trace(self, reader: SignalReader) -> Trace:
        trace, doubts = self._detector.trace(reader, self.folds)
        for doubt in doubts:
            log.warning("%s: %s", reader.file.name, doubt)
        return trace
