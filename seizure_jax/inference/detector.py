"""A run as a detector: what `detect` and `evaluate` share."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

import jax

from seizure_jax.config.corpora import cache_dir
from seizure_jax.devices import start_jax
from seizure_jax.eeg.signals.edf import EdfFile
from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.errors import UserError, name_some
from seizure_jax.evaluation.marking import Marking, Trace
from seizure_jax.inference.sliding import slider_for
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.runs.folder import RunFolder

log = logging.getLogger(__name__)
_SCALE_TOLERANCE = 10


class Detector:
    """`channels` names signals to read in place of the run's: as many, in order, unless its model takes any montage."""

    def __init__(self, run: str | Path, channels: Sequence[str] = (), trust: bool = False) -> None:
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
        self.trained = TrainedModel.load(folder, trust)
        if channels and self.trained.takes_any_montage:
            self.trained = self.trained.on_montage(self._channels)
        self.marking = Marking(**folder.config["detect"])
        self._slider = slider_for(self.trained, jax.local_devices())

    def open(self, path: Path, unit: str = "") -> SignalReader:
        file, spec, channels = EdfFile(path), self.folder.signal, self._channels
        if channels and len(channels) != len(spec.channels) and not self.trained.takes_any_montage:
            raise UserError(
                f"--channels needs {len(spec.channels)} names, for {', '.join(spec.channels)}; got {len(channels)}."
            )
        if self.folder.config["data"]["corpus"] in ("bonn", "upenn_mayo") and not channels:
            channels = tuple(label for label in file.labels if label)
            if len(channels) != len(spec.channels):
                raise UserError(
                    f"This run reads {len(spec.channels)} channels that have no standard names, and {path} has "
                    f"{len(channels)}: {name_some(channels)}. Choose among them with --channels."
                )
        return SignalReader(file, dataclasses.replace(spec, channels=channels or spec.channels), unit)

    def trace(self, reader: SignalReader, folds: Sequence[int]) -> tuple[Trace, list[str]]:
        """The mean of the folds' probabilities, and whatever about the signal should make a reader doubt them."""
        trace, typical_uv = self._slider.trace(reader, self.trained.of_folds(folds))
        file, trained_uv = reader.file, self.folder.description["dataset"]["typical_uv"]
        doubts = [f"The signal is {finding}." for finding in reader.quality.findings()]
        if file.header.warning:
            doubts.append(file.header.warning.replace(str(file.path), "The file"))
        if not trained_uv / _SCALE_TOLERANCE <= typical_uv <= trained_uv * _SCALE_TOLERANCE:
            doubts.append(
                f"The signal's scale, typically {typical_uv:.3g} uV, is far from the training data's "
                f"{trained_uv:.3g} uV. Check the unit in its header."
            )
        if len(file.spans) > 1:
            short = [span for span in file.spans if reader.length(span) < self.trained.lengths[0]]
            unassessed = (
                f" {len(short)} stretches between them are shorter than a window, and were not assessed."
                if short
                else ""
            )
            doubts.append(f"The recording has {len(file.spans) - 1} gaps. Times include them.{unassessed}")
        return trace, doubts
