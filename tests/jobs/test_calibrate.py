"""Thresholds and probabilities are fitted on validation recordings alone. The detector here is made up."""

import dataclasses
import functools
import json
import types
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

import seizure_jax
from seizure_jax import UserError
from seizure_jax.config.schema import CrossValidationConfig
from seizure_jax.data.folds import plan_run
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.signals.source import Span
from seizure_jax.evaluation.calibration import Calibration, ValidationSummary, fit
from seizure_jax.evaluation.operating_point import DetectionsByThreshold
from seizure_jax.evaluation.pieces import Piece
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from seizure_jax.inference.probability_cache import Assessment
from seizure_jax.inference.sliding import FoldProbabilities
from seizure_jax.jobs.build import open_dataset
from seizure_jax.jobs.calibrate import calibrate, calibrate_if_asked, catalogues, held_out
from seizure_jax.jobs.evaluate import score_held_out
from seizure_jax.runs.calibration import read_calibration
from seizure_jax.runs.folder import RunFolder
from tests.support.configs import post_processing_rule
from tests.support.runs import small_config
from tfds_builders.demo.corpus import Demo

MARKING = post_processing_rule(0.5, 5, 30, "merge", calibrate=True)


def evidence(probability, seizures, name="a"):
    start_s = 10.0 * np.arange(len(probability))
    recording = Recording(name, "p", Path(name), (Span(0, start_s[-1] + 10),), tuple(seizures))
    trace = Trace(start_s, start_s + 10, np.array(probability))
    return ValidationSummary.of(DetectionsByThreshold.at_all_thresholds(recording, trace, MARKING), trace)


def test_platts_scaling_recovers_known_odds():
    random = np.random.default_rng(0)
    logits = np.sort(random.normal(0, 4, 4000))
    seizures = [Event(10 * k, 10 * k + 10) for k in np.flatnonzero(random.random(4000) < expit(0.5 * logits - 2))]
    fitted = fit([evidence(expit(logits), seizures)], MARKING, None)
    assert (fitted["slope"], fitted["intercept"]) == pytest.approx((0.5, -2), rel=0.08)


def test_rescaling_moves_the_threshold_with_the_probabilities():
    probability = np.array([0.02] * 20 + [0.82] * 3 + [0.02] * 20 + [0.32] + [0.02] * 20)
    fitted = fit([evidence(probability, [Event(200, 230)])], MARKING, 1)
    calibration = Calibration(fitted["threshold"], fitted["slope"], fitted["intercept"])
    assert calibration.slope != 1 and fitted["target_met"]
    assert calibration.threshold == calibration.rescaled(np.array(0.55)), "halfway from 0.35 to 0.8"
    assert np.flatnonzero(calibration.rescaled(probability) >= calibration.threshold).tolist() == [20, 21, 22]


def test_a_few_hours_cannot_lower_the_configs_threshold_and_days_can():
    probability = [0.02] * 20 + [0.32] * 3 + [0.02] * 20
    many = [evidence(probability, [Event(200, 230)], str(k)) for k in range(101)]  # 101 times 430 s allow five
    for given, is_short in ((many[:100], True), (many[:1] * 101, True), (many, False)):
        fitted = fit(given, MARKING, 10)
        assert (fitted["validation_scores"]["tp"] == 0, fitted["raised_to_config"]) == (is_short, is_short)
    assert fit(many[:2] * 3, MARKING, 10)["rated"]["seconds"] == 860, "however many folds validate on them"


def test_the_false_alarms_of_clips_do_not_set_the_threshold_beside_another_corpus():
    seizure, after = evidence([0.72] * 3, [Event(0, 30)]), evidence([0.9] * 3, [])
    quiet = evidence([0.02] * 30, [])
    assert fit([seizure, after, quiet], MARKING, 10)["validation_scores"]["tp"] == 0
    clips = [dataclasses.replace(each, is_clip=True) for each in (seizure, after)]
    fitted = fit([*clips, quiet], MARKING, 10)
    assert (fitted["validation_scores"]["tp"], fitted["validation_scores"]["fp"], fitted["target_met"]) == (1, 1, True)
    assert fit(clips, MARKING, 10)["validation_scores"]["fp"] == 0, "with nothing else, they do"


def test_an_unmet_target_and_no_seizure_to_find():
    assert fit([evidence([0, 1, 0], [])], MARKING, 1)["target_met"] is False
    for target in (None, 1):
        fitted = fit([evidence([0.1, 0.1], [])], MARKING, target)
        assert (fitted["threshold"], fitted["slope"]) == (0.5, 1)


@pytest.fixture
def untrained(tmp_path):
    """A run's folder with its folds and no weights."""

    def folder_for(changes):
        config, folder = small_config(changes), RunFolder(tmp_path)
        dataset = open_dataset(config)
        plans = plan_run(dataset, CrossValidationConfig(**config.cv.to_dict()), 0)
        folder.start(config.to_dict(), dataset.describe())
        folder.write_splits([vars(plan) for plan in plans], dataset.segments)
        parts = [{part: [dataset.segments[k] for k in theirs] for part, theirs in vars(p).items()} for p in plans]
        return folder, held_out(folder, catalogues(folder)), parts

    return folder_for


