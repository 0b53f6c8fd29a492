"""Long filters and average pooling against NumPy's sliding windows."""

import jax
import numpy as np
import pytest

from seizure_jax.ops.batch import Mode
from seizure_jax.ops.filtering import average_pool, filter_each, filtered_moments


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize(("length", "taps"), [(40, 8), (39, 8), (33, 5), (6, 16), (9, 1)])
def test_filters_and_their_moments_are_numpys(length, taps):
    x, kernel, mask = noise(3, length, 2) + 0.5, noise(taps, 2, seed=1), np.float32([1, 0, 1])
    padded = np.pad(x, [(0, 0), (taps // 2, taps // 2), (0, 0)])
    every = np.lib.stride_tricks.sliding_window_view(padded, taps, axis=1) @ kernel  # each filter on each signal
    np.testing.assert_allclose(jax.jit(filter_each)(x, kernel), np.einsum("btss->bts", every), atol=1e-5)
    moments = jax.jit(lambda: filtered_moments(x, kernel, Mode(mask=mask)))()
    np.testing.assert_allclose(moments, [every[::2].mean((0, 1, 2)), every[::2].var((0, 1, 2))], atol=1e-4)


@pytest.mark.parametrize(("size", "stride"), [(4, 4), (15, 3), (6, 4), (2, 5)])
def test_average_pooling_is_numpys(size, stride):
    x = noise(2, 41, 3)
    windows = np.lib.stride_tricks.sliding_window_view(x, size, axis=1)[:, ::stride]
    np.testing.assert_allclose(
        jax.jit(average_pool, static_argnums=(1, 2))(x, size, stride), windows.mean(-1), atol=1e-6
    )
