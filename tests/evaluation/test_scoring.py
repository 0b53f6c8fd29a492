import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seizure_jax
from seizure_jax import UserError
from seizure_jax.eeg.events import Event
from seizure_jax.evaluation.post_processing import PostProcessing, Trace
from seizure_jax.evaluation.scoring import Counts, ovlp, szcore, taes
from tests.support.recordings import noise, summary, times, write, write_edf

# Made-up events, with the counts that Temple's nedc_eeg_eval 6.0.0 gives for them.
CASES = json.loads((Path(__file__).parent / "scoring_cases.json").read_text())


def events(pairs):
    return [Event(*pair) for pair in pairs]


def test_all_of_temples_cases():
    assert len(CASES) == 120
    for case in CASES:
        for scorer in (ovlp, taes):
            counts = scorer(events(case["ref"]), events(case["hyp"]))
            assert vars(counts) == pytest.approx(case[scorer.__name__], abs=1e-9), case["name"]


apart = st.lists(st.integers(0, 200), unique=True, max_size=12).map(sorted)
spans = apart.map(lambda edges: [(2 * a, 2 * b) for a, b in zip(edges[::2], edges[1::2], strict=False)])


@given(spans, spans)
def test_properties(reference, hypothesis):
    seconds = [[set(range(*span)) for span in side] for side in (reference, hypothesis)]
    hits, true_alarms = (sum(any(a & b for b in other) for a in one) for one, other in (seconds, seconds[::-1]))
    assert ovlp(events(reference), events(hypothesis)) == Counts(
        hits, len(reference) - hits, len(hypothesis) - true_alarms
    )
    assert taes(events(reference), events(reference)) == Counts(len(reference), 0, 0)
    counts = taes(events(reference), events(hypothesis))
    assert counts == taes(events(reference[::-1]), events(hypothesis[::-1]))
    assert counts.tp <= hits + 1e-9


def test_szcore_by_hand():
    # 25 s early is within tolerance; the two alarms 50 s apart are one; the last seizure is split in two.
    reference, hypothesis = (
        [(100, 140), (1000, 1040), (3000, 3400)],
        [(70, 75), (2000, 2010), (2060, 2070), (3000, 3020)],
    )
    assert szcore(events(reference), events(hypothesis), 3600) == Counts(2, 2, 1)


def szcore_file(path, rows, seconds=3600):
    lines = [f"{a}\t{b - a}\tsz\t{seconds}\n" for a, b in rows] or [f"0\t{seconds}\tbckg\t{seconds}\n"]
    return write(path, "onset\tduration\teventType\trecordingDuration\n" + "".join(lines))


def test_folders_in_two_formats_with_a_missing_hypothesis(tmp_path, cli):
    szcore_file(tmp_path / "ref/sub-1/sub-1_run-1_events.tsv", [(100, 140), (1000, 1040), (2000, 2040)])
    szcore_file(tmp_path / "ref/sub-1/sub-1_run-2_events.tsv", [])
    szcore_file(tmp_path / "ref/sub-2/sub-2_run-1_events.tsv", [(100, 140)])
    write(tmp_path / "hyp/all.csv", "file,start,end\nsub-1_run-1_eeg.edf,110,140\nsub-1_run-2,5,50\n")
    code, out, messages = cli("score", "--reference", tmp_path / "ref", "--hypothesis", tmp_path / "hyp", "--json")
    scores = json.loads(out)
    assert (code, "1 recordings have no hypothesis" in messages) == (0, True)
    assert scores["ovlp"] == {
        "tp": 1,
        "fn": 3,
        "fp": 1,
        "sensitivity": 0.25,
        "precision": 0.5,
        "f1": 1 / 3,
        "fa_per_24h": 8,
    }
    assert scores["taes"]["tp"] == 0.75
    assert (scores["szcore"]["sensitivity"], scores["szcore_mean_over_subjects"]["sensitivity"]) == (1 / 4, 1 / 6)


def test_a_summary_takes_its_durations_from_the_files_beside_it(tmp_path):
    write_edf(tmp_path / "ref/chb01_01.edf", noise(["FP1-F7"], 864, rate=8))
    write(tmp_path / "ref/chb01-summary.txt", summary({"chb01_01.edf": [(10, 20)]}))
    hypothesis = write(tmp_path / "chb01_01.tse", "500 510 seiz 1\n")
    assert seizure_jax.score(tmp_path / "ref", hypothesis)["ovlp"]["fa_per_24h"] == 100


@pytest.mark.parametrize(
    ("reference", "hypothesis", "message"),
    [
        ([(10, 20)], [(5, 15), (12, 30)], r"h_events\.tsv, line 3 overlaps .*line 2"),
        ([(10, 10)], [], r"r_events\.tsv, line 2: the seizure at 10 s has no length"),
        ([(10, 20)], [(3590, 3700)], r"h_events\.tsv, line 2: .* past the end"),
    ],
)
def test_what_would_be_miscounted_is_refused(tmp_path, reference, hypothesis, message):
    with pytest.raises(UserError, match=message):
        seizure_jax.score(
            szcore_file(tmp_path / "r_events.tsv", reference), szcore_file(tmp_path / "h_events.tsv", hypothesis)
        )


def test_scoring_loads_nothing_heavy(tmp_path):
    file = szcore_file(tmp_path / "a_events.tsv", [(10, 20)])
    program = "import sys; from seizure_jax.commands import main; main(); print(*sys.modules)"
    out = subprocess.check_output(
        [sys.executable, "-c", program, "score", "--reference", file, "--hypothesis", file], text=True
    )
    assert "OVLP" in out
    assert not {"jax", "mne", "tensorflow_datasets", "sklearn", "matplotlib"} & set(out.split())


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("####......", [(0, 40)]),  # at the file's edge
        (".###......", []),
        ("#..####...#.....", [(30, 110)]),
        ("####........##.....####", [(0, 40), (190, 230)]),
        ("####  #", [(0, 40)]),  # spaces are a gap in the recording
    ],
)
def test_marking(pattern, expected):
    kept = np.array([k for k, mark in enumerate(pattern) if mark != " "])
    trace = Trace(10.0 * kept, 10.0 * kept + 10, np.array([float(pattern[k] == "#") for k in kept]))
    assert times(PostProcessing(0.5, min_seconds=40, gap_seconds=80).mark(trace)) == expected
