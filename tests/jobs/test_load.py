import datetime
import pickle
import shutil

import jax
import mne
import numpy as np
import pytest

import seizure_jax
from seizure_jax import UserError
from seizure_jax.data.dataset import Dataset
from tests.support.runs import ROOT, rows
from tests.support.scalp import NAMES, RATE, as_file, as_raw, scalp

VALUES = scalp(120, [(40, 80)])


@pytest.fixture(scope="module")
def model(best_run):
    return seizure_jax.load(best_run)


@pytest.fixture(scope="module")
def bipolar(model):
    """The run's own channels at its own rate, derived here by hand."""
    pairs = [[NAMES.index(name) for name in pair.split("-")] for pair in model.channels]
    return np.array([VALUES[a] - VALUES[b] for a, b in pairs])[:, ::2]


def cut(values, samples):
    return np.stack(np.split(values, values.shape[1] // samples, axis=1))


def test_a_file_an_array_epochs_and_a_raw_agree(model, best_run, bipolar, tmp_path):
    path = as_file(tmp_path / "a.bdf", bipolar, model.channels, 64)
    (written,) = seizure_jax.detect(best_run, path, out=tmp_path)
    expected = np.array([list(row.values())[:3] for row in rows(tmp_path / "a_probabilities.csv")], float).T
    assert expected[2].std() > 0.3

    shuffled = np.random.default_rng(0).permutation(17)
    longer = as_raw(np.hstack([bipolar[:, :1001], bipolar])[shuffled], np.array(model.channels)[shuffled], 64)
    longer.save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    cropped = mne.io.read_raw(tmp_path / "a_raw.fif", verbose="error").crop(1001 / 64)
    for recording in (path, str(path), bipolar, cropped):
        np.testing.assert_allclose(model.probabilities(recording), expected, atol=1e-3)
        marks = model.detect(recording)
        assert [*zip(marks.onset, marks.onset + marks.duration, strict=True)] == [
            (event.start_s, event.stop_s) for event in written.events
        ]
    assert (cropped.first_samp, cropped.preload, len(written.events)) == (1001, False, 1)

    events = mne.make_fixed_length_events(cropped, duration=4)
    with_tmax = mne.Epochs(cropped, events, tmin=0, tmax=4, baseline=None, verbose="error")  # the last one is dropped
    for X in (cut(bipolar, 256), mne.make_fixed_length_epochs(cropped, 4, verbose="error"), with_tmax):
        found = model.predict_proba(X)
        np.testing.assert_allclose(found[:29], np.c_[1 - expected[2], expected[2]][:29], atol=1e-3)


def test_another_rate_and_montage(model, tmp_path):
    expected = model.probabilities(as_file(tmp_path / "a.bdf", VALUES)).probability
    layout = {"rate_hz": RATE, "channels": NAMES}
    for found in (model.probabilities(VALUES, **layout), model.probabilities(as_raw(VALUES))):
        np.testing.assert_allclose(found.probability, expected, atol=1e-3)
    by_epoch = model.predict_proba(cut(VALUES, 4 * RATE), **layout)
    np.testing.assert_allclose(by_epoch[:, 1], expected, atol=0.02)  # resampling knows nothing beyond an epoch's ends
    epochs = mne.make_fixed_length_epochs(as_raw(VALUES), 4, verbose="error")
    np.testing.assert_allclose(model.predict_proba(epochs), by_epoch, atol=1e-4)


@pytest.mark.parametrize("date", [None, datetime.datetime(2020, 5, 6, 7, 8, 9, 250000, datetime.UTC)])
@pytest.mark.parametrize("skipped_s", [0, 12 + 1 / RATE])
def test_annotations_land_on_the_seizure(model, date, skipped_s):
    raw = as_raw(VALUES).set_meas_date(date).crop(skipped_s)
    marks = model.detect(raw)
    assert (len(raw.annotations), list(marks.description)) == (0, ["seizure"])
    assert marks.extras[0]["confidence"] > 0.9
    raw.set_annotations(marks).annotations.rename({"seizure": "bad"})  # so that MNE shows which samples it covers
    marked = np.isnan(raw.get_data([0], reject_by_annotation="NaN")[0])
    assert skipped_s + raw.times[marked][[0, -1]] == pytest.approx([40, 80], abs=4)
    assert raw.times[marked][0] == pytest.approx(marks.onset[0], abs=1 / RATE)

    earlier = raw.annotations  # as docs/api.md keeps them
    raw.set_annotations(model.detect(raw))
    raw.annotations.append(earlier.onset, earlier.duration, earlier.description, earlier.ch_names)
    assert raw.annotations.onset == pytest.approx([skipped_s + marks.onset[0]] * 2)


def test_a_files_annotations_fit_the_raw_of_that_file(model, tmp_path):
    path = as_file(tmp_path / "a.bdf", VALUES)
    raw = mne.io.read_raw(path, verbose="error")
    assert (raw.annotations + model.detect(path)).onset == pytest.approx([40], abs=4)
    assert raw.crop(20).set_annotations(model.detect(path)).annotations.onset == pytest.approx([40], abs=4)
    assert len(model.detect(raw.crop(0, 16))) == 0


def test_bad_channels_and_those_that_are_no_eeg_are_left_out(model, caplog):
    ruined = np.vstack([VALUES, 1e6 * VALUES[:1]])
    ruined[NAMES.index("F7")] *= 100
    raw = as_raw(ruined, [*NAMES, "STI"]).set_channel_types({"STI": "stim"}, verbose="error")
    raw.info["bads"] = ["F7"]
    without = as_raw(VALUES).drop_channels(["F7"])
    np.testing.assert_allclose(model.probabilities(raw), model.probabilities(without), atol=1e-5)
    ours, theirs = (model.predict_proba(mne.make_fixed_length_epochs(r, 4, verbose="error")) for r in (raw, without))
    np.testing.assert_allclose(ours, theirs, atol=1e-5)
    assert caplog.text.count("F7-T7, FP1-F7") == 4


def test_a_raw_is_streamed(model, tmp_path, monkeypatch):
    as_raw(np.tile(VALUES, 10)).save(tmp_path / "a_raw.fif", verbose="error")
    raw, sizes = mne.io.read_raw(tmp_path / "a_raw.fif", verbose="error"), []
    read = type(raw)._read_segment
    monkeypatch.setattr(type(raw), "_read_segment", lambda *a, **k: sizes.append((d := read(*a, **k)).shape[1]) or d)
    assert len(model.probabilities(raw).probability) == 300
    assert max(sizes) < raw.n_times / 10


def test_offsets_in_epochs_are_not_passed_over(model, bipolar, caplog):
    model.predict_proba(cut(bipolar, 256))
    assert not caplog.text
    model.predict_proba(cut(bipolar + 20_000, 256)[:2])
    assert "offset" in caplog.text


def test_the_module_and_its_variables_are_plain_flax(model, best_run, bipolar):
    X, one = cut(bipolar, 256), seizure_jax.load(best_run, fold=1)
    by_fold = jax.jit(jax.vmap(lambda fold: jax.nn.softmax(model.module.apply(fold, X.mT, train=False))))(
        model.variables
    )
    np.testing.assert_allclose(by_fold.mean(axis=0), model.predict_proba(X), atol=1e-4)
    jax.tree.map(
        lambda ours, all_folds: np.testing.assert_array_equal(ours, all_folds[1]), one.variables, model.variables
    )
    np.testing.assert_allclose(pickle.loads(pickle.dumps(one)).predict_proba(X), by_fold[1], atol=1e-4)
    with pytest.raises(UserError, match="no trained fold 2"):
        seizure_jax.load(best_run, fold=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X * 1e-6, "seems to be in volts"),
        (lambda X: X.mT, "axes seem to be swapped"),
        (lambda X: X[:, :16], r"with 17 channels \(C3-P3.* has 16 channels"),
        (lambda X: np.where(np.arange(X.shape[-1]) == 9, np.nan, X), "NaN or infinity in .* channel 0, sample 9"),
        (lambda X: np.ma.masked_greater(X, 10), "NaN or infinity"),
        (lambda X: X[None], "got the shape"),
        (lambda X: X[:0], "0 sample"),
        (lambda X: X + 0j, "Complex"),
    ],
)
def test_mistakes_in_an_array(model, bipolar, change, message):
    with pytest.raises(UserError, match=message):
        model.predict_proba(change(cut(bipolar, 256)))
    with pytest.raises(UserError, match=message):
        model.detect(change(cut(bipolar, 256))[0] if message != "0 sample" else bipolar[:0])


