"""The check that nothing leaks between a fold's training, validation and test sets.

It looks only at the segments in each set, and so does not depend on the code that chose them.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from seizure_jax.data.chronology import Chronology
from seizure_jax.data.overlap import Indices, shares_samples, with_context
from seizure_jax.eeg.recording import Recording, Segment

# What each protocol keeps within one split.
PROMISES = {
    "random": ("sample",),
    "kfold": ("sample",),
    "patient": ("sample", "seizure", "patient"),
    "seizure": ("sample", "seizure"),
    "official": ("sample", "seizure", "patient"),
    "source": ("sample", "seizure", "patient", "corpus"),
    "chronological": ("sample", "seizure", "time"),
}
_KEPT = {
    "sample": "No sample is in two sets.",
    "seizure": "No seizure is in two sets.",
    "patient": "No patient is in two sets.",
    "corpus": "The corpus that is tested is in no other set.",
    "time": "Training comes before validation, and both before the test.",
}
_BROKEN = {
    "sample": "segments share samples with an earlier set",
    "seizure": "seizures are in two sets",
    "patient": "patients are in two sets",
    "corpus": "tested corpora are in another set too",
    "time": "segments start before an earlier set has ended",
}


def check_plans(
    protocol: str,
    plans: Sequence[Mapping[str, Indices]],
    segments: Sequence[Segment],
    sources: Indices,
    recordings: Sequence[Recording] = (),
    context_s: float = 0,
) -> dict[str, Any]:
    """The `leak_check` of results.json: what the protocol promises and keeps, and what the splits share.

    Args:
        plans: For each fold, its segments under the keys train, validation and test, in that order.
        sources: For each segment, the number of its corpus.
        context_s: What the network reads on each side of a segment. Those samples count as the segment's too.
    """
    as_read = with_context(segments, context_s)
    promised = PROMISES[protocol]
    names = {unit: np.array([getattr(segment, unit) for segment in segments]) for unit in ("seizure", "patient")}
    offsets_s = Chronology(recordings).offsets_s if "time" in promised else {}

    def count_leaks(unit: str, plan: Mapping[str, Indices], earlier_split: str, later_split: str) -> int:
        earlier, later = plan[earlier_split], plan[later_split]
        if unit == "sample":
            return int(shares_samples(as_read, later, earlier).sum())
        if unit == "corpus":  # training and validation may share one
            return len(np.intersect1d(sources[earlier], sources[later])) if later_split == "test" else 0
        if unit == "time":
            ended_s = max((stop_s for _, stop_s in _times_s(segments, earlier, offsets_s)), default=0)
            return sum(start_s < ended_s - 1e-6 for start_s, _ in _times_s(segments, later, offsets_s))
        return len(set(names[unit][earlier]) & set(names[unit][later]) - {""})

    def most_leaks(unit: str) -> int:
        return max(count_leaks(unit, plan, *pair) for plan in plans for pair in itertools.combinations(plan, 2))

    found = {unit: most_leaks(unit) for unit in dict.fromkeys([*promised, *names])}
    shared = {unit: f"up to {number} {_BROKEN[unit]}" for unit, number in found.items() if number}
    leaks = [f"In a fold, {shared[unit]}." for unit in promised if unit in shared]
    checked = [_KEPT[unit] for unit in promised if unit not in shared]
    if context_s and "sample" not in shared:
        checked.append(f"The {context_s:g} s of context on each side of a window count among its samples.")
    not_promised = [f"As this protocol allows, {shared[unit]}." for unit in shared if unit not in promised]
    verdict = ["The folds leak.", *leaks] if leaks else ["Every fold was checked.", *checked]
    return {
        "passed": not leaks,
        "checked": checked,
        "leaks": leaks,
        "not_promised": not_promised,
        "summary": " ".join([*verdict, *not_promised]),
    }


def _times_s(
    segments: Sequence[Segment], indices: Indices, offsets_s: Mapping[str, float]
) -> Iterator[tuple[float, float]]:
    """The start and stop of each segment in the patient's chronology. Other corpora's segments have none."""
    for index in indices:
        segment = segments[index]
        if segment.recording in offsets_s:
            start_s = offsets_s[segment.recording] + segment.start_s
            yield start_s, start_s + segment.seconds
