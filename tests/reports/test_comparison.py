"""The report on several runs, on made-up predictions."""

import json
import sys

import numpy as np
import pytest

import seizure_jax
from tests.support.made_runs import STORED, evaluated, made_run, same_patients_in_every_fold, table
from tests.support.recordings import write
from tests.support.runs import rows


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
    runs = [
        made_run(tmp_path / (model + name), same_patients_in_every_fold([count - less]), model, name, data=name)
        for name, count in right.items()
        for model, less in (("a", 0), ("b", 1))
    ]
    seizure_jax.report(*runs, out=tmp_path)
    means = {row["data"]: [float(row["a"]), float(row["b"])] for row in rows(tmp_path / "tables/grid_accuracy.csv")[5:]}
    assert means == {
        "mean of the 5 whole rows": pytest.approx([0.8, 0.7]),
        "mean of the dogs": pytest.approx([0.9, 0.8]),
    }
