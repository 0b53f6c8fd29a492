"""What results.json says of the corpus and of the folds."""

import numpy as np
import pytest

import seizure_jax
from seizure_jax.data.folds import plan_run
from seizure_jax.jobs.build import open_dataset
from seizure_jax.models.classifier import Prediction
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.results import write_results
from tests.support.configs import cv_config
from tests.support.own_runs import NEIGHBOURS, own_config
from tests.support.recordings import Signal, sine, write, write_edf


@pytest.fixture
def results_of(tmp_path):
    """For two recordings of 600 s, each with a seizure of 60 s, and a model that cannot tell."""
    for patient in "ab":
        write_edf(tmp_path / f"ward/{patient}/night.edf", [Signal("C3", sine(3, 600, 8), 8)])
    write(tmp_path / "ward/seizures.csv", "file,start,end\na/night.edf,100,160\nb/night.edf,100,160\n")

    def results(labelling, change=lambda dataset, plans: None):
        data = {"source": tmp_path / "ward", "channels": "C3", "rate_hz": 8, "segment_seconds": 6}
        keys = {f"data.{key}": value for key, value in (data | {"labelling": labelling}).items()}
        config = seizure_jax.load_config("cnn:recordings", keys | {"cv.protocol": "patient"})
        dataset, folder = open_dataset(config), RunFolder(tmp_path / "run")
        plans = [vars(plan) for plan in plan_run(dataset, cv_config("patient", 2, validation_fraction=0), 0)]
        change(dataset, plans)
        folder.start(config.to_dict(), dataset.describe())
        folder.write_splits(plans, dataset.segments)
        tests = [plan["test"] for plan in plans]
        return write_results(
            folder, dataset, tests, [Prediction(np.full((len(t), 2), 0.5), None) for t in tests], [1, 1], 1
        )

    return results


@pytest.mark.parametrize(("labelling", "share"), [("exact", 0.11), ("inside", 0.1)])
def test_the_corpus_share_is_of_segments_end_to_end_however_they_were_cut_and_sampled(results_of, labelling, share):
    """`exact` touches 11 segments in 100. `inside` cuts 28 from a seizure, and 89 from the rest."""
    results = results_of(labelling)
    assert (results["corpus_prevalence"], results["corpus_segment_prevalence"]) == pytest.approx((0.1, share))
    assert results["leak_check"]["summary"].endswith("No patient is in two sets.")


def test_the_stored_folds_are_checked_and_epochs_are_not_vouched_for(results_of):
    def spoil(dataset, plans):
        dataset.census = ()
        plans[1]["train"] = np.r_[plans[1]["train"], plans[1]["test"][:2]]

    check = results_of("exact", spoil)["leak_check"]
    assert not check["passed"] and "up to 2 segments share samples" in check["summary"]
    assert "overlap between two is not seen" in check["summary"]


@pytest.mark.parametrize(("protocol", "is_told"), [("kfold", True), ("patient", False)])
def test_a_network_that_reads_its_neighbours_can_see_test_segments(tmp_path, protocol, is_told):
    keys = {"data.subject": "", "cv.protocol": protocol, "train.batch_size": 64, "train.epochs": 1}
    check = seizure_jax.train(own_config(NEIGHBOURS, keys), tmp_path)["leak_check"]
    assert check["passed"] and ("can reach test segments" in check["summary"]) == is_told
