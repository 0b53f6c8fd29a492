"""What every shipped config must do, with its network at full size."""

import jax
import numpy as np
import pytest

import seizure_jax
from seizure_jax.config.loading import SHIPPED
from seizure_jax.data.dataset import Dataset
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.ops.batch import Mode
from seizure_jax.runs.folder import RunFolder
from tests.running import rows

TINY_SET = {
    "data.subject": "synthetic01",
    "cv.protocol": "random",
    "cv.folds": 1,
    "cv.balance": True,
    "cv.test_fraction": 0.6,
    "cv.validation_fraction": 0,
    "train.epochs": 8,
    "train.batch_size": 4,
    "train.schedule": "constant",
    "devices.count": 1,
    "wandb.mode": "disabled",
}
# Fifteen poolings leave batch norm one value per segment, which is too noisy in batches of four.
ONE_BATCH = {"cv.test_fraction": 0.85, "train.batch_size": 8, "train.epochs": 20}
CHANGES = {
    "indrnn": ONE_BATCH,
    "aindrnn": ONE_BATCH | {"train.learning_rate": 0.00013},  # at the paper's rate its loss leaps about
    "r_transformer": {"data.rate_hz": 24},
    "tdnn_lstm": {"data.length_factors": 1, "data.segment_seconds": 4},
}


@pytest.mark.parametrize("name", sorted(path.stem for path in SHIPPED.glob("*.py")))
def test_trains_overfits_restores_and_ignores_its_batch(name, tmp_path):
    config = seizure_jax.load_config(f"{name}:demo", TINY_SET | CHANGES.get(name, {}))
    seizure_jax.train(config, tmp_path)
    folder = RunFolder(tmp_path)
    first, *_, last = folder.epochs()
    assert last["train_accuracy"][0] >= 0.9
    assert last["train_loss"][0] < 0.7 * first["train_loss"][0]

    # The stored weights, on another batch than the one that each segment was tested in.
    trained, dataset = TrainedModel.load(folder), Dataset(seizure_jax.build(config))
    tested = rows(tmp_path / "predictions.csv")[::-7]
    signal = np.array([dataset.signal_of(int(row["segment"])) for row in tested])
    variables = jax.tree.map(lambda leaf: leaf[0], trained.variables)
    batch = np.concatenate([signal, 50 * signal[:1], 0 * signal[:1]])
    logits = jax.jit(lambda v, x: trained.model.apply(v, x, Mode()).logits)(variables, batch)
    assert np.isfinite(logits).all()
    stored = [[float(row["p_0"]), float(row["p_1"])] for row in tested]
    np.testing.assert_allclose(jax.nn.softmax(logits)[:-2], stored, rtol=1e-2, atol=1e-6)
