"""Starting from a run, freezing, and going on with one."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.eeg.recording import Segment
from seizure_jax.runs.checkpoints import to_arrays
from seizure_jax.runs.folder import RunFolder
from seizure_jax.training.fine_tuning import inherited_patients
from seizure_jax.training.loop import fit, start_or_resume
from tests.support.own_runs import TINY, assert_trees_close, kept, own_config, own_trainer

BY_PATIENT = {"data.subject": "", "cv.protocol": "patient", "train.batch_size": 64}


@pytest.fixture(scope="module")
def origin(trained):
    return trained("tiny_by_patient", own_config(TINY, BY_PATIENT))


def named(variables):
    return {name.split("network.")[1]: array for name, array in to_arrays(variables).items()}


def test_frozen_parts_keep_their_weights_and_statistics_and_a_leak_is_told(origin, tmp_path):
    keys = {"train.init_from": origin, "train.freeze": "backbone", "train.weight_decay": 0.1}
    seizure_jax.train(own_config(TINY, keys), tmp_path)
    before, after = kept(origin), kept(tmp_path)
    assert {name for name in before if not np.array_equal(before[name], after[name])} == {"head.kernel", "head.bias"}
    splits = RunFolder(origin).table("splits")
    (knows,) = {row["fold"] for row in splits if row["patient"] == "synthetic02" and row["part"] != "test"}
    (note,) = RunFolder(tmp_path).description["notes"]
    assert f"(fold {knows}: synthetic02)" in note
    assert note in RunFolder(tmp_path).results()["notes"]

    # A run that starts from this one inherits whom both had seen.
    seen = inherited_patients(RunFolder(tmp_path), own_trainer().dataset, 2)
    assert [len(each) for each in seen] == [6 if str(fold) == knows else 7 for fold in range(2)]


def test_the_same_folds_are_no_leak_and_other_folds_are(origin):
    def notes(seed):
        trainer = own_trainer(TINY, BY_PATIENT | {"train.init_from": origin, "seed": seed})
        return trainer.fine_tuning.notes(trainer.folds)

    assert notes(0) == []
    assert notes(1)[0].startswith("Leak")


@pytest.mark.parametrize(
    ("trained_on", "here", "known"),
    [
        (("lab:ann", "lab:night"), [("ann", "day"), ("bob", "noon")], {"ann"}),  # an extra corpus is now the source
        (("ann", "night"), [("lab:ann", "lab:day")], {"lab:ann"}),
        (("ann", "night"), [("", "night"), ("", "day")], {"night"}),  # the same recording, with no patient given
        (("", "night"), [("ann", "night"), ("bob", "day")], {"ann"}),
        (("lab:s1", "lab:a"), [("lab:s1", "lab:a"), ("s1", "a"), ("ward:s1", "ward:a")], {"lab:s1"}),  # namesakes
    ],
)
def test_a_patient_is_known_under_another_name(trained_on, here, known):
    row = {"fold": "0", "part": "train", "patient": trained_on[0], "recording": trained_on[1]}
    folder = SimpleNamespace(
        table=lambda _: [row],
        description={"inherited_patients": None},
        has_training_record=True,
        diverged=lambda: [False],
    )
    segments = [Segment(recording, patient, 0, 4, 0) for patient, recording in here]
    (seen,) = inherited_patients(folder, SimpleNamespace(segments=segments), 1)
    assert {patient or recording for patient, recording in here}.intersection(seen) == known


def test_other_classes_get_a_new_head(origin):
    trainer = own_trainer(TINY, {"train.init_from": origin, "data.task": "states", "data.subject": "synthetic01"})
    first, before = named(start_or_resume(trainer).state.variables), kept(origin)
    assert first.pop("head.kernel").shape == (2, 8, 3)
    assert not first.pop("head.bias").any()
    assert_trees_close(first, {name: before[name] for name in first})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cv.folds": 3}, "which has only 2"),
        ({"model.width": 9}, r"do not fit: .*has shape \(8,\) there and \(9,\) here"),
        ({"train.freeze": "bdy"}, "no layer bdy. It has: body, head, norm"),
        ({"train.freeze": "*"}, "leaves nothing to train"),
        ({"train.freeze": "head", "data.task": "states", "data.subject": "synthetic01"}, "the head is new"),
        ({"train.init_from": "/absent"}, "/absent is not a run's folder"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(origin, tmp_path, changes, message):
    with pytest.raises(UserError, match=message):
        seizure_jax.train(own_config(TINY, {"train.init_from": origin} | changes), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_more_epochs_continue_a_run_as_if_it_had_had_them(origin, tmp_path):
    run, longer = shutil.copytree(origin, tmp_path / "run"), BY_PATIENT | {"train.epochs": 3}
    (run / "evaluation").mkdir()
    seizure_jax.train(own_config(TINY, longer), run)
    assert RunFolder(run).epochs()[:2] == RunFolder(origin).epochs()
    assert not (run / "evaluation").exists()
    assert_trees_close(kept(run), named(fit(own_trainer(TINY, longer, 2)).kept))
    with pytest.raises(UserError, match=r"train\.epochs is 3 there and 2 here"):
        seizure_jax.train(own_config(TINY, BY_PATIENT), run)


def test_a_cosine_schedule_cannot_be_lengthened(tmp_path):
    folder, dataset = RunFolder(tmp_path), own_trainer().dataset
    folder.start(own_config(TINY, {"train.schedule": "cosine"}).to_dict(), dataset.describe())
    with pytest.raises(UserError, match=r"cosine schedule .*train\.init_from"):
        folder.check_config(own_config(TINY, {"train.schedule": "cosine", "train.epochs": 3}).to_dict())
