import dataclasses
import json
import shutil
import subprocess
import sys

import mne
import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.files import cache_dir
from tests.support.formats import STEP_UV, WRITERS, raw_of, save
from tests.support.recordings import edf_bytes, read_all, synthetic, times, write, write_edf
from tests.support.runs import rows, small_config, small_flags
from tests.support.tdnn import train_tdnn
from tfds_builders.demo.corpus import demo_source


def trace_of(out, stem):
    return np.array([list(row.values()) for row in rows(out / f"{stem}_probabilities.csv")], float)


@pytest.fixture(scope="module")
def tdnn_run(trained):
    return train_tdnn(trained)


@pytest.fixture(scope="module")
def one_patient_run(trained):
    keys = {"cv.validation_fraction": 0, "cv.folds": 2, "cv.protocol": "kfold", "data.subject": "synthetic01"}
    return trained("one_patient", small_config(keys | {"train.epochs": 1, "model.blocks": 1}))


def test_the_demo_ends_by_marking_a_new_patient(run_copy, cli):
    code, out, _ = cli("train", *small_flags(), "--workdir", run_copy)
    assert (code, "A synthetic recording of a new patient" in out) == (0, True)
    scores = seizure_jax.score(run_copy / "new_patient", run_copy / "detections")
    assert min(scores["ovlp"]["sensitivity"], scores["ovlp"]["precision"]) >= 0.5
    # One event over the whole recording would be perfect by overlap.
    (planted,), (marked,) = (
        [rows(path, "\t") for path in run_copy.glob(f"{name}/*.tsv")] for name in ("new_patient", "detections")
    )
    planted_s, marked_s = (sum(float(row["duration"]) for row in table) for table in (planted, marked))
    assert planted_s / 3 < marked_s < 1.5 * planted_s < float(marked[0]["recordingDuration"]) / 2


def test_a_test_segment_gets_the_probability_that_training_gave_it(small_run, tmp_path):
    tested = [row for row in rows(small_run / "predictions.csv") if row["recording"] == "synthetic05_03"]
    file = demo_source(cache_dir()) / "synthetic05/synthetic05_03.edf"
    by_fold = []
    for fold in (0, 1, 2, None):
        seizure_jax.detect(small_run, file, out=tmp_path, fold=fold)
        by_fold.append(trace_of(tmp_path, "synthetic05_03")[:, 2])
    found = by_fold[int(tested[0]["fold"])][[round(float(row["start_s"]) / 4) for row in tested]]
    np.testing.assert_allclose(found, [float(row["p_1"]) for row in tested], atol=1e-5)
    np.testing.assert_allclose(by_fold[3], np.mean(by_fold[:3], axis=0), atol=1e-6)


def test_a_seizure_in_hour_23_and_the_four_files(small_run, tmp_path):
    quiet, ictal = (edf_bytes(synthetic(600, seizures), patient="Jane_Doe_1970") for seizures in ([], [(200, 260)]))
    header = 256 * 22
    with (tmp_path / "day.edf").open("wb") as file:
        file.write(quiet[:236] + b"86400   " + quiet[244:header])
        file.writelines((ictal if k == 140 else quiet)[header:] for k in range(144))
    out = tmp_path / "out"
    (detection,) = seizure_jax.detect(small_run, tmp_path / "day.edf", out=out, fold=0, threshold=0.97)
    (tmp_path / "day.edf").unlink()
    assert times(detection.events) == [pytest.approx((84200, 84260), abs=8)]

    (row,) = rows(out / "day_events.tsv", "\t")
    assert (float(row["onset"]), row["eventType"]) == (detection.events[0].start_s, "sz")
    assert (row["dateTime"], row["recordingDuration"]) == ("2001-02-03 04:05:06", "86400.00")
    notes = mne.read_annotations(out / "day_annotations.edf")
    assert (notes.onset[0], notes.duration[0]) == (float(row["onset"]), float(row["duration"]))
    page = (out / "day.html").read_text()
    assert all(words in page for words in ("research software and no medical device", "synthetic", "Event 1: 23:23:"))
    assert not any(b"Jane" in file.read_bytes() for file in out.iterdir())


def test_one_bad_file_among_many(small_run, tmp_path, cli):
    folder, good = tmp_path / "in", synthetic(40)
    write_edf(folder / "x/same.edf", good)
    write_edf(folder / "y/same.BDF", good, bdf=True)
    write_edf(folder / "short.edf", [dataclasses.replace(s, values=s.values[:256]) for s in good])
    write_edf(folder / "few.edf", good[:3])
    write(folder / "page.edf", "<html>")
    code, out, messages = cli("detect", small_run, folder, "--out", tmp_path / "out", "--threshold", 0.95)
    assert (code, out.count("no seizure detected")) == (1, 2)
    for words in ("short.edf is too short to assess", "few.edf has no C3-P3", "page.edf is not an EDF", "3 of 5 files"):
        assert words in messages
    np.testing.assert_allclose(trace_of(tmp_path / "out/x", "same"), trace_of(tmp_path / "out/y", "same"), atol=0.01)
    assert rows(tmp_path / "out/x/same_events.tsv", "\t")[0]["eventType"] == "bckg"


