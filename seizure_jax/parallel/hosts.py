"""How the hosts of one run keep in step. With one host, all of it is free.

Hosts `meet` before anything that their devices do together, because a collective operation gives up on a host that is
half a minute late. At a meeting they wait for as long as it takes, and learn if one of them has failed.
"""

import contextlib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax._src import distributed  # its key-value store has no public name
from jax.experimental import multihost_utils

from seizure_jax.config.schema import Effect, flatten, key_named
from seizure_jax.errors import UserError

Tree = TypeVar("Tree")
_LONGEST_WAIT_MS = 7 * 24 * 3600 * 1000  # a host that dies is noticed by its heartbeat, long before
_FAILED = "failed: "
_meeting_numbers = itertools.count()


class OtherHostFailed(UserError):
    """Raised at a meeting, with the message of the host that failed."""


def is_first() -> bool:
    """The first host writes the run's folder, and the others write nothing. Asking starts JAX's backend."""
    return jax.process_index() == 0


def meet(message: str = "") -> dict[int, str]:
    """Waits for all hosts, and returns the messages of those that gave one."""
    messages = _exchange(message)
    for host, text in messages.items():
        if text.startswith(_FAILED):
            raise OtherHostFailed(f"Host {host} stopped, so this one does: {text.removeprefix(_FAILED)}")
    return messages


def any_host(condition: bool) -> bool:
    if distributed.global_state.client is None and jax.process_count() > 1:  # a TPU pod needs no coordinator
        return bool(multihost_utils.process_allgather(np.int32(condition)).any())
    return bool(meet("yes" if condition else ""))


@contextlib.contextmanager
def failing_together() -> Iterator[None]:
    """If one host fails inside, the others stop at their next meeting. It ends with a meeting of its own."""
    try:
        yield
    except OtherHostFailed:
        raise
    except Exception as error:
        _exchange(_FAILED + (str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"))
        raise
    meet()


def require_same_run(configs: Sequence[Mapping[str, Any]], fingerprint: str) -> None:
    """Each host plans the folds for itself, so other settings or data would give wrong results and no error."""
    flat = [dict(flatten(config)) for config in configs]
    shared = {name: [config[name] for config in flat] for name in flat[0] if key_named(name).effect != Effect.LOCAL}
    shared["the dataset's fingerprint"] = [fingerprint]
    by_host = {host: json.loads(text) for host, text in meet(json.dumps(shared)).items()}
    for host, settings in by_host.items():
        for name in by_host[0] | settings:
            first, other = by_host[0].get(name, ["unset"]), settings.get(name, ["unset"])
            if first != other:
                raise UserError(
                    f"All hosts need the same settings and data, but {name} is {', '.join(map(repr, first))} on host 0 "
                    f"and {', '.join(map(repr, other))} on host {host}."
                )


def from_first_host(tree: Tree) -> Tree:
    """The first host's NumPy arrays, on every host. The others pass a tree of the same shapes."""
    if jax.process_count() == 1:
        return tree
    meet()
    received = multihost_utils.broadcast_one_to_all(tree)
    return jax.tree.map(lambda own, first: np.array(first, own.dtype), tree, received)


def _exchange(message: str) -> dict[int, str]:
    """Through JAX's coordination service, so that no device has to finish its work first."""
    client = distributed.global_state.client
    if client is None:
        return {0: message} if message else {}
    folder = f"seizure_jax/{next(_meeting_numbers)}/"
    if message:
        client.key_value_set(f"{folder}{distributed.global_state.process_id}", message)
    client.wait_at_barrier("seizure_jax", _LONGEST_WAIT_MS)
    return dict(sorted((int(key.rpartition("/")[2]), text) for key, text in client.key_value_dir_get(folder)))
