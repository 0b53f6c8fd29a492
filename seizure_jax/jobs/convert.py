"""Making a run of a checkpoint that was trained elsewhere."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import jax

import tfds_builders
from seizure_jax.config.loading import SHIPPED, checked, load_config
from seizure_jax.eeg.signals.preparation import SignalSpec
from seizure_jax.errors import UserError, check_choice
from seizure_jax.files import local_path
from seizure_jax.inference.trained import TrainedModel
from seizure_jax.models.contract import examine
from seizure_jax.models.seizure_transformer import SeizureTransformer
from seizure_jax.runs.checkpoints import to_arrays
from seizure_jax.runs.seizure_transformer_checkpoint import read_variables
from seizure_jax.runs.weights import write_model_only

_RECORD = {"origin": "converted from a checkpoint of SeizureTransformer", "trained_on": ["tusz", "siena"]}
_NOTE = (
    "SeizureTransformer's authors trained their checkpoint on TUSZ and Siena, so its figures on those corpora may be "
    "optimistic."
)
_FIXED_KEYS = (
    *("model.name", "data.corpus", "data.labelling", "data.scaling", "data.standardise_recording", "data.task"),
    *("data.length_factors", "detect.calibrate"),
)


def convert(
    network: str, file: str | Path, out: str | Path, overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Makes a run of the authors' PyTorch checkpoint, with their preparation and events. Nothing in it is executed.

    Args:
        network: Only `seizure_transformer`.
        out: The run's folder, which must be new or empty.
        overrides: Changes to the shipped config, for a checkpoint of other sizes or channels, or for other events.

    Returns:
        The run's `folder`, `network`, `parameters`, `channels`, `rate_hz` and `window_s`.
    """
    check_choice("The network", network, ("seizure_transformer",))
    if fixed := [key for key in _FIXED_KEYS if key in (overrides or {})]:
        raise UserError(f"convert cannot change {fixed[0]}.")
    file, out = local_path(file), local_path(out)
    config = checked(load_config(f"{SHIPPED / network}.py:tusz", overrides)).to_dict()
    if not config["data"]["channels"]:
        raise UserError("data.channels cannot be empty.")
    dataset = _dataset(config["data"])
    empty = TrainedModel.untrained(config, dataset)
    channels, (window,) = empty.signal.channels, empty.lengths
    traits = examine(empty.model, [window], len(channels), window)

    variables = read_variables(file, cast(SeizureTransformer, empty.model.network), len(channels))
    one_fold = jax.tree.map(lambda leaf: leaf[None], {name: {"network": tree} for name, tree in variables.items()})
    write_model_only(out, config, dataset, to_arrays(one_fold), _RECORD, [_NOTE])
    return {
        "folder": str(out),
        "network": network,
        "parameters": traits.parameters,
        "channels": list(channels),
        "rate_hz": empty.signal.rate_hz,
        "window_s": empty.lengths_s[0],
    }


def _dataset(data: Mapping[str, Any]) -> dict[str, Any]:
    """What a run stores about its data, as far as the config's `data.*` keys tell."""
    signal = SignalSpec.from_json({field.name: data[field.name] for field in dataclasses.fields(SignalSpec)})
    return {
        "corpus": data["corpus"],
        "fingerprint": "",
        "classes": tfds_builders.get_corpus(data["corpus"]).tasks["seizure"],
        "signal": dataclasses.asdict(signal),
        "lengths_s": [data["segment_seconds"]],
        "typical_uv": 1.0,  # of a standardised signal
    }