def test_files_marked_together_get_what_each_gets_alone_and_warnings_keep_their_order(small_run, tmp_path, caplog):
    paths = []
    for number, seconds in enumerate((400, 20, 30, 25)):
        flat, *others = synthetic(seconds)
        signals = [dataclasses.replace(flat, values=0 * flat.values), *others]
        paths.append(write_edf(tmp_path / f"in/{number}.edf", signals))
    seizure_jax.detect(small_run, tmp_path / "in", out=tmp_path / "together")
    warned = [message.split(": ")[0] for message in caplog.messages if "flat" in message]
    assert warned == list(map(str, paths))
    for path in paths:
        seizure_jax.detect(small_run, path, out=tmp_path / "alone")
    alone = sorted((tmp_path / "alone").iterdir())
    assert len(alone) == 16
    assert all(file.read_bytes() == (tmp_path / "together" / file.name).read_bytes() for file in alone)


def test_the_default_folder_and_the_models_name(small_run, tmp_path, cli, monkeypatch):
    run = shutil.copytree(small_run, tmp_path / "ward_model")
    monkeypatch.chdir(tmp_path)
    write_edf(tmp_path / "in/a.edf", synthetic(20))
    code, out, messages = cli("detect", run, "in/a.edf")
    assert code == 0 and out.endswith("See detections/a.html\n") and "Detecting with ward_model." in messages
    (found,) = json.loads(cli("detect", run, "in", "--json", "--threshold", 0)[1])
    assert (found["model"], found["index"], found["error"]) == ("ward_model", "detections/index.html", None)
    assert [(event["start_s"], event["stop_s"]) for event in found["events"]] == [(0, 20)]
    assert all("by ward_model" in (tmp_path / found[page]).read_text() for page in ("page", "index"))
    assert seizure_jax.detect(run, "in/a.edf")[0].page.resolve() == tmp_path / "detections/a.html"


@pytest.mark.parametrize(("sensitivity", "threshold"), [("low", 0.75), ("high", 0.25)])
def test_a_sensitivity_moves_the_threshold(small_run, tmp_path, cli, sensitivity, threshold):
    path = write_edf(tmp_path / "a.edf", synthetic(20))
    messages = cli("detect", small_run, path, "--out", tmp_path, "--sensitivity", sensitivity)[2]
    assert f"Threshold {threshold}, " in messages
    assert f"at a threshold of {threshold}." in (tmp_path / "a.html").read_text()


def test_a_recording_that_is_all_dropout_is_not_assessed(small_run, tmp_path):
    path = write_edf(tmp_path / "a.edf", [dataclasses.replace(s, values=0 * s.values) for s in synthetic(30)])
    (detection,) = seizure_jax.detect(small_run, path, out=tmp_path / "out")
    assert "a.edf was not assessed" in detection.error and "no EEG at 0-30 s" in detection.warnings[0]
    assert {file.name: rows(file) for file in (tmp_path / "out").iterdir()} == {"a_probabilities.csv": []}
    assert seizure_jax.szcore(small_run, path, tmp_path / "a.tsv") == []
    assert rows(tmp_path / "a.tsv", "\t")[0]["eventType"] == "bckg"


@pytest.mark.slow
def test_detection_starts_without_the_libraries_of_training_and_reports():
    program = "import sys, seizure_jax.commands, seizure_jax.jobs.detect; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert not {"matplotlib", "tensorflow_datasets", "wandb", "sklearn", "mne", "grain"} & set(imported.split())


def test_doubts_about_the_signal_are_reported(small_run, tmp_path):
    flat = [dataclasses.replace(signal, values=0 * signal.values) for signal in synthetic(20)]
    files = write_edf(tmp_path / "flat.edf", flat), write_edf(tmp_path / "large.edf", synthetic(20, gain=1000))
    gaps = write_edf(tmp_path / "gaps.edf", synthetic(20), onsets=[*range(10), *range(100, 110)])
    found = [" ".join(each.warnings) for each in seizure_jax.detect(small_run, *files, gaps, out=tmp_path / "out")]
    assert "flat for 20 s" in found[0]
    assert np.isfinite(trace_of(tmp_path / "out", "flat")).all()
    assert "far from the training data's" in found[1]
    assert found[2] == "The recording has 1 gaps. Times include them."
    assert trace_of(tmp_path / "out", "gaps")[:, 0].tolist() == [0, 4, 6, 100, 104, 106]


