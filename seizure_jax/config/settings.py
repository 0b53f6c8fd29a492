"""A config, as nested dicts, checked and turned into the typed settings that the other layers take."""

import math
from collections.abc import Mapping
from typing import Any

from seizure_jax.eeg.signals.edf_header import microvolts_per
from seizure_jax.errors import UserError
from seizure_jax.outside import is_outside
from tfds_builders import presets
from tfds_builders.options import DataOptions

# Every other number must be above 0.
_MAY_BE_ZERO = {
    *("seed", "background_ratio", "memory_gb", "validation_fraction", "threshold", "min_seconds", "gap_seconds"),
    *("momentum", "weight_decay", "clip_norm", "clip_value", "patience", "statistics_batches", "state_vectors"),
    *("dropout", "channel_dropout", "noise", "highpass_hz", "scenes", "mined_share"),
    *("stride_seconds", "smooth_seconds", "fa_per_24h", "run_seconds", "label_smoothing", "augment_copies"),
    *("count", "vmap_folds", "microbatch", "processes", "process_id", "local_ids"),
}
_SHARES = ("dropout", "channel_dropout", "momentum", "label_smoothing", "mined_share")
_BELOW = {"seed": 2**32} | dict.fromkeys((*_SHARES, "test_fraction", "validation_fraction"), 1)
_MAY_BE_EMPTY = {"channels", "notch_hz", "beam_options", "local_ids", "recurrent_widths", "head_widths"}
_MAY_BE_EMPTY |= {"extra", "shares", "seizure_labels", "ignore_labels", "class_weights", "augment", "freeze"}


def check_numbers(config: Mapping[str, Any], prefix: str = "") -> None:
    if prefix == "model." and is_outside(config["name"]):
        return  # only its author knows what its fields may be
    for name, value in config.items():
        if isinstance(value, Mapping):
            check_numbers(value, f"{prefix}{name}.")
            continue
        values = value if isinstance(value, list | tuple) else [value]
        if not values and name not in _MAY_BE_EMPTY:
            raise UserError(f"{prefix}{name} cannot be empty.")
        for number in (item for item in values if type(item) in (int, float)):
            limit = _BELOW.get(name, math.inf)
            if not (0 < number < limit or (number == 0 and name in _MAY_BE_ZERO)):
                bounds = ("0 or more" if name in _MAY_BE_ZERO else "above 0") + (
                    f" and below {limit}" if name in _BELOW else ""
                )
                raise UserError(f"{prefix}{name} must be {bounds}; got {number}.")
            if name == "threshold" and number > 1:
                raise UserError(f"{prefix}{name} is a probability, so at most 1; got {number}.")


def check_unit(key: str, unit: str) -> None:
    if unit and not microvolts_per(unit):
        raise UserError(f"{key} must be uV, mV, V or nV; got {unit!r}.")


def data_options(data: Mapping[str, Any]) -> DataOptions:
    """For the demo, this writes the synthetic files if they are not there yet."""
    check_numbers(data, "data.")
    return presets.data_options(data)
