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
    unnamed = [r.name for r in recordings if is_in_unnamed_corpus(folder, corpus, r.path.name)]
    if not folder.has_training_record:
        return unnamed
    rows = folder.table("splits")
    patients, names = {row["patient"] for row in rows} - {""}, {row["recording"] for row in rows}
    inherited = {name for of_fold in folder.description["inherited_patients"] or () for name in of_fold}
    known = {r.name for r in recordings if (r.patient or r.name) in inherited}.union(unnamed)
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


def published_corpora(folder: RunFolder) -> list[str]:
    """Those that a run's weights were trained on, in it or in a run before it."""
    if not folder.has_training_record:
        return unnamed_corpora(folder)
    data = folder.config["data"]
    kinds = {data["corpus"], *(text.partition(":")[0] for text in data["extra"])}
    names = {row["recording"] for row in folder.table("splits")}.union(*folder.description["inherited_patients"] or ())
    kinds |= {*map(published_corpus_of, names), *folder.description["inherited_corpora"]}
    return [kind for kind in tfds_builders.CORPORA if kind in kinds and tfds_builders.get_corpus(kind).names_patients]


def unnamed_corpora(folder: RunFolder) -> list[str]:
    """Those among them whose patients are not on record, since an export keeps no names. Any may have been seen."""
    described = folder.description
    return described["unnamed_corpora"] if folder.has_training_record else described["model_only"]["trained_on"]


def is_in_unnamed_corpus(folder: RunFolder, corpus: str, file_name: str) -> bool:
    """Whether a file, read as one of `corpus`, is from one of the run's `unnamed_corpora`."""
    unnamed = unnamed_corpora(folder)
    return bool(unnamed) and (corpus in unnamed or published_corpus_of(file_name) in unnamed)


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
