"""Dense labelling: windows of whole recordings, with a target for each time step."""

import collections
import shutil
import signal as signals

import flax.linen as nn
import jax
import mne
import numpy as np
import pytest
import tensorflow_datasets as tfds

import seizure_jax
from seizure_jax import UserError
from seizure_jax.data.dataset import Dataset
from seizure_jax.training.loop import fit
from tests.support.dense import RATE_HZ, HalfSeconds, dense_config, dense_trainer, signal, write_corpus, write_recording
from tests.support.own_runs import TINY, after_steps, assert_trees_close, kept
from tests.support.recordings import Signal, noise, write_edf
from tests.support.runs import rows

WINDOW, CONTEXT, STEP = 8 * RATE_HZ, 2 * RATE_HZ, RATE_HZ // 2
RECORDINGS = {
    "ann/a": (203, [(20.25, 61.5), (150, 154)]),
    "ann/short": (5, [(0, 3)]),
    "bob/b": (400, [(100.5, 140)]),
    "cat/c": (101, [(60, 101)]),
    "dan/d": (160, [(30, 55.75)]),
}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write_corpus(tmp_path_factory.mktemp("dense"), RECORDINGS)


@pytest.fixture(scope="module")
def run(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dense_run")
    seizure_jax.train(dense_config(source), folder)
    return folder


def places(trainer, windows):
    """Each window's recording, and its first sample there."""
    segments = [trainer.dataset.segments[k] for k in windows["segment"]]
    return [(s.recording, round(s.start_s * RATE_HZ) + at) for s, at in zip(segments, windows["offset"], strict=True)]


def truth(name, first, count):
    """For each sample: whether it was recorded, and whether it is seizure."""
    (seconds, seizures), time_s = RECORDINGS[name], (first + np.arange(count)) / RATE_HZ
    is_seizure = np.any([(start <= time_s) & (time_s < stop) for start, stop in seizures], axis=0)
    return (time_s >= 0) & (time_s < seconds), is_seizure


def first_epoch(trainer, fold=0):
    return places(trainer, np.concatenate(trainer.pipeline.sampler.epoch(trainer.folds[fold], 0)))


def test_tfds_gives_back_each_whole_recording_and_its_seizures(source):
    examples = list(tfds.builder_from_directory(seizure_jax.build(dense_config(source))).as_data_source("train"))
    own = [example for example in examples if example["recording"] == b"ann/a"]
    whole = np.concatenate([example["signal"] for example in own])
    np.testing.assert_allclose(
        whole[: 203 * RATE_HZ].T, mne.io.read_raw(source / "ann/a.edf").get_data(units="uV"), atol=1e-3
    )
    assert (len(own), own[-1]["recorded_s"], whole[203 * RATE_HZ :].any()) == (26, 3, False)
    assert sum(np.diff(example["seizures_s"]).sum() for example in own) == 41.25 + 4


@pytest.mark.parametrize("memory_gb", [2, 0])
def test_each_window_has_the_files_signal_and_a_target_for_each_step(source, memory_gb):
    trainer = dense_trainer(source, {"train.windows_per_epoch": 160, "data.memory_gb": memory_gb}, devices=2)
    files = {name: mne.io.read_raw(source / f"{name}.edf").get_data(units="uV").T for name in RECORDINGS}
    steps, padded = trainer.pipeline.training_steps(0, np.ones(2, bool), np.zeros(2, int), None), 0
    for step, batch in zip(steps, jax.device_get(list(trainer.pipeline.batches(steps))), strict=True):
        for fold, windows in enumerate(step.examples):
            for row, (name, first) in enumerate(places(trainer, windows)):
                expected = np.pad(files[name], [(999, 999), (0, 0)])[999 + first - CONTEXT :][: WINDOW + 2 * CONTEXT]
                np.testing.assert_allclose(batch.inputs[fold, row], expected, atol=1e-3)
                recorded, seizure = (flags.reshape(-1, STEP).sum(1) for flags in truth(name, first, WINDOW))
                counts = recorded >= STEP / 2
                assert batch.mask[fold, row].tolist() == counts.tolist()
                assert batch.targets[fold, row][counts].tolist() == (seizure >= recorded / 2)[counts].tolist()
                padded += not counts.all()
    assert padded


def test_no_window_reaches_across_a_gap(tmp_path):
    """The first 16 s are at 100 uV, and the 20 s after a gap of 3 s at -100."""
    levels = [Signal(name, np.repeat([100.0, -100.0], [16 * RATE_HZ, 20 * RATE_HZ]), RATE_HZ) for name in ("C3", "C4")]
    for patient in ("ann", "bob"):
        write_edf(
            tmp_path / patient / "a.edf", levels, notes=[(19, 20, b"seizure")], onsets=[*range(16), *range(19, 39)]
        )
    pipeline = dense_trainer(tmp_path, {"train.windows_per_epoch": 64}).pipeline
    assert pipeline.dataset.labels[:5].tolist() == [0, 0, 1, 1, 1]
    batches = jax.device_get(list(pipeline.batches(pipeline.training_steps(0, np.ones(2), np.zeros(2, int), None))))
    inputs, targets, mask = (np.concatenate(leaves, axis=1)[0] for leaves in zip(*batches, strict=True))
    assert not ((inputs.max(axis=(1, 2)) > 0) & (inputs.min(axis=(1, 2)) < 0)).any()
    level = inputs[:, CONTEXT:-CONTEXT, 0].reshape(64, -1, STEP).mean(axis=2)
    np.testing.assert_array_equal(mask, np.abs(level) > 49)
    np.testing.assert_array_equal(targets[mask > 0], level[mask > 0] < 0)
    assert 0 < mask.mean() < 1


def test_padding_takes_no_label_from_beyond_a_gap(tmp_path):
    notes, onsets = [(20, 10, b"seizure")], [*range(17), *range(19, 40)]
    write_edf(tmp_path / "a.edf", noise(["C3", "C4"], 38, RATE_HZ), notes=notes, onsets=onsets)
    segments = Dataset(seizure_jax.build(dense_config(tmp_path))).segments
    assert [(s.start_s, s.seizure_s) for s in segments] == [(0, 0), (8, 0), (16, 0), (19, 7), (27, 3), (35, 0)]


@pytest.mark.parametrize("shares", [(0.25, 0.15, 0.6), (1, 0, 0), (0, 1, 3)])
def test_windows_are_drawn_by_their_kinds_shares_at_any_offset(source, shares):
    drawn = first_epoch(dense_trainer(source, {"train.window_shares": shares, "train.windows_per_epoch": 4000}))
    counts = np.array([[flags.sum() for flags in truth(name, first, WINDOW)] for name, first in drawn])
    only_seizure, only_background = np.mean(counts[:, 1] == counts[:, 0]), np.mean(counts[:, 1] == 0)
    found = [1 - only_seizure - only_background, only_seizure, only_background]
    np.testing.assert_allclose(found, np.divide(shares, sum(shares)), atol=0.025 if all(shares) else 0.02)
    assert len({first % WINDOW for _, first in drawn}) > 0.9 * WINDOW


@pytest.mark.parametrize("balances", [False, True])
def test_patients_are_drawn_by_their_hours_or_evenly(source, balances):
    keys = {"train.window_shares": "0,0,1", "train.balance_patients": balances, "train.windows_per_epoch": 2000}
    trainer = dense_trainer(source, keys)
    drawn = collections.Counter(name[:3] for fold in (0, 1) for name, _ in first_epoch(trainer, fold))
    assert (max(abs(count - 1000) for count in drawn.values()) < 80) == balances


def test_an_extra_corpus_gets_its_share_of_the_background(source, tmp_path):
    extra = write_corpus(tmp_path / "lab", {f"p{k}/rest": (30, []) for k in range(4)})
    keys = {"data.extra": f"recordings:{extra}", "data.shares": "0.6,0.4", "train.windows_per_epoch": 4000}
    drawn = first_epoch(dense_trainer(source, keys))
    assert np.mean([name.startswith("lab:") for name, _ in drawn]) == pytest.approx(0.6 * 0.4, abs=0.025)


@pytest.mark.parametrize("protocol", ["random", "kfold", "seizure"])
def test_no_training_window_reads_a_sample_that_a_test_window_does(source, protocol):
    trainer = dense_trainer(source, {"cv.protocol": protocol, "cv.folds": 3 if protocol == "seizure" else 4})
    for number, fold in enumerate(trainer.folds):
        read = {name: np.zeros((2, 9999 + seconds * RATE_HZ), bool) for name, (seconds, _) in RECORDINGS.items()}
        tested = [
            (s.recording, round(s.start_s * RATE_HZ)) for s in (trainer.dataset.segments[k] for k in fold.plan.test)
        ]
        for side, windows in enumerate((first_epoch(trainer, number), tested)):
            for name, first in windows:
                read[name][side, 999 + first - CONTEXT : 999 + first + WINDOW + CONTEXT] = True
        assert not any(both.all(axis=0).any() for both in read.values())
        assert any(both.any(axis=1).all() for both in read.values()), "some recording is in both splits"


def test_the_leak_check_sees_context(source, caplog):
    dense_trainer(source, {"cv.protocol": "kfold", "cv.disjoint": False, "data.context_seconds": 0})
    assert "The folds leak" not in caplog.text
    dense_trainer(source, {"cv.protocol": "kfold", "cv.disjoint": False})
    assert "segments share samples" in caplog.text


def test_mining_reaches_all_of_the_training_background_in_turn(source):
    trainer = dense_trainer(source, {"train.windows_per_epoch": 2, "train.mined_share": 0.9, "train.batch_size": 400})
    sampler, fold = trainer.pipeline.sampler, trainer.folds[0]
    by_epoch = [sampler.mining_candidates(fold, epoch)["segment"] for epoch in range(1, 12)]
    assert {len(candidates) for candidates in by_epoch} == {8}
    assert set(np.concatenate(by_epoch)) == {k for k in fold.plan.train if not trainer.dataset.labels[k]}
    (drawn,) = sampler.epoch(fold, 1, mined=np.eye(8)[5])
    assert np.mean((drawn["segment"] == by_epoch[0][5]) & (drawn["offset"] == 0)) == pytest.approx(0.54, abs=0.07)


@pytest.mark.parametrize(("seconds", "seizures"), [(123, [(10.3, 30.8), (70.6, 77.2), (110, 123)]), (6, [(2, 6)])])
def test_seizures_are_marked_to_within_a_second_also_in_less_than_a_window(run, tmp_path, seconds, seizures):
    file = write_recording(tmp_path / "new.edf", signal(seconds, seizures, 99))
    (found,) = seizure_jax.detect(run, file, out=tmp_path / "out", trust=True)
    np.testing.assert_allclose([(event.start_s, event.stop_s) for event in found.events], seizures, atol=1)
    assert len(rows(tmp_path / "out/new_probabilities.csv")) == 2 * seconds
    assert found.page.is_file()


def test_a_test_segment_has_the_highest_probability_that_detection_gives_in_it(run, source):
    tested = [row for row in rows(run / "predictions.csv") if row["recording"] == "ann/a"]
    model = seizure_jax.load(run, fold=int(tested[0]["fold"]), trust=True)
    found = np.pad(model.probabilities(source / "ann/a.edf").probability, (0, 10)).reshape(26, 16)
    np.testing.assert_allclose([float(row["p_1"]) for row in tested], found.max(axis=1), atol=1e-4)
    epochs = signal(16, [(10, 12)], 0).reshape(2, 2, WINDOW).swapaxes(0, 1)
    assert model.predict_proba(epochs)[:, 1].round().tolist() == [0, 1]


def test_a_stride_is_rounded_to_whole_steps(run, source, tmp_path):
    seizure_jax.train(dense_config(source, {"detect.stride_seconds": 2.2}), shutil.copytree(run, tmp_path / "run"))
    found = seizure_jax.load(tmp_path / "run", trust=True).probabilities(source / "dan/d.edf")
    assert found.start_s.tolist() == (np.arange(320) / 2).tolist()


def test_the_report_gives_no_rate_from_padded_segments(run):
    assert "false positives" not in (run / "report.html").read_text()


def test_evaluate_finds_the_held_out_seizures(run, tmp_path):
    scores = seizure_jax.evaluate(shutil.copytree(run, tmp_path / "run"), trust=True)["ovlp"]
    assert (scores["tp"], scores["fp"]) == (6, 0)


def test_ten_folds_with_augmentation_and_mining_resume_bit_for_bit(source, tmp_path, monkeypatch):
    keys = {"train.augment": "gain,time_shift,mixup", "train.mined_share": 0.5, "train.class_weights": "balanced"}
    keys |= {"cv.protocol": "random", "cv.folds": 10, "cv.validation_fraction": 0.1, "train.windows_per_epoch": 64}
    config = dense_config(source, keys | {"data.scaling": "train", "train.loss": "focal"})
    seizure_jax.train(config, tmp_path / "whole")
    after_steps(monkeypatch, {6: lambda: signals.raise_signal(signals.SIGINT)})
    with pytest.raises(KeyboardInterrupt, match="Stopped and saved"):
        seizure_jax.train(config, tmp_path / "stopped")
    seizure_jax.train(config, tmp_path / "stopped")
    assert (tmp_path / "stopped/predictions.csv").read_bytes() == (tmp_path / "whole/predictions.csv").read_bytes()


@pytest.mark.slow
def test_mining_removes_nine_tenths_of_the_false_alarms_from_a_rare_artefact(tmp_path):
    """It is the seizures' rhythm with a faint hum of 11 Hz, for 4 s in every 2000: 0.2% of the background."""
    seconds, seizures = 16000, [(start, start + 30) for start in range(500, 16000, 2000)]
    artefacts, time_s = [(start, start + 4) for start in range(1203, 16000, 2000)], np.arange(16000 * RATE_HZ) / RATE_HZ
    hum = 25 * np.sin(2 * np.pi * 11 * time_s) * ((time_s - 1203) % 2000 < 4)
    for patient in range(4):
        write_recording(
            tmp_path / f"eeg/p{patient}/a.edf", signal(seconds, seizures + artefacts, patient) + hum, seizures
        )

    def scores(mined_share):
        config = dense_config(tmp_path / "eeg", {"train.mined_share": mined_share, "train.epochs": 4})
        seizure_jax.train(config, tmp_path / str(mined_share))
        return seizure_jax.evaluate(tmp_path / str(mined_share), trust=True)["ovlp"]

    plain, mined = scores(0), scores(0.3)
    assert plain["tp"] == mined["tp"] == 32
    assert plain["fp"] >= 10
    assert mined["fp"] <= plain["fp"] / 10


def test_fine_tuning_trains_only_the_head(run, source):
    keys = {"train.init_from": run, "train.freeze": "backbone", "train.windows_per_epoch": 16}
    weights, before = fit(dense_trainer(source, keys)).kept["params"]["network"], kept(run)
    assert_trees_close(weights["Conv_0"]["kernel"], before["Conv_0.kernel"])
    assert not np.array_equal(weights["head"]["kernel"], before["head.kernel"])


class KeepsItsContext(nn.Module):
    classes: int

    @nn.compact
    def __call__(self, x, train):
        return HalfSeconds(self.classes)(x, train)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.name": TINY}, "must return logits of shape batch x steps x classes"),
        ({"model.name": KeepsItsContext}, "steps divide the window's 256 samples evenly"),
        ({"model.name": KeepsItsContext, "data.context_seconds": 4}, "only the middle 256 have targets"),
        ({"data.labelling": "exact"}, r"data\.context_seconds needs data\.labelling=dense"),
        ({"data.labelling": "exact", "data.context_seconds": 0}, r"each time step needs data\.labelling=dense"),
        ({"data.length_factors": "1,2"}, r"needs data\.task=seizure, data\.length_factors=1"),
        ({"train.window_shares": "1,1"}, "needs three numbers"),
        ({"train.scenes": 2}, "work on fixed segments"),
        ({"data.shuffle_labels": True}, "cannot take data.labelling=dense"),
    ],
)
def test_what_cannot_work_is_refused(source, changes, message):
    with pytest.raises(UserError, match=message):
        dense_trainer(source, changes)


def test_a_build_that_the_disk_cannot_hold_is_refused_first(source, tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Full", (), {"free": 1000}))
    size_gb = (26 + 1 + 50 + 13 + 20) * WINDOW * 2 * 4 / 1e9
    with pytest.raises(UserError, match=f"needs {size_gb:.3g} GB for the dataset in {tmp_path}"):
        seizure_jax.build(dense_config(source, {"data.cache_dir": tmp_path}))
