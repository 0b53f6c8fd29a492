import jax
import numpy as np
import pytest
from scipy import signal

import seizure_jax
from seizure_jax import UserError
from seizure_jax.models import build_model
from seizure_jax.ops.batch import Mode

RATE_HZ = 64
MODEL = build_model({"name": "segmenter"}, "none", 2, RATE_HZ, ("",) * 5, context_samples=2 * RATE_HZ)


def eeg(seconds=12):
    random = np.random.default_rng(0)
    return (random.normal(0, 20, (2, seconds * RATE_HZ, 5)) * random.uniform(0.5, 2, 5)).astype(np.float32)


def features_of(x):
    return np.asarray(jax.jit(MODEL.features)(x).features)


@pytest.fixture(scope="module")
def logits_of():
    variables = jax.jit(lambda x: MODEL.init(jax.random.key(0), x, Mode()))(eeg())
    return jax.jit(lambda x: MODEL.apply(variables, x, Mode()).logits)


def test_a_bands_course_is_that_of_scipys_spectrogram_around_each_second():
    x = eeg()
    hertz, _, power = signal.spectrogram(x[0, 32:, 0], RATE_HZ, np.hanning(128), noverlap=64, detrend=False)
    level = 0.5 * np.log(np.maximum(0, 1 - np.abs(hertz - 3)) @ power)  # of the third band, in seconds 1 to 10
    np.testing.assert_allclose(np.diff(features_of(x)[0, 1:11, 0, 2]), np.diff(level), atol=1e-3)


def test_gain_polarity_and_the_channels_order_do_not_matter(logits_of):
    x = eeg()
    assert logits_of(x).shape == (2, 12 - 2 * 2, 2)
    np.testing.assert_allclose(logits_of((x * [7, -7, 7, 7, -7])[..., [3, 0, 4, 1, 2]]), logits_of(x), atol=1e-3)


@pytest.mark.parametrize("value", [np.nan, 0, 80])
def test_an_absent_or_flat_channel_is_as_if_it_had_never_been(logits_of, value):
    x = eeg()
    x[..., 4] = value
    np.testing.assert_allclose(logits_of(x), logits_of(x[..., :4]), atol=1e-4)
    assert np.isfinite(logits_of(np.full_like(x, value))).all()


def test_padding_reads_as_the_recordings_mirror_image():
    x = eeg()
    x[:, : 5 * RATE_HZ] = x[:, 10 * RATE_HZ :] = 0  # the frames of seconds 6 to 8 lie wholly in the recording
    features = features_of(x)
    np.testing.assert_allclose(
        features, np.pad(features[:, 6:9], [(0, 0), (6, 3), (0, 0), (0, 0)], "symmetric"), atol=1e-5
    )
    assert np.abs(features[:, 6] - features[:, 7]).max() > 0.1


@pytest.mark.parametrize(
    ("rate_hz", "samples", "context", "message"),
    [(32, 640, 0, "even data.rate_hz above 56; got 32"), (64, 672, 0, "got 10.5 s"), (64, 640, 32, "0.5 s on each")],
)
def test_what_it_cannot_frame_is_refused(rate_hz, samples, context, message):
    with pytest.raises(UserError, match=message):
        build_model({"name": "segmenter"}, "none", 2, rate_hz, ("",), context).features(np.ones((1, samples, 1)))


@pytest.mark.parametrize("preset", ["bonn", "upenn_mayo"])
def test_a_corpus_of_clips_is_refused(preset, tmp_path):
    with pytest.raises(UserError, match=f"needs long recordings, and {preset} has clips"):
        seizure_jax.build(seizure_jax.load_config(f"segmenter:{preset}", {"data.source": tmp_path}))
