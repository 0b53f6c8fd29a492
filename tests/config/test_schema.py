"""What comes from the one schema of config keys."""

import json

import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.config.schema import KEYS, check_values, flatten
from seizure_jax.runs import upgrade
from tests.support.runs import ROOT


def stored_config(version):
    return json.loads((ROOT / f"tests/stored/format_{version}/run/config.json").read_text())["config"]


def test_a_config_has_the_schemas_keys_and_the_networks():
    names = dict(flatten(seizure_jax.load_config("adindrnn:demo").to_dict()))
    assert {name for name in names if not name.startswith("model.")} == KEYS.keys()


@pytest.mark.parametrize("version", [1, 2])
def test_every_released_key_still_takes_its_stored_value(version):
    stored = dict(flatten(stored_config(version)))
    loaded = dict(flatten(json.loads(seizure_jax.load_config("adindrnn:demo", stored).to_json())))
    assert {name: loaded[name] for name in stored} == stored


def test_an_old_run_gets_the_values_that_give_what_it_did():
    completed = dict(flatten(upgrade.config(stored_config(1))))
    assert completed.keys() >= KEYS.keys()
    assert [completed[name] for name in ("cv.disjoint", "detect.rule", "data.shuffle_by")] == [
        False,
        "absorb",
        "segment",
    ]
    assert [completed[name] for name in ("train.augment", "train.scenes", "data.highpass_hz")] == [[], 0, 0]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"train": {"momentum": 1.0}}, r"train\.momentum must be 0 or more and below 1; got 1\.0"),
        (
            {"train": {"optimizer": "lion"}},
            r"train\.optimizer must be one of adam, adamw, radam, rmsprop, sgd; got 'lion'",
        ),
        ({"detect": {"threshold": 1.5}}, "at most 1; got 1.5"),
        ({"data": {"length_factors": ()}}, r"data\.length_factors cannot be empty"),
        ({"data": {"notch_hz": (50, 0)}}, r"data\.notch_hz must be above 0; got 0"),
        ({"model": {"name": "vit", "depth": 0}}, r"model\.depth must be above 0"),
        ({"seed": 2**32}, "seed must be 0 or more and below 4294967296"),
    ],
)
def test_a_value_out_of_range_is_named(config, message):
    with pytest.raises(UserError, match=message):
        check_values(config)


def test_help_lists_every_key_with_its_default(cli, capsys):
    with pytest.raises(SystemExit):
        cli("train", "--help")
    shown = capsys.readouterr().out
    assert [name for name in KEYS if f"  {name} (" not in shown] == []
    assert "train.momentum (0.9)\n      SGD's momentum." in shown
