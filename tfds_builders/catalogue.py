"""A corpus's segments, listed without reading any signal."""

import collections
import dataclasses
import hashlib
import json
import math
from typing import Any

import numpy as np

from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.recording import Recording, Segment, Skipped
from seizure_jax.eeg.signals.reader import SignalSpec


@dataclasses.dataclass(frozen=True)
class Catalogue:
    """A corpus's recordings and segments, and the recordings that were left out, with the reasons."""

    classes: tuple[str, ...]
    signal: SignalSpec
    recordings: list[Recording]  # all that have labels, those in `skipped` too
    segments: list[Segment]
    skipped: list[Skipped]
    ledger: Ledger = dataclasses.field(default_factory=Ledger, compare=False)
    is_dense: bool = False  # whether its segments hold the whole recordings

    @property
    def usable(self) -> list[Recording]:
        left_out = {skipped.recording for skipped in self.skipped}
        return [recording for recording in self.recordings if recording.name not in left_out]

    def sampled(self, ratio: float, seed: int) -> "Catalogue":
        """Keeps every seizure segment, and a uniform sample of each other class up to `ratio` times as large.

        Each official split and each segment length is sampled separately. A ratio of 0 keeps everything, and
        so does a dense catalogue.
        """
        if not ratio or self.is_dense:
            return self
        groups = collections.defaultdict(list)
        for index, segment in enumerate(self.segments):
            groups[segment.split, segment.seconds, segment.label].append(index)
        random, last = np.random.default_rng(seed), len(self.classes) - 1
        kept: list[int] = []
        for (split, seconds, label), members in sorted(groups.items()):
            most = math.ceil(ratio * max(1, len(groups.get((split, seconds, last), ()))))
            if label == last or len(members) <= most:
                kept += members
            else:
                kept += random.choice(members, most, replace=False).tolist()
        return dataclasses.replace(self, segments=[self.segments[index] for index in sorted(kept)])

    def fingerprint(self, unit: str) -> str:
        """A hash of the segments, their preparation, and the size and modification time of each of their files."""
        files = []
        for recording in self.usable:
            for path in recording.files or [recording.path]:
                stat = path.stat()
                files.append((str(path), stat.st_size, stat.st_mtime_ns))
        described: tuple = (self.classes, self.signal, unit, files, self.segments, self.skipped)
        if self.is_dense:
            described += ([[(event.start_s, event.stop_s) for event in r.seizures] for r in self.usable],)
        return hashlib.sha256(json.dumps(repr(described)).encode()).hexdigest()[:16]

    def statistics(self) -> dict[str, Any]:
        """The counts that `seizure-jax stats` prints."""
        counts = collections.Counter(segment.label for segment in self.segments)
        positive = [segment.seizure_s for segment in self.segments if segment.label == len(self.classes) - 1]
        used = self.usable
        return {
            "recordings": len(self.recordings),
            "recordings_used": len(used),
            "recordings_with_seizures": sum(bool(recording.seizures) for recording in self.recordings),
            "patients": len({recording.patient for recording in used} - {""}),
            "hours": sum(recording.recorded_s for recording in self.recordings) / 3600,
            "seizures": _count_seizures(self.recordings),
            "seizures_used": _count_seizures(used),
            "segments": len(self.segments),
            "seizure_segments": len(positive),
            "mean_seizure_seconds": sum(positive) / len(positive) if positive else None,
            "segments_by_class": {name: counts[label] for label, name in enumerate(self.classes)},
            "skipped": [dataclasses.asdict(skipped) for skipped in self.skipped],
            **self.ledger.summary(),
        }


def _count_seizures(recordings: list[Recording]) -> int:
    """Counts by origin, so that a seizure that runs through many clips counts once."""
    return len({(event.origin, event.start_s) for recording in recordings for event in recording.seizures})
