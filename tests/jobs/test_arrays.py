"""Training on arrays and Epochs: cross_validate and the scikit-learn estimator."""

import pickle
from types import SimpleNamespace

import flax.linen as nn
import jax.numpy as jnp
import mne
import numpy as np
import pytest
from scipy import sparse
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

import seizure_jax
from seizure_jax import SeizureClassifier, UserError
from seizure_jax.config.arrays import config_for
from seizure_jax.config.schema import CrossValidationConfig
from seizure_jax.data.arrays import ArrayDataset
from seizure_jax.data.folds import plan_run
from seizure_jax.eeg.signals.arrays import open_epochs
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.inference.reading import unusual_scale
from seizure_jax.jobs.estimator import _plan
from tests.support.recordings import read_all, sine
from tests.support.runs import rows
from tests.support.scalp import as_file

NAMES = ["C3", "C4", "CZ"]
QUICK = {"train.epochs": 5, "train.learning_rate": 0.1, "train.keep": "last"}


class Linear(nn.Module):
    classes: int

    @nn.compact
    def __call__(self, x, train):
        features = jnp.concatenate([x.mean(axis=1), jnp.log1p(x.var(axis=1))], axis=-1)
        norm = nn.BatchNorm(use_running_average=not train)
        return nn.Dense(self.classes, kernel_init=nn.initializers.zeros)(norm(features))


def epochs(names=("interictal", "ictal")):
    """Class k has a rhythm in channel k. Six patients have each class."""
    labels = np.arange(72) % len(names)
    X = 10 * np.random.default_rng(0).standard_normal((72, 3, 32))
    X[np.arange(72), labels] += sine(4, 1, 32)
    return X, np.array(names)[labels], np.arange(72) // 12


def as_epochs(X, names=NAMES, **options):
    return mne.EpochsArray(1e-6 * X, mne.create_info(list(names), 32, "eeg"), verbose="error", **options)


def test_cross_validate_keeps_groups_apart_and_gives_a_run(tmp_path):
    X, y, groups = epochs(("preictal", "ictal", "interictal"))
    options = {"groups": groups, "workdir": tmp_path, "overrides": QUICK | {"cv.folds": 2, "wandb.mode": "disabled"}}
    results = seizure_jax.cross_validate(Linear, X, y, rate_hz=32, **options)
    assert (results["classes"][-1], results["protocol"], results["synthetic"]) == ("ictal", "patient", False)
    assert results["mean"]["accuracy"] > 0.9
    parts = {(row["fold"], row["patient"], row["part"]) for row in rows(tmp_path / "splits.csv")}
    assert len(parts) == 2 * 6
    assert all(str(groups[int(row["segment"])]) == row["patient"] for row in rows(tmp_path / "splits.csv"))

    model = seizure_jax.load(tmp_path, fold=1, trust=True)
    tested = [row for row in rows(tmp_path / "predictions.csv") if row["fold"] == "1"]
    stored = [[float(row[f"p_{k}"]) for k in range(3)] for row in tested]
    chosen = X[[int(row["segment"]) for row in tested]]
    np.testing.assert_allclose(model.predict_proba(chosen), stored, atol=1e-5)
    np.testing.assert_allclose(model.predict_proba(as_epochs(chosen)), stored, atol=1e-5)  # taken in their order
    with pytest.raises(UserError, match="needs a two-class run"):
        model.detect(X[0])
    assert seizure_jax.cross_validate(Linear, X, y, rate_hz=32, **options) == results
    with pytest.raises(UserError, match="other data"):
        seizure_jax.cross_validate(Linear, X + 1, y, rate_hz=32, **options)


def test_an_epoch_is_prepared_as_a_file_is(tmp_path):
    X = 30 * np.random.default_rng(0).standard_normal((2, 3, 1024)) + sine(50, 4)
    steps = {"notch_hz": (50.0,), "highpass_hz": 1.0, "common_average": True}
    keys = {f"data.{key}": value for key, value in steps.items()} | {"data.channels": "C3,C4-CZ", "data.rate_hz": 128}
    source = open_epochs(X, 256, tuple(NAMES))
    dataset = ArrayDataset(source, config_for("arnn", keys, source)[1], np.arange(2), "ab")
    expected = read_all(as_file(tmp_path / "a.bdf", X[1], NAMES, 256), ["C3", "C4-CZ"], 128, **steps)
    np.testing.assert_allclose(dataset.signal_of(1), expected, atol=2e-3)


