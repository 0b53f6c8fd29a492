"""A run as a detector. `detect`, `evaluate` and `load` all mark through this, and so mark alike."""

import dataclasses
import functools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from seizure_jax.config.corpora import cache_dir
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.eeg.signals.offsets import levelled
from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.errors import UserError
from seizure_jax.evaluation.calibration import Calibration
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from seizure_jax.inference.attribution import channel_shares
from seizure_jax.inference.context import ContextSlider
from seizure_jax.inference.frames import FrameSlider
from seizure_jax.inference.reading import doubts_about, open_reader
from seizure_jax.inference.sliding import Slider
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.inference.windows import WindowSlider
from seizure_jax.parallel.devices import start_jax
from seizure_jax.runs.calibration import read_calibration
from seizure_jax.runs.folder import RunFolder

log = logging.getLogger(__name__)
SLIDERS: tuple[type[Slider], ...] = (FrameSlider, ContextSlider, WindowSlider)  # the first that suits
MOST_EXPLAINED = 200
_FULLY_EXPLAINED = 10
_WINDOWS_PER_EVENT = 3
_MONTAGES_KEPT = 4  # each has compiled code of its own


class Detector:
    """A two-class run, with its marking rule and its calibration.

    Args:
        channels: Signals to read in place of the run's: as many, in order, unless its model takes any montage.
        trust: Whether to import the outside code that the run names, if it names any.
        trained: The run's model, if it is loaded already.
    """

    def __init__(
        self, run: str | Path, channels: Sequence[str] = (), trust: bool = False, trained: TrainedModel | None = None
    ) -> None:
        self._channels = tuple(channels)
        self.folder = folder = RunFolder(Path(run).expanduser())
        if len(folder.classes) != 2:
            raise UserError(
                f"Detection needs a two-class run, and {folder.path} has the classes {', '.join(folder.classes)}."
            )
        if folder.classes[-1] not in ("seizure", "ictal"):
            log.warning("This run tells %s from %s, so what it marks is not only seizures.", *folder.classes[::-1])
        # Our own cache: the one that a run names may be someone else's, and holds machine code.
        start_jax(cache_dir())
        self.trained = trained or TrainedModel.load(folder, trust)
        self.post_processing = PostProcessing(**folder.config["detect"])
        self._calibrations: dict[tuple[int, ...], Calibration] = {}
        self._slider = functools.lru_cache(_MONTAGES_KEPT)(self._new_slider)

    def open(self, recording: Any, unit: str = "", channels: Sequence[str] = ()) -> SignalReader:
        """Takes a path, an mne.Raw or a source."""
        return levelled(open_reader(self.trained, open_recording(recording), channels or self._channels, unit))

    def calibration(self, folds: Sequence[int]) -> Calibration:
        if tuple(folds) not in self._calibrations:
            self._calibrations[tuple(folds)] = read_calibration(self.folder, folds)
        return self._calibrations[tuple(folds)]

    def post_processing_for(self, folds: Sequence[int]) -> PostProcessing:
        """With the default threshold for the mean of these folds."""
        return dataclasses.replace(self.post_processing, threshold=self.calibration(folds).threshold)

    def raw_trace(self, reader: SignalReader, folds: Sequence[int]) -> tuple[Trace, list[str]]:
        """The mean of the folds' probabilities, and whatever about the signal should make a reader doubt them."""
        slider = self._slider(reader.spec.channels)
        return slider.trace(reader, slider.trained.of_folds(folds)), doubts_about(self.trained, reader)

    def trace(self, reader: SignalReader, folds: Sequence[int]) -> tuple[Trace, list[str]]:
        """`raw_trace`, smoothed and calibrated: what `post_processing_for` marks."""
        raw, doubts = self.raw_trace(reader, folds)
        return self.calibration(folds).apply(raw.smoothed(self.post_processing.smooth_seconds)), doubts

    def drivers(
        self, reader: SignalReader, event: Event, folds: Sequence[int], windows: int = _WINDOWS_PER_EVENT
    ) -> dict[str, float]:
        """Each channel's share in raising the model's output in some `windows` of an event, largest first."""
        scorer = self._slider(reader.spec.channels).scorer
        return channel_shares(scorer, scorer.trained.of_folds(folds), reader, event, windows)

    def drivers_of_all(
        self, reader: SignalReader, events: Sequence[Event], folds: Sequence[int], trace: Trace
    ) -> list[dict[str, float]]:
        """At a bounded cost: of many events, the less likely are judged on one window, and the least likely on none."""
        ranked = sorted(events, key=trace.confidence, reverse=True)[:MOST_EXPLAINED]
        windows = {event: _WINDOWS_PER_EVENT if rank < _FULLY_EXPLAINED else 1 for rank, event in enumerate(ranked)}
        # In the events' own order, since a reader goes forward more cheaply than it jumps.
        return [self.drivers(reader, event, folds, windows[event]) if event in windows else {} for event in events]

    def _new_slider(self, channels: tuple[str, ...]) -> Slider:
        trained = self.trained.on_montage(channels)
        return next(kind for kind in SLIDERS if kind.suits(trained))(trained, self.post_processing.stride_seconds)
