"""Detecting and scoring seizures in whole recordings: a run's own held-out ones, or another corpus's."""

import collections
import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import tfds_builders
from seizure_jax.data.sources import CorpusSource, parse_source, source_names
from seizure_jax.eeg.labels.formats.writers import write_events
from seizure_jax.eeg.recording import ABSENT, Recording, Skipped
from seizure_jax.errors import UserError, name_some
from seizure_jax.evaluation.calibration import Calibration
from seizure_jax.evaluation.operating_point import by_seizure, curve
from seizure_jax.evaluation.pieces import Outcome, Piece
from seizure_jax.evaluation.scoring import score_pairs
from seizure_jax.files import write_json
from seizure_jax.inference.detector import Detector
from seizure_jax.inference.sliding import FoldProbabilities
from seizure_jax.jobs.calibrate import (
    calibrate,
    catalogues,
    held_out,
    probabilities_of,
    sources_of_run,
    stored_calibration,
)
from seizure_jax.progress import progress_bar
from seizure_jax.reports.evaluation import write_evaluation_page
from seizure_jax.runs import pretrained
from seizure_jax.runs.calibration import has_recordings
from seizure_jax.runs.folder import EVALUATION_FILE, FORMAT_VERSION, RunFolder
from seizure_jax.runs.held_out import HeldOut
from seizure_jax.runs.patient_overlap import is_in_unnamed_corpus, overlapping_recordings
from tfds_builders.catalogue import Catalogue
from tfds_builders.corpus import EdfCorpus
from tfds_builders.presets import data_options

Outcomes = dict[CorpusSource, list[Outcome]]


def evaluate(
    run: str | Path,
    *,
    fa_per_24h: float | None = None,
    source: str | Path | None = None,
    extra: str | Sequence[str] = (),
    on: str | Sequence[str] = (),
    fold: int | None = None,
    sensitivity: str = "normal",
    unannotated: str | None = None,
    labels: str | Path | None = None,
    out: str | Path | None = None,
    trust: bool = False,
) -> dict[str, Any]:
    """Scores whole held-out recordings, and writes the run's `evaluation` folder. Returns evaluation.json as a dict.

    Args:
        fa_per_24h: Choose the thresholds for this false-alarm rate, and not as the run's config says.
        source: Where the corpus is, if it has moved since training.
        extra: The same for `data.extra`.
        on: Other corpora, each as `CORPUS:DIR`. They are scored with what `detect` applies, and nothing is fitted.
        fold: With `on`, use this fold alone.
        sensitivity: With `on`, as for `detect`.
        unannotated: With `on`, `background` takes files without annotations as seizure-free.
        labels: A label table: for the one corpus of `on`, or where the run's own `data.labels` has moved to.
        out: With `on`, the folder to write, in place of one under the run's `evaluation_on`. For `pretrained`, that
            lies in the working directory.
        trust: Import the run's own model, if it names one.

    Returns:
        ovlp, taes, szcore, szcore_samples: As `score` gives them; `by_corpus` has the same for each corpus.
        median_delay_s: From the onset to when a live alarm could first sound: the event has lasted
            `detect.min_seconds`, and all signal that the model and the smoothing read has arrived. Computing time and
            the filters' reach are not counted.
        median_latency_s: From the onset to the event's start. It can be negative.
        seizures: Sensitivity, delay and latency, for all seizures and for each type.
        folds, mean: The calibration of each fold and of their mean; each fold's recordings and scores.
        curve, validation_curve: Scores at 24 thresholds: on the test recordings, and before any rescaling on the
            validation ones.
        target_fa_per_24h, target_met: The false-alarm target, and whether validation met it.
        not_scored: Each recording that was not scored, with the reason.
        optimistic, notes: Whether a fold was scored on patients that it knew; and the warnings, as text.
    """
    if fa_per_24h is not None and not fa_per_24h >= 0:
        raise UserError(f"--fa-per-24h must be 0 or more; got {fa_per_24h}.")
    if on and (fa_per_24h is not None or source or extra):
        raise UserError(
            "--on scores the detector as it stands, so --fa-per-24h, --source and --extra do not apply. "
            "To choose another threshold, first run evaluate without --on."
        )
    if not on and (fold is not None or sensitivity != "normal" or unannotated or out):
        raise UserError("--fold, --sensitivity, --unannotated and --out go with --on CORPUS:DIR.")
    detector = Detector(run, trust=trust)
    folder = own_folder = (detector.folder.path / EVALUATION_FILE).parent
    if on:
        corpora = _other_corpora(detector.folder, _split_list(on), unannotated, labels)
        name = "+".join(corpus.name for corpus in corpora)
        home = Path() if detector.folder.path == pretrained.FOLDER else detector.folder.path
        folder = Path(out).expanduser() if out else home / "evaluation_on" / name
        if folder.resolve() == own_folder.resolve():
            raise UserError(f"{folder} is for the run's own evaluation and threshold. Pass another --out.")
        evaluation, outcomes = score_other_corpora(detector, corpora, fold, sensitivity)
    else:
        detector.folder.require_training_record()
        moved: dict[str, Any] = {}
        if source:
            moved["source"] = str(source)
        if labels:
            moved["labels"] = str(labels)
        if extra_corpora := _split_list(extra):
            moved["extra"] = extra_corpora
        evaluation, outcomes = score_held_out(detector, catalogues(detector.folder, moved), fa_per_24h)

    evaluation["page"] = str(folder / "evaluation.html")
    for corpus, scored in outcomes.items():
        _write_events(folder / (f"events_{corpus.name}" if corpus.is_extra else "events"), corpus, scored)
    write_json(folder / "evaluation.json", evaluation)
    write_evaluation_page(folder / "evaluation.html", detector.folder, evaluation)
    return evaluation


