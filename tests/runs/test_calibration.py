"""A run that lacks the calibration that its config asks for never marks in silence."""

import json
import re
import shlex
import shutil
import tempfile

import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.runs.calibration import read_calibration
from seizure_jax.runs.folder import RunFolder
from tests.support.own_runs import own_config
from tests.support.recordings import synthetic, write_edf
from tests.support.runs import ROOT

WARNING = "is not calibrated"


@pytest.fixture
def calibrated(trained, tmp_path):
    run = trained("own_calibrated", own_config(changes={"detect.calibrate": True}))
    return shutil.copytree(run, tmp_path / "my run")


@pytest.fixture
def killed(calibrated):
    """What a kill between the results and the calibration leaves."""
    (calibrated / "calibration.json").unlink()
    return calibrated


def edit_description(run, change):
    described = json.loads((run / "config.json").read_text())
    change(described)
    (run / "config.json").write_text(json.dumps(described))


def build_image(run):
    """Gives the Dockerfile's command, which takes the run into the image."""
    command = re.search(
        r"^RUN seizure-jax (\w+) /run_folder /model", (ROOT / "launch/szcore/Dockerfile").read_text(), re.M
    )
    with tempfile.TemporaryDirectory() as model:
        getattr(seizure_jax, command[1])(run, model)


def test_the_commands_warn_until_the_command_that_they_name_is_run(killed, tmp_path, cli):
    file = write_edf(tmp_path / "a.edf", synthetic(20))
    commands = ("detect", killed, file, "--out", tmp_path / "out"), ("szcore", killed, file, tmp_path / "a.tsv")
    for command in commands:
        code, _, messages = cli(*command, "--trust")
        assert (code, messages.count(WARNING)) == (0, 1)
    assert cli(*shlex.split(re.search("run: seizure-jax (.*)", messages)[1]))[0] == 0
    for command in commands:
        code, _, messages = cli(*command, "--trust")
        assert (code, messages.count(WARNING)) == (0, 0)


def test_load_warns_at_once_and_only_once(killed, tmp_path, caplog):
    model = seizure_jax.load(killed, trust=True)
    assert caplog.text.count(WARNING) == 1
    model.detect(write_edf(tmp_path / "a.edf", synthetic(20)))
    assert caplog.text.count(WARNING) == 1


def test_a_calibration_under_other_settings_does_not_count(calibrated, caplog):
    read_calibration(RunFolder(calibrated), [0, 1])
    build_image(calibrated)
    assert WARNING not in caplog.text
    edit_description(calibrated, lambda run: run["config"]["detect"].update(min_seconds=9))
    read_calibration(RunFolder(calibrated), [0, 1])
    assert WARNING in caplog.text
    with pytest.raises(UserError, match=WARNING):
        build_image(calibrated)


@pytest.mark.parametrize(
    "change",
    [
        lambda run: run["config"]["detect"].update(calibrate=False),
        lambda run: run["dataset"].update(corpus="bonn"),
        lambda run: run["dataset"].update(classes=["interictal", "preictal", "ictal"]),
    ],
    ids=["not asked for", "clips", "three classes"],
)
def test_a_run_that_needs_no_calibration_passes(killed, change, caplog):
    edit_description(killed, change)
    caplog.clear()
    assert read_calibration(RunFolder(killed), [0, 1]).threshold == 0.5
    assert not caplog.text
    build_image(killed)


def test_the_image_refuses_an_uncalibrated_run_and_an_unfinished_one(killed):
    with pytest.raises(UserError, match=WARNING):
        build_image(killed)
    (killed / "results.json").unlink()
    with pytest.raises(UserError, match="has not finished training"):
        build_image(killed)
