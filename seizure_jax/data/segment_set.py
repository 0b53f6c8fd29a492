"""What training needs of its data, wherever the signal is kept."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from seizure_jax.eeg.recording import Recording, Segment, Skipped
from seizure_jax.eeg.signals.reader import SignalSpec


@dataclasses.dataclass(frozen=True)
class Census:
    """A corpus as it is, before its background is sampled."""

    recordings: Sequence[Recording]
    segments_by_class: Sequence[int]


class SegmentSet(abc.ABC):
    """Labelled segments, numbered from 0. A subclass gives `signal_of`.

    Attributes:
        sources: For each segment, the index in `source_names` of the corpus that it comes from.
        census: One for each source, where the corpus itself is at hand.
    """

    is_streamed = False

    def __init__(
        self,
        corpus: str,
        fingerprint: str,
        classes: Sequence[str],
        signal: SignalSpec,
        segments: Sequence[Segment],
        typical_uv: float,
        skipped: Sequence[Skipped] = (),
    ) -> None:
        self.corpus, self.fingerprint, self.classes, self.signal = corpus, fingerprint, tuple(classes), signal
        self.segments, self.typical_uv, self.skipped = list(segments), typical_uv, list(skipped)
        self.labels = np.array([segment.label for segment in segments], np.int32)
        self.lengths = np.array([signal.samples(segment.seconds) for segment in segments])
        self.source_names: tuple[str, ...] = (corpus,)
        self.sources = np.zeros(len(segments), np.int32)
        self.census: Sequence[Census] = ()

    @abc.abstractmethod
    def signal_of(self, index: int) -> Float[np.ndarray, "time channel"]: ...

    def gather(self, indices: Int[np.ndarray, "*shape"], length: int) -> Float[np.ndarray, "*shape time channel"]:
        """The segments, which all have `length` samples. Index -1 gives zeros."""
        batch = np.empty((*indices.shape, length, len(self.signal.channels)), np.float32)
        for place, index in np.ndenumerate(indices):
            batch[place] = self.signal_of(int(index)) if index >= 0 else 0
        return batch

    def describe(self) -> dict[str, Any]:
        """What a run stores about its data."""
        return {
            "corpus": self.corpus,
            "synthetic": self.corpus == "demo",
            "fingerprint": self.fingerprint,
            "classes": self.classes,
            "signal": dataclasses.asdict(self.signal),
            "lengths_s": sorted({segment.seconds for segment in self.segments}),
            "typical_uv": self.typical_uv,
            "skipped": [dataclasses.asdict(skipped) for skipped in self.skipped],
            "sources": self.source_names,
        }

    def shuffle_labels(self, seed: int) -> None:
        """A control: whatever a model then scores above chance comes from a leak."""
        self.labels = np.random.default_rng(seed).permutation(self.labels)
        self.segments = [
            dataclasses.replace(s, label=int(label)) for s, label in zip(self.segments, self.labels, strict=True)
        ]
