"""A config for epochs in memory, which bring their own channels, rate and length."""

import copy
import dataclasses
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ml_collections import ConfigDict

from seizure_jax.config.loading import SHIPPED, checked, load_config, overridden, split_preset
from seizure_jax.config.presets import base_config
from seizure_jax.eeg import montage
from seizure_jax.eeg.signals.arrays import EpochSource
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.errors import UserError
from seizure_jax.models import NETWORKS
from seizure_jax.outside import is_outside

log = logging.getLogger(__name__)
_PRESET = "recordings"
_FEWEST_TO_SCALE_ACROSS = 3
_RECIPE: dict[str, Any] = {"epochs": 30, "batch_size": 32, "learning_rate": 1e-3}  # for a network with no config

AnyConfig: TypeAlias = ConfigDict | str | Path | type


def config_for(
    config: AnyConfig, overrides: Mapping[str, Any] | None, source: EpochSource, picks: tuple[str, ...] = ()
) -> tuple[ConfigDict, SignalSpec]:
    """A new config, and how it prepares the epochs. Only `overrides` can ask for other channels or another rate.

    Args:
        config: A config; a config file or a shipped name; or a network, as its class or its name.
        picks: The channels to take from the source. By default all that are not marked as bad.
    """
    good = tuple(label for k, label in enumerate(source.labels) if k not in source.bad)
    overrides = {"data.channels": picks or good, "data.rate_hz": source.rate_hz, **(overrides or {})}
    if "data.segment_seconds" in overrides:
        raise UserError("Epochs bring their own length, so data.segment_seconds cannot be set. Cut them anew.")
    result = overridden(copy.deepcopy(config) if isinstance(config, ConfigDict) else _named(config), overrides)
    data = result.data
    if data.extra:
        raise UserError("data.extra adds corpora of files to one of files. Join arrays yourself, and pass groups.")
    if data.labelling == "dense":
        raise UserError("data.labelling=dense needs whole recordings, and epochs have one label each. Use train.")
    data.update(source="", subject="", segment_seconds=source.length / source.rate_hz, length_factors=(1.0,))
    if data.scaling == "sample" and len(data.channels) < _FEWEST_TO_SCALE_ACROSS and "data.scaling" not in overrides:
        log.warning("data.scaling is train, since sample would erase a signal of so few channels.")
        data.scaling = "train"
    result = checked(result)
    data = result.data
    if data.common_average and len(montage.derivable(source.labels, data.channels, True)) < len(data.channels):
        log.warning("data.common_average needs the names of scalp electrodes, so the signal is taken as it is.")
        data.common_average = False
    return result, SignalSpec.from_json({field.name: data[field.name] for field in dataclasses.fields(SignalSpec)})


def _named(config: str | Path | type) -> ConfigDict:
    if isinstance(config, type):
        return base_config(config, _PRESET, **_RECIPE)
    if not isinstance(config, str | Path):
        raise UserError(f"config must be a name, a file, a ConfigDict or a Flax module's class; got {config!r:.200}.")
    file, preset = split_preset(str(config))
    is_shipped = (SHIPPED / f"{file}.py").is_file()
    # A preset is in lower case, and so tells nets.py:demo from nets.py:Tiny.
    is_config = (is_shipped or file.endswith(".py")) and preset == preset.lower()
    if not is_config and (is_outside(config) or config in NETWORKS):
        return base_config(str(config), _PRESET, **_RECIPE)
    return load_config(f"{file}:{preset or _PRESET}")
