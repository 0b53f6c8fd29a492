"""Fitting a run's thresholds and probabilities, on validation recordings alone."""

import collections
import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import tfds_builders
from seizure_jax.data.sources import CorpusSource
from seizure_jax.eeg.recording import Recording
from seizure_jax.errors import UserError
from seizure_jax.evaluation.calibration import ValidationSummary, fit
from seizure_jax.evaluation.operating_point import curve
from seizure_jax.evaluation.pieces import Piece
from seizure_jax.files import write_json
from seizure_jax.inference.detector import Detector
from seizure_jax.inference.sliding import FoldProbabilities
from seizure_jax.jobs.build import sources_of
from seizure_jax.progress import progress_bar
from seizure_jax.runs.calibration import has_recordings, needs_calibration
from seizure_jax.runs.folder import CALIBRATION_FILE, FORMAT_VERSION, RunFolder
from seizure_jax.runs.held_out import HeldOut
from tfds_builders.catalogue import Catalogue

log = logging.getLogger(__name__)
# A fold may also be calibrated on the other folds' validation sets. Elsewhere those are its test corpus, or its future.
_POOLING_PROTOCOLS = ("patient", "official")


def calibrate_if_asked(folder: RunFolder) -> None:
    """Writes calibration.json for a finished run with `detect.calibrate`, unless it is there for these settings."""
    if not folder.config["detect"]["calibrate"] or _calibration_for_these_settings(folder):
        return
    if not needs_calibration(folder):
        log.warning("detect.calibrate needs a two-class run on long recordings, so this one is not calibrated.")
        return
    detector = Detector(folder.path, trust=True)  # its model is the one that this process has just been asked to train
    corpora = catalogues(folder)
    calibration = calibrate(detector, held_out(folder, corpora)) | {"fingerprints": _fingerprints(corpora)}
    for note in calibration["notes"]:
        log.warning(note)
    write_json(folder.path / CALIBRATION_FILE, calibration)
    log.info("Threshold %.3g, for %s.", calibration["mean"]["threshold"], calibration["threshold_for"])


def stored_calibration(
    folder: RunFolder, corpora: Mapping[CorpusSource, Catalogue], fa_per_24h: float | None
) -> dict[str, Any] | None:
    """The calibration that `train` stored, if it is for these settings, recordings and false-alarm rate."""
    stored = _calibration_for_these_settings(folder)
    if stored is None:
        return None
    is_same_aim = fa_per_24h in (None, stored.get("target_fa_per_24h"))
    fingerprints = stored.pop("fingerprints", None)
    return stored if is_same_aim and fingerprints == _fingerprints(corpora) else None


def _calibration_for_these_settings(folder: RunFolder) -> dict[str, Any] | None:
    stored = folder.calibration()
    return stored if stored and stored["detect"] == folder.config["detect"] else None


def _fingerprints(corpora: Mapping[CorpusSource, Catalogue]) -> list[str]:
    return [catalogue.fingerprint(source.options.unit) for source, catalogue in corpora.items()]


def sources_of_run(folder: RunFolder, moved: Mapping[str, Any] | None = None) -> list[CorpusSource]:
    """The corpora that a run was trained on. `moved` has new values for its `data.source` or `data.extra`."""
    data = folder.config["data"] | {"cache_dir": ""} | dict(moved or {})
    stored = folder.config["data"]["extra"]
    if len(data["extra"]) != len(stored):
        raise UserError(f"--extra needs the run's {len(stored)} extra corpora, in order: {','.join(stored)}.")
    return sources_of(data, folder.description["dataset"]["sources"])


def catalogues(folder: RunFolder, moved: Mapping[str, Any] | None = None) -> dict[CorpusSource, Catalogue]:
    """The recordings that each of the run's corpora holds now."""
    if not has_recordings(folder):
        raise UserError(
            f"{folder.description['dataset']['corpus']} has short clips and no long recordings. "
            "Its figures are in results.json; --on CORPUS:DIR scores the run on recordings."
        )
    sources = sources_of_run(folder, moved)
    for source in sources:
        if not source.options.source.is_dir():
            flag = "--extra CORPUS:DIR,..." if source.is_extra else "--source DIR"
            raise UserError(f"The run's recordings are not in {source.options.source}. Say where they are with {flag}.")
    return {source: tfds_builders.get_corpus(source.options.corpus).catalogue(source.options) for source in sources}


def held_out(folder: RunFolder, corpora: Mapping[CorpusSource, Catalogue]) -> HeldOut:
    recordings = {source.name: list(map(source.recording, catalogue.usable)) for source, catalogue in corpora.items()}
    return HeldOut(folder, recordings)


def probabilities_of(
    detector: Detector, recording: Recording, pieces: Sequence[Piece], later: Sequence[Piece] = ()
) -> FoldProbabilities:
    """The probabilities that these pieces need, for a recording of the run's own corpora.

    If the recording must be read, the same pass also caches those of the pieces that will be needed `later`.
    """

    def folds_of(some: Sequence[Piece]) -> list[int]:
        return [fold for fold in detector.trained.healthy_folds if any(fold in piece.folds for piece in some)]

    unit = detector.folder.config["data"]["unit"]
    return detector.assess_cached(recording.path, unit, folds_of(pieces), folds_of(later)).probabilities


