"""A dropout is never marked, and changes nothing elsewhere."""

import numpy as np
import pytest

import seizure_jax
from tests.support.own_runs import own_config


@pytest.fixture
def model(trained):
    return seizure_jax.load(trained("own_calibrated", own_config(changes={"detect.calibrate": True})), trust=True)


@pytest.mark.parametrize("noise_uv", [0, 1])
def test_no_window_touches_it_and_the_others_are_as_they_were(model, noise_uv, caplog):
    random, rate_hz = np.random.default_rng(0), round(model.rate_hz)
    x = random.normal(0, 30, (len(model.channels), 200 * rate_hz))
    before = model.probabilities(x)
    x[:, 50 * rate_hz : 141 * rate_hz] *= noise_uv / 30
    after = model.probabilities(x)

    assert "There is no EEG at 49-142 s" in caplog.text
    assert ((after.stop_s <= 49) | (after.start_s >= 142)).all()
    is_clear = (before.stop_s <= 49) | (before.start_s >= 142)
    same = np.isin(after.start_s, before.start_s[is_clear])
    np.testing.assert_allclose(after.probability[same], before.probability[is_clear], atol=1e-5)
    marks = model.detect(x, threshold=0)
    assert list(zip(marks.onset, marks.onset + marks.duration, strict=True)) == [(0, 49), (142, 200)]


def test_a_recording_that_is_all_dropout_gets_no_mark(model, caplog):
    x = np.random.default_rng(0).normal(0, 1, (len(model.channels), 60 * round(model.rate_hz)))
    assert not len(model.detect(x)) and not len(model.probabilities(x).probability)
    assert "There is no EEG at 0-60 s" in caplog.text