def _split_list(sources: str | Sequence[str]) -> list[str]:
    """Splits `CORPUS:DIR,CORPUS:DIR`, only at a comma before a corpus's name, since a folder's name may hold one."""
    texts = [sources] if isinstance(sources, str) else sources
    return [part for text in texts for part in re.split(r",\s*(?=\w+:)", text) if part]


def score_held_out(
    detector: Detector, corpora: Mapping[CorpusSource, Catalogue], fa_per_24h: float | None, sensitivity: str = "normal"
) -> tuple[dict[str, Any], Outcomes]:
    """Calibrates on the validation recordings, and scores each test recording with the fold that held it out."""
    held, healthy = held_out(detector.folder, corpora), detector.trained.healthy_folds
    fitted = stored_calibration(detector.folder, corpora, fa_per_24h) or calibrate(detector, held, fa_per_24h)
    fold_fits = {entry["fold"]: entry for entry in fitted["folds"]}

    def outcome_of(piece: Piece, probabilities: FoldProbabilities) -> Outcome:
        entry = fold_fits[piece.folds[0]] if len(piece.folds) == 1 else fitted["mean"]
        calibration = Calibration(entry["threshold"], entry["slope"], entry["intercept"])
        post_processing = dataclasses.replace(detector.post_processing, threshold=calibration.threshold_at(sensitivity))
        trace = probabilities.mean(piece.folds).smoothed(post_processing.smooth_seconds)
        return Outcome.of(piece, calibration.apply(trace), post_processing)

    outcomes: Outcomes = {source: [] for source in corpora}
    by_fold: dict[int, list[Outcome]] = {fold: [] for fold in fold_fits}
    unscored = _skipped(corpora)
    for source, recording in _with_progress(corpora):
        planned = held.test(recording)
        pieces = _with_only(healthy, planned)
        if not pieces:
            unscored.append(Skipped(recording.name, "tested by a fold that diverged" if planned else held.why_untested))
            continue
        probabilities = probabilities_of(detector, recording, pieces)
        scored = {piece: outcome_of(piece, probabilities) for piece in pieces}
        outcomes[source].append(Outcome.joined(list(scored.values())))
        for fold in probabilities.folds:
            alone = [scored.get(piece) or outcome_of(piece, probabilities) for piece in _with_only([fold], pieces)]
            by_fold[fold].append(Outcome.joined(alone))

    folds = []
    for fold, tested in by_fold.items():
        names = [outcome.marked.recording.name for outcome in tested]
        folds.append(fold_fits[fold] | {"test": names, "scores": score_pairs([outcome.pair for outcome in tested])})
    protocol, inherited = detector.folder.config["cv"]["protocol"], _seen_before_fine_tuning(held)
    unnamed = sum(
        is_in_unnamed_corpus(detector.folder, source.options.corpus, outcome.marked.recording.path.name)
        for source, scored in outcomes.items()
        for outcome in scored
    )
    is_unseen = (held.keeps_patients_apart or protocol == "chronological") and not (inherited or unnamed)
    described = fitted | {"protocol": protocol, "optimistic": not is_unseen, "folds": folds}

    notes = [_PROTOCOL_NOTES[protocol]] if protocol in _PROTOCOL_NOTES else []
    notes += fitted["notes"]
    notes += [f"Fold {fold} diverged, so what it tests is not scored." for fold in held.folds if fold not in healthy]
    if protocol == "official" and len(healthy) > 1:
        notes.append("The folds share their test set, so the scores are their mean's. Each fold's own are listed too.")
    if inherited:
        notes.append(f"These figures are optimistic: train.init_from had seen the patients of {inherited} recordings.")
    if unnamed:
        notes.append(f"These figures are optimistic: train.init_from had seen the corpus of {unnamed} recordings.")
    evaluation = _summary(detector.folder, described, outcomes, unscored, notes)
    if fitted["target_met"] and (rate := evaluation["ovlp"]["fa_per_24h"]) > fitted["target_fa_per_24h"]:
        evaluation["notes"].append(
            f"The target of {fitted['target_fa_per_24h']:g} false alarms per 24 h was met in validation only: "
            f"the test recordings have {rate:.1f}."
        )
    return evaluation, outcomes


