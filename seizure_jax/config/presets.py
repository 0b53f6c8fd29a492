"""The config that every config file starts from."""

import dataclasses
from typing import Any

from ml_collections import ConfigDict, FieldReference

from seizure_jax.config.corpora import corpus_settings
from seizure_jax.models import default_settings, network_class
from seizure_jax.outside import name_of
from seizure_jax.training.recipe import Recipe

DEMO_EPOCHS = 3
# These take values of several types, such as a name or a function. `Recipe` makes plain data of them.
LOOSE_KEYS = ("loss", "class_weights", "augment", "init_from", "freeze")


def base_config(model: str | type, preset: str, *, learning_rate: float, **train: Any) -> ConfigDict:
    """A locked config for a network on a corpus.

    Args:
        model: The name of one of our networks; or your own, as its class or as `module:Class`.
        preset: The corpus, which brings its channels, lengths and protocol. The demo also brings few epochs.
        learning_rate: And in `train`, the other `train.*` keys, of which `epochs` and `batch_size` are required.
    """
    config = ConfigDict(corpus_settings(preset))
    config.seed = 0
    set_model(config, model)
    keys = dataclasses.asdict(Recipe(**train)) | {"learning_rate": float(learning_rate)}
    config.train = ConfigDict(keys | {key: FieldReference(keys[key], field_type=object) for key in LOOSE_KEYS})
    if preset == "demo":
        config.train.epochs = min(config.train.epochs, DEMO_EPOCHS)
    config.devices = ConfigDict({"count": 0, "vmap_folds": 0, "microbatch": 0})
    config.devices.update(coordinator="", processes=0, process_id=0, local_ids=())
    config.wandb = ConfigDict({"mode": "auto", "project": "seizure_jax", "entity": "", "group": "", "traces": False})
    return config.lock()


def set_model(config: ConfigDict, model: str | type) -> None:
    """Replaces all `model.*` keys. A montage-free network also takes files that lack some of its channels."""
    name = name_of(model)
    with config.unlocked():
        if "model" in config:
            del config["model"]
        config.model = ConfigDict(default_settings(name))
    config.data.missing_channels = "absent" if getattr(network_class(name), "montage_free", False) else "refuse"
