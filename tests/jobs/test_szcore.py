"""The SzCORE benchmark's side of things: its tree, its evaluator, and its container."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import seizure_jax
from seizure_jax import UserError
from seizure_jax.eeg.montage import BIPOLAR_17
from seizure_jax.jobs.detection_files import output_stems
from tests.support.recordings import ELECTRODES, Signal, noise, synthetic, times, write, write_edf
from tests.support.runs import ROOT, rows

HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration"
# Subject, run, the seizures in the signal, those in the reference, and the length that the reference states.
TREE = [
    ("01", "01", [(40, 80)], [(40.6, 80.2)], 240),
    ("01", "02", [(150, 190)], [(10, 25)], 240),
    ("02", "01", [(100, 150)], [(90, 140)], 239.99),
    ("02", "02", [], [], 240),
]


@pytest.fixture(scope="module")
def marked_tree(small_run, tmp_path_factory):
    bids, out = tmp_path_factory.mktemp("bids"), tmp_path_factory.mktemp("out")
    for subject, run, planted, stated, duration in TREE:
        stem = bids / f"sub-{subject}/ses-01/eeg/sub-{subject}_ses-01_task-szMonitoring_run-{run}"
        write_edf(f"{stem}_eeg.edf", synthetic(240, planted))
        events = [(a, b - a, "sz") for a, b in stated] or [(0, duration, "bckg")]
        lines = [f"{a:.2f}\t{length:.2f}\t{kind}\tn/a\tn/a\tn/a\t{duration:.2f}" for a, length, kind in events]
        write(Path(f"{stem}_events.tsv"), "\n".join([HEADER, *lines, ""]))
    assert not any(each.error for each in seizure_jax.detect(small_run, bids, out=out, threshold=0.7))
    return bids, out


def test_a_bids_tree_is_repeated_with_the_references_lengths(marked_tree):
    bids, out = (
        {p.relative_to(root): rows(p, "\t")[0]["recordingDuration"] for p in root.rglob("*.tsv")}
        for root in marked_tree
    )
    assert (out, len(out)) == (bids, 4)


@pytest.mark.slow
def test_the_official_evaluator_agrees_with_score(marked_tree, tmp_path):
    python = os.environ.get("SEIZURE_JAX_SZCORE_PYTHON")
    if not python:
        pytest.importorskip("szcore_evaluation", reason="needs it here, or in $SEIZURE_JAX_SZCORE_PYTHON")
    code = "import sys; from szcore_evaluation.evaluate import evaluate_dataset; evaluate_dataset(*sys.argv[1:])"
    subprocess.run([python or sys.executable, "-c", code, *marked_tree, tmp_path / "theirs.json"], check=True)
    theirs, ours = json.loads((tmp_path / "theirs.json").read_text()), seizure_jax.score(*marked_tree)
    for their_kind, our_kind in (("event_results", "szcore"), ("sample_results", "szcore_samples")):
        assert 0 < theirs[their_kind]["f1"] < 1
        for their_name, our_name in (
            *((name, name) for name in ("sensitivity", "precision", "f1")),
            ("fpRate", "fa_per_24h"),
        ):
            assert ours[f"{our_kind}_mean_over_subjects"][our_name] == pytest.approx(theirs[their_kind][their_name])


def test_references_are_not_overwritten(small_run, marked_tree):
    bids, _ = marked_tree
    before = {path: path.read_bytes() for path in bids.rglob("*.tsv")}
    for path in before:  # by this company, version 0.1's own output is known
        write(path.with_name(path.name.replace("events.tsv", "probabilities.csv")), "start_s,stop_s,probability\n")
    assert all("your own labels" in each.error for each in seizure_jax.detect(small_run, bids, out=bids))
    with pytest.raises(UserError, match="your own labels"):
        seizure_jax.szcore(small_run, next(bids.rglob("*.edf")), next(iter(before)))
    assert before == {path: path.read_bytes() for path in before}


def test_where_results_go(tmp_path):
    def stems(*inputs):
        return sorted(stem.as_posix() for stem in output_stems([tmp_path / each for each in inputs], Path()).values())

    for name in (
        "a/sub-1/eeg/sub-1_run-1_eeg.edf",
        "b/sub-1/eeg/sub-1_run-1_eeg.edf",
        "c/n.vhdr",
        "c/n.eeg",
        "c/n.fif.gz",
    ):
        write(tmp_path / name, "x")
    assert stems("a") == stems("a/sub-1/eeg") == ["sub-1/eeg/sub-1_run-1"]
    assert stems("a/sub-1/eeg/sub-1_run-1_eeg.edf") == ["sub-1_run-1_eeg"]
    assert stems("a", "b") == ["a/sub-1/eeg/sub-1_run-1", "b/sub-1/eeg/sub-1_run-1"]
    assert (stems("c"), stems("c/n.vhdr", "c/n.eeg")) == (["n.fif.gz", "n.vhdr"], ["n"])


def test_two_seconds_give_a_table(small_run, tmp_path, cli):
    path = write_edf(tmp_path / "a.edf", noise([f"{name.title()}-Avg" for name in ELECTRODES], 2))
    code, _, messages = cli("szcore", small_run, path, tmp_path / "a.tsv")
    assert (code, "was not assessed" in messages) == (0, True)
    assert (tmp_path / "a.tsv").read_text().startswith(f"{HEADER}\n0.00\t2.00\tbckg\t")
    assert cli("szcore", small_run, write(path, "<html>"), tmp_path / "b.tsv")[0] == 1
    assert not (tmp_path / "b.tsv").exists()


def as_the_benchmark_has_it(bipolar):
    by_name = {each.label.upper(): each.values for each in synthetic(120, [(40, 80)])}
    if bipolar:
        pairs = [name.split("-") for name in (*BIPOLAR_17, "T8-P8")]
        return [Signal(f"{a}-{b}".title(), by_name[a] - by_name[b], 128, limit=3000) for a, b in pairs]
    mean = sum(by_name[name] for name in ELECTRODES) / len(ELECTRODES)
    return [Signal(f"{name.title()}-Avg", by_name[name] - mean, 128, limit=3000) for name in ELECTRODES]


def test_common_average_and_bipolar_inputs_give_what_detect_gives(small_run, tmp_path):
    average, bipolar = (write_edf(tmp_path / f"{k}.edf", as_the_benchmark_has_it(k)) for k in (0, 1))
    found = [times(seizure_jax.szcore(small_run, path, path.with_suffix(".tsv"))) for path in (average, bipolar)]
    assert found[0] == found[1]
    assert pytest.approx((40, 80), abs=8) in found[0]
    seizure_jax.detect(small_run, average, out=tmp_path / "out")
    assert (tmp_path / "out/0_events.tsv").read_text() == (tmp_path / "0.tsv").read_text()


@pytest.mark.slow
def test_the_containers_command_with_no_home_and_nothing_to_write_to(small_run, tmp_path):
    *shell, script = json.loads(re.search("^CMD (.*)", (ROOT / "launch/szcore/Dockerfile").read_text(), re.M)[1])
    if os.geteuid() == 0:  # who may write anywhere, until it gives up its capabilities
        shell = [
            shutil.which("setpriv") or pytest.skip("needs setpriv"),
            "--bounding-set=-all",
            "--inh-caps=-all",
            *shell,
        ]
    shutil.copytree(small_run, tmp_path / "model")
    write_edf(tmp_path / "data/night 1.edf", as_the_benchmark_has_it(bipolar=False))
    for path in tmp_path.rglob("*"):
        path.chmod(0o555 if path.is_dir() else 0o444)
    (tmp_path / "output").mkdir()
    script = re.sub(r"/(model|data|output)", rf"{tmp_path}/\1", script)
    script = script.replace("exec seizure-jax", f"! mkdir \"$HOME\" 2>&- && exec '{sys.executable}' -m seizure_jax")
    environment = {name: os.environ[name] for name in ("PATH", "XLA_FLAGS", "JAX_PLATFORMS")}
    environment |= {
        "INPUT": "night 1.edf",
        "OUTPUT": "out.tsv",
        "HOME": f"{tmp_path}/data/home",
        "PYTHONPATH": str(ROOT),
    }
    done = subprocess.run([*shell, script], env=environment, cwd=tmp_path / "data", capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "Detecting with model.\n")
    assert [path.name for path in (tmp_path / "output").iterdir()] == ["out.tsv"]
    assert "sz" in [row["eventType"] for row in rows(tmp_path / "output/out.tsv", "\t")]


def test_the_entry_has_what_the_benchmarks_schema_asks_for():
    entry = yaml.safe_load((ROOT / "launch/szcore/seizure_jax.yaml").read_text())
    required = {"title", "short_title", "image", "authors", "license"}
    assert required <= set(entry) <= required | {"abstract", "datasets", "date_released", "repository", "version"}
    assert re.fullmatch(".+/.+:.+", entry["image"])
    assert len(entry["short_title"]) <= 20
    assert all(set(author) <= {"given_names", "family_names", "affiliation", "email"} for author in entry["authors"])