def test_a_users_own_labels_are_never_overwritten(small_run, tmp_path):
    labels = write(tmp_path / "a_events.tsv", "mine")
    (detection,) = seizure_jax.detect(small_run, write_edf(tmp_path / "a.edf", synthetic(20)), out=tmp_path)
    assert ("may hold your own labels" in detection.error, labels.read_text()) == (True, "mine")


def test_detections_are_replaced_until_they_are_reviewed(small_run, tmp_path):
    path, mine = write_edf(tmp_path / "in/index.edf", synthetic(20)), write(tmp_path / "index_2.html", "mine")
    for _ in range(2):
        (detection,) = seizure_jax.detect(small_run, path.parent, out=tmp_path, fold=0)
        assert (detection.page.name, detection.index.name, mine.read_text()) == ("index.html", "index_3.html", "mine")
    header, *lines = (tmp_path / "index_events.tsv").read_text().splitlines()
    reviewed = f"{header}\treviewed\n" + "".join(f"{line}\tyes\n" for line in lines)
    table = write(tmp_path / "index_events.tsv", reviewed)
    (detection,) = seizure_jax.detect(small_run, path, out=tmp_path)
    assert ("has been reviewed" in detection.error, table.read_text()) == (True, reviewed)


def test_every_format_gives_the_same_probabilities_and_labels(small_run, tmp_path):
    signals = synthetic(60, [(20, 44)])
    samples = np.round([signal.values / STEP_UV for signal in signals]) * STEP_UV
    raw = raw_of(samples, [signal.label for signal in signals], 128, [(20, 24, "seizure")])
    paths = [save(tmp_path / "in", name, raw) for name in WRITERS]
    detections = seizure_jax.detect(small_run, tmp_path / "in", out=tmp_path / "out", fold=0, threshold=0.7)
    assert {each.path: (each.error, each.warnings) for each in detections} == dict.fromkeys(paths, (None, ()))
    assert times(detections[0].events) == [pytest.approx((20, 44), abs=4)]
    for each in detections:
        np.testing.assert_allclose(
            trace_of(tmp_path / "out", each.page.stem), trace_of(tmp_path / "out", "plain"), atol=1e-4
        )
        assert each.page.name in each.index.read_text()
    stats = seizure_jax.stats("recordings", tmp_path / "in")
    assert [each["recording"] for each in stats["skipped"]] == ["nicolet"]  # which has no annotations
    assert (stats["seizures"], stats["recordings"]) == (len(paths) - 1, len(paths) - 1)
    scores = seizure_jax.score(tmp_path / "in", tmp_path / "out")["ovlp"]
    assert (scores["tp"], scores["fn"], scores["fp"]) == (len(paths) - 1, 0, 0)


def test_offsets_and_drift_do_not_erase_detections(small_run, tmp_path):
    plain, random, t = synthetic(120, [(40, 80)]), np.random.default_rng(0), np.arange(120 * 128) / 128
    for name, added in (("plain", 0), ("small", 150), ("offset", 20_000), ("drift", 100 * t)):
        changed = [dataclasses.replace(s, values=s.values + random.uniform(-1, 1) * added, limit=30_000) for s in plain]
        write_edf(tmp_path / f"in/{name}.bdf", changed, bdf=True)
    found = {
        each.path.stem: each for each in seizure_jax.detect(small_run, tmp_path / "in", out=tmp_path, threshold=0.7)
    }
    assert (times(found["plain"].events), found["plain"].warnings) == ([pytest.approx((40, 80), abs=4)], ())
    for name, said in (("small", "has offsets"), ("offset", "has offsets"), ("drift", "drifts")):
        assert (found[name].events, said in " ".join(found[name].warnings)) == (found["plain"].events, True)


def test_an_event_names_the_channels_that_hold_it(small_run, tmp_path):
    left = {"FP1", "F7", "T7", "P7", "O1", "F3", "C3", "P3"}
    quiet, ictal = synthetic(120), synthetic(120, [(40, 80)])
    path = write_edf(tmp_path / "a.edf", [b if b.label in left else a for a, b in zip(quiet, ictal, strict=True)])
    (detection,) = seizure_jax.detect(small_run, path, out=tmp_path, threshold=0.7)
    ((row,), (channels,)) = rows(tmp_path / "a_events.tsv", "\t"), detection.channels
    assert row["channels"] == ",".join(channels)
    assert set("-".join(channels).split("-")) <= left


