"""Code that a config names as `module:name` or `file.py:name`: a user's own network, loss or augmentation.

A name runs nothing until `resolve` is given it. Whatever takes a name from a stored run calls `require_trust` first.
"""

import contextlib
import functools
import importlib
import runpy
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from seizure_jax.errors import UserError

# What was passed as an object, and no import would find: it was defined in a function, or in a config file.
_PASSED: dict[str, Any] = {}


def is_outside(name: object) -> bool:
    return ":" in str(name)


def outside_code(config: Mapping[str, Any]) -> list[str]:
    """The outside code that a config names. This imports none of it."""
    train = config.get("train", {})
    names = [config["model"]["name"], train.get("loss", ""), *train.get("augment", ())]
    return [str(name) for name in names if is_outside(name)]


def require_trust(config: Mapping[str, Any], run: Path, trust: bool) -> None:
    if not trust and (names := outside_code(config)):
        raise UserError(
            f"{run} names code from outside seizure_jax: {', '.join(names)}. Using the run may execute that code. "
            "If you trust it, pass --trust, or trust=True in Python."
        )


def name_of(thing: Any) -> str:
    """A name that `resolve` turns back into this class or function. A string is its own name."""
    if isinstance(thing, str):
        return thing
    if not hasattr(thing, "__qualname__") or "<lambda>" in thing.__qualname__:
        raise UserError(f"Pass a class, a named function, or a name such as my_lab.nets:Tiny; got {thing!r:.200}.")
    name = f"{thing.__module__}:{thing.__qualname__}"
    _PASSED.pop(name, None)
    if _attribute(sys.modules.get(thing.__module__), thing.__qualname__) is not thing or ".py:" in name:
        _PASSED[name] = thing
    return name


def resolve(name: str) -> Any:
    """Imports what `name` names. A module may also lie in the working directory."""
    if name in _PASSED:
        return _PASSED[name]
    home, _, inner = name.rpartition(":")
    if "<locals>" in inner:
        raise UserError(f"{name} was defined inside a function, where no import finds it. Move it to a module's top.")
    try:
        found = _attribute(_load(home), inner)
    except UserError:
        raise
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError) and f"{home}.".startswith(f"{error.name}.")
        advice = " Install it, put it on PYTHONPATH, or work in its folder." if absent else ""
        raise UserError(f"Could not import {name}: {type(error).__name__}: {error}.{advice}") from error
    if found is None and home == "__main__":
        raise UserError(
            f"{name} was defined in a script or a notebook, and this process has no {inner}. Define it here first. "
            "For the command line, keep it in a module of its own, and train with that."
        )
    if found is None:
        raise UserError(f"Could not import {name}: {home} defines no {inner}.")
    return found


def run_file(path: Path) -> dict[str, Any]:
    """What a Python file defines. It may import its neighbours, and its classes are named by its path."""
    path = path.resolve()
    with _importing_from(path.parent, Path.cwd()):
        return runpy.run_path(str(path), run_name=str(path))


def _load(home: str) -> Any:
    if home.endswith(".py"):
        file = Path(home).expanduser().resolve()
        return _file_as_module(file, file.stat().st_mtime_ns)
    with _importing_from(Path.cwd()):
        return importlib.import_module(home)


@functools.cache
def _file_as_module(file: Path, modified: int) -> Any:
    return types.SimpleNamespace(**run_file(file))


def _attribute(module: Any, dotted: str) -> Any:
    return functools.reduce(lambda owner, part: getattr(owner, part, None), dotted.split("."), module)


@contextlib.contextmanager
def _importing_from(*folders: Path) -> Iterator[None]:
    """Lets imports find modules in these folders. They come last, so that none shadows an installed package."""
    added = [folder for folder in dict.fromkeys(map(str, folders)) if folder not in sys.path]
    sys.path.extend(added)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:] = [folder for folder in sys.path if folder not in added]
