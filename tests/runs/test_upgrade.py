"""What an earlier release stored still opens. tests/stored has a tiny synthetic run and its dataset in each format."""

import json
import shutil

import numpy as np
import pytest

import seizure_jax
from seizure_jax.config.schema import flatten
from seizure_jax.data.dataset import Dataset
from seizure_jax.jobs.calibrate import catalogues
from seizure_jax.jobs.train import for_folder
from seizure_jax.runs.folder import FORMAT_VERSION, RunFolder
from tests.support.recordings import Signal, synthetic, write, write_edf
from tests.support.runs import ROOT, rows


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_run_gives_its_stored_predictions(tmp_path, version):
    stored = shutil.copytree(ROOT / f"tests/stored/format_{version}", tmp_path / "stored")
    tested = [row for row in rows(stored / "run/predictions.csv") if row["fold"] == "1"]
    dataset = Dataset(stored / "dataset")
    signal = np.concatenate([dataset.signal_of(int(row["segment"])) for row in tested])
    channels = [Signal(name, values, 16) for name, values in zip(dataset.signal.channels, signal.T, strict=True)]
    seizure_jax.detect(stored / "run", write_edf(tmp_path / "a.bdf", channels, bdf=True), out=tmp_path, fold=1)
    found = [float(row["probability"]) for row in rows(tmp_path / "a_probabilities.csv")]
    np.testing.assert_allclose(found, [float(row["p_1"]) for row in tested], atol=1e-4)
    assert "synthetic01" in seizure_jax.report(stored / "run").read_text()


def test_a_run_that_is_older_than_some_keys_resumes_without_them_every_time(tmp_path):
    run = shutil.copytree(ROOT / "tests/stored/format_1/run", tmp_path / "run")
    keys, before = dict(flatten(RunFolder(run).description["config"])), RunFolder(run).epochs()
    keys = {key: value for key, value in keys.items() if not key.startswith("detect.")}
    splits = rows(run / "splits.csv")
    for epochs in (4, 5):
        seizure_jax.train(seizure_jax.load_config("adindrnn:demo", keys | {"train.epochs": epochs}), run)
        config, lines = RunFolder(run).config, RunFolder(run).epochs()
        assert (len(lines), lines[:3], rows(run / "splits.csv")) == (epochs, before, splits)
        assert not config["cv"]["disjoint"]
        assert (config["detect"]["rule"], config["detect"]["min_seconds"]) == ("absorb", 10)


def test_a_run_from_before_names_were_doubted_keeps_its_recordings_and_takes_a_label_table(tmp_path, caplog):
    for name in ("jan", "bob"):
        write_edf(tmp_path / f"ward/{name}.edf", synthetic(60))
    write(tmp_path / "ward/seizures.csv", "file,start,end\njan,10,30\njana,40,50\n")
    write(tmp_path / "ward/boston.csv", "file,start,end\nbob,10,30\n")
    config = seizure_jax.load_config("cnn:recordings", {"data.source": tmp_path / "ward"})
    assert seizure_jax.labels("recordings", tmp_path / "ward")["seizures"] == 0

    began = config.to_dict()
    del began["data"]["labels"], began["data"]["doubt_names"]
    description = RunFolder(ROOT / "tests/stored/format_2/run").description
    write(tmp_path / "run/config.json", json.dumps(description | {"config": began}))
    run = RunFolder(tmp_path / "run")
    (listed,) = catalogues(run).values()
    assert sorted(recording.name for recording in listed.usable) == ["bob", "jan"]
    assert "though it stands under 'boston'" in caplog.text and "may be a misspelling of jan" in caplog.text
    config.data.labels = "table.csv"
    resumed = for_folder(config, run).data
    assert not resumed.doubt_names and resumed.labels.endswith("table.csv")


@pytest.mark.parametrize(
    ("name", "key", "then", "goes_on"),
    [
        ("best", "data.labelling", "published", True),
        ("tdnn_lstm", "cv.protocol", "random", True),
        ("rcnn", "data.labelling", "published", False),  # no release gave it that, so the user did
    ],
)
def test_a_run_goes_on_with_a_default_that_has_since_been_corrected(tmp_path, name, key, then, goes_on):
    description = RunFolder(ROOT / "tests/stored/format_1/run").description
    began = seizure_jax.load_config(f"{name}:chbmit", {key: then}).to_dict()
    (tmp_path / "config.json").write_text(json.dumps(description | {"config": began}))
    config = for_folder(seizure_jax.load_config(f"{name}:chbmit"), RunFolder(tmp_path))
    assert (dict(flatten(config.to_dict()))[key] == then) == goes_on


def test_a_detector_from_before_spatial_features_keeps_its_network_and_so_does_a_run_that_starts_from_it(tmp_path):
    began = seizure_jax.load_config("detector:demo").to_dict()
    del began["model"]["spatial"], began["train"]["hard_scenes"]
    description = RunFolder(ROOT / "tests/stored/format_2/run").description
    (tmp_path / "config.json").write_text(json.dumps(description | {"config": began}))
    for _ in range(2):  # the second time, the keys have been written into its config
        resumed = for_folder(seizure_jax.load_config("detector:demo"), RunFolder(tmp_path))
        assert (resumed.model.spatial, resumed.train.hard_scenes) == (False, 0)
        RunFolder(tmp_path).start(resumed.to_dict(), description["dataset"])
    new = RunFolder(tmp_path / "new")
    tuned = for_folder(seizure_jax.load_config("detector:demo", {"train.init_from": tmp_path}), new)
    assert (tuned.model.spatial, tuned.train.hard_scenes) == (False, 0.4)
    assert for_folder(seizure_jax.load_config("detector:demo"), new).model.spatial


def test_a_stored_export_gives_the_predictions_of_its_run():
    run, export = (seizure_jax.load(ROOT / f"tests/stored/format_{version}/run", fold=1) for version in (2, 3))
    epochs = np.random.default_rng(0).normal(0, 30, (3, len(run.channels), round(run.lengths_s[0] * run.rate_hz)))
    np.testing.assert_array_equal(export.predict_proba(epochs), run.predict_proba(epochs))
