"""Sweeps and plans under dense labelling."""

import jax
import pytest

import seizure_jax
from seizure_jax.jobs import plan as planning
from tests.support.dense import CHANNELS, KEYS, RATE_HZ, dense_config, write_corpus
from tests.support.recordings import write
from tests.support.runs import assert_same_predictions, rows


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    recordings = {f"{patient}/a": (100, [(30, 55)]) for patient in ("ann", "bob")}
    return write_corpus(tmp_path_factory.mktemp("dense"), recordings)


@pytest.mark.slow
def test_a_point_of_a_sweep_equals_a_run_of_its_own(source, tmp_path):
    points = [{"config": "lstm", "name": f"seed{seed}", "seed": seed} for seed in (0, 1)]
    file = write(tmp_path / "mine.py", f"def get_sweep(preset):\n    return {points}\n")
    short = {"train.windows_per_epoch": 64}
    keys = KEYS | short | {"model.name": "tests.support.dense:HalfSeconds", "data.source": source}
    found = seizure_jax.sweep(f"{file}:recordings", tmp_path / "sweep", keys)
    assert [row["error"] for row in found] == [None, None]
    assert len(rows(tmp_path / "sweep/tables/runs.csv")) == 2

    seizure_jax.train(dense_config(source, short | {"seed": 1}), tmp_path / "alone")
    assert_same_predictions(tmp_path / "sweep/seed1", tmp_path / "alone")


@pytest.mark.parametrize("has_data", [False, True])
def test_a_plan_counts_windows_and_their_context(source, has_data, monkeypatch):
    """A CPU stands in for the machine's accelerator."""
    monkeypatch.setattr(planning, "_accelerators", lambda: jax.devices()[:1])
    plan = seizure_jax.plan(dense_config(source if has_data else "", {"train.windows_per_epoch": 100}))
    assert (plan["batch_shape"], plan["steps_per_epoch"]) == ([16, (2 + 8 + 2) * RATE_HZ, len(CHANNELS)], 7)
