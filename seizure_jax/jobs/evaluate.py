"""Detecting and scoring seizures in whole recordings: a run's own held-out ones, or another corpus's."""

import collections
import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tfds_builders
from seizure_jax.config.settings import data_options
from seizure_jax.data.sources import CorpusSource, parse_source, source_names
from seizure_jax.eeg.labels.formats.writers import write_events
from seizure_jax.eeg.recording import Skipped
from seizure_jax.errors import UserError, name_some
from seizure_jax.evaluation.calibration import Calibration
from seizure_jax.evaluation.operating_point import by_seizure, curve
from seizure_jax.evaluation.pieces import Outcome, Piece
from seizure_jax.evaluation.scoring import score_pairs
from seizure_jax.files import write_json
from seizure_jax.inference.detector import Detector
from seizure_jax.jobs.calibrate import (
    Tracer,
    calibrate,
    catalogues,
    from_training,
    has_recordings,
    held_out,
    sources_of_run,
)
from seizure_jax.progress import progress_bar
from seizure_jax.reports.evaluation import write_evaluation_page
from seizure_jax.runs.calibration import FROM_EVALUATION
from seizure_jax.runs.folder import FORMAT_VERSION, RunFolder
from seizure_jax.runs.patient_overlap import overlapping_recordings
from tfds_builders.catalogue import Catalogue
from tfds_builders.corpus import EdfCorpus

Outcomes = dict[CorpusSource, list[Outcome]]


def evaluate(
    run: str | Path,
    *,
    fa_per_24h: float | None = None,
    source: str | Path | None = None,
    extra: str | Sequence[str] = (),
    on: str | Sequence[str] = (),
    fold: int | None = None,
    unannotated: str | None = None,
    out: str | Path | None = None,
    trust: bool = False,
) -> dict[str, Any]:
    """Scores whole held-out recordings, and writes the run's `evaluation` folder. Returns evaluation.json's content.

    Args:
        fa_per_24h: Choose the thresholds for this false-alarm rate, and not as the run's config says.
        source: Where the corpus is, if it has moved since training.
        extra: The same for `data.extra`.
        on: Other corpora, each as `CORPUS:DIR`. They are scored with what `detect` applies, and nothing is fitted.
        fold: With `on`, use this fold alone.
        unannotated: With `on`, `background` takes files without annotations as seizure-free.
        out: With `on`, the folder to write, in place of one under the run's `evaluation_on`.
        trust: Import the run's own model, if it names one.
    """
    if fa_per_24h is not None and not fa_per_24h >= 0:
        raise UserError(f"--fa-per-24h must be 0 or more; got {fa_per_24h}.")
    if on and (fa_per_24h is not None or source or extra):
        raise UserError(
            "--on scores the detector as it stands, so --fa-per-24h, --source and --extra do not apply. "
            "To choose another threshold, first run evaluate without --on."
        )
    if not on and (fold is not None or unannotated or out):
        raise UserError("--fold, --unannotated and --out go with --on CORPUS:DIR.")
    detector = Detector(run, trust=trust)
    if on:
        corpora = _other_corpora(detector.folder, _listed(on), unannotated)
        folder = detector.folder.path / "evaluation_on" / "+".join(each.name for each in corpora)
        folder = Path(out).expanduser() if out else folder
        if folder.resolve() == (detector.folder.path / FROM_EVALUATION).parent.resolve():
            raise UserError(f"{folder} is for the run's own evaluation and threshold. Pass another --out.")
        evaluation, outcomes = _on_others(detector, corpora, fold)
    else:
        moved = {
            key: value for key, value in {"source": source and str(source), "extra": _listed(extra)}.items() if value
        }
        folder = (detector.folder.path / FROM_EVALUATION).parent
        evaluation, outcomes = _on_held_out(detector, catalogues(detector.folder, moved), fa_per_24h)

    evaluation |= {"page": str(folder / "evaluation.html")}
    for each, theirs in outcomes.items():
        _write_events(folder / (f"events_{each.name}" if each.is_extra else "events"), each, theirs)
    write_json(folder / "evaluation.json", evaluation)
    write_evaluation_page(folder / "evaluation.html", detector.folder, evaluation)
    return evaluation


