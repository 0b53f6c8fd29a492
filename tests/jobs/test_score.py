"""`score` on files and folders, and against SzCORE's own evaluator."""

import json
import os
import random
import subprocess
import sys

import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.labels.formats.writers import write_edf_annotations, write_events
from tests.support.recordings import noise, summary, write, write_edf

PROGRAM = "import sys; from szcore_evaluation.evaluate import evaluate_dataset; evaluate_dataset(*sys.argv[1:])"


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


@pytest.mark.parametrize("reference", ["one", "one/a_events.tsv", "one/a_annotations.edf"])
def test_two_detectors_are_compared_with_a_warning(tmp_path, cli, reference):
    first = [Event(10, 20), Event(300, 320)]
    write_events(tmp_path / "one/a_events.tsv", first, 3600, None, [0.9, 0.8])
    write_edf_annotations(tmp_path / "one/a_annotations.edf", first, None)
    write(tmp_path / "one/a_probabilities.csv", "start_s,stop_s,probability\n0,4,0.01\n")
    write_events(tmp_path / "two/a_events.tsv", [Event(15, 25)], 3600, None, [0.9])
    code, out, messages = cli("score", "--reference", tmp_path / reference, "--hypothesis", tmp_path / "two", "--json")
    scores = json.loads(out)
    assert (code, [scores["ovlp"][key] for key in ("tp", "fn", "fp")]) == (0, [1, 1, 0])
    assert "agreement between detectors, and not accuracy" in scores["reference_warning"]
    assert scores["reference_warning"] in messages


def test_notes_in_a_recording_stay_the_reference_beside_detections(tmp_path):
    write_edf(tmp_path / "one/a.edf", noise(["FP1-F7"], 60, rate=8), notes=[(40, 10, b"seizure")])
    for folder in ("one", "two"):
        write_events(tmp_path / folder / "a_events.tsv", [Event(10, 20)], 60, None, [0.9])
    scores = seizure_jax.score(tmp_path / "one", tmp_path / "two")
    assert (scores["ovlp"]["tp"], scores["reference_warning"]) == (0, None)


@pytest.mark.parametrize("side", [0, 1])
def test_a_misspelt_name_on_either_side_is_not_scored(tmp_path, side):
    rows = "file,start,end\nday,10,20\nnight,10,20\n{},40,50\n"
    paths = [write(tmp_path / f"{k}.csv", rows.format("nigth" if k == side else "night")) for k in (0, 1)]
    scores = seizure_jax.score(*paths)
    assert [scores["ovlp"][key] for key in ("tp", "fn", "fp")] == [1, 0, 0]
    assert "may be a misspelling of night" in scores["skipped"][0]["reason"]


def test_scoring_loads_nothing_heavy(tmp_path):
    file = szcore_file(tmp_path / "a_events.tsv", [(10, 20)])
    program = "import sys; from seizure_jax.commands import main; main(); print(*sys.modules)"
    out = subprocess.check_output(
        [sys.executable, "-c", program, "score", "--reference", file, "--hypothesis", file], text=True
    )
    assert "OVLP" in out
    assert not {"jax", "mne", "tensorflow_datasets", "sklearn", "matplotlib"} & set(out.split())


def events(choose, most, duration_s):
    edges = sorted(choose.sample(range(0, int(100 * duration_s), 7), 2 * choose.randint(0, most)))
    return [
        Event(a / 100, min(b, a + choose.choice([300, 50_000])) / 100) for a, b in zip(*[iter(edges)] * 2, strict=True)
    ]


@pytest.mark.slow
def test_random_trees(tmp_path):
    python = os.environ.get("SEIZURE_JAX_SZCORE_PYTHON")
    if not python:
        pytest.importorskip("szcore_evaluation", reason="needs it here, or in $SEIZURE_JAX_SZCORE_PYTHON")
    choose = random.Random(0)
    for subject in range(6):
        for run in range(6):
            name, duration_s = (
                f"sub-{subject}/ses-1/eeg/sub-{subject}_ses-1_run-{run}_events.tsv",
                choose.uniform(900, 4000),
            )
            truth = events(choose, 3 * bool(subject), duration_s)
            overlapping = [Event(event.start_s + 0.03, event.stop_s) for event in truth[:1] if run == 1]
            write_events(tmp_path / "ref" / name, truth + overlapping, duration_s)
            if run:  # the first has no hypothesis
                marked = events(choose, 6 * (subject != 1), duration_s)
                write_events(tmp_path / "hyp" / name, marked, duration_s, None, [0.9] * len(marked), (), 0.9)
    trees = tmp_path / "ref", tmp_path / "hyp"
    subprocess.run([python or sys.executable, "-c", PROGRAM, *trees, tmp_path / "theirs.json"], check=True)
    benchmark, scores = json.loads((tmp_path / "theirs.json").read_text()), seizure_jax.score(*trees)
    for benchmark_name, name in {"event_results": "szcore", "sample_results": "szcore_samples"}.items():
        expected = [benchmark[benchmark_name][rate] for rate in ("sensitivity", "precision", "f1", "fpRate")]
        assert all(expected)
        assert list(scores[f"{name}_mean_over_subjects"].values()) == pytest.approx(expected, rel=1e-12)