def _with_only(folds: Sequence[int], pieces: Sequence[Piece]) -> list[Piece]:
    """The pieces without any other fold. One that has none of these is left out."""
    kept = []
    for piece in pieces:
        if remaining := tuple(fold for fold in piece.folds if fold in folds):
            kept.append(dataclasses.replace(piece, folds=remaining))
    return kept


def _seen_before_fine_tuning(held: HeldOut) -> int:
    """How many recordings are tested by a fold whose first weights had been trained on their patient."""
    return sum(
        any(held.inherits(fold, recording) for piece in held.test(recording) for fold in piece.folds)
        for recording in held.recordings
    )


_OPTIMISTIC = (
    "These figures are optimistic: each fold has trained on the patients, and mostly on the recordings, "
    "that it is scored on{}. Train with cv.protocol=patient for honest ones."
)
_NO_NAMES = "This model keeps no names of the patients that it was trained on, so only whole corpora can be checked."
_PROTOCOL_NOTES = {
    **dict.fromkeys(("random", "kfold"), _OPTIMISTIC.format(", seizures included")),
    "seizure": _OPTIMISTIC.format(", though not on the seizures"),
    "chronological": "These figures are for a patient whose own past the detector has learnt, and not for someone new.",
}


def _other_corpora(
    folder: RunFolder, texts: Sequence[str], unannotated: str | None, labels: str | Path | None
) -> dict[CorpusSource, Catalogue]:
    """The recordings of each corpus that `--on` names, to be read as the run reads its own."""
    kinds, places = zip(*(parse_source(text, "--on") for text in texts), strict=True)
    if labels and len(places) > 1:
        raise UserError("A label table is for one folder, so --labels goes with a single --on.")
    data = folder.config["data"] | {
        "labels": str(labels or ""),
        "doubt_names": True,
        "cache_dir": "",
        "subject": "",
        "task": "seizure",
        "channels": folder.signal.channels,
    }
    data["unannotated"] = unannotated or data["unannotated"]
    corpora = {}
    for name, kind, place in zip(source_names(kinds, places), kinds, places, strict=True):
        corpus = tfds_builders.get_corpus(kind)
        if not isinstance(corpus, EdfCorpus):
            raise UserError(f"--on needs long recordings, and {kind} has short clips.")
        # Whether a file has channels enough is for the detector to say.
        signal = dataclasses.replace(folder.signal, missing_channels="absent")
        options = dataclasses.replace(data_options(data | {"corpus": kind, "source": place}), signal=signal)
        corpora[CorpusSource(name, options, is_extra=len(places) > 1)] = corpus.catalogue(options)
    return corpora


