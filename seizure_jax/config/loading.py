"""From `--config=NAME[:PRESET]` and `--config.a.b=VALUE` to a config."""

import copy
import difflib
import logging
import re
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import tfds_builders
from seizure_jax.config import values
from seizure_jax.config.presets import set_model
from seizure_jax.config.schema import KEYS, SECTIONS, check_values, defaults, flatten, key_named
from seizure_jax.errors import UserError, name_some
from seizure_jax.outside import is_outside, name_of, run_file

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the configs inside the package. In a checkout they lie beside it.
SHIPPED = _PACKAGE / "shipped_configs" if (_PACKAGE / "shipped_configs").is_dir() else _PACKAGE.parent / "configs"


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
    model = name_of(overrides.pop("model.name", config.model.name))
    if model != config.model.name:
        set_model(config, model)
    current = dict(flatten(config.lock().to_dict()))
    for name, value in overrides.items():
        if name not in current:
            near = difflib.get_close_matches(name, current, n=1)
            siblings = name_some(other for other in current if other.rpartition(".")[0] == name.rpartition(".")[0])
            hint = f"Did you mean {near[0]}?" if near else f"There are: {siblings or name_some(config.keys())}."
            raise UserError(f"The config has no key {name}. {hint}")
        with config.ignore_type():
            config.update_from_flattened_dict({name: _parsed(name, value, type(current[name]), is_outside(model))})
    return config


def checked(config: ConfigDict) -> ConfigDict:
    """A complete copy that is plain data, with names for functions. A value that its key cannot take is refused."""
    config = copy.deepcopy(config)
    with config.unlocked():  # one that was built by hand may lack keys
        for section in SECTIONS:
            for name, default in defaults(section).items():
                if name not in config[section] and KEYS[f"{section}.{name}"].older_runs is None:
                    config[section][name] = default
    for name, value in flatten(config.to_dict()):
        if parse := key_named(name).parse:
            config.update_from_flattened_dict({name: parse(value)})
    check_values(config.to_dict())
    return config


def _parsed(name: str, value: Any, kind: type, is_users_network: bool) -> Any:
    """A new value for a key, whose present value is of type `kind`."""
    key = key_named(name)
    if key.parse:
        return key.parse(value)
    if is_users_network and name.startswith("model.") and kind not in (bool, int, float, str):
        return values.literal(value, is_list=kind is tuple)
    if kind is tuple:
        item_kind = typing.get_args(key.type)[0] if key.type else int
        return tuple(values.converted(name, item, item_kind) for item in values.listed(value))
    return values.converted(name, value, kind)
