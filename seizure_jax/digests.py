"""Hashes of settings, files and code. The cache names what it keeps by those of all that it depends on."""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import json
import re
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from seizure_jax.files import cache_dir, write_text

_PACKAGE = Path(__file__).parent
_CLOCK_TICK_S = 2  # of the coarsest file systems


def digest(*values: Any) -> str:
    """The hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def recording_digest(files: Sequence[Path]) -> str:
    """The hash of the bytes of a recording's files."""
    return digest([(file.suffix, _file_digest(file)) for file in files if file.is_file()])


def _file_digest(file: Path) -> str:
    """Hashing a corpus takes minutes, so a file's hash is kept until the file is touched."""
    stat = file.stat()
    state = digest(str(file.resolve()), stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
    kept = cache_dir() / "hashes" / f"{state}.digest"
    with contextlib.suppress(OSError):
        if re.fullmatch("[0-9a-f]{64}", text := kept.read_text(errors="replace")):
            return text
    # A file that has only just been written could change again, and keep the same times.
    is_settled = time.time() - stat.st_ctime > _CLOCK_TICK_S
    with file.open("rb") as opened:
        text = hashlib.file_digest(opened, "sha256").hexdigest()
    if is_settled:
        with contextlib.suppress(OSError):  # it is only hashed again
            write_text(kept, text)
    return text


@functools.cache  # a class keeps the code that it was imported with, whatever then happens to its file
def code_digest(network: type, folders: tuple[str, ...] = ()) -> str | None:
    """The hash of these folders of ours, and of a user's network. None if its files do not settle what it computes."""
    files = sorted(file for folder in folders for file in (_PACKAGE / folder).rglob("*.py"))
    if _top_level(network.__module__) != _PACKAGE.name:
        if "<locals>" in network.__qualname__ or _file_of(network.__module__) is None:
            return None
        files += _users_files(network.__module__)
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


def _users_files(home: str) -> list[Path]:
    """The files of a user's module and of all that it imports, directly or not, other than installed libraries."""
    files: list[Path] = []
    waiting = [home]
    while waiting:
        module = waiting.pop()
        file, package = _file_of(module), _top_level(module)
        if file is None or file in files or package in (_PACKAGE.name, *sys.stdlib_module_names):
            continue
        is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
        if package == _top_level(home) or not is_installed:
            files.append(file)
            waiting += _imports(file, getattr(sys.modules.get(module), "__package__", None))
    return files


def _imports(file: Path, package: str | None) -> Iterator[str]:
    """The names in a file's import statements. Not all of them are modules."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield module
            yield from (f"{module}.{alias.name}" for alias in node.names)


def _file_of(module: str) -> Path | None:
    """The source of a module that has been imported. One that was run from a file is named by that file's path."""
    name = module if module.endswith(".py") else getattr(sys.modules.get(module), "__file__", None)
    return Path(name) if name and name.endswith(".py") and Path(name).is_file() else None


def _top_level(module: str) -> str:
    return module.partition(".")[0]
