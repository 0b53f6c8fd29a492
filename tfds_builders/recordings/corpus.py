"""Reading a user's folder: flat, by patient, or in BIDS layout."""

import collections
import os
import re
from collections.abc import Iterator
from pathlib import Path

from seizure_jax.eeg.events import Annotation
from seizure_jax.eeg.labels.annotation_files import (
    Name,
    NameIndex,
    agree,
    read_annotation_file,
    read_text_annotations,
    recording_name,
)
from seizure_jax.eeg.labels.annotations import read_edf_annotations
from seizure_jax.eeg.recording import Recording, Skipped
from seizure_jax.eeg.signals.edf import holds_annotations_only
from seizure_jax.errors import UserError, check_choice
from seizure_jax.files import fold_name
from tfds_builders.corpus import EdfCorpus
from tfds_builders.options import DataOptions

UNANNOTATED = (
    "nothing says where its seizures are. If it has none, give it a spreadsheet row with no times, "
    "or pass --config.data.unannotated=background."
)


class Recordings(EdfCorpus):
    name = "recordings"
    how_to_get = "Pass --config.data.source=DIR, a folder of EDF, EDF+ or BDF files with their annotations."

    def scan(self, options: DataOptions) -> Iterator[Recording | Skipped]:
        check_choice("data.unannotated", options.unannotated, ("skip", "background"))
        source, paths = options.source, self.edf_files(options.source)
        signal_paths = [path for path in paths if not holds_annotations_only(path)]
        if not signal_paths:
            raise self.nothing_found(source, "EDF or BDF files with signals")
        found = read_text_annotations(source, [path.stem for path in signal_paths])
        for path in sorted(set(paths) - set(signal_paths)):
            found += [(recording_name(path.relative_to(source)), item) for _, item in read_annotation_file(path)]
        labels = _pair(found, [recording_name(path.relative_to(source)) for path in signal_paths], source)

        root = Path(os.path.commonpath([path.parent for path in signal_paths]))
        for path in signal_paths:
            name = path.relative_to(root).with_suffix("").as_posix()
            file = self.open(path, name)
            if isinstance(file, Skipped):
                yield file
                continue
            sources = labels.get(recording_name(path.relative_to(source)))
            annotation = agree(sources) if sources else read_edf_annotations(file)
            if annotation is None and options.unannotated == "skip":
                yield Skipped(name, UNANNOTATED)
                continue
            annotation = annotation or Annotation((), str(path))
            yield Recording.from_edf(
                file, annotation, name, fold_name(annotation.patient or _patient(path.relative_to(root)))
            )


def _pair(found: list[tuple[Name, Annotation]], names: list[Name], source: Path) -> dict[Name, list[Annotation]]:
    index, paired = NameIndex(names), collections.defaultdict(list)
    for name, annotation in found:
        match = index.find(name, annotation)
        if match is None:
            raise UserError(
                f"{annotation.origin} annotates {name[-1]}, but {source} has no such recording. "
                "Correct the name, or remove the annotation."
            )
        paired[match].append(annotation)
    return paired


def _patient(path: Path) -> str:
    """BIDS's subject, or else the top folder. Empty, meaning unknown, in a flat folder."""
    if subject := re.match(r"sub-[^_.]+", path.name, flags=re.IGNORECASE):
        return subject[0]
    return path.parts[0] if len(path.parts) > 1 else ""


CORPUS = Recordings()
