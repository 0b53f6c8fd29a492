"""What earlier releases stored is read in today's shape, and stays on disk as it was."""

import json
import shutil

import pytest

import seizure_jax
from seizure_jax.runs.calibration import read_calibration
from seizure_jax.runs.folder import RunFolder
from tests.support.made_runs import STORED, made_run, table
from tests.support.recordings import write
from tests.support.runs import ROOT

FORMAT_2 = ROOT / "tests/stored/format_2/run"


def stored_files(run):
    return {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}


def test_both_formats_are_read_in_the_shape_of_a_new_run(small_run):
    new = RunFolder(small_run)
    for old in (RunFolder(STORED), RunFolder(FORMAT_2)):
        assert old.description.keys() == new.description.keys()
        assert old.description["dataset"].keys() == new.description["dataset"].keys()
        assert old.results().keys() == new.results().keys()
        assert old.results()["by_corpus"]["demo"].keys() == new.results()["by_corpus"]["demo"].keys()
        assert old.epochs()[0].keys() == new.epochs()[0].keys()


def test_a_new_runs_files_need_no_upgrade(small_run):
    folder = RunFolder(small_run)
    assert folder.results() == json.loads((small_run / "results.json").read_text())
    assert folder.epochs() == [json.loads(line) for line in (small_run / "metrics.jsonl").read_text().splitlines()]


def test_what_format_1_never_recorded_is_none_unless_it_follows_from_the_rest():
    folder = RunFolder(STORED)
    results, first = folder.results(), folder.epochs()[0]
    assert [results[key] for key in ("leak_check", "seizure_seconds", "corpus_prevalence")] == [None, None, None]
    assert [example.weights for example in folder.attention().values()] == [None, None]
    assert (folder.description["inherited_patients"], folder.description["dataset"]["sources"]) == (None, ["demo"])
    assert (results["patients_apart"], results["by_corpus"]["demo"]["accuracy"]) == (False, 0.375)
    assert first["seconds"] == pytest.approx(0.0738 + 0.0108, abs=1e-4)
    assert (folder.calibration(), folder.evaluation()) == (None, None)


def test_an_evaluation_of_format_1_gives_thresholds_and_a_warning_and_nothing_is_rewritten(tmp_path):
    run = shutil.copytree(STORED, tmp_path / "run")
    scores = {"sensitivity": 0.5, "precision": 0.5, "fa_per_24h": 3}
    evaluation = {
        "format_version": 1,
        "protocol": "random",
        "threshold_for": "the best TAES F1",
        "notes": ["A note."],
        "recorded_seconds": 3600,
        "ovlp": scores,
        "taes": scores,
        "folds": [{"fold": k, "threshold": value, "validation": ["a"]} for k, value in enumerate([0.2, 0.6])],
        "curve": [{"threshold": 0.5, "ovlp": scores, "taes": scores}],
    }
    write(run / "evaluation/evaluation.json", json.dumps(evaluation))
    before = stored_files(run)

    one, mean = (read_calibration(RunFolder(run), folds) for folds in ([1], [0, 1]))
    assert (one.threshold, mean.threshold, mean.slope, mean.intercept) == pytest.approx((0.6, 0.4, 1, 0))
    page = seizure_jax.report(run, out=tmp_path / "out").read_text()
    assert "An older version evaluated this" in page and "A note." in page
    assert table(tmp_path / "out", "event_scores")["adindrnn"]["share of time marked"] == ""
    assert stored_files(run) == before


def test_new_detect_keys_change_nothing_else_in_an_old_runs_description(tmp_path):
    run = shutil.copytree(STORED, tmp_path / "run")
    before = json.loads((run / "config.json").read_text())
    config = before["config"] | {"detect": before["config"]["detect"] | {"threshold": 0.9}}
    RunFolder(run).start(config, before["dataset"])
    after = json.loads((run / "config.json").read_text())
    assert after.pop("config")["detect"]["threshold"] == 0.9
    del after["older_than"], before["config"]
    assert after == before


@pytest.mark.parametrize(("start_s", "passed"), [(3, False), (4, True)])
def test_a_run_from_before_the_leak_check_is_searched_for_shared_samples(tmp_path, start_s, passed):
    run = made_run(tmp_path / "run", [(0, 0, "p", 1, 0.9)])
    header = "fold,part,segment,patient,recording,start_s,label"
    write(run / "splits.csv", f"{header}\n0,test,0,p,a,0,1\n0,train,1,p,a,{start_s},1\n1,test,1,p,a,1,1\n")
    check = RunFolder(run).leak_check()
    assert (check["passed"], "at least 1 test segments share samples" in check["summary"]) == (passed, not passed)
