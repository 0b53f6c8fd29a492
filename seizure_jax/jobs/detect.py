"""Detecting the seizures in recordings."""

import dataclasses
import itertools
import logging
import os
from collections.abc import Collection, Sequence
from pathlib import Path

from seizure_jax.config.settings import check_numbers, check_unit
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.labels.formats.writers import write_edf_annotations
from seizure_jax.eeg.signals.formats import is_recording
from seizure_jax.errors import UserError
from seizure_jax.evaluation.post_processing import PostProcessing
from seizure_jax.files import local_path, normalised_name, write_csv
from seizure_jax.inference.detector import Detector
from seizure_jax.jobs.detection_files import (
    Shares,
    benchmark_duration_s,
    check_replaceable,
    driving_channels,
    output_stems,
    write_detected,
)
from seizure_jax.progress import progress_bar
from seizure_jax.reports.review.index import IndexedRecording, write_index
from seizure_jax.reports.review.recording import write_review

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Detection:
    """What became of one file. With an `error`, it was not assessed, and no events does not mean no seizures.

    Attributes:
        drivers: For each event, each channel's share in raising the model's output, largest first.
        index: The page that lists the events of all the files, if there were several, or a folder.
    """

    path: Path
    events: tuple[Event, ...] = ()
    page: Path | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    drivers: tuple[Shares, ...] = dataclasses.field(default=(), hash=False)
    index: Path | None = None

    @property
    def channels(self) -> tuple[tuple[str, ...], ...]:
        """For each event, the channels that drove it, as in the table's `channels` column."""
        return tuple(map(driving_channels, self.drivers))


def detect(
    run: str | Path,
    *files: str | Path,
    out: str | Path,
    fold: int | None = None,
    threshold: float | None = None,
    unit: str = "",
    channels: Sequence[str] = (),
    trust: bool = False,
) -> list[Detection]:
    """Marks recordings of any format, or folders of them, and writes four files for each into `out`.

    Args:
        fold: Use this fold's model alone, and not the mean of all.
        threshold: By default the run's own.
        unit: The unit of signals that state none.
        channels: The files' signals to read in place of the run's, in order. A montage-free model takes any number.
        trust: Whether to import the outside code that the run names, if it names any.
    """
    check_numbers({"threshold": threshold}, "--")
    check_unit("--unit", unit)
    inputs, out = [Path(file).expanduser() for file in files], local_path(out)
    stems = output_stems(inputs, out)
    detector = Detector(run, channels, trust)
    folds = detector.trained.healthy_folds if fold is None else (fold,)
    detector.trained.of_folds(folds)  # refuses a fold that the run does not have, once and not for each file
    marking = detector.post_processing_for(folds)
    if threshold is None:
        log.info("Threshold %g, from %s.", marking.threshold, detector.calibration(folds).origin)
    else:
        marking = dataclasses.replace(marking, threshold=threshold)

    detections, marked, not_assessed = [], [], []
    for path, stem in progress_bar(
        "PostProcessing", len(stems), iterable=stems.items(), unit="file", disable=len(stems) == 1
    ):
        name = stem.relative_to(out).with_name(path.name).as_posix()
        try:
            detection, summary = _detect_one(detector, folds, marking, path, name, stem, unit)
            marked.append(summary)
        except (UserError, OSError) as error:
            detection = Detection(path, error=str(error))
            not_assessed.append((name, str(error)))
        detections.append(detection)
    if len(stems) < 2 and not any(path.is_dir() and not is_recording(path) for path in inputs):
        return detections
    index = _index_path(out, {normalised_name(stem.name) for stem in stems.values() if stem.parent == out})
    write_index(index, marked, not_assessed, detector.folder.is_synthetic)
    return [dataclasses.replace(detection, index=index) for detection in detections]


def _detect_one(
    detector: Detector, folds: Sequence[int], marking: PostProcessing, path: Path, name: str, stem: Path, unit: str
) -> tuple[Detection, IndexedRecording]:
    probabilities, events_file, annotations, page = (
        stem.with_name(stem.name + ending)
        for ending in ("_probabilities.csv", "_events.tsv", "_annotations.edf", ".html")
    )
    check_replaceable(events_file)
    check_replaceable(annotations)
    reader = detector.open(path, unit)
    trace, doubts = detector.trace(reader, folds)
    for doubt in doubts:
        log.warning("%s: %s", path, doubt)
    events = marking.mark(trace)
    drivers = detector.drivers_of_all(reader, events, folds, trace)

    rows = zip(trace.start_s, trace.stop_s, trace.probability, strict=True)
    write_csv(
        probabilities,
        ("start_s", "stop_s", "probability"),
        ((round(a, 6), round(b, 6), f"{p:.9g}") for a, b, p in rows),
    )
    write_detected(events_file, reader.file, benchmark_duration_s(reader.file), trace, events, drivers)
    write_edf_annotations(annotations, events, reader.file.start)
    write_review(page, detector.folder, folds, marking, reader, trace, events, doubts, drivers)
    detection = Detection(path, tuple(events), page, tuple(doubts), drivers=tuple(drivers))
    return detection, IndexedRecording.of(name, page, trace, events, doubts)


def _index_path(out: Path, pages: Collection[str]) -> Path:
    """index.html, unless that is a recording's page, or someone else's."""

    def is_free(name: str) -> bool:
        path = out / f"{name}.html"
        is_ours = path.is_file() and b"no medical device" in path.read_bytes()
        return (
            name not in pages
            and not (out / f"{name}_probabilities.csv").exists()
            and (is_ours or not os.path.lexists(path))
        )

    names = itertools.chain(["index"], (f"index_{number}" for number in itertools.count(2)))
    return out / f"{next(filter(is_free, names))}.html"
