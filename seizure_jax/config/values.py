"""From what a user gives for a config key, as a flag's text or as a Python object, to plain data."""

import ast
import contextlib
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from seizure_jax.errors import UserError
from seizure_jax.outside import name_of

_BOOLEANS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
_CONSTANTS = {"true": "True", "false": "False", "none": "None"}

PRETRAINED = "pretrained"


def converted(name: str, value: Any, kind: type) -> Any:
    """As a bool, an int, a float or a str. `name` is the key's, for the message."""
    try:
        return _BOOLEANS[str(value).lower()] if kind is bool else kind(str(value))
    except (KeyError, ValueError):
        expected = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
        raise UserError(f"{name} takes {expected}; got {value!r}.") from None


def listed(value: Any) -> list[Any]:
    """The items of a list, or of a text with commas. Anything else is a list of one."""
    if value is None:
        return []
    if isinstance(value, str):
        return [item.strip(" '\"") for item in value.strip("()[] ").split(",") if item.strip()]
    return list(value) if isinstance(value, Iterable) else [value]


def literal(value: Any, is_list: bool = False) -> Any:
    """For a field of a user's network that has no simple type: whatever Python reads it as, or else text."""
    if isinstance(value, str):
        try:
            value = ast.literal_eval(_CONSTANTS.get(value.lower(), value))
        except (ValueError, SyntaxError):
            if is_list:
                return tuple(literal(item) for item in listed(value))
    if is_list and not isinstance(value, list | tuple | None):
        return (value,)
    return value


def words(value: Any) -> tuple[str, ...]:
    return tuple(str(item) for item in listed(value))


def names(value: Any) -> tuple[str, ...]:
    """With each function replaced by a name that finds it again."""
    return tuple(name_of(item) for item in listed(value))


def names_pretrained(run: str | Path) -> bool:
    """Whether this means the detector that comes with the package. A folder of that name wins."""
    return str(run) == PRETRAINED and not Path(run).is_dir()


def run_path(value: str | Path) -> str:
    """Absolute, so that it holds from any directory."""
    return str(Path(value).expanduser().resolve()) if value and not names_pretrained(value) else str(value)


def class_weights(value: Any) -> str | tuple[float, ...]:
    items = listed(value)
    if items == ["balanced"]:
        return "balanced"
    with contextlib.suppress(TypeError, ValueError):
        if not isinstance(value, Mapping) and all(0 < float(item) < math.inf for item in items):
            return tuple(map(float, items))
    raise UserError(
        f"train.class_weights takes `balanced`, or a list of a number above 0 for each class; got {value!r}."
    )
