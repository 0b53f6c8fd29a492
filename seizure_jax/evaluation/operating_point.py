"""Choosing a threshold, and describing a detector at it."""

import dataclasses
import statistics
from collections.abc import Sequence
from typing import Any

from seizure_jax.eeg.events import FOCAL, GENERALISED, UNTYPED, Event
from seizure_jax.eeg.recording import Recording
from seizure_jax.evaluation.marking import Marking, Trace
from seizure_jax.evaluation.scoring import Pair, overlaps, ovlp, pooled, taes

THRESHOLDS = (0.01, 0.02, *(k / 20 for k in range(1, 20)), 0.98, 0.99, 0.999)


@dataclasses.dataclass(frozen=True)
class Marked:
    """A recording's detections at every threshold, which take far less memory than its probabilities."""

    recording: Recording
    events: dict[float, list[Event]]

    @classmethod
    def at_all_thresholds(cls, recording: Recording, trace: Trace, marking: Marking) -> "Marked":
        thresholds = {*THRESHOLDS, marking.threshold}
        return cls(
            recording, {value: dataclasses.replace(marking, threshold=value).mark(trace) for value in thresholds}
        )

    def pair(self, threshold: float) -> Pair:
        recording = self.recording
        return Pair(
            recording.patient or recording.name, recording.seizures, self.events[threshold], recording.recorded_s
        )


def choose_threshold(validation: Sequence[Marked], fa_per_24h: float | None) -> float:
    """The best TAES F1; or, coming down from the top, the last threshold within an OVLP false-alarm rate.

    Neither simply takes OVLP's best, because under OVLP one event that covers a whole recording is perfect.
    """
    if fa_per_24h is None:
        f1 = {value: pooled(taes, [marked.pair(value) for marked in validation])["f1"] or 0 for value in THRESHOLDS}
        return statistics.median_high(value for value in THRESHOLDS if f1[value] == max(f1.values()))
    chosen = THRESHOLDS[-1]
    for value in reversed(THRESHOLDS):
        if pooled(ovlp, [marked.pair(value) for marked in validation])["fa_per_24h"] > fa_per_24h:
            break
        chosen = value
    return chosen


def curve(recordings: Sequence[Marked]) -> list[dict[str, Any]]:
    points = ((value, [marked.pair(value) for marked in recordings]) for value in THRESHOLDS)
    return [{"threshold": value, "ovlp": pooled(ovlp, pairs), "taes": pooled(taes, pairs)} for value, pairs in points]


def by_seizure(pairs: Sequence[Pair]) -> dict[str, Any]:
    """Sensitivity and onset latency, for all seizures and for each type. A negative latency is an early start."""
    latencies = [
        (r.kind, next((h.start_s - r.start_s for h in pair.hypothesis if overlaps(r, h)), None))
        for pair in pairs
        for r in pair.reference
    ]

    def summary(values: list[float | None]) -> dict[str, Any]:
        found = [value for value in values if value is not None]
        return {
            "seizures": len(values),
            "found": len(found),
            "sensitivity": len(found) / len(values) if values else None,
            "median_latency_s": statistics.median(found) if found else None,
            "latencies_s": found,
        }

    kinds = {
        kind: summary([value for theirs, value in latencies if theirs == kind])
        for kind in (FOCAL, GENERALISED, UNTYPED)
    }
    return {"all": summary([value for _, value in latencies])} | kinds
