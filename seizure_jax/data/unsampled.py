"""The background that a dataset's sample left out. It is not stored, and mining reads it from the recordings."""

import collections
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from seizure_jax.data.folds import FoldPlan, Indices
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.segmentation import tile
from seizure_jax.eeg.signals.formats import open_recording
from seizure_jax.eeg.signals.reader import SignalReader

_STRETCH_S = 3600
_ROUNDING_S = 1e-6


class Stretch(NamedTuple):
    """Consecutive windows of one recording. Those that are not unsampled background are only read as context."""

    recording: Recording
    starts_s: Float[np.ndarray, " window"]
    is_unsampled: Bool[np.ndarray, " window"]
    segments: Indices  # the numbers of the unsampled ones


class UnsampledBackground:
    """Segments of background that share no sample with a stored one. They are numbered on from the dataset's own.

    Args:
        context_windows: How many neighbours on each side a segment's features depend on.
        unit: The config's `data.unit`.

    Attributes:
        sources: For each unsampled segment, the number of its corpus.
    """

    def __init__(self, dataset: SegmentSet, context_windows: int, unit: str) -> None:
        self._dataset, self.unit, self.seconds = dataset, unit, dataset.segments[0].seconds
        stored_s = collections.defaultdict(list)
        for segment in dataset.segments:
            stored_s[segment.recording].append((segment.start_s, segment.start_s + segment.seconds))

        self.stretches: list[Stretch] = []
        sources: list[int] = []
        for source, census in enumerate(dataset.census):
            for recording in census.recordings:
                for starts_s, is_unsampled in self._cut(recording, stored_s[recording.name], context_windows):
                    segments = len(dataset.labels) + len(sources) + np.arange(is_unsampled.sum())
                    self.stretches.append(Stretch(recording, starts_s, is_unsampled, segments))
                    sources += [source] * len(segments)
        self.sources = np.array(sources, np.int32)

    def of_training_patients(self, plan: FoldPlan) -> Indices:
        """What a fold may train on: that of the patients whom it trains on, and neither validates nor tests on."""
        segments = self._dataset.segments
        held_out = {segments[k].patient for k in np.r_[plan.validation, plan.test]}
        # A corpus's own test set stays out, even where it has a recording of a training patient.
        allowed = {(segments[k].patient, segments[k].split) for k in plan.train if segments[k].patient not in held_out}
        found = [s.segments for s in self.stretches if (s.recording.patient, s.recording.split) in allowed]
        return np.concatenate([np.zeros(0, int), *found])

    def read(self, stretch: Stretch) -> list[Float[np.ndarray, "time channel"]]:
        reader = SignalReader(open_recording(stretch.recording.path), self._dataset.signal, self.unit)
        return reader.read_segments([(start_s, self.seconds) for start_s in stretch.starts_s.tolist()])

    def _cut(
        self, recording: Recording, stored_s: Sequence[tuple[float, float]], margin: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each stretch's windows, with a margin on both sides, and which of them are unsampled background."""
        taken_s = [*stored_s, *((event.start_s, event.stop_s) for event in recording.seizures)]
        size = max(1, round(_STRETCH_S / self.seconds))
        for span in recording.spans:
            starts_s = np.array(tile((span.start_s, span.stop_s), self.seconds, self.seconds))
            stops_s, is_free = starts_s + self.seconds, np.ones(len(starts_s), bool)
            for start_s, stop_s in taken_s:
                is_free[stops_s.searchsorted(start_s + _ROUNDING_S) : starts_s.searchsorted(stop_s - _ROUNDING_S)] = 0
            for first in range(0, len(starts_s), size):
                own = first + np.flatnonzero(is_free[first : first + size])
                if len(own):
                    windows = np.arange(max(0, own[0] - margin), min(len(starts_s), own[-1] + 1 + margin))
                    yield starts_s[windows], np.isin(windows, own)
