"""Detecting the seizures in recordings."""

import contextlib
import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

import joblib
import numpy as np

from seizure_jax.config.schema import KEYS
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.labels.formats.writers import write_edf_annotations
from seizure_jax.eeg.signals.edf_header import check_unit
from seizure_jax.errors import UserError
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from seizure_jax.files import local_path
from seizure_jax.inference.detector import Detector
from seizure_jax.jobs.detection_files import (
    Shares,
    benchmark_duration_s,
    check_replaceable,
    driving_channels,
    index_path,
    is_folder_of_recordings,
    output_stems,
    unreadable_files,
    write_detected,
    write_probabilities,
)
from seizure_jax.progress import progress_bar
from seizure_jax.reports.review.index import IndexedRecording, write_index
from seizure_jax.reports.review.recording import write_review
from seizure_jax.threads import in_threads

log = logging.getLogger(__name__)
_MOST_FILES_AT_ONCE = 8  # each takes memory, and all share the devices


@dataclasses.dataclass(frozen=True)
class Detection:
    """The result for one file. If there is an `error`, the file was not assessed, and may well hold seizures.

    Attributes:
        events: Each has `start_s` and `stop_s`.
        page: Its review page.
        drivers: For each event, each channel's share in raising the model's output, largest first.
        index: The page that lists the events of all the files, if there were several, or a folder.
        model: The model's name and version, or its run's folder.
    """

    path: Path
    events: tuple[Event, ...] = ()
    page: Path | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    drivers: tuple[Shares, ...] = dataclasses.field(default=(), hash=False)
    index: Path | None = None
    model: str = ""

    @property
    def channels(self) -> tuple[tuple[str, ...], ...]:
        """For each event, the channels that drove it, as in the table's `channels` column."""
        return tuple(map(driving_channels, self.drivers))


def detect(
    run: str | Path,
    *files: str | Path,
    out: str | Path = "detections",
    fold: int | None = None,
    threshold: float | None = None,
    sensitivity: str = "normal",
    unit: str = "",
    channels: Sequence[str] = (),
    trust: bool = False,
) -> list[Detection]:
    """Finds the seizures in recordings, or folders of them, and writes four files for each into `out`.

    It returns a `Detection` for each file, and does not raise for one bad file: check each one's `error`.

    Args:
        fold: Use this fold's model alone, and not the mean of all.
        threshold: By default the run's own.
        sensitivity: `low`, `normal` or `high`. A higher one lowers the run's own threshold.
        unit: The unit of signals that state none.
        channels: The files' signals to read in place of the run's, in order. A montage-free model takes any number.
        trust: Whether to import the outside code that the run names, if it names any.
    """
    KEYS["detect.threshold"].check("--threshold", threshold)
    check_unit("--unit", unit)
    inputs, out = [Path(file).expanduser() for file in files], local_path(out)
    stems = output_stems(inputs, out)
    detector = Detector(run, channels, trust)
    folds = detector.trained.chosen_folds(fold)
    post_processing = detector.post_processing_for(folds, threshold, sensitivity)
    origin = f"from {detector.calibration(folds).origin}, at {sensitivity} sensitivity"
    log.info(
        "Detecting with %s. Threshold %g, %s.",
        detector.model_name,
        post_processing.threshold,
        origin if threshold is None else "as given",
    )
    names = {path: stem.relative_to(out).with_name(path.name).as_posix() for path, stem in stems.items()}

    def mark(path: Path) -> tuple[Detection, IndexedRecording | None]:
        try:
            return _detect_one(detector, folds, post_processing, path, names[path], stems[path], unit)
        except (UserError, OSError) as error:
            return Detection(path, error=str(error), model=detector.model_name), None

    # One more than there are cores, because a file's thread waits while the devices work on its windows.
    threads = 1 if detector.trained.is_large else min(joblib.cpu_count() + 1, _MOST_FILES_AT_ONCE)
    detections, assessed = [], []
    with contextlib.closing(in_threads(mark, stems, threads, ahead=len(stems))) as results:
        bar = progress_bar("Detecting", len(stems), iterable=results, unit="file", disable=len(stems) < 2)
        for detection, summary in bar:
            for warning in detection.warnings:
                log.warning("%s: %s", detection.path, warning)
            detections.append(detection)
            assessed += [summary] if summary else []
    if len(stems) < 2 and not any(map(is_folder_of_recordings, inputs)):
        return detections
    for path, (name, error) in unreadable_files(inputs, stems).items():
        names[path] = name
        detections.append(Detection(path, error=error, model=detector.model_name))
    not_assessed = [(names[detection.path], detection.error) for detection in detections if detection.error]
    index = index_path(out, stems.values())
    write_index(index, assessed, not_assessed, detector.folder.is_synthetic, detector.model_name)
    return [dataclasses.replace(detection, index=index) for detection in detections]


def _detect_one(
    detector: Detector,
    folds: Sequence[int],
    post_processing: PostProcessing,
    path: Path,
    name: str,
    stem: Path,
    unit: str,
) -> tuple[Detection, IndexedRecording | None]:
    """Writes one recording's four files, whose names start with `stem`. The index will list it as `name`."""
    events_file, annotations, page = Path(f"{stem}_events.tsv"), Path(f"{stem}_annotations.edf"), Path(f"{stem}.html")
    probabilities = Path(f"{stem}_probabilities.csv")
    check_replaceable(events_file)
    check_replaceable(annotations)
    reader = detector.open(path, unit)
    trace, doubts = detector.trace(reader, folds)
    if not detector.can_assess(reader):
        for earlier in (events_file, annotations, page):  # they would pass for this recording's
            earlier.unlink(missing_ok=True)
        write_probabilities(probabilities, Trace(*np.empty((3, 0))))
        error = f"{path} was not assessed: its dropouts leave no stretch of EEG as long as the model's window."
        return Detection(path, warnings=tuple(doubts), error=error, model=detector.model_name), None
    events = post_processing.events(trace)
    attributions = detector.attributions(reader, events, folds, trace)

    write_probabilities(probabilities, trace)
    duration_s, mismatches = benchmark_duration_s(reader.file)
    write_detected(events_file, reader.file, duration_s, trace, events, attributions)
    write_edf_annotations(annotations, events, reader.file.start)
    write_review(page, detector.folder, folds, post_processing, reader, trace, events, doubts, attributions)
    warnings = (*doubts, *mismatches)
    detection = Detection(path, tuple(events), page, warnings, drivers=tuple(attributions), model=detector.model_name)
    return detection, IndexedRecording.of(name, page, trace, events, doubts)
