"""`score` against SzCORE's own evaluator, on BIDS trees of random events."""

import json
import os
import random
import subprocess
import sys

import pytest

import seizure_jax
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.labels.formats.writers import write_events

PROGRAM = "import sys; from szcore_evaluation.evaluate import evaluate_dataset; evaluate_dataset(*sys.argv[1:])"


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
    theirs, ours = json.loads((tmp_path / "theirs.json").read_text()), seizure_jax.score(*trees)
    for their_name, our_name in {"event_results": "szcore", "sample_results": "szcore_samples"}.items():
        expected = [theirs[their_name][rate] for rate in ("sensitivity", "precision", "f1", "fpRate")]
        assert all(expected)
        assert list(ours[f"{our_name}_mean_over_subjects"].values()) == pytest.approx(expected, rel=1e-12)
