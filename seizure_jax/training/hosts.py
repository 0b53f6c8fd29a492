"""How the hosts of one run keep in step. With one host, all of it is free."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import TypeVar

import jax
import numpy as np
from jax._src import distributed  # its key-value store has no public name
from jax.experimental import multihost_utils

from seizure_jax.errors import UserError

Tree = TypeVar("Tree")
_LONGEST_WAIT_MS = 7 * 24 * 3600 * 1000  # a host that dies is noticed by its heartbeat, long before
_meetings = itertools.count()


@contextlib.contextmanager
def together() -> Iterator[None]:
    """For work that takes each host its own time, and may fail on one alone. No collective may lie inside.

    A collective gives up on a host that is half a minute late. Here the others wait for it, and learn of its failure.
    """
    try:
        yield
    except Exception as error:
        _exchange(str(error) if isinstance(error, UserError) else repr(error))
        raise
    for host, failure in enumerate(_exchange("")):
        if failure:
            raise UserError(f"Host {host} stopped, so this one does: {failure}")


def _exchange(message: str) -> list[str]:
    """Every host's message, once all have given theirs."""
    state, meeting = distributed.global_state, next(_meetings)
    if state.client is None:
        return [message]
    state.client.key_value_set(f"seizure_jax/{meeting}/{state.process_id}", f">{message}")
    keys = (f"seizure_jax/{meeting}/{host}" for host in range(state.num_processes))
    return [state.client.blocking_key_value_get(key, _LONGEST_WAIT_MS)[1:] for key in keys]


def most_on_any_host(value: float) -> float:
    return float(multihost_utils.process_allgather(np.float32(value)).max()) if jax.process_count() > 1 else value


def on_any_host(flag: bool) -> bool:
    return bool(most_on_any_host(flag))


def from_first_host(tree: Tree) -> Tree:
    """The other hosts pass a tree of the same shapes."""
    if jax.process_count() == 1:
        return tree
    return jax.tree.map(
        lambda mine, first: np.array(first, mine.dtype), tree, multihost_utils.broadcast_one_to_all(tree)
    )
