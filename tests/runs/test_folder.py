"""Run folders from other people."""

import json
import pickle
import re
import shutil

import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from tests.support.made_runs import STORED
from tests.support.recordings import write


def test_opening_a_run_executes_none_of_it(run_copy, tmp_path):
    class Touches:
        def __reduce__(self):
            return (tmp_path / "executed").touch, ()

    np.savez(run_copy / "attention.npz", signal_0=np.array([Touches()]), mean_weights_0=np.zeros(1))
    with pytest.raises(UserError, match="more than plain arrays"):
        seizure_jax.report(run_copy)
    (run_copy / "attention.npz").write_bytes(pickle.dumps(Touches()))
    with pytest.raises(UserError, match="more than plain arrays"):
        seizure_jax.report(run_copy)

    described = json.loads((run_copy / "config.json").read_text())
    described["config"]["model"]["name"] = str(
        write(run_copy / "model.py", f"open({str(tmp_path / 'executed')!r}, 'w')")
    )
    (run_copy / "config.json").write_text(json.dumps(described))
    with pytest.raises(UserError, match=r"model\.name must be one of"):
        seizure_jax.evaluate(run_copy)
    assert not (tmp_path / "executed").exists()


def test_a_run_from_a_newer_release_is_refused(run_copy):
    described = json.loads((run_copy / "config.json").read_text())
    (run_copy / "config.json").write_text(json.dumps(described | {"format_version": 99}))
    with pytest.raises(UserError, match="format 99, from a newer seizure_jax"):
        seizure_jax.report(run_copy)


@pytest.mark.parametrize("file", ["results.json", "metrics.jsonl", "evaluation/evaluation.json"])
@pytest.mark.parametrize("content", ["{", "[]", "{}"])
def test_a_damaged_file_is_named(tmp_path, file, content):
    run = shutil.copytree(STORED, tmp_path / "run")
    write(run / file, content)
    with pytest.raises(UserError, match=re.escape(f"{file} is damaged")):
        seizure_jax.report(run)
