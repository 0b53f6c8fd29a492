"""The interface of every dataset: labelled segments, whether their signal is on disk or in memory."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float, Int

import tfds_builders
from seizure_jax.data.overlap import overlap_groups
from seizure_jax.eeg.recording import Content, Recording, Segment, Skipped
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.errors import UserError, check_choice


@dataclasses.dataclass(frozen=True)
class Census:
    """How common seizures are in a whole corpus, before its background is sampled."""

    recordings: Sequence[Recording] = ()  # none for a corpus of clips, which were picked for their class
    share_of_segments: float | None = None  # that are of the seizure class

    @property
    def share_of_time(self) -> float | None:
        """The share of the recorded time that is seizure."""
        if not self.recordings:
            return None
        seizure_s = sum(event.stop_s - event.start_s for recording in self.recordings for event in recording.seizures)
        return seizure_s / sum(recording.recorded_s for recording in self.recordings)


class SegmentSet(abc.ABC):
    """Labelled segments, numbered from 0. A subclass gives `signal_of`.

    Attributes:
        typical_uv: The median standard deviation of a channel within a segment.
        lengths: For each segment, its number of samples.
        sources: For each segment, the index in `source_names` of the corpus that it comes from.
        census: One for each source, where the corpus itself is at hand.
        contents: One for each segment, if the dataset is dense: its segments then hold whole recordings.
        context_s: What a network reads on each side of a dense dataset's windows.
    """

    may_be_cached: ClassVar[bool] = True  # whether its features may stay on disk after the job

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
        self.contents: Sequence[Content] | None = None
        self.context_s = 0.0

    @property
    def is_dense(self) -> bool:
        return self.contents is not None

    @property
    def input_lengths(self) -> Int[np.ndarray, " length"]:
        """The numbers of samples that a network gets, context included, from the least up."""
        return np.unique(self.lengths) + 2 * self.signal.samples(self.context_s)

    @property
    def main_recordings(self) -> Sequence[Recording]:
        """The recordings of `data.source`, without those of `data.extra`."""
        return self.census[0].recordings if self.census else ()

    @abc.abstractmethod
    def signal_of(self, index: int) -> Float[np.ndarray, "time channel"]: ...

    def recorded_signal(self, index: int) -> Float[np.ndarray, "time channel"]:
        """A segment's signal without any padding."""
        recorded = self.signal.samples(self.contents[index].recorded_s) if self.contents else None
        return self.signal_of(index)[:recorded]

    def gather(self, indices: Int[np.ndarray, "*shape"], length: int) -> Float[np.ndarray, "*shape time channel"]:
        """The signals of these segments, which must all have `length` samples. Index -1 gives zeros."""
        batch = np.empty((*indices.shape, length, len(self.signal.channels)), np.float32)
        for place, index in np.ndenumerate(indices):
            batch[place] = self.signal_of(int(index)) if index >= 0 else 0
        return batch

    def describe(self) -> dict[str, Any]:
        """What a run stores about its data."""
        return {
            "corpus": self.corpus,
            "synthetic": self.corpus in tfds_builders.CORPORA and tfds_builders.get_corpus(self.corpus).is_synthetic,
            "fingerprint": self.fingerprint,
            "classes": self.classes,
            "signal": dataclasses.asdict(self.signal),
            "lengths_s": sorted({segment.seconds for segment in self.segments}),
            "typical_uv": self.typical_uv,
            "skipped": [dataclasses.asdict(skipped) for skipped in self.skipped],
            "sources": self.source_names,
        }

    def shuffle_labels(self, seed: int, by: str = "segment") -> None:
        """Replaces the labels by random ones, as a control: any score above chance then comes from a leak.

        `by` is the unit that gets one label: a segment, a group of overlapping segments, a recording or a patient.
        The control reveals a leak only of that unit.
        """
        if self.is_dense:
            raise UserError("data.shuffle_labels shuffles segments' labels, so it cannot take data.labelling=dense.")
        check_choice("data.shuffle_by", by, ("segment", "overlap", "recording", "patient"))
        random = np.random.default_rng(seed)
        if by in ("recording", "patient"):  # these are few, so each class gets as many
            names, groups = np.unique([getattr(segment, by) for segment in self.segments], return_inverse=True)
            if len(names) < len(self.classes):
                raise UserError(f"data.shuffle_by={by} needs a {by} for each class, and the data has {len(names)}.")
            self.labels = (random.permutation(len(names)) % len(self.classes)).astype(np.int32)[groups]
        else:
            groups = overlap_groups(self.segments) if by == "overlap" else np.arange(len(self.labels))
            _, first_of_group = np.unique(groups, return_index=True)
            self.labels = random.permutation(self.labels)[first_of_group[groups]]
        self.segments = [
            dataclasses.replace(s, label=int(label)) for s, label in zip(self.segments, self.labels, strict=True)
        ]
