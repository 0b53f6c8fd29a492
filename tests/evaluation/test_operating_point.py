from pathlib import Path

import numpy as np
import pytest

from seizure_jax.eeg.events import FOCAL, GENERALISED, Event
from seizure_jax.eeg.recording import Recording
from seizure_jax.eeg.signals.edf import Span
from seizure_jax.evaluation.operating_point import DetectionsByThreshold, by_seizure, choose_threshold
from seizure_jax.evaluation.post_processing import Trace
from tests.support.configs import post_processing_rule


@pytest.fixture
def day():
    """Two seizures that score 0.92 and 0.62, and false alarms of 0.72 and 0.32."""
    start_s, probability = np.arange(0.0, 86400, 10), np.zeros(8640)
    probability[101:105], probability[200:204], probability[500], probability[900] = 0.92, 0.62, 0.72, 0.32
    seizures = Event(1000, 1050, FOCAL), Event(2000, 2040, GENERALISED)
    recording = Recording("a", "p", Path("a"), (Span(0, 86400),), seizures)
    return DetectionsByThreshold.at_all_thresholds(
        recording, Trace(start_s, start_s + 10, probability), post_processing_rule(0.5, 10, 30)
    )


@pytest.mark.parametrize(("fa_per_24h", "threshold"), [(0, 0.75), (1, 0.35), (2, 0.01), (None, 0.5)])
def test_choosing(day, fa_per_24h, threshold):
    assert choose_threshold([day], fa_per_24h) == threshold


def test_latency_and_types(day):
    found = by_seizure([day.pair(0.75)])
    assert (found["all"]["sensitivity"], found["focal"]["median_latency_s"], found["generalised"]["found"]) == (
        0.5,
        10,
        0,
    )
