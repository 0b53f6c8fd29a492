"""Segments that share samples."""

import bisect
import collections
import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from seizure_jax.eeg.recording import Segment

Indices = Int[np.ndarray, " segment"]
_ROUNDING_S = 1e-6


def overlap_groups(segments: Sequence[Segment]) -> Indices:
    """A number for each segment. Two that share samples, or are linked by others that do, get the same."""
    groups = np.zeros(len(segments), int)
    group, recording, reach_s = -1, None, -math.inf
    for index in sorted(range(len(segments)), key=lambda k: (segments[k].recording, segments[k].start_s)):
        segment = segments[index]
        if segment.recording != recording or segment.start_s > reach_s - _ROUNDING_S:
            group, recording, reach_s = group + 1, segment.recording, -math.inf
        groups[index], reach_s = group, max(reach_s, segment.start_s + segment.seconds)
    return groups


def shares_samples(segments: Sequence[Segment], these: Indices, those: Indices) -> Bool[np.ndarray, " segment"]:
    """For each of `these`, whether it overlaps any of `those`."""
    by_recording = collections.defaultdict(list)
    for segment in sorted((segments[index] for index in those), key=lambda segment: segment.start_s):
        by_recording[segment.recording].append(segment)
    starts_s = {name: [s.start_s for s in theirs] for name, theirs in by_recording.items()}
    reaches_s = {
        name: list(itertools.accumulate((s.start_s + s.seconds for s in theirs), max))
        for name, theirs in by_recording.items()
    }

    def overlaps(s: Segment) -> bool:
        earlier = bisect.bisect_left(starts_s.get(s.recording, ()), s.start_s + s.seconds - _ROUNDING_S)
        return earlier > 0 and reaches_s[s.recording][earlier - 1] > s.start_s + _ROUNDING_S

    return np.array([overlaps(segments[index]) for index in these], bool)
