"""UPenn/Mayo's clips."""

import numpy as np
import pytest
import scipy.io

from seizure_jax import UserError
from tests.support.building import built
from tests.support.recordings import sine


def test_the_real_upenn_mayo_clips(data):
    dog = built("upenn_mayo", data / "upenn_mayo", subject="Dog_1")
    assert np.bincount(dog.labels).tolist() == [418, 178]
    assert len({segment.seizure for segment in dog.segments if segment.label}) == 5
    theirs = scipy.io.loadmat(data / "upenn_mayo/Dog_1/Dog_1_ictal_segment_10.mat")["data"]
    np.testing.assert_allclose(dog.signal_of(9), theirs.T, rtol=1e-6)
    assert built("upenn_mayo", data / "upenn_mayo", subject="Patient_8").signal_of(0).shape == (400, 16)
    with pytest.raises(UserError, match=r"holds Dog_1, Patient_8: pass --config\.data\.subject"):
        built("upenn_mayo", data / "upenn_mayo")


def write_clip(path, samples, **fields):
    scipy.io.savemat(path, {"data": samples, "freq": samples.shape[1], "channels": {"a": "A", "b": "B"}} | fields)


def test_fast_clips_are_resampled_and_bad_samples_reported(tmp_path):
    samples = np.array([sine(5, 1, 5000) + sine(1200, 1, 5000), np.ones(5000)])
    samples[1, 7] = np.nan
    for number, latency in ((1, 0), (2, 1), (10, 0)):
        write_clip(tmp_path / f"Patient_2_ictal_segment_{number}.mat", samples, latency=latency)
    dataset = built("upenn_mayo", tmp_path)
    assert [segment.seizure for segment in dataset.segments] == ["Patient_2#1", "Patient_2#1", "Patient_2#2"]
    np.testing.assert_allclose(dataset.signal_of(0)[20:-20, 0], sine(5, 1, 400)[20:-20], atol=0.3)
    assert np.isfinite(dataset.signal_of(0)).all()
    assert "Patient_2_ictal_segment_1: 1 samples are not finite, and are read as 0" in dataset.faults


def test_the_prediction_contests_files_are_told_apart(tmp_path):
    scipy.io.savemat(
        tmp_path / "Dog_1_interictal_segment_0001.mat", {"interictal_segment_1": {"data": np.ones((2, 9))}}
    )
    with pytest.raises(UserError, match="seizure-prediction"):
        built("upenn_mayo", tmp_path)
