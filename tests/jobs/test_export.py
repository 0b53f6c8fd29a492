"""An export marks as its run does, and gives away nothing of the run's patients or machine."""

import json
import shutil
import zipfile

import jax.numpy as jnp
import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.files import cache_dir
from seizure_jax.runs.checkpoints import from_arrays
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.patient_overlap import unnamed_corpora
from seizure_jax.runs.weights import read_weights, write_model_only
from tests.support.own_runs import own_config
from tests.support.recordings import synthetic, write_edf
from tests.support.runs import ROOT
from tfds_builders.demo.corpus import demo_source


@pytest.fixture
def run(trained, tmp_path):
    return shutil.copytree(
        trained("own_calibrated", own_config(changes={"detect.calibrate": True})), tmp_path / "ward7"
    )


@pytest.fixture
def file(tmp_path):
    return write_edf(tmp_path / "a.edf", synthetic(60))


def edit_json(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def assert_marks_alike(run, export, file, fold=None):
    one, other = (seizure_jax.load(folder, fold, trust=True) for folder in (run, export))
    np.testing.assert_array_equal(one.probabilities(file), other.probabilities(file))
    assert one.folds == other.folds


def test_it_marks_exactly_as_its_run_does(run, file, tmp_path, cli):
    edit_json(run / "calibration.json", lambda fitted: fitted["mean"].update(threshold=0.123, slope=0.5, intercept=1))
    code, out, _ = cli("export", run, tmp_path / "model", "--json")
    assert (code, json.loads(out)["folds"]) == (0, 2)
    seizure_jax.export(tmp_path / "model", tmp_path / "again")
    for fold in (None, 1):
        assert_marks_alike(run, tmp_path / "again", file, fold)
    for name in ("ward7", "again"):
        assert (
            "Threshold 0.123" in cli("detect", tmp_path / name, file, "--out", tmp_path / f"{name}_out", "--trust")[2]
        )
    assert (tmp_path / "ward7_out/a_events.tsv").read_text() == (tmp_path / "again_out/a_events.tsv").read_text()


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_of_an_earlier_release(version, file, tmp_path):
    run = shutil.copytree(ROOT / f"tests/stored/format_{version}/run", tmp_path / "run")
    seizure_jax.export(run, tmp_path / "model")
    assert_marks_alike(run, tmp_path / "model", file)


def test_its_bytes_hold_no_name_or_path(run, tmp_path):
    def personalise(described):
        described["config"]["data"].update(extra=["siena:/srv/secret"], seizure_labels=["secret"])
        described["config"]["train"].update(init_from="/home/secret", loss="/home/secret.py:loss", mine="secret")
        described["config"]["wandb"].update(entity="secret")
        described["config"]["notes"] = "secret"
        described["dataset"]["skipped"] = [{"recording": "secret", "reason": ""}]
        described["notes"] = ["secret"]

    edit_json(run / "config.json", personalise)
    seizure_jax.export(run, tmp_path / "model")
    files = sorted((tmp_path / "model").iterdir())
    assert [path.name for path in files] == ["calibration.json", "config.json", "weights.npz"]
    assert {entry.compress_type for entry in zipfile.ZipFile(files[2]).infolist()} == {zipfile.ZIP_STORED}
    rows = RunFolder(run).table("splits")
    names = {"secret", "ward7", str(tmp_path.parent), str(cache_dir())}
    names |= {row[column] for row in rows for column in ("patient", "recording")}
    assert not [name for name in names for path in files if name.encode() in path.read_bytes()]
    assert b"/" not in files[0].read_bytes() + files[1].read_bytes()


def test_a_network_from_a_file_is_named_without_its_folder(run, tmp_path, caplog):
    edit_json(run / "config.json", lambda described: described["config"]["model"].update(name="/home/jo/net.py:Tiny"))
    assert seizure_jax.export(run, tmp_path / "model")["network"] == "net.py:Tiny"
    assert "Hand net.py on too" in caplog.text
    edit_json(run / "config.json", lambda described: described["config"]["model"].update(table="/home/jo/table.npy"))
    with pytest.raises(UserError, match=r"model\.table is '/home/jo/table\.npy', which looks like a path"):
        seizure_jax.export(run, tmp_path / "other")


def test_a_fold_that_diverged_stays_out(run, file, tmp_path):
    edit_json(run / "results.json", lambda results: results["folds"][0].update(diverged=True))
    seizure_jax.export(run, tmp_path / "model")
    assert seizure_jax.load(tmp_path / "model", trust=True).folds == (1,)
    assert_marks_alike(run, tmp_path / "model", file)


def test_evaluate_warns_of_a_corpus_that_it_was_trained_on(run, tmp_path):
    seizure_jax.export(run, tmp_path / "model")
    source = shutil.copytree(demo_source(cache_dir()) / "synthetic02", tmp_path / "eeg/synthetic02").parent
    evaluation = seizure_jax.evaluate(tmp_path / "model", on=f"demo:{source}", trust=True)
    assert evaluation["optimistic"]
    assert any(note.startswith("These figures are optimistic: the run was trained on") for note in evaluation["notes"])


def test_what_is_refused(run, tmp_path):
    with pytest.raises(UserError, match="is not an empty folder"):
        seizure_jax.export(run, run)
    (run / "calibration.json").unlink()
    with pytest.raises(UserError, match="is not calibrated"):
        seizure_jax.export(run, tmp_path / "model")
    (run / "results.json").unlink()
    with pytest.raises(UserError, match="has not finished training"):
        seizure_jax.export(run, tmp_path / "model")
    assert not (tmp_path / "model").exists()


def test_what_a_model_was_trained_on_outlasts_exports_and_fine_tuning(run, tmp_path):
    seizure_jax.export(run, tmp_path / "model")
    by_patient = {"data.subject": "", "cv.protocol": "patient", "train.batch_size": 64, "train.epochs": 1}
    results = seizure_jax.train(
        own_config(changes=by_patient | {"train.init_from": tmp_path / "model"}), tmp_path / "tuned"
    )
    assert any(note.startswith("Leak: this run tests on a corpus") for note in results["notes"])
    evaluation = seizure_jax.evaluate(tmp_path / "tuned", trust=True)
    assert evaluation["optimistic"]
    assert "These figures are optimistic: train.init_from had seen the corpus of 48 recordings." in evaluation["notes"]

    # As if it had been tuned on other people, in the user's own files.
    edit_json(tmp_path / "tuned/config.json", lambda described: described["config"]["data"].update(corpus="recordings"))
    splits = tmp_path / "tuned/splits.csv"
    splits.write_text(splits.read_text().replace("synthetic", "ward"))
    seizure_jax.export(tmp_path / "tuned", tmp_path / "again")
    assert RunFolder(tmp_path / "again").description["model_only"]["trained_on"] == ["demo"]
    assert unnamed_corpora(RunFolder(tmp_path / "tuned")) == ["demo"]


def test_bfloat16_weights_come_back_exactly(run, tmp_path):
    weights = {"kernel": np.array([[1.5, -3e20, 2**-7]], jnp.bfloat16)}
    described = RunFolder(run).description
    write_model_only(tmp_path / "model", described["config"], described["dataset"], weights, {"origin": ""}, [])
    restored = from_arrays(read_weights(RunFolder(tmp_path / "model")), weights, tmp_path)
    np.testing.assert_array_equal(restored["kernel"], weights["kernel"], strict=True)
