"""Listing and clearing the cache. Its folder may hold other things too, so ours are known by their exact names."""

import contextlib
import dataclasses
import logging
import re
import shutil
from pathlib import Path
from typing import Any

import tfds_builders
from seizure_jax.errors import UserError, check_choice
from seizure_jax.files import cache_dir, locked

log = logging.getLogger(__name__)
_HASH, _TEMPORARY = r"\.?[0-9a-f]{64}", r"(\.\d+\.tmp)?"  # a file that is being written has a dot before and this after


@dataclasses.dataclass(frozen=True)
class Kind:
    """One kind of cached thing. Each item is a file, or a folder that is of use only when whole.

    Attributes:
        globs: Where to look for items, from the cache's folder.
        item: A regular expression for the end of an item's path.
        contents: For items that are folders, a regular expression for the names of the files in them.
    """

    description: str
    globs: tuple[str, ...]
    item: str
    contents: str = ""


KINDS = {
    "datasets": Kind(
        "built datasets",
        globs=tuple(f"{corpus}/*/*" for corpus in tfds_builders.CORPORA),
        item=r"[^/]+_[0-9a-f]{16}/(\d+\.\d+\.\d+|[^/]*incomplete[^/]*)",
        contents=r"(dataset_info|features|metadata)\.json|\w+\.labels\.txt|.+\.array_record-\d+-of-\d+(\.json)?"
        r"|\..+\.tmp",
    ),
    "compiled": Kind("compiled steps", globs=("compiled/*",), item=r"[^/]+-[0-9a-f]{64}-(cache|atime)"),
    "features": Kind(
        "front ends' features",
        globs=("features/*/*",),
        item=_HASH + r"\.features" + _TEMPORARY,
    ),
    "probabilities": Kind("recordings' probabilities", globs=("probabilities/*",), item=_HASH + r"\.fold" + _TEMPORARY),
    "hashes": Kind("recordings' hashes", globs=("hashes/*",), item=_HASH + r"\.digest" + _TEMPORARY),
    "demo": Kind(
        "the demo's recordings",
        globs=("demo_source/*",),
        item=r"v\d+|unfinished|incomplete_v\d+",
        contents=r"\.?synthetic\d+(_\d+\.edf|_\d+_events\.tsv|-summary\.txt)(\.\d+\.tmp)?",
    ),
}


def cache(folder: str | Path | None = None, *, clear: str | None = None) -> dict[str, Any]:
    """Lists what the cache holds, by kind, after clearing it if asked. What is cleared is made again when needed.

    Args:
        folder: The cache, if it is not the default one: a config's `data.cache_dir`.
        clear: A kind to delete, or `all`.

    Returns:
        The `folder`, its `bytes` in all, and under `kinds` each one's `files`, `bytes` and `freed_bytes`.
    """
    if clear is not None:
        check_choice("--clear", clear, ["all", *KINDS])
    root = cache_dir(str(folder or ""))
    if folder and not root.is_dir():
        raise UserError(f"{root} {'is not a folder' if root.exists() else 'does not exist'}.")
    kinds: dict[str, dict[str, Any]] = {}
    for name, kind in KINDS.items():
        sizes, freed_bytes = [], 0
        for item in _items(root, kind):
            item_sizes = _sizes(item)
            if clear in ("all", name) and _delete(item, kind):
                freed_bytes += sum(item_sizes)
            else:
                sizes += item_sizes
        kinds[name] = {
            "description": kind.description,
            "files": len(sizes),
            "bytes": sum(sizes),
            "freed_bytes": freed_bytes,
        }
    return {"folder": str(root), "bytes": sum(listed["bytes"] for listed in kinds.values()), "kinds": kinds}


def _items(root: Path, kind: Kind) -> list[Path]:
    found = []
    for glob in kind.globs:
        for path in root.glob(glob):
            is_right_type = path.is_dir() if kind.contents else path.is_file()
            if is_right_type and not path.is_symlink() and re.search(f"/({kind.item})$", path.as_posix()):
                found.append(path)
    return sorted(found)


def _files(item: Path) -> list[Path]:
    if not item.is_dir():
        return [item]
    return [path for path in item.rglob("*") if path.is_symlink() or not path.is_dir()]


def _sizes(item: Path) -> list[int]:
    sizes = []
    for file in _files(item):
        with contextlib.suppress(FileNotFoundError):  # a running job's temporary file
            sizes.append(file.lstat().st_size)
    return sizes


def _delete(item: Path, kind: Kind) -> bool:
    """Deletes an item, unless it is a folder that holds someone else's file. Returns whether it is gone."""
    if not kind.contents:
        item.unlink(missing_ok=True)
        return True
    with locked(item.parent, f"Another process is writing in {item.parent}. Clear the cache when it has finished."):
        if foreign := [file for file in _files(item) if not re.fullmatch(kind.contents, file.name)]:
            log.warning("%s is kept, because it holds %s, which seizure_jax did not write.", item, foreign[0].name)
            return False
        # Under its own name, a folder that was half deleted would be taken for a whole one.
        if not re.search("incomplete|unfinished", item.name):
            renamed = item.with_name(f"incomplete_{item.name}")
            item = item if renamed.exists() else item.rename(renamed)
        shutil.rmtree(item)
    return True
