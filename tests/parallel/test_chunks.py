import types

import jax
import numpy as np
import pytest

from seizure_jax.parallel.chunks import ChunkMap, in_chunks, rows_per_chunk


@pytest.mark.parametrize(
    ("platform", "samples", "rows"), [("cpu", 512, 16), ("gpu", 512, 256), ("tpu", 5888, 89), ("gpu", 10**6, 16)]
)
def test_an_accelerator_takes_more_windows_at_once_unless_they_are_long(platform, samples, rows):
    assert rows_per_chunk(types.SimpleNamespace(platform=platform), samples) == rows


@pytest.mark.parametrize("size", [16, 89])
def test_the_size_of_a_chunk_changes_no_result(size):
    rows = np.random.default_rng(0).normal(size=(100, 3)).astype(np.float32)
    doubled = ChunkMap(lambda factor, chunk: factor * chunk, "highest", jax.devices())
    np.testing.assert_array_equal(doubled(np.float32(2), in_chunks(rows, size), 100), 2 * rows)