def test_real_clips_the_non_bipolar_ones_too(small_run, data, tmp_path):
    files = [data / f"chbmit_clips/chb12/chb12_{number}_ictal1.edf" for number in ("08", "27", "29")]
    assert [each.error for each in seizure_jax.detect(small_run, *files, out=tmp_path)] == [None] * 3
    raw = mne.io.read_raw_edf(files[1], verbose="error")
    pair = raw.get_data(["P7-CS2"], units="uV") - raw.get_data(["O1-CS2"], units="uV")
    np.testing.assert_allclose(read_all(files[1], ["P7-O1"]).T, pair, atol=1e-3)


def test_evaluate_finds_most_seizures_of_unseen_patients(tdnn_run, tmp_path, cli):
    run = shutil.copytree(tdnn_run, tmp_path / "run")
    code, out, _ = cli("evaluate", run, "--json")
    evaluation = json.loads(out)
    assert (code, evaluation["optimistic"], evaluation["recordings"]) == (0, False, 48)
    assert min(evaluation["taes"]["sensitivity"], evaluation["taes"]["precision"]) > 0.6
    assert [evaluation["seizures"][kind]["seizures"] for kind in ("focal", "generalised")] == [12, 12]
    assert "optimistic" not in (run / "evaluation/evaluation.html").read_text()
    splits = rows(run / "splits.csv")
    for fold in evaluation["folds"]:
        for part in ("validation", "test"):
            patients = {r["patient"] for r in splits if (int(r["fold"]), r["part"]) == (fold["fold"], part)}
            assert {name[:-3] for name in fold[part]} == patients
    rescored = seizure_jax.score(demo_source(cache_dir()), run / "evaluation/events")
    assert rescored["ovlp"] == evaluation["ovlp"]

    def marked(folder):
        return [(row["onset"], row["duration"]) for row in rows(folder / f"{name}_events.tsv", "\t")]

    fold = evaluation["folds"][0]
    name = next(
        n for n in fold["test"] if rows(run / f"evaluation/events/{n}_events.tsv", "\t")[0]["eventType"] == "sz"
    )
    command = "detect", run, demo_source(cache_dir()) / name[:-3] / f"{name}.edf", "--fold", 0, "--out"
    assert f"Threshold {fold['threshold']:g}, from {run}" in cli(*command, tmp_path / "chosen")[2]
    cli(*command, tmp_path / "config", "--threshold", 0.5)
    assert marked(tmp_path / "chosen") == marked(run / "evaluation/events") != marked(tmp_path / "config")


def test_evaluate_says_when_it_is_optimistic(one_patient_run, tmp_path):
    run = shutil.copytree(one_patient_run, tmp_path / "run")
    evaluation, splits = seizure_jax.evaluate(run), rows(run / "splits.csv")
    for fold in evaluation["folds"]:
        trained_on = {row["patient"] for row in splits if (int(row["fold"]), row["part"]) == (fold["fold"], "train")}
        assert {name[:-3] for name in fold["test"]} == trained_on == {"synthetic01"}
    assert evaluation["optimistic"]
    assert "These figures are optimistic" in (run / "evaluation/evaluation.html").read_text()


def test_mistakes(small_run, tmp_path):
    path = write_edf(tmp_path / "a.edf", synthetic(20))
    for run, options, message in (
        (tmp_path, {}, "is not a run's folder"),
        (small_run, {"fold": 7}, "no trained fold 7. Its folds are 0, 1, 2"),
        (small_run, {"threshold": 50}, "at most 1"),
    ):
        with pytest.raises(UserError, match=message):
            seizure_jax.detect(run, path, out=tmp_path, **options)


def test_our_own_model_marks_a_montage_that_it_was_not_trained_on(small_run, tmp_path):
    run = tmp_path / "run"
    seizure_jax.train(seizure_jax.load_config("best:demo", {"cv.folds": 1, "wandb.mode": "disabled"}), run)
    path = write_edf(tmp_path / "a.edf", synthetic(150, [(60, 100)]))
    channels = ["FP1-C3", "C3-O1", "FP2-C4", "C4-O2", "T3-CZ", "CZ-T4"]
    (ours,), (theirs,) = (seizure_jax.detect(r, path, out=tmp_path, channels=channels) for r in (run, small_run))
    assert [(event.start_s, event.stop_s) for event in ours.events] == [pytest.approx((60, 100), abs=8)]
    assert "--channels needs 17 names" in theirs.error


def test_evaluate_does_not_claim_a_threshold_that_it_could_not_choose(one_patient_run, cli, tmp_path):
    shutil.copytree(one_patient_run, tmp_path, dirs_exist_ok=True)
    for shown in (cli("evaluate", tmp_path)[1], (tmp_path / "evaluation/evaluation.html").read_text()):
        assert "because the run has no validation set" in shown
        assert "chosen on validation" not in shown
