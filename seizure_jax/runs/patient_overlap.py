"""Which of some recordings overlap a run's own data, by file or by patient."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

import tfds_builders
from seizure_jax.data.sources import CorpusSource
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.signals.formats import find_recordings, recording_stem
from seizure_jax.runs.folder import RunFolder

_COMPARED_BYTES = 2**16


def overlapping_recordings(
    folder: RunFolder, own: Sequence[CorpusSource], corpus: str, recordings: Sequence[Recording]
) -> list[str]:
    """The names of those that are files of the run's `own` sources or copies of them, or that belong to its patients.

    Names count where they are a published corpus's, or where the run's files are not there to compare.
    """
    if not folder.has_training_record:  # it names no patient, so all of a corpus that it was trained on counts
        trained_on = folder.description["model_only"]["trained_on"]
        return [r.name for r in recordings if corpus in trained_on or published_corpus_of(r.path.name) in trained_on]
    rows = folder.table("splits")
    patients, names = {row["patient"] for row in rows} - {""}, {row["recording"] for row in rows}
    inherited = {name for of_fold in folder.description["inherited_patients"] or () for name in of_fold}
    known = {r.name for r in recordings if (r.patient or r.name) in inherited}
    for source in own:
        kind, prefix, is_there = source.options.corpus, source.prefix, source.options.source.is_dir()
        if kind == corpus and (tfds_builders.get_corpus(kind).names_patients or not is_there):
            known |= {r.name for r in recordings if prefix + r.patient in patients or prefix + r.name in names}
        if is_there:
            stems = {Path(name.removeprefix(prefix)).name for name in names}
            used = [path for path in find_recordings(source.options.source) if recording_stem(path) in stems]
            fingerprints = set(map(_fingerprint, used))
            known |= {r.name for r in recordings if _fingerprint(r.path) in fingerprints}
    people = {r.patient for r in recordings if r.name in known} - {""}
    return [r.name for r in recordings if r.name in known or r.patient in people]


def published_corpus_of(file_name: str) -> str | None:
    """The published corpus that names its files like this one, if there is any."""
    patterns = {name: tfds_builders.get_corpus(name).file_names for name in tfds_builders.CORPORA}
    return next((name for name, pattern in patterns.items() if pattern and re.search(pattern, file_name, re.I)), None)


def _fingerprint(path: Path) -> object:
    """A file's size and a hash of its middle. A small file may be only a header, so its path stands for it."""
    if not path.is_file() or (size := path.stat().st_size) < _COMPARED_BYTES // 8:
        return path.resolve()
    with path.open("rb") as file:
        file.seek(max(0, size - _COMPARED_BYTES) // 2)
        return size, hashlib.sha256(file.read(_COMPARED_BYTES)).digest()
