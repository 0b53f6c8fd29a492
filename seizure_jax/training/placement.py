"""Folds over devices: `jit(shard_map(...))` across them, and within one, `vmap` over some and a loop over the rest."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from seizure_jax.training.step import Batch

Tree = TypeVar("Tree")
FOLD, ROW = "fold", "row"
PER_FOLD, PER_ROW = P(FOLD), P(FOLD, ROW)


@dataclasses.dataclass(frozen=True)
class Placement:
    """Every array has a leading axis of `slots`: the folds, and then idle ones that fill the last devices."""

    mesh: Mesh
    folds: int
    vmapped: int = 1

    @classmethod
    def spread(cls, folds: int, devices: Sequence[jax.Device], divisible: bool = True) -> "Placement":
        """With at least twice as many devices as folds, several share each fold's batch, if it is `divisible`."""
        most = max(1, len(devices) // folds) if divisible else 1
        sharing = max(k for k in range(1, most + 1) if len(devices) % k == 0)
        return cls(Mesh(np.array(devices).reshape(-1, sharing), (FOLD, ROW)), folds)

    @property
    def per_device(self) -> int:
        return -(-self.folds // self.mesh.shape[FOLD])

    @property
    def slots(self) -> int:
        return self.per_device * self.mesh.shape[FOLD]

    @property
    def row_axis(self) -> str | None:
        return ROW if self.mesh.shape[ROW] > 1 else None

    @property
    def on_cpu(self) -> bool:
        return self.mesh.devices.flat[0].platform == "cpu"

    def rows(self, batch_size: int) -> int:
        return batch_size + -batch_size % self.mesh.shape[ROW]

    def with_vmap(self, most: int) -> "Placement":
        return dataclasses.replace(
            self, vmapped=max(k for k in range(1, min(max(1, most), self.per_device) + 1) if self.per_device % k == 0)
        )

    def map(self, function: Callable[[Any, Batch], Any], out: P = PER_FOLD, updates: bool = False) -> Any:
        """Compiles one fold's `function(state, batch)` for all folds. With `updates`, it returns the next state."""

        def unless_idle(state: Any, batch: Batch) -> Any:
            return lax.cond(batch.mask.any(), function, lambda state, _: state, state, batch)

        # Skipping saves time only in the loop, and must not enclose a collective.
        one_fold = unless_idle if updates and self.vmapped == 1 and not self.row_axis else function

        def on_device(state: Any, batch: Batch) -> Any:
            return lax.map(
                lambda args: one_fold(*args), (state, batch), batch_size=self.vmapped if self.vmapped > 1 else None
            )

        mapped = jax.shard_map(on_device, mesh=self.mesh, in_specs=(PER_FOLD, PER_ROW), out_specs=out, check_vma=False)
        return jax.jit(mapped, donate_argnums=0 if updates else ())

    def put(self, tree: Tree) -> Tree:
        """From NumPy arrays with a row per fold. Idle slots get copies of the last."""

        def put_leaf(leaf: np.ndarray) -> jax.Array:
            filled = leaf[np.minimum(np.arange(self.slots), self.folds - 1)]
            return self.assemble(filled.shape, PER_FOLD, filled.__getitem__)

        return jax.tree.map(put_leaf, tree)

    def assemble(self, shape: tuple[int, ...], spec: P, read: Callable[[Any], np.ndarray]) -> jax.Array:
        """Calls `read` with the slices that this host's devices hold, so that no host loads another's data."""
        return jax.make_array_from_callback(shape, NamedSharding(self.mesh, spec), read)

    def get(self, tree: Tree) -> Tree:
        """NumPy arrays with a row per fold, on every host."""
        if jax.process_count() > 1:
            tree = self._replicate(tree)
        return jax.tree.map(lambda leaf: np.array(leaf)[: self.folds], tree)

    @functools.cached_property
    def _replicate(self) -> Callable[[Tree], Tree]:
        return jax.jit(lambda tree: tree, out_shardings=NamedSharding(self.mesh, P()))


def on_any_host(flag: bool) -> bool:
    return bool(multihost_utils.process_allgather(np.array(flag)).any()) if jax.process_count() > 1 else flag


def from_first_host(tree: Tree) -> Tree:
    """The other hosts pass a tree of the same shapes."""
    if jax.process_count() == 1:
        return tree
    return jax.tree.map(
        lambda mine, first: np.array(first, mine.dtype), tree, multihost_utils.broadcast_one_to_all(tree)
    )