def made_up(folder, held, loud=(), calls=None):
    """Gives seizures 0.9 and the rest 0.1, but for a false alarm of 0.7 in the recordings of `loud` patients."""
    by_path = {recording.path: recording for recording in held.recordings}

    def mean(path, computed, folds):
        assert set(folds) <= set(computed)
        recording, start_s = by_path[path], np.arange(0, by_path[path].recorded_s, 4.0)
        (calls if calls is not None else []).append((recording.patient, folds))
        ictal = np.array([any(event.overlap_s(s, s + 4) for event in recording.seizures) for s in start_s])
        alarm = (recording.patient in loud and not recording.seizures) & (start_s < 20)
        return Trace(start_s, start_s + 4, np.where(ictal, 0.9, np.where(alarm, 0.7, 0.1)))

    def assess_cached(path, unit, folds, later_folds):
        return Assessment(types.SimpleNamespace(folds=tuple(folds), mean=functools.partial(mean, path, folds)), [])

    return types.SimpleNamespace(
        folder=folder,
        post_processing=PostProcessing(**folder.config["detect"]),
        trained=types.SimpleNamespace(healthy_folds=tuple(held.folds)),
        assess_cached=assess_cached,
    )


def test_no_fold_is_calibrated_on_its_test_patients_nor_by_a_fold_that_trained_on_them(untrained):
    folder, held, parts = untrained({"detect.calibrate": True, "detect.fa_per_24h": 1})
    patients = [{part: {s.patient for s in theirs} for part, theirs in fold.items()} for fold in parts]
    validating = set().union(*(fold["validation"] for fold in patients))
    fold = next(k for k in held.folds if patients[k]["test"] & validating)
    calls = []
    quiet = calibrate(made_up(folder, held, calls=calls), held)
    loud = calibrate(made_up(folder, held, loud=patients[fold]["test"]), held)
    assert [a == b for a, b in zip(quiet["folds"], loud["folds"], strict=True)] == [k == fold for k in held.folds]
    assert quiet["mean"]["threshold"] != loud["mean"]["threshold"]
    assert {patient for patient, _ in calls} == validating and max(len(folds) for _, folds in calls) > 1
    assert not any(patient in patients[k]["train"] for patient, folds in calls for k in folds)


def test_the_notes_say_when_validation_did_not_choose_the_threshold_or_only_clips_did(untrained):
    folder, held, _ = untrained({"detect.calibrate": True, "detect.threshold": 0.85})
    notes = " ".join(calibrate(made_up(folder, held), held, 1)["notes"])
    assert "below the config's 0.85, so that is kept" in notes and "Over a third" not in notes
    held.clips = {recording.name: "clips" for recording in held.recordings}
    assert "probably too high" in calibrate(made_up(folder, held), held, 1)["notes"][-1]


def test_a_target_that_cannot_be_met_is_not_claimed(untrained):
    folder, held, _ = untrained({})
    detector = made_up(folder, held)
    detector.assess_cached = lambda path, unit, folds, later_folds: Assessment(
        FoldProbabilities(tuple(folds), np.zeros(1), np.full(1, 20.0), np.ones((1, len(folds))), lookahead_s=0), []
    )
    fitted = calibrate(detector, held, 1)
    assert (fitted["target_met"], "at most" in fitted["threshold_for"]) == (False, False)
    assert "was not met, even at the highest threshold: fold 0" in fitted["notes"][-1]


def test_a_target_that_only_validation_met_or_that_nothing_could_test_is_not_claimed(untrained):
    folder, held, parts = untrained({})
    never_validating = {r.patient for r in held.recordings} - {s.patient for p in parts for s in p["validation"]}
    evaluation, _ = score_held_out(made_up(folder, held, loud=never_validating), catalogues(folder), 1)
    rate = 2 * len(never_validating) / (12 * 720 / 86400)  # each has two recordings without a seizure
    assert evaluation["notes"][-1].endswith(f"was met in validation only: the test recordings have {rate:.1f}.")
    held.validation = lambda recording: []
    fitted = calibrate(made_up(folder, held), held, 1)
    assert (fitted["target_met"], fitted["threshold_for"]) == (None, "want of validation recordings")


def test_evaluate_takes_trainings_calibration_unless_the_aim_or_the_files_differ(untrained, monkeypatch):
    folder, held, _ = untrained({"detect.calibrate": True})
    detector, corpora = made_up(folder, held, calls=(calls := [])), catalogues(folder)
    monkeypatch.setattr("seizure_jax.jobs.calibrate.Detector", lambda *_, trust: detector)

    def evaluated(corpora, fa_per_24h=None):
        calls.clear()
        return score_held_out(detector, corpora, fa_per_24h)[0], len(calls)

    afresh, count = evaluated(corpora)
    calibrate_if_asked(folder)
    assert evaluated(corpora) == (afresh, 48)
    relabelled = {source: dataclasses.replace(found, segments=found.segments[1:]) for source, found in corpora.items()}
    assert evaluated(corpora, 1)[1] == evaluated(relabelled)[1] == count > 48


