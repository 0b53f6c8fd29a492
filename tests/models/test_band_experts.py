"""The band experts' invariances, and the settings that they refuse."""

import jax
import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.models import build_model
from seizure_jax.models.band_experts import ELECTRODES
from seizure_jax.ops.batch import Mode
from tests.support.numerics import randomised

RATE_HZ = 128


def test_one_set_of_weights_serves_any_montage_order_and_polarity():
    def logits(names, x):
        return jax.jit(lambda x: network(names).apply(variables, x, Mode()).logits)(x)

    def network(names):
        return build_model({"name": "band_experts", "width": 8}, "none", 2, RATE_HZ, names)

    x = 30 * np.random.default_rng(0).standard_normal((2, 700, 3), np.float32)
    names = ("F7-T7", "C3-P3", "depth 1")
    variables = jax.jit(lambda: network(names).init(jax.random.key(0), x, Mode()))()
    variables |= {"params": randomised(variables["params"], np.random.default_rng(1))}
    expected = logits(names, x)
    np.testing.assert_allclose(logits(("A9", "P3-C3", "F7-T3"), x[..., ::-1] * [1, -1, 1]), expected, rtol=1e-3)
    assert not np.allclose(logits(("F8-T8", *names[1:]), x), expected, rtol=1e-3)
    assert np.isfinite(logits(("CZ",), 0 * x[..., :1])).all()


@pytest.mark.parametrize("scaling", ["none", "sample"])
def test_an_absent_channel_is_as_good_as_none(scaling):
    def run(names, x):
        model = build_model({"name": "band_experts", "width": 8}, scaling, 2, RATE_HZ, names)

        def both(x):
            variables = model.init(jax.random.key(0), x, Mode())
            _, recorded = model.apply(
                variables, x, Mode(True), rngs={"dropout": jax.random.key(0)}, mutable="batch_stats"
            )
            return model.apply(variables | recorded, x, Mode()).logits, recorded

        return jax.tree.leaves(jax.jit(both)(x))

    x = 30 * np.random.default_rng(0).standard_normal((3, 256, 3), np.float32)
    alone = run(("F7-T7", "C3-P3", "P8-O2"), x)
    among = run(("F7-T7", "FZ-CZ", "C3-P3", "P8-O2"), np.insert(x, 1, np.nan, axis=2))
    for ours, theirs in zip(among, alone, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-3, equal_nan=False)


def test_the_electrodes_keep_the_order_that_stored_weights_have():
    assert " ".join(ELECTRODES) == "C3 C4 CZ F3 F4 F7 F8 FP1 FP2 FZ O1 O2 P3 P4 P7 P8 PZ T7 T8"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.experts": "rhythm,shape"}, "model.experts must be one of rhythm, spectrum, all"),
        ({"model.experts": "rhythm"}, "each needs a model.noise"),
        ({"model.highest_hz": 1}, "at least twice model.lowest_hz"),
        ({"model.lowest_hz": 0.25, "model.frame_seconds": 8}, "needs segments of at least 512 samples"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, message, tmp_path):
    with pytest.raises(UserError, match=message):
        seizure_jax.train(seizure_jax.load_config("best:demo", changes), tmp_path / "run")