def test_a_rhythm_that_is_steady_through_an_epoch_is_no_tone():
    X = np.tile(sine(5, 12, 128), (2, 3, 1)) + np.random.default_rng(0).standard_normal((2, 3, 12 * 128))
    source = open_epochs(X + 20_000, 128, tuple(NAMES))
    dataset = ArrayDataset(source, config_for("detector", {}, source)[1], np.arange(2), "ab")
    assert dataset.signal.remove_tones  # as whole recordings will need
    np.testing.assert_allclose(dataset.signal_of(1).T[:, 384:-384], X[1, :, 384:-384], atol=3)


@pytest.mark.parametrize(("samples", "highpass_hz", "said"), [(16, 0, 1), (32, 0, 1), (32, 0.5, 0)])
def test_offsets_in_a_few_short_epochs_are_warned_of(caplog, samples, highpass_hz, said):
    X = epochs()[0][..., :samples]
    X[::9, 1] += 3000
    source = open_epochs(X, 32, ())
    ArrayDataset(source, config_for(Linear, {"data.highpass_hz": highpass_hz}, source)[1], np.zeros(72, int), "ab")
    assert ["in 8 of 72 epochs" in message for message in caplog.messages] == said * [True]


@pytest.mark.parametrize(("scale_free", "doubted"), [(False, [1, 1, 0, 1, 1]), (True, [1, 0, 0, 0, 1])])
def test_a_network_that_is_blind_to_gain_doubts_only_a_far_scale(scale_free, doubted):
    trained = SimpleNamespace(typical_uv=30, model=SimpleNamespace(network=SimpleNamespace(scale_free=scale_free)))
    assert [len(unusual_scale(trained, size)) for size in (0.01, 1, 200, 900, 1e5)] == doubted


def test_an_epoch_is_known_in_any_array_that_holds_it():
    def names(X):
        source = open_epochs(X, 32, ())
        dataset = ArrayDataset(source, config_for(Linear, {}, source)[1], np.zeros(len(X), int), "ab")
        return [segment.recording for segment in dataset.segments]

    X = epochs()[0]
    X[:2] = 0
    assert len(set(whole := names(X))) == 71  # the two that are alike are one
    assert names(X[[9, 4]]) == [whole[9], whole[4]]


def test_a_config_may_be_given_in_many_ways_and_is_never_changed():
    source, given = open_epochs(epochs()[0], 32, ()), seizure_jax.load_config("best:demo")
    before, outside = given.to_dict(), f"{__name__}:Linear"
    for config, model, epochs_ in (
        *(("best", "band_experts", 30), ("best:demo", "band_experts", 3), ("configs/arnn.py", "arnn", 30)),
        *(
            (given, "band_experts", 3),
            ("band_experts", "band_experts", 30),
            (Linear, outside, 30),
            (outside, outside, 30),
        ),
    ):
        made, signal = config_for(config, {"seed": 4}, source)
        assert (made.model.name, made.train.epochs, made.seed, signal.rate_hz) == (model, epochs_, 4, 32)
    assert given.to_dict() == before


def test_the_estimator_on_epochs_through_pickle_with_no_litter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    X, y, _ = epochs()
    fitted = SeizureClassifier(Linear, overrides=QUICK).fit(as_epochs(X), y)
    assert (fitted.classes_.tolist(), fitted.n_features_in_, list(tmp_path.iterdir())) == (
        ["ictal", "interictal"],
        3,
        [],
    )
    found = fitted.predict_proba(X)
    assert found[y == "ictal", 0].min() > 0.5 > found[y != "ictal", 0].max()
    restored = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_allclose(restored.predict_proba(as_epochs(X[:, ::-1], NAMES[::-1])), found, atol=1e-5)
    assert restored.predict(X).tolist() == y.tolist()


def test_the_estimator_in_a_pipeline_a_search_and_by_group():
    X, y, groups = epochs()
    pipeline = make_pipeline(FunctionTransformer(lambda volts: 1e6 * volts), SeizureClassifier(Linear, 32))
    grid = {"seizureclassifier__overrides": [QUICK | {"train.learning_rate": 1e-9}, QUICK]}
    search = GridSearchCV(pipeline, grid, cv=GroupKFold(2), scoring="neg_log_loss", error_score="raise")
    assert search.fit(1e-6 * X, y, groups=groups).best_index_ == 1
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(np.log(0.5), abs=1e-3)
    scores = cross_val_score(
        SeizureClassifier(Linear, overrides=QUICK), as_epochs(X), y, groups=groups, cv=GroupKFold(2)
    )
    assert scores.tolist() == [1, 1]