def _listed(sources: str | Sequence[str]) -> list[str]:
    """A comma parts two only before a corpus's name, since a folder's name may hold one."""
    texts = [sources] if isinstance(sources, str) else sources
    return [part for text in texts for part in re.split(r",\s*(?=\w+:)", text) if part]


def _on_held_out(
    detector: Detector, corpora: Mapping[CorpusSource, Catalogue], fa_per_24h: float | None
) -> tuple[dict[str, Any], Outcomes]:
    held, healthy, trace = held_out(detector.folder, corpora), detector.trained.healthy_folds, Tracer(detector)
    fitted = from_training(detector.folder, corpora, fa_per_24h) or calibrate(detector, held, fa_per_24h)
    entries = {entry["fold"]: entry | {"test": []} for entry in fitted["folds"]}

    def outcome(piece: Piece) -> Outcome:
        entry = entries[piece.folds[0]] if len(piece.folds) == 1 else fitted["mean"]
        calibration = Calibration(entry["threshold"], entry["slope"], entry["intercept"])
        marking = dataclasses.replace(detector.post_processing, threshold=calibration.threshold)
        return Outcome.of(piece, calibration.apply(trace(piece)), marking)

    outcomes: Outcomes = {source: [] for source in corpora}
    unscored = _skipped(corpora)
    alone = collections.defaultdict(list)  # each fold's own pairs
    work = [(source, source.recording(r)) for source, found in corpora.items() for r in found.usable]
    for source, recording in progress_bar("PostProcessing", len(work), iterable=work, unit="recording"):
        planned = held.test(recording)
        pieces = [dataclasses.replace(p, folds=tuple(k for k in p.folds if k in healthy)) for p in planned]
        if not (pieces := [piece for piece in pieces if piece.folds]):
            unscored.append(Skipped(recording.name, "tested by a fold that diverged" if planned else held.why_untested))
            continue
        parts = [outcome(piece) for piece in pieces]
        outcomes[source].append(Outcome.joined(parts))
        for fold in sorted({fold for piece in pieces for fold in piece.folds}):
            own = (
                part if piece.folds == (fold,) else outcome(dataclasses.replace(piece, folds=(fold,)))
                for piece, part in zip(pieces, parts, strict=True)
                if fold in piece.folds
            )
            alone[fold].append(Outcome.joined(list(own)).pair)
            entries[fold]["test"].append(recording.name)

    protocol = detector.folder.config["cv"]["protocol"]
    notes = [*filter(None, [_PROTOCOL_NOTES.get(protocol)]), *fitted["notes"]]
    notes += [f"Fold {fold} diverged, so what it tests is not scored." for fold in held.folds if fold not in healthy]
    if protocol == "official" and len(healthy) > 1:
        notes.append("The folds share their test set, so the scores are their mean's. Each fold's own are listed too.")
    if known := {r.name for r in held.recordings for p in held.test(r) for k in p.folds if held.inherits(k, r)}:
        notes.append(f"These figures are optimistic: train.init_from had seen the patients of {len(known)} recordings.")
    described = fitted | {
        "protocol": protocol,
        "optimistic": bool(known) or not (held.keeps_patients_apart or protocol == "chronological"),
        "folds": [entry | {"scores": score_pairs(alone[fold])} for fold, entry in entries.items()],
    }
    evaluation = _summary(detector.folder, described, outcomes, unscored, notes)
    if fitted["target_met"] and (rate := evaluation["ovlp"]["fa_per_24h"]) > fitted["target_fa_per_24h"]:
        evaluation["notes"].append(
            f"The target of {fitted['target_fa_per_24h']:g} false alarms per 24 h was met in validation only: "
            f"the test recordings have {rate:.1f}."
        )
    return evaluation, outcomes


_OPTIMISTIC = (
    "These figures are optimistic: each fold has trained on the patients, and mostly on the recordings, "
    "that it is scored on{}. Train with cv.protocol=patient for honest ones."
)
_PROTOCOL_NOTES = {
    **dict.fromkeys(("random", "kfold"), _OPTIMISTIC.format(", seizures included")),
    "seizure": _OPTIMISTIC.format(", though not on the seizures"),
    "chronological": "These figures are for a patient whose own past the detector has learnt, and not for someone new.",
}


