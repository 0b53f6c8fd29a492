"""How the hosts of one run keep in step. With one host, all of it is free."""

import contextlib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax._src import distributed  # its key-value store has no public name
from jax.experimental import multihost_utils

from seizure_jax.errors import UserError
from seizure_jax.runs.keys import INCIDENTAL_KEYS, flatten

Tree = TypeVar("Tree")
_LONGEST_WAIT_MS = 7 * 24 * 3600 * 1000  # a host that dies is noticed by its heartbeat, long before
_OWN_KEYS = (*INCIDENTAL_KEYS, "devices.coordinator", "devices.process_id", "devices.local_ids")  # hosts may differ
_meetings = itertools.count()


@contextlib.contextmanager
def together() -> Iterator[None]:
    """For work that takes each host its own time, and may fail on one alone. No collective may lie inside.

    A collective gives up on a host that is half a minute late. Here the others wait for it, and learn of its failure.
    """
    try:
        yield
    except Exception as error:
        _exchange(str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}")
        raise
    for host, failure in enumerate(_exchange("")):
        if failure:
            raise UserError(f"Host {host} stopped, so this one does: {failure}")


def require_one_run(configs: Sequence[Mapping[str, Any]], fingerprint: str) -> None:
    """Each host plans the folds for itself, so other settings or data would give wrong results and no error."""
    flat = [dict(flatten(config)) for config in configs]
    mine = {key: [each[key] for each in flat] for key in flat[0] if not key.startswith(_OWN_KEYS)}
    first, *others = map(json.loads, _exchange(json.dumps(mine | {"the dataset's fingerprint": [fingerprint]})))
    for host, theirs in enumerate(others, start=1):
        if key := next((key for key in first | theirs if first.get(key) != theirs.get(key)), None):
            ours, other = (", ".join(map(repr, each.get(key, ["unset"]))) for each in (first, theirs))
            raise UserError(
                f"All hosts need the same settings and data, but {key} is {ours} on host 0 and {other} on host {host}."
            )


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
