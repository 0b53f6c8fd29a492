"""A published figure is shown for the shipped recipe on the whole corpus, and for nothing else."""

import json

import pytest

import seizure_jax
from seizure_jax.config.schema import KEYS, Effect
from seizure_jax.jobs.sweep import plan_sweep
from seizure_jax.reports.published import published_caveat, published_events, published_figures
from seizure_jax.runs.folder import RunFolder
from tests.support.runs import ROOT

RELEASED = json.loads((ROOT / "tests/stored/format_1/run/config.json").read_text())
DOG = ["Dog_1"] * 596


@pytest.fixture
def run(tmp_path):
    """The folder of a run whose first fold has a segment for each of `patients`, or that many segments."""

    def make(config, patients):
        patients = [""] * patients if isinstance(patients, int) else patients
        config = config if isinstance(config, dict) else config.to_dict()
        (tmp_path / "config.json").write_text(json.dumps(RELEASED | {"config": config}))
        (tmp_path / "splits.csv").write_text("fold,patient\n" + "".join(f"0,{name}\n" for name in patients) + "1,\n")
        return RunFolder(tmp_path)

    return make


def accuracy(folder):
    return (published_figures(folder) or {}).get("accuracy")


@pytest.mark.parametrize(
    ("name", "changes", "patients", "published"),
    [
        ("adindrnn:chbmit", {}, 1330, 0.887),
        ("adindrnn:chbmit", {"seed": 3, "model.recurrence": "scan", "devices.count": 1}, 1330, 0.887),
        ("adindrnn:chbmit", {}, 1172, None),
        ("rcnn:bonn", {}, 500, 1.0),
        ("resnet:bonn", {}, 500, 0.9779),
        ("resnet:bonn", {"data.task": "seizure"}, 500, 0.9747),
        ("rcnn:bonn", {"data.task": "healthy"}, 500, None),
        ("rcnn:bonn", {"cv.folds": 5}, 500, None),
        ("arnn:upenn_mayo", {}, DOG, 0.979),
        ("arnn:upenn_mayo", {}, ["Dog_2"] * 596, None),
        ("arnn:upenn_mayo", {}, ["Patient_1"] * 174, 0.704),
        ("arnn:upenn_mayo", {"data.scaling": "train"}, DOG, None),
        ("arnn_lstm:upenn_mayo", {}, DOG, 0.745),
        ("r_transformer:upenn_mayo", {}, DOG, 0.971),
        ("vit:upenn_mayo", {}, DOG, None),
        ("cct:upenn_mayo", {}, DOG, None),
    ],
)
def test_which_runs_have_one(run, name, changes, patients, published):
    assert accuracy(run(seizure_jax.load_config(name, changes), patients)) == published


def test_any_other_data_network_recipe_or_protocol_has_none(run):
    changes = {
        "data": {"rate_hz": 32, "channels": ["FP1-F7"], "scaling": "train", "labelling": "exact", "notch_hz": [60]}
        | {"segment_seconds": 4, "highpass_hz": 1, "extra": ["siena:there"], "shuffle_labels": True},
        "model": {"blocks": 2, "bidirectional": True, "name": "no_such_module:Network"},
        "train": {"epochs": 1, "batch_size": 8, "learning_rate": 0.1, "optimizer": "sgd", "schedule": "cosine"}
        | {"weight_decay": 0, "augment": ["gain"], "init_from": "there", "loss": "focal"},
        "cv": {"protocol": "patient", "test_fraction": 0.3, "balance": False},
    }
    config = seizure_jax.load_config("adindrnn:chbmit").to_dict()
    for section, keys in changes.items():
        for key, value in keys.items():
            assert accuracy(run(config | {section: config[section] | {key: value}}, 1330)) is None, key


def test_no_newer_key_is_overlooked(run):
    """These change which segments there are, which their number tells; or act only along with another key."""
    free = {"shares", "missing_channels", "seizure_labels", "ignore_labels", "run_seconds", "shuffle_by"}
    free |= {"augment_copies", "doubt_names"}
    config = seizure_jax.load_config("adindrnn:chbmit").to_dict()
    for section in ("data", "train"):
        for key in config[section].keys() - RELEASED["config"][section].keys() - free:
            if key != "extra" and KEYS[f"{section}.{key}"].effect != Effect.RESULTS:
                continue
            assert accuracy(run(config | {section: config[section] | {key: "changed"}}, 1330)) is None, key


def test_a_run_from_before_the_newer_keys_has_one(run):
    config = seizure_jax.load_config("adindrnn:chbmit").to_dict()
    sections = ("data", "model", "train", "cv", "detect")
    older = {section: {key: config[section][key] for key in RELEASED["config"][section]} for section in sections}
    assert accuracy(run(older, 1330)) == 0.887


@pytest.mark.parametrize(
    ("sweep", "half_sizes", "accuracies"),
    [
        ("indrnn_baselines", [665] * 4, [0.887, 0.87, 0.8435, 0.829]),
        ("ablation", [665] * 4, [0.8605, 0.865, 0.872, 0.887]),
        (
            "depth",
            [665] * 12,
            [0.8655, 0.8605, 0.8625, 0.87, None, 0.865, 0.8685, 0.8735, 0.872, 0.8715, 0.887, 0.8715],
        ),
        (
            "segment_length",
            [665, 543, 496, 463, 429, 411, 396, 358, 340, 325, 289, 305, 291],
            [0.8625, 0.8683, 0.868, 0.865, 0.8615, 0.8677, 0.8567, 0.8491, 0.8666, 0.8428, 0.8773, 0.8522, 0.8443],
        ),
        ("rcnn_baselines", [250] * 5, [1.0, 0.9779, None, None, None]),
    ],
)
def test_a_sweeps_points_get_their_rows_of_the_papers_table(run, sweep, half_sizes, accuracies):
    points = zip(plan_sweep(sweep, {"data.source": "there"}), half_sizes, strict=True)
    assert [accuracy(run(point.config, 2 * count)) for point, count in points] == accuracies


def test_the_tdnn_lstm_has_figures_for_events_only(run):
    four, nine, nineteen = (point.config for point in plan_sweep("tdnn_channels", {"data.source": "there"}))
    patients = list(map(str, range(642)))
    assert published_events(run(nine, patients))["ovlp"] == {"sensitivity": 0.2332, "fa_per_24h": 11.13}
    assert "1.5.1" in published_caveat(run(nine, patients))
    assert published_events(run(nineteen, patients))["taes"] == {"sensitivity": 0.106, "fa_per_24h": 15.98}
    assert published_figures(run(nine, patients)) is None
    assert published_events(run(four, patients)) is None
    assert published_events(run(nine, patients[:20])) is None