def _other_corpora(folder: RunFolder, texts: Sequence[str], unannotated: str | None) -> dict[CorpusSource, Catalogue]:
    places = [parse_source(text, "--on") for text in texts]
    data = folder.config["data"] | {
        "cache_dir": "",
        "subject": "",
        "task": "seizure",
        "channels": folder.signal.channels,
    }
    data["unannotated"] = unannotated or data["unannotated"]
    corpora = {}
    for name, (kind, place) in zip(source_names(*zip(*places, strict=True)), places, strict=True):
        if not isinstance(corpus := tfds_builders.get_corpus(kind), EdfCorpus):
            raise UserError(f"--on needs long recordings to mark, and {kind} has short clips.")
        # Whether a file has channels enough is for the detector to say.
        signal = dataclasses.replace(folder.signal, missing_channels="absent")
        options = dataclasses.replace(data_options(data | {"corpus": kind, "source": place}), signal=signal)
        corpora[CorpusSource(name, options, is_extra=len(places) > 1)] = corpus.catalogue(options)
    return corpora


def _on_others(
    detector: Detector, corpora: Mapping[CorpusSource, Catalogue], fold: int | None
) -> tuple[dict[str, Any], Outcomes]:
    folds = detector.trained.healthy_folds if fold is None else (fold,)
    detector.trained.of_folds(folds)  # refuses a fold that the run does not have, once and not for each file
    marking, unscored, doubts = detector.post_processing_for(folds), _skipped(corpora), {}
    outcomes: Outcomes = {source: [] for source in corpora}
    work = [(source, source.recording(r)) for source, found in corpora.items() for r in found.usable]
    for source, recording in progress_bar("PostProcessing", len(work), iterable=work, unit="recording"):
        try:
            trace, doubts[recording.name] = detector.trace(detector.open(recording.path, source.options.unit), folds)
        except UserError as error:
            unscored.append(Skipped(recording.name, str(error)))
        else:
            outcomes[source].append(Outcome.of(Piece(recording, tuple(folds)), trace, marking))

    own = sources_of_run(detector.folder) if has_recordings(detector.folder) else []
    seen = {
        s.name: overlapping_recordings(detector.folder, own, s.options.corpus, found.usable)
        for s, found in corpora.items()
    }
    notes = [
        f"These figures are optimistic: the run was trained on {len(names)} recordings of {name}, or on their "
        f"patients: {name_some(names, 3)}."
        for name, names in seen.items()
        if names
    ]
    if doubted := {name: theirs for name, theirs in doubts.items() if theirs}:
        name, (first, *_) = next(iter(doubted.items()))
        notes.append(f"There are doubts about {len(doubted)} recordings, listed in evaluation.json. {name}: {first}")
    described = {
        "protocol": "another corpus",
        "on": {source.name: f"{source.options.corpus}:{source.options.source}" for source in corpora},
        "optimistic": any(seen.values()),
        "trained_on": {name: names for name, names in seen.items() if names},
        "folds_used": list(folds),
        "threshold": marking.threshold,
        "threshold_from": detector.calibration(folds).origin,
        "doubts": doubted,
    }
    return _summary(detector.folder, described, outcomes, unscored, notes), outcomes


def _skipped(corpora: Mapping[CorpusSource, Catalogue]) -> list[Skipped]:
    return [Skipped(source.prefix + s.recording, s.reason) for source, found in corpora.items() for s in found.skipped]


def _summary(
    folder: RunFolder, described: dict[str, Any], outcomes: Outcomes, unscored: Sequence[Skipped], notes: Sequence[str]
) -> dict[str, Any]:
    everything = [outcome for theirs in outcomes.values() for outcome in theirs]
    reasons = collections.Counter(skipped.reason.rstrip(".") for skipped in unscored)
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
        "by_corpus": {source.name: _scores(theirs) for source, theirs in outcomes.items() if theirs},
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
