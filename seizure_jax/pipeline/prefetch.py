"""Reading ahead, so that the devices need not wait for the disk."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import grain

Item = TypeVar("Item")
Loaded = TypeVar("Loaded")


def prefetched(items: Sequence[Item], load: Callable[[Item], Loaded]) -> Iterator[Loaded]:
    """`load` of each item in order, computed a little ahead on Grain's threads."""
    if not items:
        return
    options = grain.ReadOptions(num_threads=2, prefetch_buffer_size=2)
    iterator = iter(grain.MapDataset.source(items).map(load).to_iter_dataset(options))
    try:
        yield from iterator
    finally:
        iterator.close()
