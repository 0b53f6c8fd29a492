"""What a report shows of an evaluation."""

import json

import seizure_jax
from seizure_jax.reports.figures.event_curves import add_events, within_rate
from seizure_jax.reports.page import Report
from seizure_jax.runs.folder import RunFolder
from tests.support.made_runs import curve, evaluated, made_run
from tests.support.recordings import write
from tests.support.runs import rows


def test_a_rate_is_read_from_the_top_of_the_curve():
    points = curve([10, 8, 6, 3])  # at 0.01 one endless alarm finds everything, and is never false
    assert [within_rate(points, rate)["threshold"] for rate in (2, 12)] == [0.9, 0.6]
    assert within_rate(points, 1) is None


def test_published_events_stand_with_their_caveat(tmp_path):
    run = made_run(tmp_path / "run", [(0, k, f"p{k}", k % 2, 0.9) for k in range(642)])
    config = seizure_jax.load_config("tdnn_lstm:tusz").to_dict()
    write(run / "config.json", json.dumps(RunFolder(run).description | {"config": config}))
    report = Report("", "", [])
    for detect, expected in ((config["detect"], ["0.8", "0.2332"]), (config["detect"] | {"min_seconds": 5}, ["0.8"])):
        evaluated(run, [10, 8, 6, 3], not_scored=[], detect=detect)
        add_events(report, {"run": RunFolder(run)}, None)
        report.write(tmp_path)
        assert "release 1.5.1" in (tmp_path / "report.html").read_text()
        assert [row["OVLP sensitivity"] for row in rows(tmp_path / "tables/event_scores.csv")] == expected
