"""The config that every config file starts from."""

from typing import Any

from ml_collections import ConfigDict, FieldReference

import tfds_builders
from seizure_jax.config.schema import KEYS, SECTIONS, TrainConfig, defaults
from seizure_jax.errors import check_choice
from seizure_jax.models import default_settings, network_class
from seizure_jax.outside import name_of

DEMO_EPOCHS = 3


def base_config(model: str | type, preset: str, *, learning_rate: float, **train: Any) -> ConfigDict:
    """A locked config for a network on a corpus.

    Args:
        model: The name of one of our networks; or your own, as its class or as `module:Class`.
        preset: The corpus, which brings its channels, lengths and protocol. The demo also brings few epochs.
        learning_rate: And in `train`, the other `train.*` keys, of which `epochs` and `batch_size` are required.
    """
    check_choice("The preset", preset, tfds_builders.CORPORA)
    of_corpus = tfds_builders.get_corpus(preset).preset
    config = ConfigDict({section: defaults(section) | of_corpus.get(section, {}) for section in SECTIONS})
    config.seed, config.data.corpus = KEYS["seed"].default, preset
    set_model(config, model)

    config.train = ConfigDict()
    for name, value in vars(TrainConfig(learning_rate=float(learning_rate), **train)).items():
        parse = KEYS[f"train.{name}"].parse
        config.train[name] = FieldReference(parse(value), field_type=object) if parse else value
    if preset == "demo":
        config.train.epochs = min(config.train.epochs, DEMO_EPOCHS)
    return config.lock()


def set_model(config: ConfigDict, model: str | type) -> None:
    """Replaces all `model.*` keys. A montage-free network also takes files that lack some of its channels."""
    name = name_of(model)
    with config.unlocked():
        if "model" in config:
            del config["model"]
        config.model = ConfigDict(default_settings(name))
    config.data.missing_channels = "absent" if getattr(network_class(name), "montage_free", False) else "refuse"
