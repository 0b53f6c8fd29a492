import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seizure_jax.models.evolving_rhythms import CENTRES_HZ, EvolvingRhythms
from seizure_jax.ops.features import bands, evolution, waveforms
from tests.support.recordings import sine

NETWORK = EvolvingRhythms(2, 128.0, usual_windows=3)
front_end = jax.jit(NETWORK.front_end)


def measured(x):
    return NETWORK.in_context(jax.device_get(front_end(x.astype(np.float32))))


def eeg(windows=12, channels=5):
    random = np.random.default_rng(0)
    return random.normal(0, 20, (windows, 512, channels)) * random.uniform(0.5, 2, (windows, 1, channels))


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=20), st.integers(1, 6))
def test_change_against_plain_loops(values, usual):
    last = len(values) - 1
    lasting = [np.median([values[max(k - 1, 0)], values[k], values[min(k + 1, last)]]) for k in range(last + 1)]
    expected = [lasting[k] - np.mean(lasting[max(k - usual, 0) : k + usual + 1]) for k in range(last + 1)]
    np.testing.assert_allclose(evolution.change(np.array(values), usual), expected, atol=1e-9)


def test_a_window_depends_on_its_stated_context_and_no_more():
    x, reach = eeg(), NETWORK.context_windows
    x[1] *= 50  # so that the median of three at the second window depends on the first
    changed = x.copy()
    changed[0] *= 100
    moved = np.abs(measured(changed).course - measured(x).course).max(axis=(1, 2))
    assert moved[reach] > 1e-3
    assert moved[reach + 1 :].max() < 1e-4


def test_a_window_alone_is_measured_as_a_recording_of_one():
    alone = jax.device_get(front_end(eeg().astype(np.float32)))
    np.testing.assert_allclose(
        NETWORK.in_context(jax.tree.map(lambda a: a[:1], alone)).course, alone.course[:1], atol=1e-4
    )


def test_gain_polarity_offset_and_order_do_not_matter():
    x, order = eeg(), [3, 0, 4, 1, 2]
    ours, theirs = measured(x), measured((x * [7, -7, 7, 7, -7] + 500)[..., order])
    np.testing.assert_allclose(theirs.pattern, ours.pattern[:, order], atol=5e-3)
    np.testing.assert_allclose(theirs.course, ours.course[:, order], atol=5e-3)


@pytest.mark.parametrize("value", [np.nan, 0, 80])
def test_an_absent_or_dead_channel_is_as_if_it_had_never_been(value):
    x = eeg()
    fewer = measured(x[..., :4])
    x[..., 4] = value
    masked = measured(x)
    assert masked.present[0, :, 0].tolist() == [True] * 4 + [False]
    assert np.isfinite(masked.pattern).all() and np.isfinite(masked.course).all()
    np.testing.assert_allclose(masked.pattern[:, :4], fewer.pattern, atol=1e-3)
    np.testing.assert_allclose(masked.course[:, :4], fewer.course, atol=1e-3)


def test_the_waveform_of_a_sine():
    spectra, hertz = bands.tapered_spectra(sine(5, 4, 128)[None].astype(np.float32), 128)
    (measures,), (pitch,) = waveforms.waveforms(spectra, hertz, CENTRES_HZ[:7])
    assert pitch[2] == pytest.approx(np.log2(5 / 4), abs=0.01)
    assert measures[4] > 0.95, "it repeats after a fifth of a second, in the range from 4 to 5.4 Hz"
    assert measures[6] < -0.5, "and is opposed to itself after half of that"
    skew, _, log_kurtosis, _ = measures[-4:]
    assert skew < 0.05
    assert np.exp(log_kurtosis) - 0.1 == pytest.approx(1.5, rel=0.1)  # the taper adds a little
