"""The networks, by the names that `model.name` takes.

A network is a Flax module with a `classes` field, and `rate_hz` and `channels` if it needs them. It maps
segments and a `Mode` to an `Output`. Its other fields are its `model.*` config keys.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import flax.linen as nn

from seizure_jax.errors import UserError, check_choice
from seizure_jax.models.arnn import ARNN
from seizure_jax.models.band_experts import BandExperts
from seizure_jax.models.classifier import SCALINGS, Classifier
from seizure_jax.models.cnn import CNN
from seizure_jax.models.indrnn import IndRNNClassifier
from seizure_jax.models.lstm import LSTMClassifier
from seizure_jax.models.rcnn import RCNN
from seizure_jax.models.tdnn_lstm import TDNNLSTM
from seizure_jax.models.transformers import CCT, RTransformer, ViT

_STACKED = {"dense": False, "depth": 5, "widths": (128, 200, 250)}
NETWORKS: dict[str, tuple[type[nn.Module], dict[str, Any]]] = {
    "adindrnn": (IndRNNClassifier, {}),
    "dindrnn": (IndRNNClassifier, {"attention": False}),
    "aindrnn": (IndRNNClassifier, _STACKED),
    "indrnn": (IndRNNClassifier, _STACKED | {"attention": False}),
    "rcnn": (RCNN, {}),
    "resnet": (RCNN, {"recurrent_widths": ()}),
    "arnn": (ARNN, {}),
    "tdnn_lstm": (TDNNLSTM, {}),
    "lstm": (LSTMClassifier, {}),
    "arnn_lstm": (LSTMClassifier, {"width": 40, "readout": "last"}),
    "cnn": (CNN, {}),
    "vit": (ViT, {}),
    "cct": (CCT, {}),
    "r_transformer": (RTransformer, {}),
    "band_experts": (BandExperts, {}),
}
_FROM_DATA = ("classes", "rate_hz", "channels")


def default_settings(name: str) -> dict[str, Any]:
    check_choice("model.name", name, NETWORKS)
    network, changes = NETWORKS[name]
    fields = (field for field in dataclasses.fields(network) if field.name not in (*_FROM_DATA, "parent", "name"))
    return {"name": name} | {field.name: field.default for field in fields} | changes


def build_model(
    settings: Mapping[str, Any], scaling: str, classes: int, rate_hz: float, channels: tuple[str, ...]
) -> Classifier:
    check_choice("data.scaling", scaling, SCALINGS)
    if scaling == "sample" and len(channels) < 3:
        raise UserError(
            f"data.scaling=sample works across channels, and would erase a signal that has {len(channels)}."
        )
    fields = default_settings(settings["name"])
    for key, value in settings.items():
        check_choice(f"A key of the model {settings['name']}", key, fields)
        fields[key] = tuple(value) if isinstance(value, list) else value
    network, _ = NETWORKS[fields.pop("name")]
    wanted = {field.name for field in dataclasses.fields(network)}
    fields |= {key: value for key, value in zip(_FROM_DATA, (classes, rate_hz, channels), strict=True) if key in wanted}
    return Classifier(network(**fields), scaling)
