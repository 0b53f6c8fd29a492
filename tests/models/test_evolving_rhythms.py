import jax
import numpy as np
import pytest

from seizure_jax.models.evolving_rhythms import EvolvingRhythms

NETWORK = EvolvingRhythms(2, 128.0, usual_windows=3)
front_end = jax.jit(NETWORK.front_end)


def features_of(x):
    return NETWORK.in_context(jax.device_get(front_end(x.astype(np.float32))))


def eeg(windows=12, channels=5):
    random = np.random.default_rng(0)
    return random.normal(0, 20, (windows, 512, channels)) * random.uniform(0.5, 2, (windows, 1, channels))


def test_a_window_depends_on_its_stated_context_and_no_more():
    x, reach = eeg(), NETWORK.context_windows
    x[1] *= 50  # so that the median of three at the second window depends on the first
    changed = x.copy()
    changed[0] *= 100
    moved = np.abs(features_of(changed).course - features_of(x).course).max(axis=(1, 2))
    assert moved[reach] > 1e-3
    assert moved[reach + 1 :].max() < 1e-4


def test_a_window_alone_has_the_features_of_a_recording_of_one():
    alone = jax.device_get(front_end(eeg().astype(np.float32)))
    np.testing.assert_allclose(
        NETWORK.in_context(jax.tree.map(lambda a: a[:1], alone)).course, alone.course[:1], atol=1e-4
    )


def test_gain_polarity_offset_and_order_do_not_matter():
    x, order = eeg(), [3, 0, 4, 1, 2]
    plain, changed = features_of(x), features_of((x * [7, -7, 7, 7, -7] + 500)[..., order])
    np.testing.assert_allclose(changed.pattern, plain.pattern[:, order], atol=5e-3)
    np.testing.assert_allclose(changed.course, plain.course[:, order], atol=5e-3)


@pytest.mark.parametrize("value", [np.nan, 0, 80])
def test_an_absent_or_dead_channel_is_as_if_it_had_never_been(value):
    x = eeg()
    fewer = features_of(x[..., :4])
    x[..., 4] = value
    masked = features_of(x)
    assert masked.present[0, :, 0].tolist() == [True] * 4 + [False]
    assert np.isfinite(masked.pattern).all() and np.isfinite(masked.course).all()
    np.testing.assert_allclose(masked.pattern[:, :4], fewer.pattern, atol=1e-3)
    np.testing.assert_allclose(masked.course[:, :4], fewer.course, atol=1e-3)


def test_a_gpu_takes_all_windows_at_once_and_a_cpu_one_by_one():
    network = EvolvingRhythms(classes=2, rate_hz=128.0)
    traced = jax.jit(network.front_end).trace(jax.ShapeDtypeStruct((8, 512, 4), np.float32))
    loops = {name: "stablehlo.while" in traced.lower(lowering_platforms=(name,)).as_text() for name in ("cpu", "cuda")}
    assert loops == {"cpu": True, "cuda": False}


def spatial_pattern(x, channels):
    network = EvolvingRhythms(2, 128.0, spatial=True, channels=tuple(channels))
    return np.asarray(jax.jit(network.front_end)(x.astype(np.float32)).pattern)


def test_spatial_features_follow_the_channels_names_and_leave_the_others_as_they_were():
    x, names = eeg(2), ["FP1-F7", "F7-T7", "T7-P7", "P7-O1", "FP2-F8"]
    x[..., 1] -= x[..., 0]
    plain, without = spatial_pattern(x, names), front_end(x.astype(np.float32)).pattern
    np.testing.assert_allclose(plain[..., : without.shape[-1]], without, atol=1e-4)
    turned = spatial_pattern(x[..., ::-1] * [7, 7, 7, -7, 7], ["FP2-F8", "T5-O1", "T3-T5", "T3-F7", "FP1-F7"])
    np.testing.assert_allclose(turned, plain[:, ::-1], atol=5e-3)
    x[..., 0] = np.nan
    np.testing.assert_allclose(spatial_pattern(x, names)[:, 1:], spatial_pattern(x[..., 1:], names[1:]), atol=1e-3)


@pytest.mark.parametrize("names", [["C3"], ["LA1-LA2", "LA2-LA3"]])
def test_spatial_features_are_finite_with_no_neighbours_and_no_signal(names):
    x = eeg(2, len(names))
    x[0] = 0
    assert np.isfinite(spatial_pattern(x, names)).all()
