"""From `--config=NAME[:PRESET]` and `--config.a.b=VALUE` to a config."""

import ast
import difflib
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import tfds_builders
from seizure_jax.config.presets import LOOSE_KEYS, set_model
from seizure_jax.errors import UserError, name_some
from seizure_jax.outside import is_outside, name_of, run_file
from seizure_jax.runs.keys import flatten
from seizure_jax.training.recipe import Recipe

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the configs inside the package. In a checkout they lie beside it.
SHIPPED = _PACKAGE / "shipped_configs" if (_PACKAGE / "shipped_configs").is_dir() else _PACKAGE.parent / "configs"
_ITEM_TYPES = {
    **dict.fromkeys(("data.channels", "data.beam_options", "model.experts"), str),
    **dict.fromkeys(("data.extra", "data.seizure_labels", "data.ignore_labels"), str),
    **dict.fromkeys(("data.notch_hz", "data.length_factors", "data.shares", "model.noise"), float),
}
_BOOLEANS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def load_config(name: str | Path, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Loads a config file, or a shipped config by name, and applies overrides such as {"train.epochs": 5}.

    `name` may end in `:PRESET`. With neither a preset nor a `data.source`, the result is the demo's config.
    """
    overrides = overrides or {}
    file, preset = split_preset(str(name))
    preset = overrides.get("data.corpus", preset)
    get_config = read_python(find_file(file, SHIPPED), "get_config")
    config = overridden(get_config(preset) if preset else get_config(), overrides)
    if preset or config.data.source or "data.source" in overrides or config.data.corpus == "demo":
        return config
    announce_demo(config.data.corpus)
    return overridden(get_config("demo"), overrides)


def announce_demo(corpus: str) -> None:
    how = tfds_builders.get_corpus(corpus).how_to_get
    log.warning("No location was given for %s, so this runs on the synthetic demo instead.\n%s", corpus, how)


def split_preset(name: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.+):([\w-]*)", name)
    return (match[1], match[2]) if match else (name, "")


def find_file(name: str, shipped: Path) -> Path:
    """A path; or the name of a shipped file, bare or as its path in a checkout."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    in_checkout = Path("configs") / shipped.relative_to(SHIPPED)
    if path.parent in (Path(), in_checkout) and (ours := shipped / f"{path.stem}.py").is_file():
        return ours
    raise UserError(
        f"{name} is no file, and none of the shipped {name_some(sorted(p.stem for p in shipped.glob('*.py')))}."
    )


def read_python(path: Path, function: str) -> Any:
    if path.suffix != ".py":
        raise UserError(f"{path} is no Python file. It should be one that defines {function}().")
    defined = run_file(path)
    if function not in defined:
        raise UserError(f"{path} defines no {function}().")
    return defined[function]


def overridden(config: ConfigDict, overrides: Mapping[str, Any]) -> ConfigDict:
    """Changes `config`, and returns it."""
    overrides = dict(overrides)
    if (model := name_of(overrides.pop("model.name", config.model.name))) != config.model.name:
        set_model(config, model)
    current = dict(flatten(config.lock().to_dict()))
    for key, value in overrides.items():
        if key not in current:
            near = difflib.get_close_matches(key, current, n=1)
            siblings = name_some(name for name in current if name.rpartition(".")[0] == key.rpartition(".")[0])
            hint = f"Did you mean {near[0]}?" if near else f"There are: {siblings or name_some(config.keys())}."
            raise UserError(f"The config has no key {key}. {hint}")
        section, _, name = key.partition(".")
        if section == "train" and name in LOOSE_KEYS:
            value = getattr(Recipe(1, 1, **{name: value}), name)
        elif section == "model" and is_outside(model) and type(current[key]) not in (bool, int, float, str):
            value = _literal(value, current[key])
        else:
            value = _converted(key, value, type(current[key]))
        with config.ignore_type():
            config.update_from_flattened_dict({key: value})
    return config


def _literal(value: Any, current: Any) -> Any:
    """For a field of an outside network that has no simple type: whatever Python reads it as, or else text."""
    if isinstance(value, str):
        try:
            value = ast.literal_eval({"true": "True", "false": "False", "none": "None"}.get(value.lower(), value))
        except (ValueError, SyntaxError):
            value = tuple(_literal(item, None) for item in _items(value)) if isinstance(current, tuple) else value
    return (value,) if isinstance(current, tuple) and not isinstance(value, list | tuple | None) else value


def _items(text: str) -> list[str]:
    return [item.strip(" '\"") for item in text.strip("()[] ").split(",") if item.strip()]


def _converted(key: str, value: Any, kind: type) -> Any:
    if kind is tuple:
        if isinstance(value, str):
            value = _items(value)
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_converted(key, item, _ITEM_TYPES.get(key, int)) for item in items)
    try:
        return _BOOLEANS[str(value).lower()] if kind is bool else kind(str(value))
    except (KeyError, ValueError):
        expected = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
        raise UserError(f"{key} takes {expected}; got {value!r}.") from None
