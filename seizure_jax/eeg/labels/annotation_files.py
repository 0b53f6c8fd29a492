"""Finding the annotations in a folder, and pairing them with recordings by name."""

import dataclasses
import logging
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from seizure_jax.eeg.events import Annotation
from seizure_jax.eeg.labels import annotations
from seizure_jax.eeg.labels.summary import read_summary
from seizure_jax.eeg.labels.tables import parse_table
from seizure_jax.eeg.labels.text import read_lines
from seizure_jax.eeg.signals import edf
from seizure_jax.errors import UserError, name_some
from seizure_jax.files import find_files, fold_name

log = logging.getLogger(__name__)

TEXT_SUFFIXES = (".csv_bi", ".tse_bi", ".tse", ".csv", ".tsv", ".txt")
_ENDING = re.compile(r"(_i?eeg)?((_events)?\.(tsv|csv)|(_annotations)?\.[eb]df|\.(csv_bi|tse_bi|tse|txt))?$")
_NEVER_ANNOTATIONS = re.compile(r"(_probabilities\.csv|(participants|_channels|_scans|_sessions|_electrodes)\.tsv)$")

Name = tuple[str, ...]


def recording_name(path: Path | str) -> Name:
    """What a recording and its annotation files share: the folders, then the file name without its ending."""
    *folders, file = fold_name(str(path)).replace("\\", "/").split("/")
    return *(folder for folder in folders if folder not in ("", ".")), _ENDING.sub("", file, count=1)


class NameIndex:
    """Finds the recording that a name means: by its last part and, if several share that, by its folders."""

    def __init__(self, names: Iterable[Name]) -> None:
        self._by_stem: dict[str, list[Name]] = {}
        for name in names:
            self._by_stem.setdefault(name[-1], []).append(name)

    def find(self, name: Name, annotation: Annotation) -> Name | None:
        candidates = self._by_stem.get(name[-1], [])
        if len(candidates) <= 1:
            return candidates[0] if candidates else None

        def likeness(candidate: Name) -> tuple[bool, int, bool]:
            shared = next(
                (k for k, (a, b) in enumerate(zip(name[::-1], candidate[::-1], strict=False)) if a != b), len(name)
            )
            return candidate == name, min(shared, len(candidate)), fold_name(annotation.patient) in candidate[:-1]

        best, second = sorted(candidates, key=likeness, reverse=True)[:2]
        if likeness(best) == likeness(second):
            options = name_some("/".join(candidate) for candidate in candidates)
            raise UserError(f"{annotation.origin} could mean any of {options}. Give the folder with the file name.")
        return best


def read_annotation_file(path: Path, names: Collection[str] = ()) -> list[tuple[Name, Annotation]]:
    """Each recording that a file describes. `names` are file names to expect, which help to tell code pages apart."""
    suffix, own = path.suffix.lower(), recording_name(path.name)
    if suffix in edf.SUFFIXES:
        annotation = annotations.read_edf_annotations(edf.EdfFile(path))
        return [] if annotation is None else [(own, annotation)]
    if suffix in (".tse", ".tse_bi"):
        return [(own, annotations.read_tse(path))]
    if path.name.lower().endswith("summary.txt"):
        listed = read_summary(path)
    else:
        table = annotations.require_table(read_lines(path, names), path)
        if "file" not in table.units_s:
            return [(own, annotations.read_event_table(path))]
        listed = annotations.read_spreadsheet(table)
    return [(recording_name(file), annotation) for file, annotation in listed]


def read_text_annotations(folder: Path, names: Collection[str] = ()) -> list[tuple[Name, Annotation]]:
    """Every text annotation below a folder, named from that folder. TUSZ's two files for a recording become one."""
    paths = [path for path in find_files(folder, *TEXT_SUFFIXES) if _is_annotation(path)]
    typed = {path.with_name(path.name.lower()): path for path in paths}
    found = []
    for path in paths:
        if path.with_name(path.name.lower() + "_bi") in typed:
            continue
        for name, annotation in read_annotation_file(path, names):
            if path.name.lower().endswith("_bi") and (twin := typed.get(path.with_name(path.name.lower()[:-3]))):
                events = annotations.with_kinds(annotation.events, read_annotation_file(twin)[0][1].events)
                annotation = dataclasses.replace(annotation, events=events)
            found.append(((*recording_name(path.relative_to(folder))[:-1], *name), annotation))
    return found


def _is_annotation(path: Path) -> bool:
    name = path.name.lower()
    if name.endswith((".csv_bi", ".tse_bi", ".tse", "_events.tsv", "summary.txt")):
        return True
    if _NEVER_ANNOTATIONS.search(name):
        return False
    try:
        lines = read_lines(path)
    except UserError as error:
        log.warning("%s It is not read as annotations.", error)
        return False
    is_table = parse_table(lines, str(path)) is not None
    if not is_table and not name.endswith(".txt"):
        log.warning("%s has no start column with an end or duration column, so it is not read as annotations.", path)
    return is_table


def agree(sources: Sequence[Annotation]) -> Annotation:
    """One recording's annotation, from sources that must list the same seizures."""
    first = sources[0]
    for other in sources[1:]:
        same = len(first.events) == len(other.events) and all(
            abs(a.start_s - b.start_s) < 0.02 and abs(a.stop_s - b.stop_s) < 0.02
            for a, b in zip(first.events, other.events, strict=True)
        )
        if not same or (first.patient and other.patient and first.patient != other.patient):
            raise UserError(f"{first.origin} and {other.origin} disagree about one recording. Remove or correct one.")
        merged = {"duration_s": first.duration_s or other.duration_s, "patient": first.patient or other.patient}
        first = dataclasses.replace(first, **merged)  # type: ignore[arg-type]
    return first