def calibrate(detector: Detector, held: HeldOut, fa_per_24h: float | None = None) -> dict[str, Any]:
    """Fits a threshold and a rescaling for each fold, and for the folds' mean. Returns calibration.json's content.

    Args:
        fa_per_24h: The false-alarm rate to aim for. By default the config's, if it has one, and else the best F1.
    """
    post_processing, healthy = detector.post_processing, detector.trained.healthy_folds
    if fa_per_24h is None and post_processing.fa_per_24h:
        fa_per_24h = post_processing.fa_per_24h
    by_fold, for_mean = _validation_evidence(detector, held)
    pooled = [pair for fold in healthy for pair in by_fold[fold]]
    is_pooling = post_processing.calibrate and detector.folder.config["cv"]["protocol"] in _POOLING_PROTOCOLS

    folds = []
    for fold in healthy:
        if is_pooling:
            usable = [evidence for recording, evidence in pooled if not _is_tested_by(fold, recording, held)]
        else:
            usable = [evidence for _, evidence in by_fold[fold]]
        names = [recording.name for recording, _ in by_fold[fold]]
        folds.append({"fold": fold, **fit(usable, post_processing, fa_per_24h), "validation": names})
    mean = fit(for_mean, post_processing, fa_per_24h)

    fits = {f"fold {entry['fold']}": entry for entry in folds}
    if len(folds) > 1:
        fits["the folds' mean"] = mean
    missed = any(entry["target_met"] is False for entry in fits.values())
    return {
        "format_version": FORMAT_VERSION,
        "detect": detector.folder.config["detect"],
        "threshold_for": _aim(fa_per_24h, missed) if pooled else "want of validation recordings",
        "target_fa_per_24h": fa_per_24h,
        "target_met": None if fa_per_24h is None or not pooled else not missed,
        "notes": _notes(fits, post_processing.threshold, fa_per_24h) + _clips_note(held, fa_per_24h),
        "folds": folds,
        "mean": mean,
        "validation_curve": curve([evidence.marked for _, evidence in pooled]) if pooled else [],
    }


def _is_tested_by(fold: int, recording: Recording, held: HeldOut) -> bool:
    return any(fold in piece.folds for piece in held.test(recording))


def _validation_evidence(
    detector: Detector, held: HeldOut
) -> tuple[dict[int, list[tuple[Recording, ValidationSummary]]], list[ValidationSummary]]:
    """What each fold detects in its validation recordings, and what stands in for the folds' mean on them.

    The stand-in is the mean of the folds that never trained on the patient, if there are several.
    """
    healthy, post_processing = detector.trained.healthy_folds, detector.post_processing

    def evidence_of(piece: Piece, probabilities: FoldProbabilities) -> ValidationSummary:
        trace = probabilities.mean(piece.folds).smoothed(post_processing.smooth_seconds)
        return ValidationSummary.of(piece.marked(trace, post_processing), trace, piece.recording.name in held.clips)

    work = []
    for recording in held.recordings:
        if pieces := [piece for piece in held.validation(recording) if piece.folds[0] in healthy]:
            work.append((recording, pieces))

    by_fold, for_mean = collections.defaultdict(list), []
    for recording, pieces in progress_bar("Calibrating", len(work), iterable=work, unit="recording"):
        unseen_by = tuple(fold for fold in held.folds_not_trained_on(recording) if fold in healthy)
        stand_ins = pieces
        if held.keeps_patients_apart and len(unseen_by) > 1:
            stand_ins = [dataclasses.replace(pieces[0], folds=unseen_by)]
        probabilities = probabilities_of(detector, recording, pieces + stand_ins, later=held.test(recording))
        evidence = {piece: evidence_of(piece, probabilities) for piece in {*pieces, *stand_ins}}
        for piece in pieces:
            by_fold[piece.folds[0]].append((recording, evidence[piece]))
        for_mean += [evidence[piece] for piece in stand_ins]
    return by_fold, for_mean


def _aim(fa_per_24h: float | None, missed: bool) -> str:
    if fa_per_24h is None:
        return "the best TAES F1"
    if missed:
        return f"a target of {fa_per_24h:g} false alarms per 24 h, which was not met"
    return f"at most {fa_per_24h:g} false alarms per 24 h"


def _notes(fits: Mapping[str, Mapping[str, Any]], default: float, fa_per_24h: float | None) -> list[str]:
    """A sentence for each reason to doubt a threshold, with the folds that it concerns."""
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


def _clips_note(held: HeldOut, fa_per_24h: float | None) -> list[str]:
    """A warning if a corpus is clips around seizures, whose false alarms are no sample of ordinary EEG's."""
    if fa_per_24h is None or not held.clips:
        return []
    names = ", ".join(dict.fromkeys(held.clips.values()))
    if len(held.clips) < len(held.recordings):
        return [
            f"Over a third of the time in {names} is seizure, as in clips, "
            "so the threshold was chosen without its false alarms."
        ]
    return [
        f"Over a third of the time in {names} is seizure. The rate is measured beside seizures, where false alarms "
        "are many, so the threshold is probably too high. Train with ordinary background in data.extra."
    ]
