"""Convolution as a matmul, against XLA's own."""

import numpy as np
import pytest
from jax import lax

from seizure_jax.ops.convolution import convolve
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
