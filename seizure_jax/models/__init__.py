"""The networks, by the names that `model.name` takes.

A network is a Flax module with a `classes` field, and `rate_hz` and `channels` if it needs them. It maps
segments and a `Mode` to an `Output`. Its other fields are its `model.*` config keys. docs/extending.md has the rest:
plain Flax, a fixed front end, and any montage.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import flax.linen as nn

from seizure_jax.errors import UserError, check_choice
from seizure_jax.models.arnn import ARNN
from seizure_jax.models.band_experts import BandExperts
from seizure_jax.models.classifier import Classifier
from seizure_jax.models.cnn import CNN
from seizure_jax.models.eegnet import EEGNet
from seizure_jax.models.evolving_rhythms import EvolvingRhythms
from seizure_jax.models.indrnn import IndRNNClassifier
from seizure_jax.models.lstm import LSTMClassifier
from seizure_jax.models.plain_flax import flag_of
from seizure_jax.models.rcnn import RCNN
from seizure_jax.models.segmenter import Segmenter
from seizure_jax.models.seizure_transformer import SeizureTransformer
from seizure_jax.models.shallow import EEGConformer, ShallowConvNet
from seizure_jax.models.tdnn_lstm import TDNNLSTM
from seizure_jax.models.transformers import CCT, RTransformer, ViT
from seizure_jax.outside import is_outside, resolve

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
    "eegnet": (EEGNet, {}),
    "shallow_convnet": (ShallowConvNet, {}),
    "eeg_conformer": (EEGConformer, {}),
    "band_experts": (BandExperts, {}),
    "evolving_rhythms": (EvolvingRhythms, {}),
    "seizure_transformer": (SeizureTransformer, {}),
    "segmenter": (Segmenter, {}),
}
_FROM_DATA = ("classes", "rate_hz", "channels")


def network_class(name: str) -> type[nn.Module]:
    """One of ours; or, for `module:Class`, an outside one, which this imports."""
    if not is_outside(name):
        check_choice("model.name", name, [*NETWORKS, "module:Class"])
        return NETWORKS[name][0]
    network = resolve(name)
    if not (isinstance(network, type) and issubclass(network, nn.Module)):
        raise UserError(f"model.name={name} must be a subclass of flax.linen.Module; it is {network!r:.200}.")
    if "classes" not in _fields(network):
        raise UserError(f"{name} needs a field `classes: int`, which is given the number of classes.")
    flag_of(network)
    return network


def default_settings(name: str) -> dict[str, Any]:
    """A field with no default is None until it is set. One whose default is no plain data is not a key."""
    settings: dict[str, Any] = {"name": name}
    for key, field in _fields(network_class(name)).items():
        value: Any = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        value = None if value is dataclasses.MISSING else value
        if key not in _FROM_DATA and _is_plain(value):
            settings[key] = float(value) if field.type in (float, "float") and type(value) is int else _frozen(value)
    if name in NETWORKS:
        settings.pop("context_samples", None)  # it follows from data.context_seconds
        settings |= NETWORKS[name][1]
    return settings


def build_model(
    settings: Mapping[str, Any],
    scaling: str,
    classes: int,
    rate_hz: float,
    channels: tuple[str, ...],
    context_samples: int | None = None,
) -> Classifier:
    """This imports an outside network. For a stored run's settings, call `require_trust` first.

    Under dense labelling, `context_samples` goes to a network that has a field of that name.
    """
    if scaling == "sample" and len(channels) < 3:
        raise UserError(
            f"data.scaling=sample works across channels, and would erase a signal that has {len(channels)}."
        )
    values = default_settings(settings["name"])
    for key, value in settings.items():
        check_choice(f"A key of the model {settings['name']}", key, values)
        if not _is_plain(value):
            raise UserError(f"model.{key} is stored with the run, so it must be plain data; got {value!r:.200}.")
        values[key] = _frozen(value)
    network = network_class(values.pop("name"))
    fields = _fields(network)
    values |= {key: value for key, value in zip(_FROM_DATA, (classes, rate_hz, channels), strict=True) if key in fields}
    if context_samples is not None and "context_samples" in fields:
        values["context_samples"] = context_samples
    for key, field in fields.items():
        if values.get(key) is None and field.default is field.default_factory is dataclasses.MISSING:
            raise UserError(f"{settings['name']} has no default for {key}. Set model.{key}.")
    return Classifier(network(**values), scaling)


def _fields(network: type[nn.Module]) -> dict[str, dataclasses.Field]:
    return {field.name: field for field in dataclasses.fields(network) if field.name not in ("parent", "name")}


def _is_plain(value: Any) -> bool:
    """Whether JSON gives it back."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_plain(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value))


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
