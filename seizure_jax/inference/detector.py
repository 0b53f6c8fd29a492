"""A finished run as a seizure detector: its model, its calibration and its post-processing."""

import dataclasses
import functools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from seizure_jax.eeg.events import Event
from seizure_jax.eeg.signals.dropouts import without_dropouts
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.eeg.signals.offsets import levelled
from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.errors import UserError
from seizure_jax.evaluation.calibration import Calibration
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from seizure_jax.files import cache_dir
from seizure_jax.inference.attribution import channel_shares
from seizure_jax.inference.probability_cache import Assessment, ProbabilityCache
from seizure_jax.inference.reading import doubts_about, open_reader
from seizure_jax.inference.sliding import FoldProbabilities, Slider
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.parallel.devices import start_jax
from seizure_jax.runs.calibration import read_calibration
from seizure_jax.runs.pretrained import open_run

log = logging.getLogger(__name__)
MOST_ATTRIBUTED = 200  # of a recording's events
_FULLY_ATTRIBUTED = 10
_WINDOWS_PER_EVENT = 3
_MOST_ATTRIBUTED_IF_LARGE = 5  # each takes 64 windows, which is an hour of SeizureTransformer's
_MONTAGES_KEPT = 4  # each has compiled code of its own


class Detector:
    """Opens recordings for a two-class run, and gives their probabilities and the channels behind their events.

    Args:
        channels: Signals to read in place of the run's: as many, in order, unless its model takes any montage.
        trust: Whether to import the outside code that the run names, if it names any.
        trained: The run's model, if it is loaded already.
    """

    def __init__(
        self, run: str | Path, channels: Sequence[str] = (), trust: bool = False, trained: TrainedModel | None = None
    ) -> None:
        self._channels = tuple(channels)
        self.folder = folder = open_run(run)
        self.model_name = folder.name
        if len(folder.classes) != 2:
            raise UserError(
                f"Detection needs a two-class run, and {folder.path} has the classes {', '.join(folder.classes)}."
            )
        if folder.classes[-1] not in ("seizure", "ictal"):
            negative, positive = folder.classes
            log.warning("This run tells %s from %s, so its events are not only seizures.", positive, negative)
        # Our own cache: the one that a run names may be someone else's, and holds machine code.
        start_jax(cache_dir())
        self.trained = trained or TrainedModel.load(folder, trust)
        self.post_processing = PostProcessing(**folder.config["detect"])
        self._calibrations: dict[tuple[int, ...], Calibration] = {}
        self._slider = functools.lru_cache(_MONTAGES_KEPT)(self._new_slider)

    def open(self, recording: Any, unit: str = "", channels: Sequence[str] = ()) -> SignalReader:
        """A reader of a path, an mne.Raw or a source, which prepares the signal as training did."""
        reader = open_reader(self.trained, open_recording(recording), channels or self._channels, unit)
        return levelled(without_dropouts(reader))

    def can_assess(self, reader: SignalReader) -> bool:
        """Whether a window of EEG lies between its gaps and dropouts."""
        return any(reader.length(span) >= self.trained.shortest for span in reader.spans)

    def calibration(self, folds: Sequence[int]) -> Calibration:
        if tuple(folds) not in self._calibrations:
            self._calibrations[tuple(folds)] = read_calibration(self.folder, folds)
        return self._calibrations[tuple(folds)]

    def post_processing_for(
        self, folds: Sequence[int], threshold: float | None = None, sensitivity: str = "normal"
    ) -> PostProcessing:
        """The post-processing for the mean of these folds. The threshold is by default their calibration's."""
        if threshold is None:
            threshold = self.calibration(folds).threshold_at(sensitivity)
        elif sensitivity != "normal":
            raise UserError("A sensitivity sets the threshold, so give one of the two.")
        return dataclasses.replace(self.post_processing, threshold=threshold)

    def fold_probabilities(self, reader: SignalReader, folds: Sequence[int]) -> FoldProbabilities:
        """Each fold's probabilities, before smoothing and calibration. Every job's probabilities come from here."""
        return self._slider(reader.spec.channels)(reader, folds)

    def assess_cached(self, path: Path, unit: str, folds: Sequence[int], later_folds: Sequence[int] = ()) -> Assessment:
        """A file's probabilities and warnings, from the user's cache as far as they are there.

        Args:
            later_folds: Folds that will be asked for later. If the file must be read, they are computed too.
        """
        file = open_recording(path)
        return self._cache.get(file, unit, folds, lambda some: self._assess(self.open(file, unit), some), later_folds)

    def calibrated_mean(self, probabilities: FoldProbabilities) -> Trace:
        """The folds' mean as the threshold sees it: smoothed and calibrated."""
        smoothed = probabilities.mean(probabilities.folds).smoothed(self.post_processing.smooth_seconds)
        return self.calibration(probabilities.folds).apply(smoothed)

    def trace(self, reader: SignalReader, folds: Sequence[int]) -> tuple[Trace, list[str]]:
        """The folds' calibrated mean, and any warnings about the signal. Nothing is cached."""
        probabilities, doubts = self._assess(reader, folds)
        return self.calibrated_mean(probabilities), doubts

    def attribution(
        self, reader: SignalReader, event: Event, folds: Sequence[int], windows: int = _WINDOWS_PER_EVENT
    ) -> dict[str, float]:
        """Each channel's share in raising the model's output in some `windows` of an event, largest first."""
        classifier = self._slider(reader.spec.channels).classifier
        return channel_shares(classifier, self.trained.of_folds(folds), reader, event, windows)

    def attributions(
        self, reader: SignalReader, events: Sequence[Event], folds: Sequence[int], trace: Trace
    ) -> list[dict[str, float]]:
        """Each event's attribution. To bound the cost, the less likely get one window, and the least likely none."""
        ranked = sorted(events, key=trace.confidence, reverse=True)[:MOST_ATTRIBUTED]
        windows = {event: _WINDOWS_PER_EVENT if rank < _FULLY_ATTRIBUTED else 1 for rank, event in enumerate(ranked)}
        if self.trained.is_large:
            windows = dict.fromkeys(ranked[:_MOST_ATTRIBUTED_IF_LARGE], 1)
        # In the events' own order, since a reader goes forward more cheaply than it jumps.
        return [self.attribution(reader, event, folds, windows[event]) if event in windows else {} for event in events]

    def _assess(self, reader: SignalReader, folds: Sequence[int]) -> Assessment:
        return Assessment(self.fold_probabilities(reader, folds), doubts_about(self.trained, reader))

    @functools.cached_property
    def _cache(self) -> ProbabilityCache:
        return ProbabilityCache(self.folder, self.trained, self._channels)

    def _new_slider(self, channels: tuple[str, ...]) -> Slider:
        detect = self.post_processing
        trained = self.trained.on_montage(channels)
        return Slider(trained, detect.stride_seconds, detect.open_close_steps, detect.step_seconds)
