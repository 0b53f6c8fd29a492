"""Which device has which folds, and moving arrays between the host and the devices."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from seizure_jax.parallel import hosts

Tree = TypeVar("Tree")
FOLD, ROW = "fold", "row"
BY_FOLD, BY_FOLD_AND_ROW, EVERYWHERE = P(FOLD), P(FOLD, ROW), P()
_sharding = functools.lru_cache(NamedSharding)  # each new one would work out its devices' slices again


@dataclasses.dataclass(frozen=True)
class FoldMesh:
    """A grid of devices. Along its first axis they have different folds; along its second, rows of one fold's batch.

    On the devices, an array's first axis has `slots` entries: the folds, then idle ones that fill the last devices.
    """

    grid: Mesh
    folds: int

    @classmethod
    def over(cls, devices: Sequence[jax.Device], folds: int, split_batches: bool = True) -> "FoldMesh":
        """With at least twice as many devices as folds, several share each fold's batch, if batches may be split."""
        most = max(1, len(devices) // folds) if split_batches else 1
        devices_per_fold = max(count for count in range(1, most + 1) if len(devices) % count == 0)
        return cls(Mesh(np.array(devices).reshape(-1, devices_per_fold), (FOLD, ROW)), folds)

    @property
    def folds_per_device(self) -> int:
        return math.ceil(self.folds / self.grid.shape[FOLD])

    @property
    def devices_per_fold(self) -> int:
        return self.grid.shape[ROW]

    @property
    def slots(self) -> int:
        return self.folds_per_device * self.grid.shape[FOLD]

    @property
    def row_axis(self) -> str | None:
        """The axis to sum over, if a batch is split."""
        return ROW if self.devices_per_fold > 1 else None

    @property
    def on_cpu(self) -> bool:
        return self.grid.devices.flat[0].platform == "cpu"

    def rows(self, batch_size: int) -> int:
        """The size of a batch with the padding that lets its devices share it evenly."""
        return math.ceil(batch_size / self.devices_per_fold) * self.devices_per_fold

    def put(self, tree: Any, spec: P) -> Any:
        """NumPy arrays, spread over the devices. Each host sends its own devices' shares."""
        sharding = _sharding(self.grid, spec)
        return jax.tree.map(lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__), tree)

    def put_folds(self, tree: Tree) -> Tree:
        """NumPy arrays with a row per fold. Idle slots get copies of the last."""
        fold_of_slot = np.minimum(np.arange(self.slots), self.folds - 1)
        return self.put(jax.tree.map(lambda leaf: leaf[fold_of_slot], tree), BY_FOLD)

    def put_read(self, examples: np.ndarray, read: Callable[[np.ndarray], Tree]) -> Tree:
        """Like `put` of `read(examples)`, for examples of slot x row, but no host reads another's share."""
        sharding = _sharding(self.grid, BY_FOLD_AND_ROW)
        shares = sharding.addressable_devices_indices_map(examples.shape)

        def join(*on_each_device: jax.Array) -> jax.Array:
            shape = examples.shape + on_each_device[0].shape[2:]
            return jax.make_array_from_single_device_arrays(shape, sharding, on_each_device)

        return jax.tree.map(join, *(jax.device_put(read(examples[share]), device) for device, share in shares.items()))

    def get_folds(self, tree: Tree) -> Tree:
        """Back to NumPy arrays with a row per fold, on every host."""
        if jax.process_count() > 1:
            hosts.meet()
            tree = self._copy_everywhere(tree)
        return jax.tree.map(lambda leaf: np.array(leaf)[: self.folds], tree)

    def shapes(self, one_fold: Any, spec: P) -> Any:
        """From the shapes of one fold's arrays to those on the devices. They are enough to compile with."""
        sharding = _sharding(self.grid, spec)
        return jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct((self.slots, *leaf.shape), leaf.dtype, sharding=sharding), one_fold
        )

    @functools.cached_property
    def _copy_everywhere(self) -> Callable[[Tree], Tree]:
        return jax.jit(lambda tree: tree, out_shardings=_sharding(self.grid, EVERYWHERE))
