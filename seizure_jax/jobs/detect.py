"""Marking the seizures in recordings."""

import collections
import dataclasses
import logging
import os
import statistics
from collections.abc import Sequence
from pathlib import Path

from seizure_jax.config.settings import check_numbers, check_unit
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.labels.annotation_writers import write_edf_annotations, write_events
from seizure_jax.eeg.signals import edf
from seizure_jax.errors import UserError
from seizure_jax.evaluation.marking import Marking
from seizure_jax.files import find_files, fold_name, read_json, write_csv
from seizure_jax.inference.detector import Detector
from seizure_jax.progress import progress_bar
from seizure_jax.reports.review import write_review

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Detection:
    """What became of one file. With an `error`, it was not assessed, and no events does not mean no seizures."""

    path: Path
    events: tuple[Event, ...] = ()
    page: Path | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None


def detect(
    run: str | Path,
    *files: str | Path,
    out: str | Path,
    fold: int | None = None,
    threshold: float | None = None,
    unit: str = "",
    channels: Sequence[str] = (),
) -> list[Detection]:
    """Marks EDF or BDF files, or folders of them, and writes four files for each into `out`.

    Args:
        fold: Use this fold's model alone, and not the mean of all.
        threshold: By default the one that `evaluate` chose for the run, or else the config's.
        unit: The unit of signals that state none.
        channels: The files' signals to read in place of the run's, in order. `band_experts` takes any number.
    """
    check_numbers({"threshold": threshold}, "--")
    check_unit("--unit", unit)
    stems = _output_stems(_recordings(files), Path(out).expanduser())
    detector = Detector(run, channels)
    folds = detector.trained.healthy_folds if fold is None else (fold,)
    detector.trained.of_folds(folds)  # refuses a fold that the run does not have, once and not for each file
    marking = dataclasses.replace(
        detector.marking, threshold=_threshold(detector, folds) if threshold is None else threshold
    )

    detections = []
    for path, stem in progress_bar("Marking", len(stems), iterable=stems.items(), unit="file", disable=len(stems) == 1):
        try:
            detections.append(_detect_one(detector, folds, marking, path, stem, unit))
        except (UserError, OSError) as error:
            detections.append(Detection(path, error=str(error)))
    return detections


def _detect_one(
    detector: Detector, folds: Sequence[int], marking: Marking, path: Path, stem: Path, unit: str
) -> Detection:
    probabilities, events_file, annotations, page = (
        stem.with_name(stem.name + ending)
        for ending in ("_probabilities.csv", "_events.tsv", "_annotations.edf", ".html")
    )
    for existing in (events_file, annotations):
        if existing.exists() and not probabilities.exists():
            raise UserError(
                f"{existing} exists, and is no earlier detection: it may hold your own labels. Pass another --out."
            )
    reader = detector.open(path, unit)
    trace, doubts = detector.trace(reader, folds)
    for doubt in doubts:
        log.warning("%s: %s", path, doubt)
    events = marking.mark(trace)

    rows = zip(trace.start_s, trace.stop_s, trace.probability, strict=True)
    write_csv(
        probabilities,
        ("start_s", "stop_s", "probability"),
        ((round(a, 6), round(b, 6), f"{p:.9g}") for a, b, p in rows),
    )
    write_events(
        events_file, events, reader.file.duration_s, reader.file.header.start, [trace.confidence(e) for e in events]
    )
    write_edf_annotations(annotations, events, reader.file.header.start)
    write_review(page, detector.folder, folds, marking, reader, trace, events, doubts)
    return Detection(path, tuple(events), page, tuple(doubts))


def _recordings(files: Sequence[str | Path]) -> list[Path]:
    paths = []
    for path in (Path(file).expanduser() for file in files):
        found = (
            [p for p in find_files(path, *edf.SUFFIXES) if not edf.holds_annotations_only(p)]
            if path.is_dir()
            else [path]
        )
        if not found:
            raise UserError(f"{path} holds no EDF or BDF recordings.")
        paths += found
    return list({path.absolute(): path for path in paths}.values())


def _output_stems(paths: Sequence[Path], out: Path) -> dict[Path, Path]:
    """Files that share a name keep their folders, or their extensions, so that none overwrites another's results."""
    by_stem = collections.defaultdict(list)
    for path in paths:
        by_stem[fold_name(path.stem)].append(path)
    stems = {}
    for namesakes in by_stem.values():
        folders = [Path(os.path.normpath(path.absolute().parent)) for path in namesakes]
        for path, folder in zip(namesakes, folders, strict=True):
            stems[path] = (
                out
                / folder.relative_to(os.path.commonpath(folders))
                / (path.name if folders.count(folder) > 1 else path.stem)
            )
    return {path: stems[path] for path in paths}


def _threshold(detector: Detector, folds: Sequence[int]) -> float:
    evaluation = detector.folder.path / "evaluation" / "evaluation.json"
    chosen = (
        [fold["threshold"] for fold in read_json(evaluation)["folds"] if fold["fold"] in folds]
        if evaluation.is_file()
        else []
    )
    threshold = statistics.median(chosen) if chosen else detector.marking.threshold
    log.info("Threshold %g, from %s.", threshold, evaluation if chosen else "the run's config")
    return threshold
