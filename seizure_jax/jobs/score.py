"""Scoring any detector's events against reference annotations."""

import collections
import dataclasses
import logging
import re
from pathlib import Path
from typing import Any

from seizure_jax.eeg.events import Annotation, check_within
from seizure_jax.eeg.labels.annotation_files import (
    Name,
    NameIndex,
    agree,
    read_annotation_file,
    read_text_annotations,
    recording_name,
)
from seizure_jax.eeg.signals import edf
from seizure_jax.errors import UserError, name_some
from seizure_jax.evaluation.scoring import Pair, score_pairs
from seizure_jax.files import find_files

log = logging.getLogger(__name__)

# BIDS, TUSZ and CHB-MIT all start a file's name with its subject.
_SUBJECT = re.compile(r"sub-[^_]+|[a-z0-9]+(?=_s[0-9]+_t[0-9]+)|chb[0-9]{2}")


def score(reference: str | Path, hypothesis: str | Path) -> dict[str, Any]:
    """OVLP, TAES and SzCORE scores. Each path is an annotation file or a folder of them; recordings pair by name."""
    reference, hypothesis = Path(reference).expanduser(), Path(hypothesis).expanduser()
    references, recorded_s = _read(reference)
    if not references:
        raise UserError(f"{reference} holds no seizure annotations.")
    hypotheses, _ = _read(hypothesis)
    if reference.is_file() and hypothesis.is_file() and len(references) == len(hypotheses) == 1:
        hypotheses = dict(zip(references, hypotheses.values(), strict=True))

    index, paired, unpaired = NameIndex(references), collections.defaultdict(list), []
    for name, annotation in hypotheses.items():
        if (match := index.find(name, annotation)) is None:
            unpaired.append(annotation.origin)
        else:
            paired[match].append(annotation)
    if unpaired and not paired:
        examples = f"{next(iter(hypotheses))[-1]} there, and {next(iter(references))[-1]} here"
        raise UserError(f"No recording in {hypothesis} has the name of one in {reference}: for example, {examples}.")
    missing = ["/".join(name) for name in references if name not in paired]
    if missing:
        log.warning(
            "%d recordings have no hypothesis, which counts as no detections: %s.", len(missing), name_some(missing)
        )
    if unpaired:
        log.warning("%d hypotheses have no reference, and are not scored: %s.", len(unpaired), name_some(unpaired))

    pairs = [_pair(name, truth, paired.get(name), recorded_s.get(name)) for name, truth in references.items()]
    if unknown := ["/".join(name) for name, pair in zip(references, pairs, strict=True) if pair.recorded_s is None]:
        log.warning(
            "No false-alarm rate: no annotation, nor an EDF beside one, gives the length of %s.", name_some(unknown, 5)
        )
    return score_pairs(pairs) | {"missing_hypotheses": missing, "unpaired_hypotheses": unpaired}


def _pair(name: Name, truth: Annotation, found: list[Annotation] | None, recorded_s: float | None) -> Pair:
    detected = agree(found) if found else Annotation((), "")
    duration_s = truth.duration_s or detected.duration_s
    if duration_s:
        check_within((*truth.events, *detected.events), duration_s, name[-1])
    named = _SUBJECT.match(name[-1])
    subject = truth.patient or (named[0] if named else "/".join(name[:-1]) or name[-1])
    return Pair(subject, truth.events, detected.events, recorded_s or duration_s)


def _read(path: Path) -> tuple[dict[Name, Annotation], dict[Name, float]]:
    """The annotations; and for recordings whose EDF is at hand, the seconds recorded, which leave out gaps."""
    if not path.exists():
        raise UserError(f"{path} does not exist.")
    if path.is_dir():
        root, edfs = path, find_files(path, *edf.SUFFIXES)
        found = read_text_annotations(path, [file.stem for file in edfs])
    else:
        root, edfs = path.parent, sorted(file for file in path.parent.iterdir() if file.suffix.lower() in edf.SUFFIXES)
        found = read_annotation_file(path, [file.stem for file in edfs])
    files = collections.defaultdict(list)
    for file in edfs:
        files[recording_name(file.relative_to(root))].append(file)
    index, sources = NameIndex(files), collections.defaultdict(list)
    patients = collections.defaultdict(set)
    for name, annotation in found:
        patients[name].add(annotation.patient)
    for name, annotation in found:
        sources[index.find(name, annotation) or _with_patient(name, annotation, patients[name])].append(annotation)
    for name in [name for name in files if path.is_dir() and name not in sources]:
        if own := [annotation for file in files[name] for _, annotation in read_annotation_file(file)]:
            sources[name] = own
        else:
            log.warning("%s has no annotation, so it is left out.", files[name][0])

    annotations, recorded_s = {name: agree(theirs) for name, theirs in sources.items()}, {}
    for name, annotation in annotations.items():
        for recording in (edf.EdfFile(file) for file in files.get(name, ()) if not edf.holds_annotations_only(file)):
            annotations[name] = dataclasses.replace(annotation, duration_s=recording.duration_s)
            recorded_s[name] = sum(span.stop_s - span.start_s for span in recording.spans)
    return annotations, recorded_s


def _with_patient(name: Name, annotation: Annotation, patients: set[str]) -> Name:
    """Keeps apart the recordings of two patients that a spreadsheet lists under one file name."""
    is_shared = annotation.patient and patients - {"", annotation.patient}
    return (*name[:-1], annotation.patient.casefold(), name[-1]) if is_shared else name
