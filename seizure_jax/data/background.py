"""Which background a dataset keeps, when it is sampled in stretches or for several corpora."""

import collections
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from tfds_builders.catalogue import Catalogue


def sampled(catalogues: Sequence[Catalogue], ratio: float, seed: int, run_seconds: float = 0) -> list[Catalogue]:
    """Every seizure segment; and from each corpus, of each other class, `ratio` times as many as all have together.

    So a corpus without seizures keeps as much as any other. Each official split and each length is sampled apart.

    Args:
        ratio: 0 keeps everything.
        run_seconds: Sample stretches of this length, and keep half of it on both sides of each seizure besides.
    """
    if not ratio or (len(catalogues) == 1 and not run_seconds):
        return [catalogue.sampled(ratio, seed) for catalogue in catalogues]
    seizure_class = len(catalogues[0].classes) - 1
    seizures = collections.Counter(
        (s.split, s.seconds) for catalogue in catalogues for s in catalogue.segments if s.label == seizure_class
    )
    return [_sampled(catalogue, seizures, ratio, seed, run_seconds) for catalogue in catalogues]


def _sampled(
    catalogue: Catalogue, seizures: collections.Counter[tuple[str, float]], ratio: float, seed: int, run_seconds: float
) -> Catalogue:
    events = {recording.name: recording.seizures for recording in catalogue.recordings}
    kept: list[int] = []
    stretches: dict[tuple[str, float, int], dict[object, list[int]]] = collections.defaultdict(dict)
    for index, s in enumerate(catalogue.segments):
        around = s.start_s - run_seconds / 2, s.start_s + s.seconds + run_seconds / 2
        if s.label == len(catalogue.classes) - 1 or any(event.overlap_s(*around) for event in events[s.recording]):
            kept.append(index)
        else:
            stretch = (s.recording, s.start_s // run_seconds) if run_seconds else index
            stretches[s.split, s.seconds, s.label].setdefault(stretch, []).append(index)
    random = np.random.default_rng(seed)
    for (split, seconds, _), group in sorted(stretches.items()):
        members, enough = list(group.values()), len(kept) + math.ceil(ratio * max(1, seizures[split, seconds]))
        for place in random.permutation(len(members)):
            if len(kept) >= enough:
                break
            kept += members[place]
    return dataclasses.replace(catalogue, segments=[catalogue.segments[index] for index in sorted(kept)])
