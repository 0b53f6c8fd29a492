import subprocess
import sys

import pytest

import seizure_jax
from seizure_jax.config.loading import SHIPPED
from seizure_jax.config.schema import check_values
from tfds_builders import CORPORA


@pytest.mark.parametrize("path", sorted(SHIPPED.glob("*.py")), ids=lambda path: path.stem)
def test_every_config_takes_every_preset(path):
    for preset in CORPORA:
        config = seizure_jax.load_config(f"{path}:{preset}")
        assert (config.data.corpus, config.is_locked) == (preset, True)
        check_values(config.to_dict())


def test_only_a_bare_config_falls_back_to_the_demo(caplog):
    assert seizure_jax.load_config("adindrnn:chbmit").data.corpus == "chbmit"
    assert seizure_jax.load_config("adindrnn", {"data.source": "/absent"}).data.corpus == "chbmit"
    assert not caplog.text
    config = seizure_jax.load_config("configs/adindrnn.py", {"train.epochs": "60", "data.rate_hz": 128})
    assert (config.data.corpus, config.train.epochs, config.data.rate_hz) == ("demo", 60, 128)
    assert "No location was given for chbmit" in caplog.text
    assert "--config.data.source=DIR" in caplog.text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("adindrnn:demo --config.train.epoch=3", "no key train.epoch. Did you mean train.epochs?"),
        ("adindrnn:demo --config.train.epochs=many", "train.epochs takes a whole number; got 'many'"),
        ("adindrnn:demo --config.train.batch_size=0", "train.batch_size must be above 0"),
        ("adindrnn:demo --config.train.learning_rate=nan", "train.learning_rate must be above 0"),
        ("adindrnn:demo --epochs=3", "Unknown argument --epochs=3"),
        ("adindrn", "adindrn is no file, and none of the shipped adindrnn, "),
        ("adindrnn:chb", "must be one of chbmit, "),
        ("adindrnn:bonn", "No location was given for bonn. Bonn is a manual download"),
        ("adindrnn --config.data.source=/absent", "/absent does not exist"),
        ("adindrnn:demo --config.cv.protocol=patient --config.cv.folds=13", "Too few patients for 13 folds"),
        ("adindrnn:demo --config.data.task=healthy", "data.task must be one of seizure, states, preictal_ictal"),
        (
            "cnn:demo --config.data.segment_seconds=1",
            "The CNN needs segments of at least 129 samples, and these have 64",
        ),
        ("arnn:demo --config.data.task=states --config.data.segment_seconds=100", "The dataset has no ictal segments"),
    ],
)
def test_a_mistake_gives_one_message_before_anything_is_written(cli, tmp_path, flags, message):
    code, out, messages = cli("train", "--workdir", tmp_path / "run", "--config", *flags.split())
    assert (code, out, messages.count("error: ")) == (1, "", 1)
    assert message in messages
    assert not (tmp_path / "run").exists()


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "seizure_jax.main", "--help"], capture_output=True, text=True
    )
    assert "--config.a.b=VALUE" in done.stdout
    assert not {"jax", "numpy"} & set(done.stderr.split())


def test_every_public_name_loads():
    assert [name for name in seizure_jax.__all__ if not callable(getattr(seizure_jax, name))] == ["nn"]
