"""How much of a seizure segment is seizure."""

import pytest

import seizure_jax
from seizure_jax.reports.tables.segment_types import segment_types
from seizure_jax.runs.folder import RunFolder
from tests.support.made_runs import made_run, table
from tests.support.recordings import write


def test_segment_types_by_the_papers_rounding(tmp_path):
    """At 23 s, its limits of 5.75, 11.5 and 17.25 s are 6, 11 and 18."""
    run = made_run(tmp_path / "run", [(0, 0, "p", 1, 0.9)], seizure_seconds={"6": 1, "11": 2, "17": 3, "18": 4})
    write(run / "config.json", (run / "config.json").read_text().replace('"lengths_s": [4.0]', '"lengths_s": [23.0]'))
    (row,) = segment_types({"run": RunFolder(run)}).rows
    assert row[4:] == pytest.approx([0, 0.7, 0.4, 0.1, 0.9, 0.4])
    seizure_jax.report(run)  # of one segment, one class and one patient
    assert table(run, "over_patients")["specificity"]["patients"] == "0"
