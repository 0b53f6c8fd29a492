"""Folds over devices: `jit(shard_map(...))` across them, and within one, `vmap` over some and a loop over the rest."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

Tree = TypeVar("Tree")
FOLD, ROW = "fold", "row"
PER_FOLD, PER_ROW = P(FOLD), P(FOLD, ROW)
_sharding = functools.lru_cache(NamedSharding)  # each one works out its devices' slices anew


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
        """In as few turns as `most` allows, and those as even as can be: room for 22 of 23 folds gives 12 and 11."""
        turns = -(-self.per_device // max(1, most))
        return dataclasses.replace(self, vmapped=-(-self.per_device // turns))

    def map(self, function: Callable[..., Any], out: Any = PER_FOLD, updates: bool = False, rows: Any = PER_ROW) -> Any:
        """Compiles one fold's `function(state, batch, *shared)` for all folds. With `updates`, it consumes the state.

        `rows` and `out` say how the batch and the result are spread. Every device has the whole of `shared`.
        """

        def on_device(state: Any, batch: Any, shared: tuple) -> Any:
            size = self.vmapped if self.vmapped > 1 else None
            return lax.map(lambda fold: function(*fold, *shared), (state, batch), batch_size=size)

        specs = PER_FOLD, rows, P()
        mapped = jax.shard_map(on_device, mesh=self.mesh, in_specs=specs, out_specs=out, check_vma=False)
        return jax.jit(lambda state, batch, *shared: mapped(state, batch, shared), donate_argnums=0 if updates else ())

    def put(self, tree: Tree) -> Tree:
        """From NumPy arrays with a row per fold. Idle slots get copies of the last."""

        def put_leaf(leaf: np.ndarray) -> jax.Array:
            filled = leaf[np.minimum(np.arange(self.slots), self.folds - 1)]
            return self.assemble(filled.shape, PER_FOLD, filled.__getitem__)

        return jax.tree.map(put_leaf, tree)

    def assemble(self, shape: tuple[int, ...], spec: P, read: Callable[[Any], np.ndarray]) -> jax.Array:
        """Calls `read` with the slices that this host's devices hold, so that no host loads another's data."""
        return jax.make_array_from_callback(shape, _sharding(self.mesh, spec), read)

    def assemble_rows(self, rows: np.ndarray, read: Callable[[np.ndarray], Tree]) -> Tree:
        """`rows` is fold x row. `read` gets each of this host's devices' share of it, and gives a tree of arrays."""
        sharding = _sharding(self.mesh, PER_ROW)
        shares = sharding.addressable_devices_indices_map(rows.shape)
        parts = [jax.device_put(read(rows[share]), device) for device, share in shares.items()]
        return jax.tree.map(
            lambda *each: jax.make_array_from_single_device_arrays(rows.shape + each[0].shape[2:], sharding, each),
            *parts,
        )

    def get(self, tree: Tree) -> Tree:
        """NumPy arrays with a row per fold, on every host."""
        if jax.process_count() > 1:
            tree = self._replicate(tree)
        return jax.tree.map(lambda leaf: np.array(leaf)[: self.folds], tree)

    @functools.cached_property
    def _replicate(self) -> Callable[[Tree], Tree]:
        return jax.jit(lambda tree: tree, out_shardings=NamedSharding(self.mesh, P()))
