"""A run's Orbax checkpoints: named arrays with a row per fold, whatever devices they were trained on."""

import hashlib
import logging
import shutil
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from seizure_jax.errors import UserError

log = logging.getLogger(__name__)

Tree = TypeVar("Tree")
Arrays = dict[str, np.ndarray]
_KEPT = 2
_CHECKSUM = "checksum"
_COMMITTED = "commit_success.txt"


def to_arrays(tree: Any) -> Arrays:
    return {_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(tree)}


def from_arrays(arrays: Arrays, like: Tree, origin: Path) -> Tree:
    """Fills a tree that has the right shapes, but for the leading axis of folds."""

    def fill(path: Any, leaf: Any) -> np.ndarray:
        name = _name(path)
        if name not in arrays or arrays[name].shape[1:] != leaf.shape[1:]:
            raise UserError(
                f"The checkpoint in {origin} does not fit the run's config: {name} is absent or differs in shape."
            )
        return np.array(arrays[name], leaf.dtype)

    return jax.tree.map_with_path(fill, like)


class Checkpoints:
    """Used by one process alone. Orbax marks a checkpoint with a file once it is whole.

    No folder is ever renamed, since a mounted bucket may not allow that.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()

    def numbers(self) -> list[int]:
        return sorted(
            int(path.name) for path in self._folders() if (path / _COMMITTED).exists() and path.name.isdecimal()
        )

    def save(self, arrays: Arrays) -> None:
        earlier = self.numbers()
        target = self.folder / str(max(earlier, default=0) + 1)
        for unfinished in set(self._folders()) - {self.folder / str(number) for number in earlier}:
            shutil.rmtree(unfinished)
        try:
            _checkpointer().save(target, arrays | {_CHECKSUM: _checksum(arrays)})
        except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError
            cause = str(error).splitlines()[0][:300]
            raise UserError(
                f"Could not write the checkpoint {target}: {cause}. The same command goes on from the one before."
            ) from None
        for number in earlier[: 1 - _KEPT]:
            self._remove(number)

    def latest(self, repair: bool = False) -> Arrays | None:
        """The newest intact checkpoint, or None if there never was one. `repair` removes damaged ones after it."""
        damaged: list[int] = []
        for number in reversed(self.numbers()):
            try:
                arrays = self._restore(number)
            except Exception as error:  # Orbax and TensorStore raise many kinds
                log.warning(
                    "Checkpoint %s is damaged (%s).", self.folder / str(number), str(error).partition("\n")[0][:120]
                )
                damaged.append(number)
                continue
            if damaged:
                log.warning("Falling back to checkpoint %d.", number)
            for later in damaged if repair else ():
                self._remove(later)
            return arrays
        if damaged:
            raise UserError(f"Every checkpoint in {self.folder} is damaged. Delete the run's folder to train it again.")
        return None

    def _restore(self, number: int) -> Arrays:
        arrays = dict(_checkpointer().restore(self.folder / str(number)))
        if not np.array_equal(arrays.pop(_CHECKSUM), _checksum(arrays)):
            raise ValueError("its checksum does not match")
        return arrays

    def _remove(self, number: int) -> None:
        """The mark goes first, so that a kill cannot leave half a checkpoint that passes for whole."""
        (self.folder / str(number) / _COMMITTED).unlink()
        shutil.rmtree(self.folder / str(number))

    def _folders(self) -> list[Path]:
        return [path for path in self.folder.glob("*") if path.name.isdecimal() or "orbax-checkpoint-tmp" in path.name]


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # here, because an exported model needs none and must start quickly

    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    in_place = ocp.options.AtomicityOptions(ocp.options.AtomicityMode.COMMIT_FILE)
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone, atomicity_options=in_place)


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _checksum(arrays: Arrays) -> np.ndarray:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + np.ascontiguousarray(arrays[name]).tobytes())
    return np.frombuffer(digest.digest(), np.uint8)