def test_other_mistakes(model, bipolar):
    raw = as_raw(VALUES)
    for call, message in (
        (lambda: model.predict_proba(cut(bipolar, 512)), "takes epochs of 4 s, and 512 samples at 64 Hz are 8 s"),
        (lambda: model.predict_proba(raw), "make_fixed_length_epochs"),
        (lambda: model.detect(mne.make_fixed_length_epochs(raw, 4, verbose="error")), "Epochs are for"),
        (lambda: model.detect(raw, rate_hz=64), "is at 128 Hz"),
        (lambda: model.detect(raw, threshold=50), "at most 1"),
        (lambda: model.detect(bipolar[:, :100]), "too short"),
        (lambda: model.detect(bipolar[:2], channels=["T3", "T7"]), "T3 and T7 name one channel"),
    ):
        with pytest.raises(UserError, match=message):
            call()


def test_a_released_run_gives_its_stored_probabilities(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/format_1", tmp_path / "stored")
    tested = [row for row in rows(stored / "run/predictions.csv") if row["fold"] == "1"]
    X = np.stack([Dataset(stored / "dataset").signal_of(int(row["segment"])).T for row in tested])
    found = seizure_jax.load(stored / "run", fold=1).predict_proba(X)
    np.testing.assert_allclose(found[:, 1], [float(row["p_1"]) for row in tested], atol=1e-5)
