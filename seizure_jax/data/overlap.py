"""Finding the segments that overlap, and so share samples."""

import bisect
import collections
import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from seizure_jax.eeg.recording import Segment

Indices = Int[np.ndarray, " segment"]
_ROUNDING_S = 1e-6


def overlap_groups(segments: Sequence[Segment]) -> Indices:
    """A group number for each segment. Segments that overlap, directly or through others, are in one group."""
    groups = np.zeros(len(segments), int)
    group, recording, reach_s = -1, None, -math.inf
    for index in sorted(range(len(segments)), key=lambda k: (segments[k].recording, segments[k].start_s)):
        segment = segments[index]
        if segment.recording != recording or segment.start_s > reach_s - _ROUNDING_S:
            group, recording, reach_s = group + 1, segment.recording, -math.inf
        groups[index] = group
        reach_s = max(reach_s, segment.start_s + segment.seconds)
    return groups


def with_context(segments: Sequence[Segment], context_s: float) -> Sequence[Segment]:
    """The segments, each widened by what a network reads on both sides of it."""
    if not context_s:
        return segments
    return [dataclasses.replace(s, start_s=s.start_s - context_s, seconds=s.seconds + 2 * context_s) for s in segments]


def shares_samples(segments: Sequence[Segment], these: Indices, those: Indices) -> Bool[np.ndarray, " segment"]:
    """For each of `these`, whether it overlaps any of `those`."""
    starts_s: dict[str, list[float]] = collections.defaultdict(list)
    latest_ends_s: dict[str, list[float]] = collections.defaultdict(list)  # of all segments up to the same place
    for segment in sorted((segments[index] for index in those), key=lambda segment: segment.start_s):
        starts_s[segment.recording].append(segment.start_s)
        ends_s, end_s = latest_ends_s[segment.recording], segment.start_s + segment.seconds
        ends_s.append(max(end_s, ends_s[-1]) if ends_s else end_s)

    def overlaps(segment: Segment) -> bool:
        started = bisect.bisect_left(starts_s[segment.recording], segment.start_s + segment.seconds - _ROUNDING_S)
        return started > 0 and latest_ends_s[segment.recording][started - 1] > segment.start_s + _ROUNDING_S

    return np.array([overlaps(segments[index]) for index in these], bool)
