"""Marking and scoring a run's held-out recordings."""

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tfds_builders
from seizure_jax.config.settings import data_options
from seizure_jax.data.folds import PATIENTS_APART
from seizure_jax.eeg.labels.annotation_writers import write_events
from seizure_jax.eeg.recording import Recording
from seizure_jax.errors import UserError, name_some
from seizure_jax.evaluation.operating_point import Marked, by_seizure, choose_threshold, curve
from seizure_jax.evaluation.scoring import score_pairs
from seizure_jax.files import write_json
from seizure_jax.inference.detector import Detector
from seizure_jax.progress import progress_bar
from seizure_jax.reports.evaluation import write_evaluation_page
from seizure_jax.runs.folder import FORMAT_VERSION, RunFolder
from tfds_builders.corpus import EdfCorpus

ByFold = dict[int, list[Recording]]


def evaluate(run: str | Path, *, fa_per_24h: float | None = None, source: str | Path | None = None) -> dict[str, Any]:
    """Scores whole held-out recordings, and writes the run's `evaluation` folder. Returns evaluation.json's content.

    Args:
        fa_per_24h: Choose each fold's threshold for this false-alarm rate, and not for the best F1.
        source: Where the corpus is, if it has moved since training.
    """
    if fa_per_24h is not None and not fa_per_24h >= 0:
        raise UserError(f"--fa-per-24h must be 0 or more; got {fa_per_24h}.")
    detector = Detector(run)
    folder, cv = detector.folder, detector.folder.config["cv"]
    validation, test = _held_out(folder, _recordings(folder, source))
    notes = []
    if cv["protocol"] not in PATIENTS_APART:
        notes.append(
            f"These figures are optimistic: under cv.protocol={cv['protocol']}, each fold has trained on the patients, "
            "and mostly on the recordings, that it is scored on. Train with cv.protocol=patient for honest ones."
        )

    folds, marked, pairs = [], [], []
    total = sum(len(validation[fold]) + len(test[fold]) for fold in detector.trained.healthy_folds if test[fold])
    with progress_bar("Marking", total, unit="recording") as bar:

        def mark(recording: Recording, fold: int) -> Marked:
            trace, _ = detector.trace(detector.open(recording.path, folder.config["data"]["unit"]), [fold])
            bar.update()
            return Marked.at_all_thresholds(recording, trace, detector.marking)

        for fold in (fold for fold in range(cv["folds"]) if test[fold]):
            if fold not in detector.trained.healthy_folds:
                notes.append(f"Fold {fold} diverged, so its {len(test[fold])} recordings are not scored.")
                continue
            threshold = detector.marking.threshold
            if validation[fold]:
                threshold = choose_threshold([mark(recording, fold) for recording in validation[fold]], fa_per_24h)
            else:
                notes.append(
                    f"Fold {fold} has no validation recordings, so it uses the config's threshold of {threshold:g}."
                )
            theirs = [mark(recording, fold) for recording in test[fold]]
            marked += theirs
            pairs += [each.pair(threshold) for each in theirs]
            names = {"validation": [r.name for r in validation[fold]], "test": [r.name for r in test[fold]]}
            folds.append({"fold": fold, "threshold": threshold} | names)

    out = folder.path / "evaluation"
    for each, pair in zip(marked, pairs, strict=True):
        recording = each.recording
        write_events(
            out / "events" / f"{recording.name}_events.tsv",
            pair.hypothesis,
            recording.spans[-1].stop_s,
            recording.start,
        )
    evaluation = {
        "format_version": FORMAT_VERSION,
        "synthetic": folder.is_synthetic,
        "protocol": cv["protocol"],
        "optimistic": cv["protocol"] not in PATIENTS_APART,
        "threshold_for": "the best TAES F1" if fa_per_24h is None else f"at most {fa_per_24h:g} false alarms per 24 h",
        "notes": notes,
        **score_pairs(pairs),
        "seizures": by_seizure(pairs),
        "folds": folds,
        "curve": curve(marked),
    }
    write_json(out / "evaluation.json", evaluation)
    write_evaluation_page(out / "evaluation.html", folder, evaluation)
    return evaluation


def _recordings(folder: RunFolder, source: str | Path | None) -> list[Recording]:
    data = folder.config["data"] | {"cache_dir": ""} | ({"source": str(source)} if source else {})
    corpus = tfds_builders.get_corpus(data["corpus"])
    if not isinstance(corpus, EdfCorpus):
        raise UserError(
            f"{corpus.name} has short clips and no long recordings to mark. Its figures are in results.json."
        )
    if data["source"] and not Path(data["source"]).is_dir():
        raise UserError(f"The run's recordings are not in {data['source']}. Say where they are with --source DIR.")
    return corpus.catalogue(data_options(data)).usable


def _held_out(folder: RunFolder, recordings: Sequence[Recording]) -> tuple[ByFold, ByFold]:
    """Each fold's validation recordings, and the recordings that it is to be scored on. Each of those has one fold."""
    cv, rows = folder.config["cv"], folder.table("splits")
    if absent := {row["recording"] for row in rows} - {recording.name for recording in recordings}:
        raise UserError(f"The corpus no longer has {name_some(sorted(absent), 5)}, which the run used.")
    unit = "patient" if cv["protocol"] in PATIENTS_APART else "recording"
    segments: dict[tuple[str, str], collections.Counter[int]] = collections.defaultdict(collections.Counter)
    for row in rows:
        segments[row["part"], row[unit]][int(row["fold"])] += 1

    validation: ByFold = collections.defaultdict(list)
    test: ByFold = collections.defaultdict(list)
    for recording in recordings:
        key = recording.patient if unit == "patient" else recording.name
        for fold in segments["validation", key] if recording.split == "train" else ():
            validation[fold].append(recording)
        if cv["protocol"] == "official" and recording.split != cv["test_split"]:
            continue
        if segments["test", key]:
            test[segments["test", key].most_common(1)[0][0]].append(recording)
        elif not segments["train", key] and not segments["validation", key]:
            test[0].append(recording)  # the sample of background missed it, so no fold has seen it
    return validation, test