def test_a_validation_part_is_whole_groups_and_only_if_it_is_needed():
    X, y, groups = epochs((0, 1))
    source = open_epochs(X, 32, ())
    for keep, given, held_out in (("last", groups, 0), ("best", groups, 12), ("best", None, 10), ("best", y, 0)):
        config, signal = config_for(Linear, {"train.keep": keep}, source)
        plan = _plan(config, ArrayDataset(source, signal, y, "ab", given))
        assert (len(plan.validation), len(plan.train)) == (held_out, 72 - held_out)
        assert given is None or not set(given[plan.train]) & set(given[plan.validation])


def test_mistakes_are_refused_before_training(tmp_path):
    X, y, _ = epochs()
    for changes, message in (
        ({"X": 1e-6 * X}, "seems to be in volts"),
        ({"X": X.mT}, "axes seem to be swapped"),
        ({"X": X.mT, "channels": NAMES}, "axes seem to be swapped"),
        ({"X": X.swapaxes(0, 1)[:, :5]}, "X has 3 epochs"),
        ({"X": np.where(X > 70, np.inf, X)}, "NaN or infinity"),
        ({"X": X[:, 0]}, "epochs x channels x times"),
        ({"X": as_epochs(X), "rate_hz": 256}, "the Epochs are at 32 Hz"),
        ({"channels": NAMES[:2]}, "has 3 channels"),
        ({"rate_hz": None}, "needs its sampling rate"),
        ({"y": np.zeros(72)}, "holds 1 class"),
        ({"y": X[:, 0, 0]}, "it is continuous"),
        ({"groups": [1, 2]}, "groups has the shape"),
        ({"overrides": {"cv.protocol": "patient"}}, "Pass groups"),
        ({"config": Linear(2)}, "config must be"),
        ({"config": "bets"}, "bets is no file"),
    ):
        with pytest.raises(UserError, match=message):
            seizure_jax.cross_validate(**{"config": Linear, "X": X, "y": y, "rate_hz": 32} | changes, workdir=tmp_path)
    assert not list(tmp_path.iterdir())


class OnTables(SeizureClassifier):
    """scikit-learn's checks make tables alone. Here a table's columns become the channels of epochs of two samples."""

    def fit(self, X, y, groups=None):
        return super().fit(self._as_epochs(X), y, groups)

    def predict_proba(self, X):
        return super().predict_proba(self._as_epochs(X))

    @staticmethod
    def _as_epochs(X):
        return X if sparse.issparse(X) or (X := np.asarray(X)).ndim != 2 else np.stack([X, X], axis=-1)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags


@pytest.mark.slow
@estimator_checks.parametrize_with_checks([OnTables(Linear, 2, overrides=QUICK)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def oversampled(groups=None):
    """Epoch k is there again as epoch k + 72."""
    X, y, _ = epochs((0, 1))
    source = open_epochs(np.concatenate([X, X]), 32, NAMES)
    return ArrayDataset(source, SignalSpec(tuple(NAMES), 32), np.tile(y, 2), ("a", "b"), groups)


@pytest.mark.parametrize("protocol", ["random", "kfold"])
def test_an_epochs_copies_stay_in_one_part(protocol):
    cv = seizure_jax.load_config("arnn:demo", {"cv.protocol": protocol}).cv
    for plan in plan_run(oversampled(), CrossValidationConfig(**cv.to_dict()), 0):
        assert len(plan.test) and not set(plan.test % 72) & set(plan.train % 72)


def test_copies_in_two_groups_draw_a_warning(caplog):
    oversampled(np.arange(144) % 6)
    assert not caplog.text
    oversampled(np.arange(144) // 24)
    assert "72 epochs occur in more than one group" in caplog.text


def test_labels_cannot_be_shuffled_among_one_patient():
    with pytest.raises(UserError, match="needs a patient for each class, and the data has 1"):
        oversampled().shuffle_labels(0, "patient")
