"""A network's weights as one vector, while they are on the devices.

XLA compiles, and launches, several kernels for each array that an optimiser updates or a loop carries. For ADIndRNN's
weights and their two moments, those would outnumber the network's own. Checkpoints hold the plain trees.
"""

import dataclasses
import math
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seizure_jax.models.classifier import Variables

Tree = TypeVar("Tree")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Packed:
    """A tree's arrays, end to end. To JAX and Optax it is a tree with one leaf."""

    vector: Float[Array, "*fold value"]
    structure: Any = dataclasses.field(metadata={"static": True})
    shapes: tuple[tuple[int, ...], ...] = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any, fold_shape: tuple[int, ...] = ()) -> "Packed":
        """`fold_shape` is that of the leading axes that all its arrays share. NumPy arrays stay on the host."""
        leaves, structure = jax.tree.flatten(tree)
        shapes = tuple(leaf.shape[len(fold_shape) :] for leaf in leaves)
        rows = [leaf.reshape(*fold_shape, math.prod(shape)) for leaf, shape in zip(leaves, shapes, strict=True)]
        return cls(_library(rows[0]).concatenate(rows, axis=-1), structure, shapes)

    def tree(self) -> Any:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        rows = _library(self.vector).split(self.vector, ends[:-1], axis=-1)
        leaves = (row.reshape(self.vector.shape[:-1] + shape) for row, shape in zip(rows, self.shapes, strict=True))
        return jax.tree.unflatten(self.structure, leaves)


def pack(variables: Variables, fold_shape: tuple[int, ...] = ()) -> Variables:
    """Only `params`. Another collection may have the same names, as a pruning mask has, and hold any type."""
    return variables | {"params": pack_alike(variables["params"], variables["params"], fold_shape)}


def pack_alike(tree: Tree, params: Any, fold_shape: tuple[int, ...] = ()) -> Tree:
    """Packs each part of `tree` that is laid out like `params`, unless the weights differ in type."""
    if len({leaf.dtype for leaf in jax.tree.leaves(params)}) != 1:
        return tree
    layout: Any = jax.tree.structure(params)

    def is_alike(part: Any) -> bool:
        return layout == jax.tree.structure(part)

    return jax.tree.map(lambda part: Packed.of(part, fold_shape) if is_alike(part) else part, tree, is_leaf=is_alike)


def unpack(tree: Tree) -> Tree:
    return jax.tree.map(lambda part: part.tree() if _is_packed(part) else part, tree, is_leaf=_is_packed)


def packed_as(params: Any, tree: Any) -> Any:
    """One fold's `tree`, packed if its `params` are."""
    return Packed.of(tree) if _is_packed(params) else tree


def _is_packed(part: Any) -> bool:
    return isinstance(part, Packed)


def _library(array: Any) -> Any:
    return np if isinstance(array, np.ndarray) else jnp
