"""The scripts of docs/examples, each run as a user would, from a folder of its own."""

import runpy
import shutil

import pytest

from tests.support.runs import ROOT, rows


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_MODE", "disabled")
    return lambda name: runpy.run_path(str(ROOT / f"docs/examples/{name}.py"), run_name="__main__")


@pytest.fixture
def with_best(best_run, tmp_path):
    """Two scripts begin by training this run, and find it finished."""
    shutil.copytree(best_run, tmp_path / "runs/best")


@pytest.mark.slow
def test_own_model(example, tmp_path):
    made = example("own_model")
    assert len(made["results"]["folds"]) == 10
    assert made["results"]["mean"]["accuracy"] > 0.8
    planted = [float(row["onset"]) for row in rows(tmp_path / "new_patient_events.tsv", "\t")]
    assert made["events"].onset == pytest.approx(planted, abs=12)


@pytest.mark.slow
def test_arrays_and_sklearn(example):
    made = example("arrays_and_sklearn")
    assert min(made["results"]["mean"]["auroc"], *made["scores"]) > 0.9


def test_raw_to_annotations(example, with_best):
    made = example("raw_to_annotations")
    assert made["raw"].annotations.onset == pytest.approx([event.start_s for event in made["planted"]], abs=8)


@pytest.mark.slow
def test_adapt_to_patient(example, with_best):
    results = example("adapt_to_patient")["results"]
    assert results["mean"]["auroc"] > 0.9
    assert "Leak" not in str(results)


def test_each_second(example):
    assert example("each_second")["accuracy"] > 0.97


@pytest.mark.slow
def test_dense(example):
    made = example("dense")
    events, planted = made["events"], made["planted"]
    assert events.onset == pytest.approx([event.start_s for event in planted], abs=1)
    assert events.onset + events.duration == pytest.approx([event.stop_s for event in planted], abs=1)
