"""Choosing a threshold, and describing a detector at it."""

import dataclasses
import statistics
from collections.abc import Sequence
from typing import Any

from seizure_jax.eeg.events import FOCAL, GENERALISED, UNTYPED, Event
from seizure_jax.eeg.recording import Recording
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from seizure_jax.evaluation.scoring import Pair, marked_share, overlaps, ovlp, pooled, taes

THRESHOLDS = (0.01, 0.02, *(k / 20 for k in range(1, 20)), 0.98, 0.99, 0.999)
_KINDS = (FOCAL, GENERALISED, UNTYPED)


@dataclasses.dataclass(frozen=True)
class DetectionsByThreshold:
    """A recording's detections at every threshold, which take far less memory than its probabilities."""

    recording: Recording
    events: dict[float, list[Event]]

    @classmethod
    def at_all_thresholds(
        cls, recording: Recording, trace: Trace, post_processing: PostProcessing
    ) -> "DetectionsByThreshold":
        events = {
            threshold: dataclasses.replace(post_processing, threshold=threshold).events(trace)
            for threshold in {*THRESHOLDS, post_processing.threshold}
        }
        return cls(recording, events)

    def pair(self, threshold: float) -> Pair:
        return pair_of(self.recording, self.events[threshold])


def pair_of(recording: Recording, detected: Sequence[Event]) -> Pair:
    """A recording's true seizures, paired with the detected ones for scoring."""
    return Pair(recording.patient or recording.name, recording.seizures, detected, recording.recorded_s)


def pairs_at(recordings: Sequence[DetectionsByThreshold], threshold: float) -> list[Pair]:
    return [marked.pair(threshold) for marked in recordings]


def choose_threshold(validation: Sequence[DetectionsByThreshold], fa_per_24h: float | None) -> float:
    """The threshold with the best TAES F1; or, coming down from the top, the last within an OVLP false-alarm rate.

    Neither simply takes OVLP's best, because under OVLP one event that covers a whole recording is perfect.
    """
    if fa_per_24h is None:
        f1 = {threshold: pooled(taes, pairs_at(validation, threshold))["f1"] or 0 for threshold in THRESHOLDS}
        return statistics.median_high(threshold for threshold in THRESHOLDS if f1[threshold] == max(f1.values()))
    chosen = THRESHOLDS[-1]
    for threshold in reversed(THRESHOLDS):
        if pooled(ovlp, pairs_at(validation, threshold))["fa_per_24h"] > fa_per_24h:
            break
        chosen = threshold
    return chosen


def with_margin(validation: Sequence[DetectionsByThreshold], lowest: float) -> float:
    """The middle of the thresholds from `lowest` up that find as many seizures.

    A few hours allow almost any threshold, and the lowest that they allow is the likeliest to fail on someone new.
    """
    candidates = [threshold for threshold in THRESHOLDS if threshold >= lowest]
    found = {threshold: pooled(ovlp, pairs_at(validation, threshold))["tp"] for threshold in candidates}
    return statistics.median_low(threshold for threshold in candidates if found[threshold] >= found[lowest])


def curve(recordings: Sequence[DetectionsByThreshold]) -> list[dict[str, Any]]:
    """The event scores at each of `THRESHOLDS`."""
    return [_curve_point(threshold, pairs_at(recordings, threshold)) for threshold in THRESHOLDS]


def _curve_point(threshold: float, pairs: Sequence[Pair]) -> dict[str, Any]:
    seizures = by_seizure(pairs)
    return {
        "threshold": threshold,
        "ovlp": pooled(ovlp, pairs),
        "taes": pooled(taes, pairs),
        "marked_share": marked_share(pairs),
        "by_type": {
            kind: {"seizures": seizures[kind]["seizures"], "found": seizures[kind]["found"]} for kind in _KINDS
        },
    }


def by_seizure(pairs: Sequence[Pair], delays_s: Sequence[tuple[str, float]] = ()) -> dict[str, Any]:
    """Sensitivity and timing, for all seizures and for each type.

    A latency runs from the onset to the detected event's start, so it can be negative. A delay runs to when the alarm
    could first sound: `delays_s` has one for each seizure found, with its type.
    """
    latencies: list[tuple[str, float | None]] = []  # None for a seizure that was missed
    for pair in pairs:
        for seizure in pair.reference:
            first_hit = next((event for event in pair.hypothesis if overlaps(seizure, event)), None)
            latencies.append((seizure.kind, first_hit.start_s - seizure.start_s if first_hit else None))

    def summary(*kinds: str) -> dict[str, Any]:
        values = [value for kind, value in latencies if kind in kinds]
        found = [value for value in values if value is not None]
        delays = [value for kind, value in delays_s if kind in kinds]
        return {
            "seizures": len(values),
            "found": len(found),
            "sensitivity": len(found) / len(values) if values else None,
            "median_latency_s": statistics.median(found) if found else None,
            "median_delay_s": statistics.median(delays) if delays else None,
            "latencies_s": found,
            "delays_s": delays,
        }

    return {"all": summary(*_KINDS)} | {kind: summary(kind) for kind in _KINDS}
