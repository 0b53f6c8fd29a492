"""Fitting a run's thresholds and probabilities, on validation recordings alone."""

import collections
import dataclasses
import logging
from collections.abc import Mapping
from typing import Any

import tfds_builders
from seizure_jax.data.sources import CorpusSource
from seizure_jax.eeg.recording import Recording
from seizure_jax.errors import UserError
from seizure_jax.evaluation.calibration import Evidence, fit
from seizure_jax.evaluation.operating_point import curve
from seizure_jax.evaluation.pieces import Piece
from seizure_jax.evaluation.post_processing import Trace
from seizure_jax.files import read_json, write_json
from seizure_jax.inference.detector import Detector
from seizure_jax.jobs.build import sources_of
from seizure_jax.progress import progress_bar
from seizure_jax.runs.calibration import FROM_TRAINING
from seizure_jax.runs.folder import FORMAT_VERSION, RunFolder
from seizure_jax.runs.held_out import HeldOut
from tfds_builders.catalogue import Catalogue
from tfds_builders.corpus import EdfCorpus

log = logging.getLogger(__name__)
# Under the other protocols, another fold's validation part is no stand-in: it is the test corpus, or the future.
_POOLING = ("patient", "official")


def calibrate_if_asked(folder: RunFolder) -> None:
    """Writes calibration.json for a finished run with `detect.calibrate`, unless it is there for these settings."""
    file, settings = folder.path / FROM_TRAINING, folder.config["detect"]
    if not settings["calibrate"] or (file.is_file() and read_json(file).get("detect") == settings):
        return
    if not has_recordings(folder) or len(folder.classes) != 2:
        log.warning("detect.calibrate needs a two-class run on long recordings, so this one is not calibrated.")
        return
    detector = Detector(folder.path, trust=True)  # its model is the one that this process has just been asked to train
    corpora = catalogues(folder)
    calibration = calibrate(detector, held_out(folder, corpora)) | {"fingerprints": _fingerprints(corpora)}
    for note in calibration["notes"]:
        log.warning(note)
    write_json(file, calibration)
    log.info("Threshold %.3g, for %s.", calibration["mean"]["threshold"], calibration["threshold_for"])


def from_training(
    folder: RunFolder, corpora: Mapping[CorpusSource, Catalogue], fa_per_24h: float | None
) -> dict[str, Any] | None:
    """What `train` fitted, if `calibrate` would only fit the same again."""
    file = folder.path / FROM_TRAINING
    stored = read_json(file) if file.is_file() else None
    if not isinstance(stored, dict) or stored.get("detect") != folder.config["detect"]:
        return None
    is_same_aim = fa_per_24h in (None, stored.get("target_fa_per_24h"))
    return stored if is_same_aim and stored.pop("fingerprints", None) == _fingerprints(corpora) else None


def _fingerprints(corpora: Mapping[CorpusSource, Catalogue]) -> list[str]:
    return [found.fingerprint(source.options.unit) for source, found in corpora.items()]


def has_recordings(folder: RunFolder) -> bool:
    corpus = folder.description["dataset"]["corpus"]
    return corpus in tfds_builders.CORPORA and isinstance(tfds_builders.get_corpus(corpus), EdfCorpus)


def sources_of_run(folder: RunFolder, moved: Mapping[str, Any] | None = None) -> list[CorpusSource]:
    """`moved` has new values for a `data.source` or `data.extra` that no longer holds."""
    data = folder.config["data"] | {"cache_dir": ""} | dict(moved or {})
    if len(data["extra"]) != len(stored := folder.config["data"]["extra"]):
        raise UserError(f"--extra needs the run's {len(stored)} extra corpora, in order: {','.join(stored)}.")
    return sources_of(data, folder.description["dataset"].get("sources", ()))


def catalogues(folder: RunFolder, moved: Mapping[str, Any] | None = None) -> dict[CorpusSource, Catalogue]:
    """The run's corpora as they are now."""
    if not has_recordings(folder):
        raise UserError(
            f"{folder.description['dataset']['corpus']} has short clips and no long recordings to mark. "
            "Its figures are in results.json; --on CORPUS:DIR scores the run on recordings."
        )
    sources = sources_of_run(folder, moved)
    for source in sources:
        if not source.options.source.is_dir():
            flag = "--extra CORPUS:DIR,..." if source.is_extra else "--source DIR"
            raise UserError(f"The run's recordings are not in {source.options.source}. Say where they are with {flag}.")
    return {source: tfds_builders.get_corpus(source.options.corpus).catalogue(source.options) for source in sources}


def held_out(folder: RunFolder, corpora: Mapping[CorpusSource, Catalogue]) -> HeldOut:
    return HeldOut(folder, {source.name: [*map(source.recording, found.usable)] for source, found in corpora.items()})


class Tracer:
    """Smoothed probabilities before calibration. It remembers those of the last recording, which pieces share."""

    def __init__(self, detector: Detector) -> None:
        self._detector = detector
        self._recording: Recording | None = None
        self._traces: dict[tuple[int, ...], Trace] = {}

    def __call__(self, piece: Piece) -> Trace:
        detector = self._detector
        if piece.recording is not self._recording:
            self._recording, self._traces = piece.recording, {}
        if piece.folds not in self._traces:
            reader = detector.open(piece.recording.path, detector.folder.config["data"]["unit"])
            self._traces[piece.folds] = detector.raw_trace(reader, piece.folds)[0].smoothed(
                detector.post_processing.smooth_seconds
            )
        return self._traces[piece.folds]


