"""Precision at the true prevalence."""

from seizure_jax.reports.tables.prevalence import prevalence_notice, prevalence_table
from seizure_jax.runs.folder import RunFolder
from tests.support.made_runs import made_run, same_patients_in_every_fold


def test_a_test_part_without_mistakes_proves_no_perfection(tmp_path):
    results = RunFolder(made_run(tmp_path / "run", same_patients_in_every_fold([10, 10]))).results()
    results["by_corpus"]["demo"] |= {"corpus_prevalence": 0.003, "corpus_segment_prevalence": 0.0043}
    assert [row[-2:] for row in prevalence_table(results, [4]).rows] == [[1, 0], [None, None]]
    assert "too small to show the precision" in prevalence_notice(results, [4])