@pytest.mark.parametrize("protocol", ["random", "kfold", "seizure", "patient"])
def test_every_recording_is_scored_once_and_not_by_a_fold_that_chose_on_it(untrained, protocol):
    _, held, parts = untrained({"cv.protocol": protocol, "data.background_ratio": 0.2})
    for recording in held.recordings:
        pieces = held.test(recording)
        assert sum(piece.excerpt.recorded_s for piece in pieces) == recording.recorded_s
        assert not {piece.folds for piece in pieces} & {piece.folds for piece in held.validation(recording)}
        if protocol in ("seizure", "patient") and recording.seizures:
            assert not any(s.label and s.recording == recording.name for s in parts[pieces[0].folds[0]]["train"])


def test_two_seizures_of_one_recording_go_to_their_own_folds(untrained):
    _, held, _ = untrained({"cv.protocol": "seizure"})
    recording = dataclasses.replace(held.recordings[0], seizures=(Event(10, 20), Event(80, 90)))
    held._tested[recording.name] = [{"start_s": s, "fold": k, "label": "1"} for s, k in (("8", "2"), ("80", "1"))]
    found = [(piece.folds, piece.excerpt.recorded_s) for piece in held.test(recording)]
    assert found == [((2,), 50), ((1,), 70)]


def test_chronological_scores_the_time_that_each_fold_tested(untrained):
    _, held, parts = untrained({"cv.protocol": "chronological", "data.subject": "synthetic01", "cv.folds": 9})
    pieces = [piece for recording in held.recordings for piece in held.test(recording)]
    assert len(parts) > 1
    for fold, theirs in enumerate(parts):
        spans = [(p.recording.name, span) for p in pieces if p.folds == (fold,) for span in p.excerpt.spans]

        def inside(s, spans=spans):
            return any(name == s.recording and span.start_s <= s.start_s < span.stop_s for name, span in spans)

        assert all(map(inside, theirs["test"])) and not any(map(inside, theirs["train"] + theirs["validation"]))


def test_a_hit_that_overhangs_a_border_is_no_false_alarm_beyond_it():
    recording = Recording("a", "p", Path("a"), (Span(0, 400),), (Event(50, 100),))
    start_s = np.arange(0.0, 400, 10)
    for stop_s, expected in ((110, []), (300, [Event(100, 300)])):
        trace = Trace(start_s, start_s + 10, 1.0 * ((start_s >= 50) & (start_s < stop_s)))
        assert Piece(recording, (0,), start_s=100).marked(trace, MARKING).events[0.5] == expected


def test_under_official_every_fold_is_scored_and_every_recording_accounted_for(untrained, monkeypatch):
    def with_sets(*arguments, scan=Demo.scan):
        for recording in scan(*arguments):
            yield dataclasses.replace(recording, split="dev" if recording.patient >= "synthetic11" else "train")

    monkeypatch.setattr(Demo, "scan", with_sets)
    folder, held, _ = untrained({"cv.protocol": "official"})
    calls = []
    evaluation, _ = score_held_out(made_up(folder, held, calls=calls), catalogues(folder), None)
    assert (evaluation["recordings"], len(evaluation["not_scored"]), evaluation["ovlp"]["tp"]) == (8, 40, 4)
    assert [fold["scores"]["ovlp"]["tp"] for fold in evaluation["folds"]] == [4, 4, 4]
    assert {folds for patient, folds in calls if patient == "synthetic12"} == {(0,), (1,), (2,), (0, 1, 2)}


def test_which_calibration_a_detector_takes(tmp_path, caplog):
    folder = RunFolder(tmp_path)
    dataset = dict.fromkeys(["corpus", "fingerprint", "classes", "signal", "typical_uv", "lengths_s"], "")
    folder.start(seizure_jax.load_config("best:demo").to_dict(), dataset)
    folds = [{"fold": k, "threshold": value} for k, value in enumerate([0.2, 0.3, 0.9])]

    def thresholds():
        return [read_calibration(folder, theirs).threshold for theirs in ([2], [0, 1, 2])]

    assert thresholds() == [0.5, 0.5]
    stored = {"folds": folds, "mean": {"threshold": 0.6}, "detect": {"rule": "merge"}}
    (tmp_path / "calibration.json").write_text(json.dumps(stored))
    assert thresholds() == [0.9, 0.6]
    (file := tmp_path / "evaluation/evaluation.json").parent.mkdir()
    file.write_text(json.dumps({"format_version": 1, "folds": folds}))
    assert thresholds() == [0.9, 0.3], "the median, as runs of that format had it"
    file.write_text(json.dumps({"folds": folds, "detect": {"rule": "absorb"}}))
    assert thresholds() == [0.9, 0.6] and "fitted under other detect.* settings" in caplog.text
    file.write_text("[]")
    with pytest.raises(UserError, match=r"evaluation\.json is damaged"):
        thresholds()
