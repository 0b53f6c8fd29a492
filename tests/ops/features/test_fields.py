"""Against the same quantities, worked out in the time domain."""

import numpy as np

from seizure_jax.eeg.head import Head
from seizure_jax.ops.features import fields
from seizure_jax.ops.features.bands import Coherency

HEAD = Head(["FP1-F7", "F7-T7", "T7-P7", "P7-O1", "FP1-F3", "F3-C3", "FP2-F4", "F4-C4"])
RANDOM = np.random.default_rng(0)
NOISE, WAVE = RANDOM.standard_normal((8, 4000)), np.sin(np.arange(4000) / 3)


def one_band(x):
    return x.std(axis=1)[None], Coherency(np.corrcoef(x)[None], np.zeros((1, 8, 8)))


def spread(x):
    return np.asarray(fields.spread(*one_band(x), HEAD.neighbours, HEAD.shared_electrodes))


def test_a_loose_electrode_has_a_mirror_image_and_no_field():
    x = NOISE + 30 * np.outer([0, -1, 1, 0, 0, 0, 0, 0], WAVE)
    coherence, against_neighbours, mirror = spread(x)[1]
    assert coherence < 0.01
    np.testing.assert_allclose(against_neighbours, x[1].std() / (x[1].std() + x[[3, 4, 5]].std(axis=1).max()), 1e-4)
    np.testing.assert_allclose(mirror, np.log(0.02 + (x[1] + x[2]).var() / (x[1].var() + x[2].var())), 1e-3)


def test_a_focus_at_the_same_electrode_has_a_field():
    coherence, against_neighbours, _ = spread(NOISE + 30 * np.outer([-0.3, -0.6, 0.6, 0.3, 0, 0, 0, 0], WAVE))[1]
    assert coherence > 0.95
    np.testing.assert_allclose(against_neighbours, 2 / 3, atol=0.01)


def test_likeness_to_blinks_is_that_of_a_regression_on_the_projected_wave():
    unit = HEAD.blink / np.linalg.norm(HEAD.blink)
    for field, is_blink in ((HEAD.blink, True), (HEAD.blink * [1, 1, 1, 1, 1, 1, 0, 0], False)):
        x = NOISE + 100 * np.outer(field, WAVE)
        own, likeness, share = np.asarray(fields.likeness_to_blinks(*one_band(x), HEAD.blink)).T
        wave = unit @ x
        slopes = np.polyfit(wave, x.T, 1)[0]
        np.testing.assert_allclose(likeness, (slopes @ unit) ** 2 / (slopes @ slopes), atol=2e-3)
        np.testing.assert_allclose(share, wave.var() / x.var(axis=1).sum(), atol=1e-4)
        np.testing.assert_allclose(own, likeness * np.corrcoef(wave, x)[0, 1:] ** 2, atol=1e-4)
        assert (likeness[0] > 0.99) == is_blink