def score_other_corpora(
    detector: Detector, corpora: Mapping[CorpusSource, Catalogue], fold: int | None, sensitivity: str
) -> tuple[dict[str, Any], Outcomes]:
    """Scores every recording with the folds and the calibration that `detect` would use."""
    folds = detector.trained.chosen_folds(fold)
    post_processing = detector.post_processing_for(folds, sensitivity=sensitivity)
    unscored, doubted = _skipped(corpora), {}
    outcomes: Outcomes = {source: [] for source in corpora}
    for source, recording in _with_progress(corpora):
        try:
            probabilities, doubts = detector.assess_cached(recording.path, source.options.unit, folds)
        except UserError as error:
            unscored.append(Skipped(recording.name, str(error)))
            continue
        trace = detector.calibrated_mean(probabilities)
        outcomes[source].append(Outcome.of(Piece(recording, folds), trace, post_processing))
        if doubts:
            doubted[recording.name] = doubts

    training_sources = sources_of_run(detector.folder) if has_recordings(detector.folder) else []
    trained_on = {}
    notes = [] if detector.folder.has_training_record else [*detector.folder.description["notes"], _NO_NAMES]
    for source, catalogue in corpora.items():
        if names := overlapping_recordings(detector.folder, training_sources, source.options.corpus, catalogue.usable):
            trained_on[source.name] = names
            what = f"{len(names)} recordings of {source.name}, or on their patients: {name_some(names, 3)}"
            if any(is_in_unnamed_corpus(detector.folder, source.options.corpus, r.path.name) for r in catalogue.usable):
                what = f"some or all of the corpus that {len(names)} recordings of {source.name} come from"
            notes.append(f"These figures are optimistic: the run was trained on {what}.")
    if doubted:
        name = next(iter(doubted))
        example = f"{name}: {doubted[name][0]}"
        notes.append(f"{len(doubted)} recordings have warnings, listed in evaluation.json. {example}")
    described = {
        "protocol": "another corpus",
        "model": detector.model_name,
        "sensitivity_setting": sensitivity,
        "on": {source.name: f"{source.options.corpus}:{source.options.source}" for source in corpora},
        "optimistic": bool(trained_on),
        "trained_on": trained_on,
        "folds_used": list(folds),
        "threshold": post_processing.threshold,
        "threshold_from": detector.calibration(folds).origin,
        "doubts": doubted,
    }
    return _summary(detector.folder, described, outcomes, unscored, notes), outcomes


def _with_progress(corpora: Mapping[CorpusSource, Catalogue]) -> Iterable[tuple[CorpusSource, Recording]]:
    """Every usable recording with its corpus, behind a progress bar."""
    work = []
    for source, catalogue in corpora.items():
        work += [(source, source.recording(recording)) for recording in catalogue.usable]
    return progress_bar("Detecting", len(work), iterable=work, unit="recording")


def _skipped(corpora: Mapping[CorpusSource, Catalogue]) -> list[Skipped]:
    return [
        Skipped(source.prefix + skipped.recording, skipped.reason)
        for source, catalogue in corpora.items()
        for skipped in catalogue.skipped
    ]


def _summary(
    folder: RunFolder, described: dict[str, Any], outcomes: Outcomes, unscored: Sequence[Skipped], notes: Sequence[str]
) -> dict[str, Any]:
    """evaluation.json's content: `described`, with the scores of all corpora together and of each."""
    everything = [outcome for scored in outcomes.values() for outcome in scored]
    reasons = collections.Counter(ABSENT if each.is_absent else each.reason.rstrip(".") for each in unscored)
    why = name_some((f"{reason} ({count})" for reason, count in reasons.most_common()), 3)
    if not everything:
        raise UserError(f"No recording could be scored: {why}.")
    if unscored:
        notes = [*notes, f"{len(unscored)} of {len(unscored) + len(everything)} recordings are not scored: {why}."]
    return {
        **described,
        "format_version": FORMAT_VERSION,
        "synthetic": folder.is_synthetic,
        "notes": list(notes),
        **_scores(everything),
        "by_corpus": {source.name: _scores(scored) for source, scored in outcomes.items() if scored},
        "not_scored": [dataclasses.asdict(skipped) for skipped in unscored],
        "curve": curve([outcome.marked for outcome in everything]),
    }


def _scores(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    pairs = [outcome.pair for outcome in outcomes]
    seizures = by_seizure(pairs, [delay for outcome in outcomes for delay in outcome.delays_s])
    return score_pairs(pairs) | {"median_delay_s": seizures["all"]["median_delay_s"], "seizures": seizures}


def _write_events(folder: Path, source: CorpusSource, outcomes: Sequence[Outcome]) -> None:
    for outcome in outcomes:
        recording = outcome.marked.recording
        path = folder / f"{recording.name.removeprefix(source.prefix)}_events.tsv"
        write_events(
            path,
            outcome.events,
            recording.spans[-1].stop_s,
            recording.start,
            outcome.confidences,
            background_confidence=outcome.background_confidence,
        )
