"""A corpus's options from its preset alone, for the commands that take no config."""

from collections.abc import Mapping
from typing import Any

from seizure_jax.config.corpora import corpus_settings
from seizure_jax.config.settings import data_options
from seizure_jax.errors import UserError
from tfds_builders.options import DataOptions


def preset_options(corpus: str, data: Mapping[str, Any]) -> DataOptions:
    """`data` holds `data.*` keys. One text stands for a list of one."""
    settings = corpus_settings(corpus)["data"]
    if unknown := data.keys() - settings.keys():
        raise UserError(f"The config has no key data.{unknown.pop()}.")
    lists = {key: (data[key],) for key in ("seizure_labels", "ignore_labels") if isinstance(data.get(key), str)}
    return data_options(settings | dict(data) | lists | {"source": str(data.get("source") or "")})
