"""What an earlier release stored still opens. tests/stored has a tiny synthetic run and its dataset in each format."""

import shutil

import numpy as np
import pytest

import seizure_jax
from seizure_jax.data.dataset import Dataset
from seizure_jax.runs.folder import FORMAT_VERSION
from tests.making import Signal, write_edf
from tests.running import ROOT, rows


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