def calibrate(detector: Detector, held: HeldOut, fa_per_24h: float | None = None) -> dict[str, Any]:
    """For each fold, and for the mean that `detect` applies. The rate is by default the config's, if it has one."""
    marking, healthy = detector.post_processing, detector.trained.healthy_folds
    fa_per_24h = (marking.fa_per_24h or None) if fa_per_24h is None else fa_per_24h
    own, of_mean = _evidence(detector, held)
    pools = marking.calibrate and detector.folder.config["cv"]["protocol"] in _POOLING
    everyone = [pair for fold in healthy for pair in own[fold]]
    folds = []
    for fold in healthy:
        used = [(r, e) for r, e in everyone if all(fold not in p.folds for p in held.test(r))] if pools else own[fold]
        fitted = fit([evidence for _, evidence in used], marking, fa_per_24h)
        folds.append({"fold": fold} | fitted | {"validation": [recording.name for recording, _ in own[fold]]})
    mean = fit(of_mean, marking, fa_per_24h)
    named = {f"fold {entry['fold']}": entry for entry in folds} | ({"the folds' mean": mean} if len(folds) > 1 else {})
    missed = any(entry["target_met"] is False for entry in named.values())
    return {
        "format_version": FORMAT_VERSION,
        "detect": detector.folder.config["detect"],
        "threshold_for": _aim(fa_per_24h, missed) if everyone else "want of validation recordings",
        "target_fa_per_24h": fa_per_24h,
        "target_met": None if fa_per_24h is None or not everyone else not missed,
        "notes": _notes(named, marking.threshold, fa_per_24h) + _excerpts_note(held, fa_per_24h),
        "folds": folds,
        "mean": mean,
        "validation_curve": curve([evidence.marked for _, evidence in everyone]) if everyone else [],
    }


def _evidence(detector: Detector, held: HeldOut) -> tuple[dict[int, list[tuple[Recording, Evidence]]], list[Evidence]]:
    """Each fold's, from its validation recordings; and the mean's, from the folds that did not train on each."""
    healthy, trace = detector.trained.healthy_folds, Tracer(detector)

    def evidence(piece: Piece) -> Evidence:
        is_excerpt = piece.recording.name in held.excerpts
        return Evidence.of(piece.marked(trace(piece), detector.post_processing), trace(piece), is_excerpt)

    own, of_mean = collections.defaultdict(list), []
    work = [pieces for r in held.recordings if (pieces := [p for p in held.validation(r) if p.folds[0] in healthy])]
    for pieces in progress_bar("Calibrating", len(work), iterable=work, unit="recording"):
        recording, theirs = pieces[0].recording, [evidence(piece) for piece in pieces]
        for piece, each in zip(pieces, theirs, strict=True):
            own[piece.folds[0]].append((recording, each))
        strangers = tuple(fold for fold in held.strangers(recording) if fold in healthy)
        if held.keeps_patients_apart and len(strangers) > 1:
            theirs = [evidence(dataclasses.replace(pieces[0], folds=strangers))]
        of_mean += theirs
    return own, of_mean


def _aim(fa_per_24h: float | None, missed: bool) -> str:
    if fa_per_24h is None:
        return "the best TAES F1"
    if missed:
        return f"a target of {fa_per_24h:g} false alarms per 24 h, which was not met"
    return f"at most {fa_per_24h:g} false alarms per 24 h"


def _notes(fits: Mapping[str, Mapping[str, Any]], default: float, fa_per_24h: float | None) -> list[str]:
    concerns: dict[str, list[str]] = collections.defaultdict(list)
    for name, fitted in fits.items():
        scores = fitted["validation_scores"] | fitted["rated"]
        if not fitted["calibrated_on"]:
            concerns[f"With no validation recordings, the threshold is the config's {default:g}"].append(name)
            continue
        if scores["sensitivity"] is None:
            concerns[f"With no seizure in validation, the threshold is at least the config's {default:g}"].append(name)
        elif not scores["sensitivity"]:
            concerns["The threshold finds none of the validation seizures"].append(name)
        if fitted["raised_to_config"]:
            concern = f"Validation is too short to choose a threshold below the config's {default:g}, so that is kept"
            concerns[f"{concern}, and rescaled"].append(name)
        if fitted["target_met"] is False:
            concern = f"The target of {fa_per_24h:g} false alarms per 24 h was not met, even at the highest threshold"
            concerns[concern].append(f"{name} ({scores['fa_per_24h']:.3g})")
        elif fa_per_24h and fa_per_24h * scores["seconds"] < 86400:
            concern = f"Validation is too short to show a rate of {fa_per_24h:g} false alarms per 24 h"
            concerns[concern].append(f"{name} ({scores['seconds'] / 3600:.2g} h)")
    return [f"{concern}: {', '.join(names)}." for concern, names in concerns.items()]


def _excerpts_note(held: HeldOut, fa_per_24h: float | None) -> list[str]:
    if fa_per_24h is None or not held.excerpts:
        return []
    names = ", ".join(dict.fromkeys(held.excerpts.values()))
    if len(held.excerpts) < len(held.recordings):
        return [
            f"Over a third of {names} is seizure, as in clips, so the threshold was chosen without its false alarms."
        ]
    return [
        f"Over a third of {names} is seizure. The rate is measured beside seizures, where false alarms are many, so "
        "the threshold is probably too high. Train with ordinary background in data.extra."
    ]
