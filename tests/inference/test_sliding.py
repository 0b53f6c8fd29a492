"""From a recording to probabilities: with trained runs, and with toy networks whose outputs can be worked out."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit

from seizure_jax.eeg.signals.arrays import open_continuous
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from seizure_jax.eeg.signals.source import Span
from seizure_jax.inference import sliding
from seizure_jax.inference.detector import Detector
from seizure_jax.inference.predictor import Predictor
from seizure_jax.inference.reading import open_reader
from seizure_jax.inference.sliding import Slider
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.models import tdnn_frames
from seizure_jax.models.classifier import Classifier
from seizure_jax.models.tdnn_lstm import TDNNLSTM
from seizure_jax.ops.batch import Mode
from tests.support.scalp import as_raw, copy_with, scalp
from tests.support.tdnn import train_tdnn

RATE_HZ, WINDOW_S = 8, 4
GAINS = np.array([1, -2, 3], np.float32)  # one for each fold


class Level(nn.Module):
    """Its log-odds are the window's mean, times the fold's gain."""

    def front_end(self, x):
        return x.mean(axis=(1, 2))

    @nn.compact
    def __call__(self, level, train):
        log_odds = self.param("gain", nn.initializers.ones, ()) * level
        return jnp.stack([jnp.zeros_like(log_odds), log_odds], axis=-1)


class LevelOfEachSecond(Level):
    def front_end(self, x):
        return x.reshape(len(x), WINDOW_S, RATE_HZ).mean(axis=2)


class Slope(Level):
    """The next window's level less the last one's, where beyond the recording it is 0."""

    context_windows: int = 1

    def in_context(self, level):
        padded = np.pad(level, 1)
        return padded[2:] - padded[:-2]


def toy(network):
    return TrainedModel(
        model=Classifier(network),
        variables={"params": {"network": {"gain": GAINS}}},
        healthy_folds=(0, 1, 2),
        matmul_precision="highest",
        classes=("background", "seizure"),
        signal=SignalSpec(("C3",), RATE_HZ),
        names_channels=True,
        lengths_s=(WINDOW_S,),
        typical_uv=1,
        is_dense=isinstance(network, LevelOfEachSecond),
    )


def noise(seconds):
    return np.random.default_rng(0).standard_normal(round(seconds * RATE_HZ))


def slide(trained, signal, folds=(0, 1, 2), stride_s=0):
    reader = open_reader(trained, open_continuous(signal[None], RATE_HZ, ("C3",)))
    return Slider(trained, stride_s)(reader, folds)


@pytest.fixture(scope="module")
def tdnn_run(trained):
    return train_tdnn(trained)


def test_each_fold_has_its_own_probabilities_and_any_of_them_a_mean():
    signal = noise(1200)
    expected = expit(signal.reshape(300, -1).mean(axis=1)[:, None] * GAINS)
    found = slide(toy(Level()), signal, folds=(2, 0))
    np.testing.assert_allclose(found.probability, expected[:, [2, 0]], atol=1e-5)
    np.testing.assert_allclose(found.mean([0]).probability, expected[:, 0], atol=1e-5)
    np.testing.assert_allclose(found.mean([0, 2]).probability, expected[:, [0, 2]].mean(axis=1), atol=1e-5)
    assert found.lookahead_s == 0


@pytest.mark.parametrize(("seconds", "stride_s"), [(4, 0), (600, 0), (602, 0), (602, 1)])
def test_a_network_with_an_output_for_each_second_gives_each_second_once(seconds, stride_s):
    signal = noise(seconds)
    found = slide(toy(LevelOfEachSecond()), signal, stride_s=stride_s)
    np.testing.assert_array_equal([found.start_s, found.stop_s], [range(seconds), range(1, seconds + 1)])
    levels = signal.reshape(seconds, RATE_HZ).mean(axis=1)
    np.testing.assert_allclose(found.probability, expit(levels[:, None] * GAINS), atol=1e-5)
    assert found.lookahead_s == WINDOW_S - 1


def test_a_last_window_is_padded_and_its_steps_end_with_the_recording():
    signal = noise(5.5)
    found = slide(toy(LevelOfEachSecond()), signal, folds=[0])
    assert (found.start_s.tolist(), found.stop_s[-1]) == ([0, 1, 2, 3, 4, 5], 5.5)
    levels = np.pad(signal, (0, RATE_HZ // 2)).reshape(6, RATE_HZ).mean(axis=1)
    np.testing.assert_allclose(found.probability[:, 0], expit(levels), atol=1e-5)


class PlaceInWindow(LevelOfEachSecond):
    """Its output tells where in its window a second lay."""

    def front_end(self, x):
        return super().front_end(x) + jnp.arange(WINDOW_S)


@pytest.mark.parametrize(("stride_s", "step_s"), [(0, 0), (2, 0), (0, 2)])
@pytest.mark.parametrize("resumes_s", [20, 21, 22.25, 22.75])
def test_a_dense_models_windows_stay_where_they_were_after_a_dropout(resumes_s, stride_s, step_s):
    trained, signal = toy(PlaceInWindow()), noise(50)
    whole = open_reader(trained, open_continuous(signal[None], RATE_HZ, ("C3",)))
    first = round(resumes_s * RATE_HZ)
    rest = SignalReader(whole.file, whole.spec, spans=[Span(resumes_s, 50, first, len(signal) - first)])
    slider = Slider(trained, stride_s, step_s=step_s)
    before, after = slider(whole, [0]), slider(rest, [0])

    assert resumes_s <= after.start_s[0] <= resumes_s + max(1, step_s) / 2
    np.testing.assert_array_equal(after.stop_s, [*after.start_s[1:], 50])
    is_clear = after.start_s >= (26 if stride_s else 24)  # where every window over it starts after the dropout
    np.testing.assert_array_equal(after.start_s[is_clear], before.start_s[-is_clear.sum() :])
    np.testing.assert_allclose(after.probability[is_clear], before.probability[-is_clear.sum() :], atol=1e-6)
    assert np.isfinite(after.probability).all() and after.lookahead_s == before.lookahead_s


def test_an_epoch_gets_the_probability_of_its_likeliest_step():
    epochs = noise(200 * WINDOW_S).reshape(200, 1, -1)
    by_second = expit(epochs.reshape(200, WINDOW_S, RATE_HZ).mean(axis=2) * GAINS[1])
    found = Predictor(toy(LevelOfEachSecond()), [1])(epochs, None, ())
    np.testing.assert_allclose(found[:, 1], by_second.max(axis=1), atol=1e-5)


@pytest.mark.parametrize("stride_s", [4, 1])
def test_neighbours_are_a_window_away_whatever_the_stride_and_across_blocks(monkeypatch, stride_s):
    monkeypatch.setattr(sliding, "WINDOWS_PER_BLOCK_WITH_MARGINS", 32)
    signal = noise(400)
    found = slide(toy(Slope()), signal, folds=[0], stride_s=stride_s)
    level = {start_s: signal[start_s * RATE_HZ :][: WINDOW_S * RATE_HZ].mean() for start_s in range(0, 397, stride_s)}
    slopes = [level.get(start_s + WINDOW_S, 0) - level.get(start_s - WINDOW_S, 0) for start_s in level]
    np.testing.assert_allclose(found.probability[:, 0], expit(slopes), atol=1e-5)
    assert found.lookahead_s == WINDOW_S


@pytest.mark.parametrize(("max_devices", "windows_with_padding"), [(0, 32), (1, 16)])
def test_a_front_end_runs_once_for_all_folds_on_the_devices_allowed(max_devices, windows_with_padding):
    counts = []

    class Counting(Level):
        def front_end(self, x):
            jax.debug.callback(lambda x: counts.append(len(x)), x)
            return x.mean(axis=(1, 2))

    slide(dataclasses.replace(toy(Counting()), max_devices=max_devices), noise(16 * WINDOW_S))
    jax.effects_barrier()
    assert sum(counts) == windows_with_padding


@pytest.mark.parametrize(("count", "used"), [(0, 2), (1, 1), (8, 2)])
def test_a_run_detects_on_at_most_devices_count(best_run, tmp_path, count, used):
    run = copy_with(best_run, tmp_path / "run", "devices", count=count)
    assert Detector(run).trained.devices == jax.local_devices()[:used]


def test_streaming_in_blocks_equals_one_pass(small_run, tdnn_run, monkeypatch):
    raw = as_raw(scalp(150, [(50, 110)]))
    for run in (small_run, tdnn_run):
        found = []
        for per_read, per_block, per_chunk in ((5, 3, 128), (64, 64, 1024)):
            monkeypatch.setattr(sliding, "WINDOWS_PER_READ", per_read)
            monkeypatch.setattr(sliding, "WINDOWS_PER_BLOCK", per_block)
            monkeypatch.setattr(tdnn_frames, "FRAMES_PER_CHUNK", per_chunk)
            detector = Detector(run)
            found.append(detector.fold_probabilities(detector.open(raw), [0]).probability)
        assert found[0].std() > 0.1 and len(found[0]) > 32, "more than a block for two devices"
        np.testing.assert_allclose(found[0], found[1], atol=1e-4)


@pytest.mark.parametrize(
    ("stride", "starts"),
    [(0, [*range(0, 97, 4), 97]), (1.5, [*np.arange(0, 97, 1.5), 97]), (9, [*range(0, 97, 4), 97])],
)
def test_windows_lie_a_stride_apart(best_run, tmp_path, stride, starts):
    detector = Detector(copy_with(best_run, tmp_path / "run", "detect", stride_seconds=stride))
    reader = detector.open(as_raw(scalp(101, [(40, 80)])))
    trace = detector.fold_probabilities(reader, [0, 1]).mean([0, 1])
    np.testing.assert_array_equal([trace.start_s, trace.stop_s - 4], [starts, starts])

    whole, trained = reader.read(reader.file.spans[0], 0, 101 * 64), detector.trained
    cut = np.stack([whole[round(64 * start) :][:256] for start in starts])
    logits = jax.jit(jax.vmap(lambda fold: trained.model.apply(fold, cut, Mode()).logits))(trained.variables)
    assert trace.probability.std() > 0.1
    np.testing.assert_allclose(trace.probability, jax.nn.softmax(logits)[..., 1].mean(axis=0), atol=1e-4)


def test_a_frame_gets_the_mean_of_three_centred_windows(tdnn_run):
    detector = Detector(tdnn_run)
    reader = detector.open(as_raw(scalp(150, [(50, 110)])))
    trace = detector.fold_probabilities(reader, [1]).mean([1])
    variables = jax.tree.map(lambda leaf: leaf[1], detector.trained.variables)
    apply = jax.jit(lambda x: jax.nn.softmax(detector.trained.model.apply(variables, x[None], Mode()).logits)[0, 1])
    for frame in (0, 330, 730):
        expected = []
        for samples, count in ((5000, 132), (7500, 199), (10000, 265)):
            first = max(0, frame - count // 2)
            first -= first % 2  # so that the frames fall on the same samples; the window moves by a frame at most
            start = round(first * 37.5)
            expected.append(apply(reader.read(reader.file.spans[0], start, start + samples)))
        assert trace.probability[frame] == pytest.approx(np.mean(expected), abs=0.01)


@pytest.mark.parametrize(
    ("network", "scaling"),
    [(TDNNLSTM, "segment"), (type("Variant", (TDNNLSTM,), {}), "none")],
    ids=["scaled", "subclass"],
)
def test_windows_that_cannot_share_their_frames_are_taken_whole(tdnn_run, network, scaling):
    detector = Detector(tdnn_run)
    model = Classifier(network(classes=2, rate_hz=250, width=32, lstm_width=32), scaling)
    found = Slider(dataclasses.replace(detector.trained, model=model))(detector.open(as_raw(scalp(60))), [0])
    assert found.start_s.tolist() == [0, 20, 40]
