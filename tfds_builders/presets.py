"""From `data.*` config keys to the checked options of a dataset."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import tfds_builders
from seizure_jax.config.schema import KEYS, check_values, defaults, key_named
from seizure_jax.eeg.signals.edf_header import check_unit
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.errors import UserError
from seizure_jax.files import cache_dir, local_path
from tfds_builders.corpus import EdfCorpus
from tfds_builders.options import DataOptions


def preset_options(corpus: str, data: Mapping[str, Any]) -> DataOptions:
    """A corpus's preset with some `data.*` keys changed, for `stats`, `labels` and `tfds build`."""
    if unknown := [name for name in data if f"data.{name}" not in KEYS]:
        raise UserError(f"The config has no key data.{unknown[0]}.")
    keys = defaults("data") | tfds_builders.get_corpus(corpus).preset.get("data", {}) | dict(data) | {"corpus": corpus}
    keys["labels"] = str(keys["labels"] or "")
    for name in ("seizure_labels", "ignore_labels"):
        if isinstance(keys[name], str):
            keys[name] = (keys[name],)
    return data_options(keys)


def data_options(data: Mapping[str, Any]) -> DataOptions:
    """From all `data.*` keys. For the demo, this writes the synthetic files if they are not there yet."""
    corpus = tfds_builders.get_corpus(data["corpus"])
    keys: dict[str, Any] = {name: tuple(value) if _is_list(name) else value for name, value in data.items()}
    check_values({"data": keys})
    check_unit("data.unit", keys["unit"])
    keys["signal"] = _from_keys(SignalSpec, keys)
    if isinstance(corpus, EdfCorpus) and not keys["channels"]:
        raise UserError("data.channels cannot be empty.")
    if keys["source"]:
        keys["source"] = local_path(keys["source"]).resolve()
    else:
        keys["source"] = corpus.default_source(cache_dir(keys["cache_dir"]))
    keys["labels"] = str(local_path(keys["labels"]).resolve()) if keys["labels"] else ""
    if keys["labels"] and not isinstance(corpus, EdfCorpus):
        raise UserError(f"data.labels is for long recordings, and {corpus.name} has clips of one class each.")
    return _from_keys(DataOptions, keys)


def _is_list(name: str) -> bool:
    return isinstance(key_named(f"data.{name}").default, tuple)


def _from_keys(dataclass: Any, keys: Mapping[str, Any]) -> Any:
    """Each field takes the key of its name."""
    return dataclass(**{field.name: keys[field.name] for field in dataclasses.fields(dataclass)})
