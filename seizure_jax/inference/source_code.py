"""A hash of the code that turns a recording into probabilities, so that a cache can tell when it has been edited."""

import ast
import functools
import hashlib
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_FOLDERS_THAT_COMPUTE = ("eeg", "inference", "models", "ops")


@functools.cache  # a class keeps the code that it was imported with, whatever then happens to its file
def code_digest(network: type) -> str | None:
    """The hash of our own code and of a user's network. None if that network's files do not settle what it computes."""
    files = sorted(file for folder in _FOLDERS_THAT_COMPUTE for file in (_PACKAGE / folder).rglob("*.py"))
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
