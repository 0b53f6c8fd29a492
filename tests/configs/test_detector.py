"""The detector's config, trained on the demo. All of it is synthetic."""

import mne
import numpy as np
import pytest

import seizure_jax
from seizure_jax.eeg.events import FOCAL, GENERALISED, Event
from seizure_jax.inference import sliding
from seizure_jax.inference.detector import Detector
from tests.support.runs import rows
from tfds_builders.demo import synthesis
from tfds_builders.demo.corpus import demo_source

pytestmark = pytest.mark.slow
KEYS = {"cv.folds": 2, "train.scenes": 2, "train.epochs": 12, "model.width": 24, "wandb.mode": "disabled"}


def config(changes=None):
    return seizure_jax.load_config("detector:demo", KEYS | (changes or {}))


@pytest.fixture(scope="module")
def run(trained):
    return trained("detector", config())


@pytest.fixture(scope="module")
def model(run):
    return seizure_jax.load(run)


def record(seconds, seizures=(), seed=100):
    random = np.random.default_rng(seed)
    return synthesis.record(synthesis.Patient.draw(random), seconds, seizures, random)


def as_raw(signal_uv):
    info = mne.create_info(list(synthesis.ELECTRODES), synthesis.RATE_HZ, "eeg")
    return mne.io.RawArray(signal_uv * 1e-6, info, verbose="error")


def events(model, raw):
    marks = model.detect(raw)
    return np.column_stack([marks.onset, marks.onset + marks.duration])


def test_detection_gives_a_test_segment_the_probability_that_training_did(run, shared):
    tested = [row for row in rows(run / "predictions.csv") if row["fold"] == "1"]
    name = next(row["recording"] for row in tested if row["label"] == "1")
    detector = Detector(run)
    reader = detector.open(next(demo_source(shared / "cache").rglob(f"{name}.edf")))
    trace = detector.fold_probabilities(reader, [1]).mean([1])
    stored = [float(row["p_1"]) for row in tested if row["recording"] == name]
    assert np.std(stored) > 0.1
    np.testing.assert_allclose(trace.probability[::2], stored, atol=1e-4)


def test_blocks_give_what_the_whole_recording_does(run, monkeypatch):
    detector = Detector(run)
    reader = detector.open(as_raw(record(500, [Event(180, 260, FOCAL)])))
    whole = detector.fold_probabilities(reader, [0]).probability
    monkeypatch.setattr(sliding, "WINDOWS_PER_BLOCK_WITH_MARGINS", 83)
    np.testing.assert_allclose(detector.fold_probabilities(reader, [0]).probability, whole, atol=1e-5)


@pytest.mark.parametrize(("start_s", "stop_s"), [(0, 40), (100, 106), (60, 660)])
def test_a_seizure_at_the_first_sample_of_six_seconds_and_of_ten_minutes(model, start_s, stop_s):
    found = events(model, as_raw(record(stop_s + 90, [Event(start_s, stop_s, GENERALISED)])))
    np.testing.assert_allclose(found, [[start_s, stop_s]], atol=max(4, 0.02 * (stop_s - start_s)))  # as it fades in


def test_a_splice_is_no_seizure(model):
    assert not len(events(model, as_raw(np.hstack([record(60), 3 * record(30, seed=101), record(60, seed=102)]))))


def test_another_amplifier_gives_the_same_events(model):
    x = record(200, [Event(70, 120, FOCAL)])
    sizes, time_s = np.random.default_rng(0).uniform(-1, 1, (len(x), 1)), np.arange(x.shape[1]) / synthesis.RATE_HZ
    changed = [
        x / 2,
        x * 2,
        x + 20_000 * sizes,
        *(x + 100 * sizes * np.sin(2 * np.pi * f * time_s) for f in (5, 50, 60)),
    ]
    before = events(model, as_raw(x))
    np.testing.assert_allclose(before, [[70, 120]], atol=4)
    for raw in [*map(as_raw, changed), as_raw(x).resample(200), as_raw(x).drop_channels(["O1", "O2"])]:
        np.testing.assert_allclose(events(model, raw), before, atol=2)
