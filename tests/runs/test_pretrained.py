"""The detector that comes with the package."""

import re
import shutil

import mne
import numpy as np
import pytest

import seizure_jax
from benchmarks import mimics, robustness
from seizure_jax import UserError
from seizure_jax.runs import pretrained
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.weights import read_weights
from tests.support.runs import ROOT


@pytest.fixture(scope="module")
def model():
    return seizure_jax.load("pretrained")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = sorted(pretrained.FOLDER.rglob("*"))
    yield
    assert sorted(pretrained.FOLDER.rglob("*")) == before


def test_it_is_small_has_the_version_of_its_card_and_holds_no_name_or_path(model):
    files = list(pretrained.FOLDER.iterdir())
    assert sum(file.stat().st_size for file in files) < 5e6
    assert re.fullmatch(r"pretrained \d+\.\d+", model.name)
    assert model.name in (ROOT / "docs/model_card.md").read_text()
    for file in files:
        assert not re.search(rb"chb\d\d|PN\d\d-|\.edf|/(tmp|home|work|data)/", file.read_bytes()), file


def test_a_folder_of_that_name_wins(tmp_path):
    shutil.copytree(ROOT / "tests/stored/format_2/run", tmp_path / "pretrained")
    assert type(seizure_jax.load("pretrained").module.network).__name__ == "IndRNNClassifier"
    config = seizure_jax.load_config("detector:demo", {"train.init_from": "pretrained"})
    assert config.train.init_from == str(tmp_path / "pretrained")


def test_it_marks_a_real_seizure_and_not_a_quiet_minute_and_its_outputs_name_it(data, model, cli, tmp_path):
    seizure, quiet = (data / f"siena_clips/PN00/PN00-1_{kind}.edf" for kind in ("ictal", "start"))
    found = seizure_jax.detect("pretrained", seizure, quiet)
    assert [bool(detection.events) for detection in found] == [True, False]
    assert found[0].model == model.name
    assert model.name in found[0].page.read_text() and model.name in found[0].index.read_text()
    assert seizure_jax.szcore("pretrained", seizure, tmp_path / "a.tsv") == list(found[0].events)


def test_a_sensitivity_is_a_threshold_with_three_times_the_odds_or_a_third(data, model):
    raw = mne.io.read_raw_edf(data / "chbmit_long/chb01/chb01_18_long1.edf", verbose="error")
    normal = RunFolder(pretrained.FOLDER).calibration()["mean"]["threshold"]
    marked = []
    for sensitivity, factor in (("low", 3), ("normal", 1), ("high", 1 / 3)):
        odds = factor * normal / (1 - normal)
        marked.append(model.detect(raw, sensitivity=sensitivity).duration.sum())
        assert marked[-1] == model.detect(raw, threshold=odds / (1 + odds)).duration.sum()
    assert 0 < marked[0] < marked[2]
    with pytest.raises(UserError, match="one of the two"):
        model.detect(raw, threshold=0.5, sensitivity="high")
    with pytest.raises(UserError, match="low, normal"):
        model.detect(raw, sensitivity="loud")


def test_a_seizures_wave_on_one_electrode_is_not_marked_nor_is_flutter(data, model):
    quiet = robustness.bipolar(data / "background/eegmmidb/S001/S001R01.edf")
    seizure, random = robustness.bipolar(data / "chbmit_long/chb01/chb01_18_long1.edf"), np.random.default_rng(0)
    assert len(model.detect(robustness.joined(quiet, seizure[: len(quiet)])))
    changed = [mimics.loose_electrode(quiet, 256, random, seizure) for _ in range(6)]
    changed += [mimics.flutter(quiet, 256, random) for _ in range(2)]
    assert not any(len(model.detect(robustness.joined(signal))) for signal in changed)


@pytest.mark.parametrize(
    ("corpus", "folder", "is_known"),
    [
        ("chbmit", "chbmit_long/chb01", True),
        ("recordings", "siena_clips/PN07", True),
        ("recordings", "background/eegmat/Subject00", False),
    ],
)
def test_evaluate_flags_the_corpora_that_it_was_trained_on(data, model, tmp_path, corpus, folder, is_known):
    source = shutil.copytree(data / folder, tmp_path / "eeg" / (data / folder).name).parent
    unannotated = "background" if corpus == "recordings" else None
    evaluation = seizure_jax.evaluate("pretrained", on=f"{corpus}:{source}", unannotated=unannotated)
    assert (evaluation["optimistic"], evaluation["model"]) == (is_known, model.name)
    assert model.name in (tmp_path / evaluation["page"]).read_text()


@pytest.mark.slow
def test_training_starts_from_it(tmp_path):
    changes = {"train.init_from": "pretrained", "train.freeze": "backbone", "train.epochs": 1, "train.scenes": 0}
    changes |= {"cv.folds": 2, "detect.calibrate": False, "wandb.mode": "disabled"}
    seizure_jax.train(seizure_jax.load_config("detector:demo", changes), tmp_path / "run")
    run, layer = RunFolder(tmp_path / "run"), "params.network.expert.Dense_0.kernel"
    np.testing.assert_array_equal(read_weights(run)[layer], read_weights(RunFolder(pretrained.FOLDER))[layer][:2])
    assert run.config["train"]["init_from"] == "pretrained"
