"""Sampling the background, so that a dataset need not store every hour without a seizure."""

import collections
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from tfds_builders.catalogue import Catalogue


def sampled(
    catalogues: Sequence[Catalogue], ratio: float, seed: int, run_seconds: float = 0, every_patient: bool = False
) -> list[Catalogue]:
    """The catalogues with all their seizure segments, and a random sample of the others.

    Of each other class, a corpus keeps `ratio` times as many segments as all the corpora together have of seizure.
    So a corpus without seizures keeps as much as any other. Each official split and each length is sampled separately.

    Args:
        ratio: 0 keeps everything.
        run_seconds: If not 0, whole stretches of this length are sampled in place of single segments, and half
            this length is kept on both sides of each seizure too.
        every_patient: Keep one such stretch of each patient whom the sample would leave out.
    """
    if not ratio or catalogues[0].is_dense or (len(catalogues) == 1 and not (run_seconds or every_patient)):
        return [catalogue.sampled(ratio, seed) for catalogue in catalogues]
    seizure_class = len(catalogues[0].classes) - 1
    seizures = collections.Counter(
        (s.split, s.seconds) for catalogue in catalogues for s in catalogue.segments if s.label == seizure_class
    )
    return [_sampled(catalogue, seizures, ratio, seed, run_seconds, every_patient) for catalogue in catalogues]


def _sampled(
    catalogue: Catalogue,
    seizures: collections.Counter[tuple[str, float]],
    ratio: float,
    seed: int,
    run_seconds: float,
    every_patient: bool,
) -> Catalogue:
    events = {recording.name: recording.seizures for recording in catalogue.recordings}
    kept: list[int] = []
    stretches: dict[tuple[str, float, int], dict[object, list[int]]] = collections.defaultdict(dict)
    for index, segment in enumerate(catalogue.segments):
        around = segment.start_s - run_seconds / 2, segment.start_s + segment.seconds + run_seconds / 2
        is_seizure = segment.label == len(catalogue.classes) - 1
        if is_seizure or any(event.overlap_s(*around) for event in events[segment.recording]):
            kept.append(index)
        else:
            stretch = (segment.recording, segment.start_s // run_seconds) if run_seconds else index
            stretches[segment.split, segment.seconds, segment.label].setdefault(stretch, []).append(index)
    random, patients = np.random.default_rng(seed), {catalogue.segments[index].patient for index in kept}
    for (split, seconds, _), group in sorted(stretches.items()):
        candidates = list(group.values())
        enough = len(kept) + math.ceil(ratio * max(1, seizures[split, seconds]))
        for place in random.permutation(len(candidates)):
            patient = catalogue.segments[candidates[place][0]].patient
            if len(kept) < enough or (every_patient and patient not in patients):
                kept += candidates[place]
                patients.add(patient)
    return dataclasses.replace(catalogue, segments=[catalogue.segments[index] for index in sorted(kept)])
