"""One compiled function over a long stream of rows, a chunk of them to each of this host's devices."""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from seizure_jax.threads import stop_if_abandoned

ROWS_PER_CHUNK = 16
_MOST_ROWS, _MOST_SAMPLES = 256, 2**19  # on an accelerator


def rows_per_chunk(device: jax.Device, samples: int) -> int:
    """For windows of this many samples. A CPU is fastest on what fits its caches, and a GPU needs more work."""
    if device.platform == "cpu":
        return ROWS_PER_CHUNK
    return int(np.clip(_MOST_SAMPLES // samples, ROWS_PER_CHUNK, _MOST_ROWS))


class ChunkMap:
    """Maps `function(shared, chunk)` over chunks of one shape, and joins its results along their first axis.

    Only the results are kept, so memory does not grow with the number of chunks. Threads may share one.
    """

    def __init__(
        self, function: Callable[[Any, Any], Any], matmul_precision: str, devices: Sequence[jax.Device] = ()
    ) -> None:
        def on_device(shared: Any, chunks: Any) -> Any:
            with jax.default_matmul_precision(matmul_precision):
                return function(shared, jax.tree.map(lambda leaf: leaf[0], chunks))

        self._starting = threading.Lock()  # or each thread that comes while it compiles would compile it too
        self._mesh = Mesh(np.array(devices or jax.local_devices()), ("chunk",))
        self._run = jax.jit(
            jax.shard_map(on_device, mesh=self._mesh, in_specs=(P(), P("chunk")), out_specs=P("chunk"), check_vma=False)
        )

    def __call__(self, shared: Any, chunks: Iterable[Any], rows: int) -> Any:
        """The first `rows` of the results, as NumPy arrays. The rest come from padding."""
        shared = jax.device_put(shared, NamedSharding(self._mesh, P()))
        results: list[Any] = []
        for one_for_each_device in in_chunks(chunks, self._mesh.size):
            with self._starting:
                stop_if_abandoned()
                running = self._run(shared, one_for_each_device)
            if results:  # waiting for the previous result, and not for this one, lets the next be read meanwhile
                results[-1] = jax.tree.map(np.array, results[-1])
            results.append(running)
        return take_rows(concatenate(results), slice(rows))


def in_chunks(rows: Iterable[Any], size: int = ROWS_PER_CHUNK) -> Iterator[Any]:
    """Stacks arrays, or trees of them, `size` at a time. The last chunk is filled with copies of the last row."""
    remaining = iter(rows)
    while chunk := list(itertools.islice(remaining, size)):
        padding = [chunk[-1]] * (size - len(chunk))
        yield jax.tree.map(lambda *leaves: np.stack(leaves), *chunk, *padding)


def take_rows(tree: Any, rows: Any) -> Any:
    """Indexes the first axis of each array in a tree."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def concatenate(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)
