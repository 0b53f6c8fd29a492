"""Where a detection's files go, what they may replace, and what its tables say."""

import collections
import csv
import itertools
import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from seizure_jax.eeg.events import END_TOLERANCE_S, Event
from seizure_jax.eeg.labels.formats.writers import is_detection, is_reviewed, write_events
from seizure_jax.eeg.labels.text.files import read_lines
from seizure_jax.eeg.signals.formats import find_recordings, find_unreadable, is_recording, main_file, recording_stem
from seizure_jax.eeg.signals.source import Source
from seizure_jax.errors import UserError
from seizure_jax.evaluation.post_processing import Trace
from seizure_jax.files import normalised_name, write_csv

log = logging.getLogger(__name__)
Shares = Mapping[str, float]
_DRIVING = 0.5  # of the largest share


def is_folder_of_recordings(path: Path) -> bool:
    """Some formats keep a single recording as a folder."""
    return path.is_dir() and not is_recording(path)


def output_stems(inputs: Sequence[Path], out: Path) -> dict[Path, Path]:
    """Each recording among the files and folders, with the path that its files' names start with.

    A BIDS folder's tree is repeated in `out`. Elsewhere, only recordings that share a name keep their folders, or their
    extensions, so that none overwrites another's results.
    """
    places: dict[Path, tuple[Path, Path, Path]] = {}  # the path as given, its root, and its stem below that
    for given in inputs:
        is_folder = is_folder_of_recordings(given)
        found = find_recordings(given) if is_folder else [main_file(given)]
        if not found and not find_unreadable(given):
            raise UserError(f"{given} holds no EDF or BDF recordings, nor any in another format that MNE reads.")
        for path in found:
            whole = Path(os.path.normpath(path.absolute()))
            if is_folder and (root := _bids_root(whole)):
                places[whole] = path, root, _bids_stem(whole).relative_to(root)
            else:
                places.setdefault(whole, (path, whole.parent, Path(recording_stem(whole))))
    roots_by_name = collections.defaultdict(list)
    for _, root, stem in places.values():
        roots_by_name[normalised_name(str(stem))].append(root)
    common_root = {name: os.path.commonpath(roots) for name, roots in roots_by_name.items()}
    namesakes = {name: collections.Counter(roots) for name, roots in roots_by_name.items()}
    stems = {}
    for path, root, stem in places.values():
        name = normalised_name(str(stem))
        if namesakes[name][root] > 1:
            stem = stem.with_name(path.name)
        stems[path] = out / root.relative_to(common_root[name]) / stem
    return stems


def unreadable_files(inputs: Sequence[Path], recordings: Iterable[Path]) -> dict[Path, tuple[str, str]]:
    """The folders' files of EEG that cannot be read, each with its name in its folder and a message.

    One that lies beside a recording of the same name is taken to have been exported as that, and gets only a warning.
    """

    def place(path: Path) -> tuple[Path, str]:
        name = re.sub(r"\.[eb]df$", "", normalised_name(recording_stem(path)))  # a.edf.gz is of a.edf
        return path.parent.resolve(), name

    exports, found = {place(path): path for path in recordings}, {}
    for folder in filter(is_folder_of_recordings, inputs):
        for path, cause in find_unreadable(folder).items():
            if not (export := exports.get(place(path))):
                found[path] = path.relative_to(folder).as_posix(), f"{path} was not assessed: {cause}."
            elif export.name != path.name:
                log.warning("%s cannot be read. %s seems to be its export, and is read.", path, export.name)
    return found


def index_path(out: Path, stems: Iterable[Path]) -> Path:
    """index.html or, if that is a recording's page or someone else's file, the first free index_N.html."""
    pages = {normalised_name(stem.name) for stem in stems if stem.parent == out}

    def is_free(name: str) -> bool:
        if name in pages or (out / f"{name}_probabilities.csv").exists():
            return False
        path = out / f"{name}.html"
        is_earlier_index = path.is_file() and b"no medical device" in path.read_bytes()
        return is_earlier_index or not os.path.lexists(path)

    names = itertools.chain(["index"], (f"index_{number}" for number in itertools.count(2)))
    return out / f"{next(filter(is_free, names))}.html"


def _bids_root(path: Path) -> Path | None:
    subject = re.match(r"sub-[^_.]+", path.name)
    if subject is None:
        return None
    return next((folder.parent for folder in path.parents if folder.name == subject[0]), None)


def _bids_stem(path: Path) -> Path:
    return path.with_name(re.sub(r"_i?eeg$", "", recording_stem(path)))


def check_replaceable(path: Path) -> None:
    """Refuses a path that holds anything but an earlier detection or an empty file."""
    if not os.path.lexists(path) or (path.is_file() and (not path.stat().st_size or is_detection(path))):
        return
    reviewed = path.is_file() and path.suffix == ".tsv" and is_reviewed(path)
    fault = "has been reviewed" if reviewed else "is no earlier detection: it may hold your own labels"
    raise UserError(f"{path} exists, and {fault}. Write the detections somewhere else.")


def benchmark_duration_s(file: Source) -> tuple[float, list[str]]:
    """The recording's length, rounded as a BIDS reference beside it rounds it, if there is one; and any warning.

    SzCORE's evaluator takes a file that states another number of whole seconds as holding no detections.
    """
    reference = Path(f"{_bids_stem(file.path)}_events.tsv")
    try:
        stated_s = float(next(csv.DictReader(read_lines(reference), delimiter="\t"))["recordingDuration"])
    except (OSError, UserError, csv.Error, StopIteration, KeyError, TypeError, ValueError):
        return file.duration_s, []
    if abs(stated_s - file.duration_s) <= END_TOLERANCE_S:
        return min(round(stated_s, 2), stated_s // 1 + 0.99), []  # it is written with two decimals
    warning = (
        f"{reference} says that its recording lasts {stated_s:g} s, not {file.duration_s:g} s, "
        "so SzCORE's evaluator will ignore these detections."
    )
    return file.duration_s, [warning] if stated_s > 0 else []


def driving_channels(shares: Shares) -> tuple[str, ...]:
    """The channels with at least half the largest share, largest first."""
    ranked = sorted(shares, key=lambda name: -shares[name])
    return tuple(name for name in ranked if shares[name] >= _DRIVING * shares[ranked[0]] > 0)


def write_probabilities(path: Path, trace: Trace) -> None:
    start_s, stop_s = np.round([trace.start_s, trace.stop_s], 6).tolist()
    rows = zip(start_s, stop_s, (f"{probability:.9g}" for probability in trace.probability.tolist()), strict=True)
    write_csv(path, ("start_s", "stop_s", "probability"), rows)


def write_detected(
    path: Path, file: Source, duration_s: float, trace: Trace, events: Sequence[Event], attributions: Sequence[Shares]
) -> None:
    """Writes the table of events, in SzCORE's columns."""
    write_events(
        path,
        events,
        duration_s,
        file.start,
        confidences=[trace.confidence(event) for event in events],
        channels=[driving_channels(shares) for shares in attributions],
        background_confidence=1 - float(trace.probability.max()),
    )
