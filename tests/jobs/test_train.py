"""Whole runs of a small ADIndRNN on the demo."""

import json

import numpy as np
import pytest
from ml_collections import ConfigDict
from sklearn.metrics import accuracy_score, roc_auc_score

import seizure_jax
from seizure_jax.data.dataset import Dataset
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.runs.folder import RunFolder
from seizure_jax.training.trainer import Trainer
from tests.support.own_runs import own_config
from tests.support.runs import assert_same_predictions, probabilities, rows, small_config


def test_the_runs_folder(small_run):
    results = json.loads((small_run / "results.json").read_text())
    splits, predictions = rows(small_run / "splits.csv"), rows(small_run / "predictions.csv")
    assert ",".join(splits[0]) == "fold,part,segment,patient,recording,start_s,label"
    assert ",".join(predictions[0]) == "fold,segment,patient,recording,start_s,label,predicted,p_0,p_1"
    assert [(r["fold"], r["segment"]) for r in predictions] == [
        (r["fold"], r["segment"]) for r in splits if r["part"] == "test"
    ]
    assert len({(r["fold"], r["patient"], r["part"]) for r in splits}) == len(
        {(r["fold"], r["patient"]) for r in splits}
    )

    by_fold = [[row for row in predictions if row["fold"] == fold] for fold in "012"]
    accuracies = [accuracy_score([r["label"] for r in fold], [r["predicted"] for r in fold]) for fold in by_fold]
    assert [fold["accuracy"] for fold in results["folds"]] == pytest.approx(accuracies)
    assert (results["mean"]["accuracy"], results["std"]["accuracy"]) == pytest.approx(
        (np.mean(accuracies), np.std(accuracies))
    )
    assert results["pooled"]["auroc"] == pytest.approx(
        roc_auc_score([int(r["label"]) for r in predictions], [float(r["p_1"]) for r in predictions])
    )
    assert results["mean"]["accuracy"] > 0.75
    assert "synthetic" in results["data"]

    epochs = RunFolder(small_run).epochs()
    assert [line["epoch"] for line in epochs] == [1, 2, 3, 4]
    best = np.argmin([line["validation_loss"] for line in epochs], axis=0) + 1
    assert [fold["kept_epoch"] for fold in results["folds"]] == best.tolist()


def test_a_fold_among_ten_equals_that_fold_alone(tmp_path):
    shared = {"cv.protocol": "random", "train.epochs": 1}
    seizure_jax.train(small_config(shared | {"cv.folds": 10, "devices.vmap_folds": 5}), tmp_path / "ten")
    seizure_jax.train(small_config(shared | {"cv.folds": 1, "devices.count": 1}), tmp_path / "one")
    assert_same_predictions(tmp_path / "ten", tmp_path / "one", fold=0)


def test_with_shuffled_labels_accuracy_is_at_chance(tmp_path):
    results = seizure_jax.train(small_config({"data.shuffle_labels": True}), tmp_path)
    assert results["pooled"]["accuracy"] == pytest.approx(0.5, abs=0.06)  # three deviations, for 680 segments


def test_a_streamed_dataset_gives_the_same_run(small_run, tmp_path):
    seizure_jax.train(small_config({"data.memory_gb": 0}), tmp_path)
    assert probabilities(tmp_path) == probabilities(small_run)


def test_a_fold_that_diverges_is_named_and_touches_no_other(small_run, tmp_path, monkeypatch, caplog):
    def one_wild_rate(trainer):
        state = initial_state(trainer)
        state.learning_rate[1] = 1e30
        return state

    initial_state = Trainer.initial_state
    monkeypatch.setattr(Trainer, "initial_state", one_wild_rate)
    results = seizure_jax.train(small_config(), tmp_path)
    assert "Fold 1 of" in caplog.text
    assert [fold["diverged"] for fold in results["folds"]] == [False, True, False]
    assert probabilities(tmp_path) == probabilities(small_run, 0) | probabilities(small_run, 2)
    assert "These folds diverged" in (tmp_path / "report.html").read_text()


def test_three_states_and_scaling_from_the_training_part_alone(tmp_path):
    keys = {"data.task": "states", "data.scaling": "train", "data.subject": "synthetic01", "train.epochs": 1}
    config = small_config(keys | {"cv.protocol": "kfold", "cv.folds": 2, "cv.validation_fraction": 0})
    results = seizure_jax.train(config, tmp_path)
    assert results["classes"] == ["interictal", "preictal", "ictal"]
    assert np.sum(results["pooled"]["confusion_matrix"]) == len(rows(tmp_path / "predictions.csv"))

    dataset = Dataset(seizure_jax.build(config))
    train = [int(r["segment"]) for r in rows(tmp_path / "splits.csv") if (r["fold"], r["part"]) == ("1", "train")]
    deviation = TrainedModel.load(RunFolder(tmp_path)).variables["scaling"]["deviation"][1]
    np.testing.assert_allclose(deviation, dataset.gather(np.array(train), 256).std(axis=(0, 1)), rtol=1e-3)
    with pytest.raises(seizure_jax.UserError, match="needs a two-class run"):
        seizure_jax.evaluate(tmp_path)


def test_a_config_that_was_built_by_hand_may_lack_keys_and_add_its_own(tmp_path):
    def by_hand(epochs, note):
        keys = own_config().to_dict() | {"train": {"epochs": epochs, "batch_size": 8, "learning_rate": 0.02}}
        keys["devices"]["note"] = keys["wandb"]["notes"] = note
        return ConfigDict(keys).lock()

    seizure_jax.train(by_hand(1, "first"), tmp_path)
    seizure_jax.train(by_hand(2, "second"), tmp_path)
    assert [line["epoch"] for line in RunFolder(tmp_path).epochs()] == [1, 2]
