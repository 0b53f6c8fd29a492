"""Precision at the true prevalence."""

import json

import pytest

from seizure_jax.reports.notices import notices
from seizure_jax.reports.tables.prevalence import (
    comparison_table,
    has_skewed_background,
    prevalence_notice,
    prevalence_table,
)
from seizure_jax.runs.folder import RunFolder
from tests.support.made_runs import made_run, same_patients_in_every_fold


def test_a_test_part_without_mistakes_proves_no_perfection(tmp_path):
    results = RunFolder(made_run(tmp_path / "run", same_patients_in_every_fold([10, 10]))).results()
    results["by_corpus"]["demo"] |= {"corpus_prevalence": 0.003, "corpus_segment_prevalence": 0.0043}
    assert [row[-2:] for row in prevalence_table(results, [4]).rows] == [[1, 0], [None, None]]
    assert "too small to show the precision" in prevalence_notice(results, [4])


@pytest.mark.parametrize(
    ("run_seconds", "ratio", "protocol", "is_carried"),
    [(240, 5, "patient", False), (0, 5, "patient", True), (240, 0, "patient", True), (240, 5, "chronological", True)],
)
def test_background_from_beside_seizures_gives_no_figure_for_the_corpus(
    tmp_path, run_seconds, ratio, protocol, is_carried
):
    run = made_run(tmp_path / "run", same_patients_in_every_fold([8, 8]))
    results, described = (json.loads((run / name).read_text()) for name in ("results.json", "config.json"))
    shares = {"corpus_prevalence": 0.003, "corpus_segment_prevalence": 0.0043}
    (run / "results.json").write_text(json.dumps(results | {"by_corpus": {"chbmit": results["pooled"] | shares}}))
    described["config"]["data"].update(run_seconds=run_seconds, background_ratio=ratio)
    described["config"]["cv"]["protocol"] = protocol
    (run / "config.json").write_text(json.dumps(described))
    folder = RunFolder(run)

    said = " ".join(notices(folder))
    assert ("179.2 false positives an hour" in said, "seizure-jax evaluate" in said) == (is_carried, not is_carried)
    assert ("A table below" in " ".join(notices(folder, with_numbers=False))) == is_carried
    expected = pytest.approx(0.2 * 0.9957 * 900) if is_carried else None
    tested, corpus = prevalence_table(folder.results(), [4], has_skewed_background(folder.config)).rows
    assert (tested[-1], corpus[-1]) == (pytest.approx(0.2 * 0.5 * 900), expected)
    assert comparison_table({"run": folder}).rows[0][-1] == expected
