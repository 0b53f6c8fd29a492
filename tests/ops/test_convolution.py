"""Convolution as a matmul, against XLA's own."""

import jax
import numpy as np
import pytest
from jax import lax

from seizure_jax.ops.convolution import convolve, convolve_repeated
from tests.support.numerics import assert_same_with_gradients


@pytest.mark.parametrize(
    ("length", "taps", "stride", "dilation"), [(700, 8, 1, 1), (701, 5, 2, 1), (30, 5, 1, 2), (9, 1, 2, 1)]
)
def test_convolution(length, taps, stride, dilation):
    random = np.random.default_rng(0)
    x, kernel = random.standard_normal((4, length, 3), np.float32), random.standard_normal((taps, 3, 6), np.float32)
    assert_same_with_gradients(
        lambda x, kernel: convolve(x, kernel, stride, dilation),
        lambda x, kernel: lax.conv_general_dilated(
            x, kernel, [stride], "VALID", None, [dilation], ("NWC", "WIO", "NWC")
        ),
        *(x, kernel),
    )


@pytest.mark.parametrize("taps", [1, 2, 3, 4, 5, 7])
def test_convolving_repeated_samples_equals_repeating_them_first(taps):
    random = np.random.default_rng(0)
    x, kernel = random.standard_normal((2, 6, 3), np.float32), random.standard_normal((taps, 3, 4), np.float32)
    padded = np.pad(x.repeat(2, axis=1), [(0, 0), ((taps - 1) // 2, taps // 2), (0, 0)])
    expected = sum(padded[:, tap : tap + 12] @ kernel[tap] for tap in range(taps))
    np.testing.assert_allclose(jax.jit(convolve_repeated)(x, kernel), expected, atol=1e-5)
