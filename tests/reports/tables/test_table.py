"""The tables of segment metrics."""

import numpy as np
import pytest
from sklearn import metrics

from seizure_jax.evaluation.metrics import segment_metrics
from seizure_jax.reports.tables.segments import class_averages
from tests.support.made_runs import CLASSES


def test_the_averages_over_classes_are_scikit_learns():
    random = np.random.default_rng(0)
    probability = random.random(500)
    labels = (random.random(500) < probability**2).astype(int)
    averages = class_averages(segment_metrics(labels, np.c_[1 - probability, probability], CLASSES))
    for kind in ("micro", "macro", "weighted"):
        assert averages[f"{kind} F1"] == pytest.approx(metrics.f1_score(labels, probability > 0.5, average=kind))
