"""One run's report, on made-up predictions."""

import json

import numpy as np
import pytest

import seizure_jax
from tests.support.made_runs import made_run, same_patients_in_every_fold, table
from tests.support.recordings import write
from tests.support.runs import rows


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
