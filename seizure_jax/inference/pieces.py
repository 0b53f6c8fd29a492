"""One compiled function over a stream of equal pieces, a piece to each device."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P

from seizure_jax.models.classifier import Variables

Piece = TypeVar("Piece")
Result = TypeVar("Result")


class OverPieces(Generic[Piece, Result]):
    """Maps `function(variables, piece)`, and joins its results along their first axis.

    Only the results are kept, so memory does not grow with the number of pieces.
    """

    def __init__(self, function: Callable[[Variables, Piece], Result], matmul_precision: str) -> None:
        def on_device(variables: Variables, pieces: Piece) -> Result:
            with jax.default_matmul_precision(matmul_precision):
                return function(variables, jax.tree.map(lambda leaf: leaf[0], pieces))

        self._mesh = Mesh(np.array(jax.local_devices()), ("piece",))
        self._run = jax.jit(
            jax.shard_map(on_device, mesh=self._mesh, in_specs=(P(), P("piece")), out_specs=P("piece"), check_vma=False)
        )

    def __call__(self, variables: Variables, pieces: Iterable[Piece], rows: int) -> Result:
        """The first `rows` of the results, as NumPy arrays. The rest come from padding."""
        waiting, devices = iter(pieces), self._mesh.size
        variables = jax.device_put(variables, jax.NamedSharding(self._mesh, P()))
        results: list[Result] = []
        while batch := list(itertools.islice(waiting, devices)):
            batch += batch[-1:] * (devices - len(batch))
            running = self._run(variables, jax.tree.map(lambda *leaves: np.stack(leaves), *batch))
            # Waiting for the batch before, and not for this one, lets the next be read meanwhile.
            results[-1:] = [*jax.tree.map(np.array, results[-1:]), running]
        return jax.tree.map(lambda leaf: leaf[:rows], concatenated(results))


def concatenated(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)
