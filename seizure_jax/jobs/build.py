"""Building a config's dataset."""

from pathlib import Path

from ml_collections import ConfigDict

from seizure_jax.config.corpora import cache_dir
from seizure_jax.config.settings import data_options
from seizure_jax.data.dataset import Dataset, build_dataset


def build(config: ConfigDict) -> Path:
    """Builds the dataset unless it is there already. Returns its folder, which `tfds.builder_from_directory` opens."""
    data = config.data
    return build_dataset(data_options(data.to_dict()), cache_dir(data.cache_dir), data.beam_runner, data.beam_options)


def open_dataset(config: ConfigDict) -> Dataset:
    dataset = Dataset(build(config), memory_bytes=config.data.memory_gb * 1e9)
    dataset.log_faults()
    return dataset
