"""A metric is one entry in `METRICS`. It then appears everywhere, and runs stored before it still work."""

import functools
import json

import numpy as np
import pytest
from sklearn import metrics

import seizure_jax
from seizure_jax.evaluation.metrics import METRICS, Metric
from seizure_jax.runs.folder import RunFolder
from tests.support.made_runs import made_run, same_patients_in_every_fold, table
from tests.support.runs import ROOT, rows, small_flags, start


def correlation(c):
    return (c.tp * c.tn - c.fp * c.fn) / np.sqrt((c.tp + c.fp) * (c.tp + c.fn) * (c.tn + c.fp) * (c.tn + c.fn))


def average_precision(c):
    precision = c.tp_curve / (c.tp_curve + c.fp_curve)
    return np.nansum(np.diff(c.tp_curve) * precision[..., 1:], axis=-1) / (c.tp + c.fn)


def error_rate(c):
    return (c.fp + c.fn) / (c.tp + c.fn + c.fp + c.tn)


def add_metrics(add=METRICS.__setitem__):
    add("new_mcc", Metric("new MCC", correlation, limits=(-1, 1)))
    add("new_ap", Metric("new AP", average_precision, limits=(0, 1)))
    add("new_error", Metric("new error", error_rate, limits=(0, 1), higher_is_better=False))


@pytest.fixture
def new_metrics(monkeypatch):
    add_metrics(functools.partial(monkeypatch.setitem, METRICS))


def test_it_is_in_every_table_with_its_intervals(tmp_path, new_metrics):
    first = made_run(tmp_path / "a", same_patients_in_every_fold([9, 2, 8, 3, 4, 7, 6, 5]))
    second = made_run(tmp_path / "b", same_patients_in_every_fold([10, 9, 8, 7, 4, 10, 6, 10]))
    seizure_jax.report(first)
    seizure_jax.report(first, second, out=tmp_path)

    scored, folds, patients = RunFolder(first).predictions(), table(first, "folds"), table(first, "over_patients")
    expected = {
        "new MCC": metrics.matthews_corrcoef(scored.labels, scored.probabilities.argmax(axis=1)),
        "new AP": metrics.average_precision_score(scored.labels, scored.probabilities[:, 1]),
    }
    for title, value in expected.items():
        assert float(folds["pooled"][title]) == pytest.approx(value)
        assert float(folds["interval from"][title]) < value < float(folds["interval to"][title])
        assert float(patients[title]["pooled from"]) < value < float(patients[title]["pooled to"])
        assert float(table(first, "classes")["seizure"][title]) == pytest.approx(value)
        assert table(tmp_path, "runs")["a"][title] == f"{value:.3f} ± 0.000"
        assert title in table(first, "patients")["p0"]
    assert float(folds["interval from"]["new MCC"]) < 0, "it is cut off at its own limits"
    assert float(patients["new error"]["worst"]) == 0.8


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_from_before_it_reports_it_as_unknown(tmp_path, new_metrics, version):
    run = ROOT / f"tests/stored/format_{version}/run"
    seizure_jax.report(run, out=tmp_path)
    assert {row["new MCC"] for row in rows(tmp_path / "tables/folds.csv")} == {""}
    assert table(tmp_path, "folds")["mean"]["accuracy"] == "0.375"
    seizure_jax.report(run, made_run(tmp_path / "newer", same_patients_in_every_fold([9, 5])), out=tmp_path)
    assert [bool(row["new MCC"]) for row in rows(tmp_path / "tables/runs.csv")] == [False, True]


def test_a_run_from_before_it_trains_on_and_then_stores_prints_and_logs_it(run_copy):
    flags = small_flags({"train.epochs": 5, "wandb.mode": "offline"})
    process = start("train", *flags, "--workdir", run_copy, first=f"import {__name__}; {__name__}.add_metrics()")
    printed, messages = process.communicate()
    assert process.returncode == 0, messages

    folder = RunFolder(run_copy)  # read here, where the table lacks the metric again
    scored, results = folder.predictions(), folder.results()
    expected = metrics.matthews_corrcoef(scored.labels, scored.probabilities.argmax(axis=1))
    assert results["pooled"]["new_mcc"] == pytest.approx(expected)
    assert "new MCC" in printed and f"{expected:.4f}" in printed
    assert [None in line.get("validation_new_ap", [None]) for line in folder.epochs()] == [True] * 4 + [False]
    (logged,) = run_copy.glob("wandb/offline-run-*/files/media/table/*.json")
    assert "new_mcc" in json.loads(logged.read_text())["columns"]
    assert "new MCC" in (run_copy / "report.html").read_text()
    assert "new MCC" not in seizure_jax.report(run_copy).read_text()
