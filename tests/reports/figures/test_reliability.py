"""The reliability diagram."""

import numpy as np
from sklearn import calibration

from seizure_jax.reports.figures.reliability import reliability


def test_the_curve_is_scikit_learns():
    random = np.random.default_rng(0)
    probability = random.random(500)
    labels = (random.random(500) < probability**2).astype(int)
    _, said, found = reliability(labels, probability, np.ones(500))
    np.testing.assert_allclose([found, said], calibration.calibration_curve(labels, probability, n_bins=10))
