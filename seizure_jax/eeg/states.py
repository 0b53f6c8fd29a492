"""Interictal, preictal and ictal time, which runs across a patient's recordings."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

from seizure_jax.eeg.recording import Recording, Segment
from seizure_jax.eeg.segmentation import seizure_name, subtract, tile
from seizure_jax.errors import UserError

PREICTAL_FROM_S, PREICTAL_UNTIL_S = 35 * 60, 5 * 60  # before an onset
CLUSTER_GAP_S = 30 * 60
INTERICTAL_AFTER_S, INTERICTAL_BEFORE_S = 60 * 60, 40 * 60


@dataclasses.dataclass(frozen=True)
class StateSpan:
    """A stretch of one state, in seconds from the start of its recording."""

    recording: Recording
    state: str
    start_s: float
    stop_s: float
    seizure: str = ""  # the one that a preictal span leads to


@dataclasses.dataclass
class _Cluster:
    """Seizures less than `CLUSTER_GAP_S` apart, which count as one."""

    onset_s: float
    end_s: float
    name: str


def state_spans(recordings: Sequence[Recording]) -> Iterator[StateSpan]:
    """The interictal and preictal spans of one patient's recordings."""
    placed = _timeline(recordings)
    clusters: list[_Cluster] = []
    seizures = sorted(
        (offset_s + event.start_s, offset_s + event.stop_s, seizure_name(recording, index))
        for offset_s, recording in placed
        for index, event in enumerate(recording.seizures)
    )
    for onset_s, end_s, name in seizures:
        if clusters and onset_s - clusters[-1].end_s < CLUSTER_GAP_S:
            clusters[-1].end_s = max(clusters[-1].end_s, end_s)
        else:
            clusters.append(_Cluster(onset_s, end_s, name))
    during = [(cluster.onset_s, cluster.end_s) for cluster in clusters]
    near = [(onset_s - INTERICTAL_BEFORE_S, end_s + INTERICTAL_AFTER_S) for onset_s, end_s in during]

    for offset_s, recording in placed:
        for span in recording.spans:
            first_s, last_s = offset_s + span.start_s, offset_s + span.stop_s
            for start_s, stop_s in subtract((first_s, last_s), near):
                yield StateSpan(recording, "interictal", start_s - offset_s, stop_s - offset_s)
            for cluster in clusters:
                before = (
                    max(first_s, cluster.onset_s - PREICTAL_FROM_S),
                    min(last_s, cluster.onset_s - PREICTAL_UNTIL_S),
                )
                for start_s, stop_s in subtract(before, during):
                    yield StateSpan(recording, "preictal", start_s - offset_s, stop_s - offset_s, cluster.name)


def cut_states(recordings: Sequence[Recording], seconds: float, classes: Sequence[str]) -> list[Segment]:
    """One patient's segments, each wholly inside one state. Ictal is the last class."""
    segments = [
        Segment(span.recording.name, span.recording.patient, start_s, seconds, classes.index(span.state), span.seizure)
        for span in state_spans(recordings)
        if span.state in classes
        for start_s in tile((span.start_s, span.stop_s), seconds, seconds)
    ]
    for recording in recordings:
        segments += _cut_ictal(recording, seconds, label=len(classes) - 1)
    return segments


def _cut_ictal(recording: Recording, seconds: float, label: int) -> Iterator[Segment]:
    for index, event in enumerate(recording.seizures):
        name = seizure_name(recording, index)
        for span in recording.spans:
            inside = max(span.start_s, event.start_s), min(span.stop_s, event.stop_s)
            for start_s in tile(inside, seconds, seconds):
                yield Segment(recording.name, recording.patient, start_s, seconds, label, name, event.kind, seconds)


def _timeline(recordings: Sequence[Recording]) -> list[tuple[float, Recording]]:
    """Each recording with its start, in seconds after the patient's first."""
    need = "Preictal and interictal time needs each recording's true start date and time in its header"
    starts = []
    for recording in recordings:
        if recording.start is None:
            raise UserError(f"{need}, and {recording.path} has none that can be read.")
        starts.append(recording.start)
    offsets_s = [(start - min(starts)).total_seconds() for start in starts]
    placed = sorted(zip(offsets_s, recordings, strict=True), key=lambda pair: pair[0])
    for (first_s, first), (second_s, second) in itertools.pairwise(placed):
        if first_s == second_s:
            raise UserError(f"{need}, and {first.path} and {second.path} both start at the same moment.")
    return placed
