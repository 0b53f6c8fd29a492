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


@dataclasses.dataclass(frozen=True)
class Marked:
    """A recording's detections at every threshold, which take far less memory than its probabilities."""

    recording: Recording
    events: dict[float, list[Event]]

    @classmethod
    def at_all_thresholds(cls, recording: Recording, trace: Trace, marking: PostProcessing) -> "Marked":
        thresholds = {*THRESHOLDS, marking.threshold}
        return cls(
            recording, {value: dataclasses.replace(marking, threshold=value).mark(trace) for value in thresholds}
        )

    def pair(self, threshold: float) -> Pair:
        return pair_of(self.recording, self.events[threshold])


def pair_of(recording: Recording, events: Sequence[Event]) -> Pair:
    return Pair(recording.patient or recording.name, recording.seizures, events, recording.recorded_s)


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


def with_margin(validation: Sequence[Marked], lowest: float) -> float:
    """The middle of the thresholds from `lowest` up that find as many seizures.

    A few hours allow almost any threshold, and the lowest that they allow is the likeliest to fail on someone new.
    """
    found = {
        value: pooled(ovlp, [marked.pair(value) for marked in validation])["tp"]
        for value in THRESHOLDS
        if value >= lowest
    }
    return statistics.median_low(value for value in found if found[value] >= found[lowest])


def curve(recordings: Sequence[Marked]) -> list[dict[str, Any]]:
    points = ((value, [marked.pair(value) for marked in recordings]) for value in THRESHOLDS)
    return [
        {
            "threshold": value,
            "ovlp": pooled(ovlp, pairs),
            "taes": pooled(taes, pairs),
            "marked_share": marked_share(pairs),
            "by_type": {
                kind: {key: row[key] for key in ("seizures", "found")}
                for kind, row in by_seizure(pairs).items()
                if kind != "all"
            },
        }
        for value, pairs in points
    ]


def by_seizure(pairs: Sequence[Pair], delays_s: Sequence[tuple[str, float]] = ()) -> dict[str, Any]:
    """Sensitivity and timing, for all seizures and for each type.

    A latency runs from the onset to the event's marked start, so it can be negative. A delay runs to when the alarm
    could first sound: `delays_s` has one for each seizure found, with its type.
    """
    latencies = [
        (r.kind, next((h.start_s - r.start_s for h in pair.hypothesis if overlaps(r, h)), None))
        for pair in pairs
        for r in pair.reference
    ]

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

    kinds = FOCAL, GENERALISED, UNTYPED
    return {"all": summary(*kinds)} | {kind: summary(kind) for kind in kinds}
