import json
import shutil

import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.files import cache_dir
from tests.support.recordings import ELECTRODES, noise, write, write_edf
from tests.support.runs import rows, small_config
from tfds_builders.demo.corpus import demo_source, write_patient


def events(path):
    return [(row["onset"], row["duration"], row["eventType"]) for row in rows(path, "\t")]


def test_detect_marks_as_evaluate_did(run_copy, tmp_path, cli):
    config = json.loads((run_copy / "config.json").read_text())
    config["config"]["detect"].update(calibrate=True, smooth_seconds=8)
    (run_copy / "config.json").write_text(json.dumps(config))
    code, out, _ = cli("evaluate", run_copy, "--json")
    evaluation = json.loads(out)
    assert (code, evaluation["recordings"], evaluation["not_scored"], evaluation["optimistic"]) == (0, 48, [], False)
    assert evaluation["ovlp"]["sensitivity"] > 0.5 and evaluation["marked_share"] < 0.3
    assert min(evaluation["seizures"]["all"]["delays_s"]) > 4 and evaluation["median_delay_s"] < 30
    fold = evaluation["folds"][1]
    assert fold["slope"] != 1 and fold["threshold"] != 0.5
    names = fold["test"][:8]
    files = [demo_source(cache_dir()) / name[:-3] / f"{name}.edf" for name in names]
    model = seizure_jax.load(run_copy, fold=1)
    for name, file in zip(names, files, strict=True):
        scored = [row for row in events(run_copy / f"evaluation/events/{name}_events.tsv") if row[2] != "bckg"]
        assert [(f"{a['onset']:.2f}", f"{a['duration']:.2f}", "sz") for a in model.detect(file)] == scored


def test_another_corpus_is_marked_as_detect_marks_it_and_changes_nothing(run_copy, tmp_path, cli):
    write(stored := run_copy / "evaluation/evaluation.json", json.dumps({"folds": [], "mean": {"threshold": 0.6}}))
    before = stored.read_bytes()
    write_patient(tmp_path / "ward/new01", 99)
    write_edf(tmp_path / "rest/a.edf", noise(ELECTRODES, 30))
    write_edf(tmp_path / "rest/b.edf", noise(["C3", "C4"], 30))
    on = f"demo:{tmp_path}/ward,recordings:{tmp_path}/rest"
    code, out, _ = cli("evaluate", run_copy, "--on", on, "--unannotated", "background")
    folder = run_copy / "evaluation_on/ward+rest"
    evaluation = json.loads((folder / "evaluation.json").read_text())
    assert (code, "By corpus" in out, stored.read_bytes()) == (0, True, before)
    assert (evaluation["threshold"], evaluation["optimistic"]) == (0.6, False)
    assert [scores["seizures"]["all"]["seizures"] for scores in evaluation["by_corpus"].values()] == [2, 0]
    assert [each["recording"] for each in evaluation["not_scored"]] == ["rest:b"]
    (found,) = seizure_jax.detect(run_copy, tmp_path / "ward/new01/new01_04.edf", out=tmp_path / "out")
    assert found.events
    assert events(folder / "events_ward/new01_04_events.tsv") == events(tmp_path / "out/new01_04_events.tsv")


def test_a_copy_of_a_training_file_is_flagged_under_any_name(run_copy, tmp_path):
    (tmp_path / "ward").mkdir()
    shutil.copy(demo_source(cache_dir()) / "synthetic01/synthetic01_01.edf", tmp_path / "ward/night.edf")
    evaluation = seizure_jax.evaluate(run_copy, on=f"recordings:{tmp_path}/ward", unannotated="background", fold=0)
    assert (evaluation["optimistic"], evaluation["trained_on"]) == (True, {"ward": ["night"]})
    assert "These figures are optimistic" in (run_copy / "evaluation_on/ward/evaluation.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": "folder"}, "--on takes CORPUS:DIR"),
        ({"on": "bonn:."}, "short clips"),
        ({"on": "demo:", "fa_per_24h": 1}, "do not apply"),
        ({"fold": 1}, "go with --on"),
        ({"source": "absent"}, "Say where they are with --source"),
        ({"extra": "demo:"}, "the run's 0 extra corpora"),
    ],
)
def test_mistakes(small_run, options, message):
    with pytest.raises(UserError, match=message):
        seizure_jax.evaluate(small_run, **options)


@pytest.mark.slow
def test_leaving_out_a_corpus_without_seizures(tmp_path, monkeypatch, cli):
    for name, rate in (("east", 100), ("west", 160)):
        for seed, person in enumerate("abc"):
            write_edf(tmp_path / name / person / "rest.edf", noise(ELECTRODES, 40, rate, seed))
    keys = {"data.extra": "recordings:east,recordings:west", "data.unannotated": "background", "cv.protocol": "source"}
    monkeypatch.chdir(tmp_path)
    results = seizure_jax.train(small_config(keys | {"train.epochs": 1, "detect.calibrate": True}), tmp_path / "run")
    assert [(fold["sensitivity"], fold["segments"]) for fold in results["folds"]] == [(None, 30)] * 2
    assert list(results["by_corpus"]) == ["east", "west"] and results["leak_check"]["passed"]

    monkeypatch.chdir(tmp_path / "run")
    code, out, _ = cli("evaluate", ".")
    evaluation = json.loads((tmp_path / "run/evaluation/evaluation.json").read_text())
    assert (code, "48 of 54 recordings are not scored" in out) == (0, True)
    assert evaluation["folds"][0]["test"] == [f"east:{person}/rest" for person in "abc"]
    assert evaluation["mean"] == json.loads((tmp_path / "run/calibration.json").read_text())["mean"]
