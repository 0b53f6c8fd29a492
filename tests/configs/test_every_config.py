"""What every shipped config must do, with its network at full size."""

import jax
import numpy as np
import pytest

import seizure_jax
from seizure_jax.augment.scenes import consecutive_segments
from seizure_jax.config.loading import SHIPPED
from seizure_jax.data.dataset import Dataset
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.ops.batch import Mode
from seizure_jax.parallel.chunks import take_rows
from seizure_jax.runs.folder import RunFolder
from tests.support.runs import rows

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
# In batches of four, batch norm makes a deep IndRNN's loss leap about, so that rounding decides where it ends.
ONE_BATCH = {"cv.test_fraction": 0.85, "train.batch_size": 8, "train.epochs": 20}
CHANGES = {
    "adindrnn": ONE_BATCH,
    "indrnn": ONE_BATCH,
    "aindrnn": ONE_BATCH | {"train.learning_rate": 0.00013},  # at the paper's rate its loss leaps about
    "detector": {"train.scenes": 0, "train.mined_share": 0, "detect.calibrate": False},  # one patient is too few
    "r_transformer": {"data.rate_hz": 24},
    "segmenter": {
        "data.segment_seconds": 8,
        "data.context_seconds": 0,
        "train.windows_per_epoch": 64,
        "detect.calibrate": False,
    },
    "seizure_transformer": {"cv.test_fraction": 0.3, "train.windows_per_epoch": 64},
    "tdnn_lstm": {"data.length_factors": 1, "data.segment_seconds": 4, "train.epochs": 16, "train.schedule": "cosine"},
}
QUICK = ("adindrnn", "arnn", "best", "detector")  # each network takes long to compile, so the others are `slow`
CONFIGS = [
    pytest.param(path.stem, marks=() if path.stem in QUICK else pytest.mark.slow)
    for path in sorted(SHIPPED.glob("*.py"))
]


def among_neighbours(model, dataset, segments):
    """Each segment's features, with what it takes from the stretch that it lies in."""
    alone = jax.device_get(jax.jit(model.features)(np.array([*map(dataset.signal_of, range(len(dataset.labels)))])))
    for segment in segments:
        stretch = next(stretch for stretch in consecutive_segments(dataset) if segment in stretch)
        yield take_rows(model.in_context(take_rows(alone, stretch)), stretch == segment)


@pytest.mark.parametrize("name", CONFIGS)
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
    model, segments = trained.model, [int(row["segment"]) for row in tested]
    signal = np.array([dataset.signal_of(segment) for segment in segments])
    variables = jax.tree.map(lambda leaf: leaf[0], trained.variables)
    batch = np.concatenate([signal, 50 * signal[:1], 0 * signal[:1]])
    features = jax.jit(model.features)(batch)
    if model.context_windows:
        parts = *among_neighbours(model, dataset, segments), take_rows(features, np.s_[-2:])
        features = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    logits = jax.jit(lambda v, x: model.apply(v, x, Mode(), method="classify").logits)(variables, features)
    assert np.isfinite(logits).all()
    if trained.is_dense:  # a segment has the probability of its likeliest step
        logits = logits[np.arange(len(logits)), (logits[..., 1] - logits[..., 0]).argmax(axis=1)]
    stored = [[float(row["p_0"]), float(row["p_1"])] for row in tested]
    np.testing.assert_allclose(jax.nn.softmax(logits)[:-2], stored, rtol=1e-2, atol=1e-6)
