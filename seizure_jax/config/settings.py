"""A config, as nested dicts, checked and turned into the typed settings that the other layers take."""

from collections.abc import Mapping
from typing import Any

from seizure_jax.config.schema import check_values
from seizure_jax.eeg.signals.edf_header import microvolts_per
from seizure_jax.errors import UserError
from tfds_builders import presets
from tfds_builders.options import DataOptions


def check_numbers(config: Mapping[str, Any], prefix: str = "") -> None:
    check_values({prefix.rstrip(".") or "detect": config})


def check_unit(key: str, unit: str) -> None:
    if unit and not microvolts_per(unit):
        raise UserError(f"{key} must be uV, mV, V or nV; got {unit!r}.")


def data_options(data: Mapping[str, Any]) -> DataOptions:
    """For the demo, this writes the synthetic files if they are not there yet."""
    check_numbers(data, "data.")
    return presets.data_options(data)
