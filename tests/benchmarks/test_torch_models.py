"""With the same weights, the benchmark's PyTorch networks give our outputs."""

import importlib.util
import subprocess
import sys

import pytest

from benchmarks.against_torch import LARGEST_DIFFERENCE, MODELS
from benchmarks.jax_step import export
from tests.support.runs import ROOT

COMPARE = """
import pickle, sys, torch
from benchmarks.torch_models import twin
from benchmarks.torch_step import largest_difference
for file in sys.argv[1:]:
    case = pickle.load(open(file, "rb"))
    signal = torch.tensor(case["signal"][:4])
    for by_hand in (False, True):
        model = twin(case["model"], case["weights"], signal.shape[1], by_hand)
        print(largest_difference(model, signal, case["logits"]))
"""


@pytest.mark.skipif(importlib.util.find_spec("torch") is None, reason="needs the torch extra")
@pytest.mark.slow
def test_same_outputs(tmp_path):
    for name in MODELS:
        export(name, tmp_path / name, samples=1024 if name == "tdnn_lstm" else 256)
    command = [sys.executable, "-c", COMPARE, *(tmp_path / name for name in MODELS)]
    differences = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout.split()
    assert len(differences) == 2 * len(MODELS)
    assert max(map(float, differences)) < LARGEST_DIFFERENCE
