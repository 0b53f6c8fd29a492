import json
import sys

import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.eeg.events import FOCAL, Event
from seizure_jax.eeg.signals.reader import SignalReader
from seizure_jax.inference import detector as detecting
from seizure_jax.inference.detector import Detector
from tests.support.recordings import write
from tests.support.scalp import NAMES, as_file, as_raw, copy_with, scalp


@pytest.fixture(scope="module")
def best(best_run):
    return Detector(best_run)


@pytest.fixture(scope="module")
def small(small_run):
    return Detector(small_run)


def test_smoothing_calibration_and_threshold_are_the_same_everywhere(best_run, tmp_path):
    run = copy_with(best_run, tmp_path / "run", "detect", stride_seconds=2, smooth_seconds=4)
    fitted = {"threshold": 0.3, "slope": 2.0, "intercept": -1.0}
    write(run / "calibration.json", json.dumps({"folds": [], "mean": fitted}))
    path, detector = as_file(tmp_path / "a.bdf", scalp(100, [(40, 80)])), Detector(run)
    raw = detector.fold_probabilities(detector.open(path), [0, 1]).probability.mean(axis=1, dtype=float)
    p = np.convolve(raw, np.ones(3) / 3, "valid")
    final = detector.trace(detector.open(path), [0, 1])[0]
    np.testing.assert_allclose(final.probability[1:-1], p**2 / (p**2 + np.e * (1 - p) ** 2), atol=1e-6)
    assert detector.post_processing_for([0, 1]).threshold == 0.3

    model, (written,) = seizure_jax.load(run), seizure_jax.detect(run, path, out=tmp_path / "out")
    np.testing.assert_array_equal(model.probabilities(path).probability, final.probability)
    assert (
        model.detect(path).onset.tolist() == [event.start_s for event in written.events] == [pytest.approx(40, abs=4)]
    )


def test_a_montage_free_model_takes_the_channels_that_there_are(best, small):
    kept = [k for k, name in enumerate(NAMES) if name not in ("O1", "O2")]
    raw = as_raw(scalp(100, [(40, 80)])[kept], [NAMES[k] for k in kept])
    reader = best.open(raw)
    trace, doubts = best.trace(reader, [0])
    assert all(name in doubts[0] for name in ("P3-O1", "P4-O2", "P7-O1", "P8-O2"))
    (event,) = best.post_processing.events(trace)
    assert (event.start_s, event.stop_s) == pytest.approx((40, 80), abs=4)

    held = [name for name in best.trained.signal.channels if "O" not in name]
    named, _ = best.trace(best.open(raw, channels=held), [0])
    np.testing.assert_allclose(trace.probability, named.probability, atol=1e-4)
    assert sorted(best.attribution(reader, event, [0])) == held
    with pytest.raises(UserError, match=r"has no P3-O1.*--channels"):
        small.open(raw)


def test_outside_code_is_not_imported_until_it_is_trusted(best_run, tmp_path, monkeypatch):
    write(tmp_path / "their_nets.py", "from seizure_jax.models.band_experts import BandExperts as Theirs")
    monkeypatch.syspath_prepend(tmp_path)
    run = copy_with(best_run, tmp_path / "run", "model", name="their_nets:Theirs")
    for opening in (Detector, seizure_jax.load):
        with pytest.raises(UserError, match=r"their_nets:Theirs.*trust=True"):
            opening(run)
    assert "their_nets" not in sys.modules
    assert Detector(run, trust=True).trained.healthy_folds == (0, 1)
    assert sys.modules.pop("their_nets")


@pytest.mark.parametrize("which", ["best", "small"])
@pytest.mark.parametrize(("electrode", "pairs"), [("F8", {"FP2-F8", "F8-T8"}), ("P3", {"C3-P3", "P3-O1"})])
@pytest.mark.parametrize("times", [(40, 80), (0, 100)], ids=["amid background", "throughout"])
def test_the_channels_of_a_planted_seizure_drive_it(request, which, electrode, pairs, times):
    detector, values = request.getfixturevalue(which), scalp(100)
    seizure = scalp(100, [times], FOCAL, electrode) - values
    values[NAMES.index(electrode)] += seizure[NAMES.index(electrode)]
    shares = detector.attribution(detector.open(as_raw(values)), Event(*times), detector.trained.healthy_folds)
    assert sum(shares.values()) == pytest.approx(1)
    assert next(iter(shares)) in pairs
    assert sum(shares[name] for name in pairs) > 3 * 2 / 17


def test_attribution_costs_no_more_for_a_long_event_and_little_for_many(best, monkeypatch):
    reader = best.open(as_raw(scalp(600)))
    trace, samples, read = best.trace(reader, [0])[0], [], SignalReader.read
    monkeypatch.setattr(SignalReader, "read", lambda *args: samples.append(args[3] - args[2]) or read(*args))
    best.attribution(reader, Event(100, 500), [0])
    assert 0 < sum(samples) <= 16 * 256

    monkeypatch.setattr(detecting, "MOST_ATTRIBUTED", 2)
    events = [Event(start, start + 8) for start in (0, 100, 200, 592)]
    explained = [bool(shares) for shares in best.attributions(reader, events, [0], trace)]
    confidences = np.array([trace.confidence(event) for event in events])
    assert explained == list(confidences > np.median(confidences))
