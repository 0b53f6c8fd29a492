"""What the reports' figures mean, on run folders whose predictions are made up here."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn import calibration, metrics

import seizure_jax
from seizure_jax.evaluation.metrics import over_folds, segment_metrics
from seizure_jax.files import write_csv
from seizure_jax.reports import resampling
from seizure_jax.reports.comparison import _grid
from seizure_jax.reports.figures.event_curves import add_events, within_rate
from seizure_jax.reports.figures.prevalence import prevalence_notice, prevalence_table, reliability
from seizure_jax.reports.figures.sweep import swept_series
from seizure_jax.reports.notices import leak_check
from seizure_jax.reports.page import Report
from seizure_jax.reports.resampling import ScoredSegments
from seizure_jax.reports.statistics import interval
from seizure_jax.reports.tables.segment_types import segment_types
from seizure_jax.reports.tables.table import class_averages
from seizure_jax.runs.folder import RunFolder
from tests.support.recordings import write
from tests.support.runs import rows

STORED = Path(__file__).parents[1] / "stored/format_1/run"
CLASSES = ["background", "seizure"]


def made_run(path, tested, model="adindrnn", subject="", **more):
    """`tested` has a (fold, segment, patient, label, probability of seizure) for each prediction. Segments last 4 s."""
    shutil.copytree(STORED, path, ignore=shutil.ignore_patterns("checkpoints", "attention.npz", "evaluation"))
    described = json.loads((path / "config.json").read_text())
    described["dataset"]["lengths_s"], described["config"]["model"]["name"] = [4.0], model
    described["config"]["data"]["subject"] = subject
    write(path / "config.json", json.dumps(described))
    columns = ["segment", "patient", "recording", "start_s", "label"]
    cells = [(fold, segment, patient, patient, 4 * segment, label, p) for fold, segment, patient, label, p in tested]
    write_csv(path / "predictions.csv", ["fold", *columns, "p_0", "p_1"], [(*c[:6], 1 - c[6], c[6]) for c in cells])
    splits = [(c[0], part, c[1], c[2], part, *c[4:6]) for c in cells for part in ("test", "train")]
    write_csv(path / "splits.csv", ["fold", "part", *columns], splits)

    def scores(chosen):
        return segment_metrics(np.array([c[5] for c in chosen]), np.array([(1 - c[6], c[6]) for c in chosen]), CLASSES)

    folds = [
        {"fold": fold, "diverged": False} | scores([c for c in cells if c[0] == fold])
        for fold in sorted({c[0] for c in cells})
    ]
    results = json.loads((path / "results.json").read_text()) | {
        "model": model,
        "folds": folds,
        "pooled": scores(cells),
    }
    results["mean"], results["std"] = over_folds(folds)
    write(path / "results.json", json.dumps(results | more))
    return path


def table(folder, name):
    return {next(iter(row.values())): row for row in rows(folder / f"tables/{name}.csv")}


def same_patients_in_every_fold(right_of_ten):
    return [
        (fold, 10 * patient + k, f"p{patient}", k % 2, 0.9 if (k < right) == k % 2 else 0.1)
        for fold in range(3)
        for patient, right in enumerate(right_of_ten)
        for k in range(10)
    ]


def test_a_report_says_what_its_figures_come_to(tmp_path):
    """Sensitivity 0.888 and specificity 0.886 are ADIndRNN's, and 0.43% is CHB-MIT's share of seizure segments."""
    called = [(1, 0.9)] * 444 + [(1, 0.1)] * 56 + [(0, 0.9)] * 57 + [(0, 0.1)] * 443
    tested = [
        (int(k % 4 == 0 if label else k % 4 > 0), k, f"p{k % 5}", label, p) for k, (label, p) in enumerate(called)
    ]
    shares = {"corpus_prevalence": 0.003, "corpus_segment_prevalence": 0.0043}
    leak = {"passed": False, "summary": "The folds leak. Made up."}
    more = {
        "leak_check": leak,
        "notes": ["Fine-tuned <on> these."],
        "seizure_seconds": {"1": 1, "2": 2, "3": 3, "4": 4},
    }
    run = made_run(tmp_path / "run", tested, **more)
    results = json.loads((run / "results.json").read_text())
    write(run / "results.json", json.dumps(results | shares | {"by_corpus": {"chbmit": results["pooled"] | shares}}))
    page = seizure_jax.report(run).read_text()

    there = table(run, "prevalence")["the whole corpus"]
    assert float(there["precision"]) == pytest.approx(0.0326, abs=1e-4)
    assert float(there["false positives / h"]) == pytest.approx(0.114 * 0.9957 * 900)
    for words in ("the precision would be 3.3% and not 89%", "run from 25% to 75% seizure", "Fine-tuned &lt;on&gt;"):
        assert words in page
    assert '<p class="notice">The folds leak.' in page
    (types,) = rows(run / "tables/segment_types.csv")
    assert [float(value) for value in list(types.values())[1:7]] == pytest.approx([4, 10, 3, 0.1, 0.9, 0.7])


def test_segment_types_by_the_papers_rounding(tmp_path):
    """At 23 s, its limits of 5.75, 11.5 and 17.25 s are 6, 11 and 18."""
    run = made_run(tmp_path / "run", [(0, 0, "p", 1, 0.9)], seizure_seconds={"6": 1, "11": 2, "17": 3, "18": 4})
    write(run / "config.json", (run / "config.json").read_text().replace('"lengths_s": [4.0]', '"lengths_s": [23.0]'))
    (row,) = segment_types({"run": RunFolder(run)}).rows
    assert row[4:] == pytest.approx([0, 0.7, 0.4, 0.1, 0.9, 0.4])
    seizure_jax.report(run)  # of one segment, one class and one patient
    assert table(run, "over_patients")["specificity"]["patients"] == "0"


def test_one_test_part_gets_intervals_from_its_patients(tmp_path):
    """The folds agree exactly, so an interval over folds would have no width. It is also a run of before the checks."""
    first = made_run(tmp_path / "a", same_patients_in_every_fold([10, 9, 8, 7, 4, 10, 6, 10]))
    second = made_run(tmp_path / "b", same_patients_in_every_fold([10, 10, 6, 10, 4, 9, 8, 10]))
    page = seizure_jax.report(first).read_text()
    assert all(words in page for words in ("older than the check", "own share is unknown", "supposing 1 in 1000"))
    half = 2.365 * np.std([1, 0.9, 0.8, 0.7, 0.4, 1, 0.6, 1], ddof=1) / np.sqrt(8)  # t with 7 degrees of freedom
    folds = table(first, "folds")
    found = [float(folds[f"interval {side}"]["accuracy"]) for side in ("from", "to")]
    assert found == pytest.approx([0.8 - half, 0.8 + half], abs=0.04)
    assert float(table(first, "over_patients")["accuracy"]["worst"]) == 0.4

    seizure_jax.report(first, second, out=tmp_path / "both")
    (gain,) = rows(tmp_path / "both/tables/differences.csv")
    half = 2.365 * np.std([0, 0.1, -0.2, 0.3, 0, -0.1, 0.2, 0], ddof=1) / np.sqrt(8)
    found = [float(gain[f"interval {side}"]) for side in ("from", "to")]
    assert found == pytest.approx([0.0375 - half, 0.0375 + half], abs=0.03)


def test_a_test_part_without_mistakes_proves_no_perfection(tmp_path):
    assert interval([1.0, 1.0, None, 1.0], 0.1) is None
    results = RunFolder(made_run(tmp_path / "run", same_patients_in_every_fold([10, 10]))).results()
    results["pooled"] |= {"corpus_prevalence": 0.003, "corpus_segment_prevalence": 0.0043}
    assert [row[-2:] for row in prevalence_table(results, [4]).rows] == [[1, 0], [None, None]]
    assert "too small to show the precision" in prevalence_notice(results, [4])[0]


@pytest.mark.parametrize(("start_s", "passed"), [(3, False), (4, True)])
def test_a_run_from_before_the_leak_check_is_searched_for_shared_samples(tmp_path, start_s, passed):
    run = made_run(tmp_path / "run", [(0, 0, "p", 1, 0.9)])
    header = "fold,part,segment,patient,recording,start_s,label"
    write(run / "splits.csv", f"{header}\n0,test,0,p,a,0,1\n0,train,1,p,a,{start_s},1\n1,test,1,p,a,1,1\n")
    check = leak_check(RunFolder(run))
    assert (check["passed"], "at least 1 test segments share samples" in check["summary"]) == (passed, not passed)


@pytest.mark.parametrize("classes", [2, 3])
def test_a_resample_is_the_metrics_of_whole_patients(classes):
    random = np.random.default_rng(classes)
    labels, patients = np.arange(60) % classes, np.repeat(["a", "b"], [24, 36])
    probabilities = random.dirichlet(np.ones(classes), 60) + 0.2 * np.eye(classes)[labels]
    draws = resampling.resample(ScoredSegments(np.zeros(60, int), np.arange(60), patients, labels, probabilities))
    parts = [
        segment_metrics(labels[r], probabilities[r], "abc"[:classes]) for r in (slice(24), slice(24, 60), slice(60))
    ]
    for metric, values in draws.items():
        shares = [np.isclose(values, part[metric]).mean() for part in parts]
        assert shares == pytest.approx([0.25, 0.25, 0.5], abs=0.04), metric


def test_calibration_and_averages_are_scikit_learns():
    random = np.random.default_rng(0)
    probability = random.random(500)
    labels = (random.random(500) < probability**2).astype(int)
    _, said, found = reliability(labels, probability, np.ones(500))
    np.testing.assert_allclose([found, said], calibration.calibration_curve(labels, probability, n_bins=10))
    averages = class_averages(segment_metrics(labels, np.c_[1 - probability, probability], CLASSES))
    for kind in ("micro", "macro", "weighted"):
        assert averages[f"{kind} F1"] == pytest.approx(metrics.f1_score(labels, probability > 0.5, average=kind))


def curve(found):
    def point(threshold, count, false):
        scores = {"sensitivity": count / 10, "precision": 0.5, "fa_per_24h": false}
        by_type = {"focal": {"seizures": 10, "found": count}, "generalised": {"seizures": 0, "found": 0}}
        return {
            "threshold": threshold,
            "ovlp": scores,
            "taes": scores | {"sensitivity": count / 20},
            "by_type": by_type,
        }

    return [point(*each) for each in zip((0.01, 0.3, 0.6, 0.9), found, (0, 50, 11, 2), strict=True)]


def evaluated(run, found, **more):
    points, folds = curve(found), [{"validation": ["a"]}]
    about = {"notes": [], "folds": folds, "threshold_for": "F1", "protocol": "patient", "recorded_seconds": 7200}
    write(run / "evaluation/evaluation.json", json.dumps(about | points[1] | {"curve": points} | more))


def test_a_rate_is_read_from_the_top_of_the_curve():
    points = curve([10, 8, 6, 3])  # at 0.01 one endless alarm finds everything, and is never false
    assert [within_rate(points, rate)["threshold"] for rate in (2, 12)] == [0.9, 0.6]
    assert within_rate(points, 1) is None


def test_models_by_data_and_their_events_with_no_outside_code(tmp_path, monkeypatch):
    write(tmp_path / "their_lab.py", "raise SystemExit('a report ran outside code')")
    monkeypatch.syspath_prepend(tmp_path)
    cases = [("Dog_1", "arnn", 9), ("Dog_1", "their_lab:Net", 6), ("Dog_2", "arnn", 7), ("Dog_2", "their_lab:Net", 4)]
    runs = [
        made_run(tmp_path / f"run{k}", same_patients_in_every_fold([right]), model, data=data)
        for k, (data, model, right) in enumerate(cases)
    ]
    evaluated(runs[0], [10, 8, 6, 3], notes=["It is optimistic."])
    evaluated(runs[1], [10, 7, 5, 1], not_scored=[], detect={"rule": "another"})
    out = tmp_path / "out"
    page = seizure_jax.report(*runs, out=out, fa_per_24h=11.13).read_text()
    assert "Not evaluated: run2, run3." in page and "It is optimistic. (run0)" in page
    assert "without a word. Run evaluate again. (run0)" in page and "now has. Run evaluate again. (run1)" in page
    assert "their_lab" not in sys.modules

    grid = [[float(row["arnn"]), float(row["their_lab:Net"])] for row in rows(out / "tables/grid_accuracy.csv")]
    np.testing.assert_allclose(grid, [[0.9, 0.6], [0.7, 0.4], [0.8, 0.5]])
    for name, expected in (("event_scores", ["0.8", "0.7"]), ("at_false_alarm_rate", ["0.6", "0.5"])):
        assert [row["OVLP sensitivity"] for row in rows(out / f"tables/{name}.csv")] == expected
    assert {"event_curves", "seizure_types", "epochs", "epochs_2"} < {path.stem for path in out.glob("figures/*")}
    lines = [json.loads(line) for line in (STORED / "metrics.jsonl").read_text().splitlines()]
    seconds = sum(line["train_seconds"] + line["input_seconds"] for line in lines)
    assert float(table(out, "time")["run0"]["seconds in all"]) == pytest.approx(seconds)
    assert table(out, "runs")["run0"]["precision"] == "1.000 ± 0.000", "its one mistake is a missed seizure"

    mine = write(out / "tables/mine.csv", "kept")
    seizure_jax.report(*runs[2:], out=out)
    assert mine.exists() and not [*out.glob("*/event_*"), *out.glob("*/grid_*"), *out.glob("*/epochs_2*")]


def test_the_grid_has_the_means_of_arnns_table(tmp_path):
    right = {"Dog_1": 10, "Dog_2": 9, "Dog_3": 8, "Dog_4": 9, "Patient_1": 4}
    runs = {
        model + name: RunFolder(
            made_run(tmp_path / (model + name), same_patients_in_every_fold([count - less]), model, name, data=name)
        )
        for name, count in right.items()
        for model, less in (("a", 0), ("b", 1))
    }
    means = {name: values for name, *values in _grid(runs, "accuracy").rows[5:]}
    assert means == {
        "mean of the 5 whole rows": pytest.approx([0.8, 0.7]),
        "mean of the dogs": pytest.approx([0.9, 0.8]),
    }


def test_published_events_stand_with_their_caveat(tmp_path):
    run = made_run(tmp_path / "run", [(0, k, f"p{k}", k % 2, 0.9) for k in range(642)])
    config = seizure_jax.load_config("tdnn_lstm:tusz").to_dict()
    write(run / "config.json", json.dumps(RunFolder(run).description | {"config": config}))
    report = Report("", "", [])
    for detect, count in ((config["detect"], 2), (config["detect"] | {"min_seconds": 5}, 1)):
        evaluated(run, [10, 8, 6, 3], not_scored=[], detect=detect)
        add_events(report, {"run": RunFolder(run)}, None)
        report.write(tmp_path)
        assert "release 1.5.1" in (tmp_path / "report.html").read_text()
        assert [row["OVLP sensitivity"] for row in rows(tmp_path / "tables/event_scores.csv")] == ["0.8", "0.2332"][
            :count
        ]


def test_series_along_a_swept_number():
    lengths = {f"a{s}": {"model.name": "a", "data.seconds": s, "model.blocks": 4 * s} for s in (4, 1, 2)}
    lengths |= {f"b{s}": {"model.name": "b", "data.seconds": s} for s in (1, 2, 4)}
    assert swept_series(lengths) == {"data.seconds": [["a1", "a2", "a4"], ["b1", "b2", "b4"]]}
    grid = {f"{x}{y}": {"x": x, "y": y} for x in (1, 2, 3) for y in (8, 9)}
    assert swept_series(grid) == {
        "x": [["18", "28", "38"], ["19", "29", "39"]],
        "y": [["18", "19"], ["28", "29"], ["38", "39"]],
    }
    assert swept_series({"one": {"x": 1, "y": 1}, "other": {"x": 2, "y": 2}}) == {}
