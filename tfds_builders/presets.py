"""From `data.*` config keys to the checked options of a dataset."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tfds_builders
from seizure_jax.eeg.signals.edf_header import check_unit
from seizure_jax.eeg.signals.reader import SignalSpec
from seizure_jax.errors import UserError
from seizure_jax.files import cache_dir, local_path
from tfds_builders.corpus import Corpus, EdfCorpus
from tfds_builders.options import DataOptions

_SIGNAL_KEYS = {field.name for field in dataclasses.fields(SignalSpec)}
_OPTION_KEYS = {field.name for field in dataclasses.fields(DataOptions)} - {"corpus", "source", "signal"}
_LIST_KEYS = ("channels", "notch_hz", "length_factors", "seizure_labels", "ignore_labels")
_PLACE_KEYS = {"corpus", "source", "cache_dir"}
# Only a whole config gives these any effect. They are let through so that its `data` section can be passed as it is.
_UNUSED_KEYS = {"extra", "shares", "run_seconds", "shuffle_labels", "shuffle_by", "memory_gb"}
_UNUSED_KEYS |= {"beam_runner", "beam_options"}


def preset_options(corpus: str, data: Mapping[str, Any]) -> DataOptions:
    """A corpus's preset with some `data.*` keys changed, for `stats`, `labels` and `tfds build`."""
    if unknown := data.keys() - _SIGNAL_KEYS - _OPTION_KEYS - _PLACE_KEYS - _UNUSED_KEYS:
        raise UserError(f"The config has no key data.{unknown.pop()}.")
    keys = tfds_builders.get_corpus(corpus).preset.get("data", {}) | dict(data) | {"corpus": corpus}
    for key in ("seizure_labels", "ignore_labels"):
        if isinstance(keys.get(key), str):
            keys[key] = (keys[key],)
    return data_options(keys)


def data_options(data: Mapping[str, Any]) -> DataOptions:
    """The options that `data.*` keys give. Any key but `corpus` may be left out, and then has its default.

    For the demo, this writes the synthetic files if they are not there yet.
    """
    corpus = tfds_builders.get_corpus(data["corpus"])
    values = dict(data) | {key: tuple(data[key]) for key in _LIST_KEYS if key in data}
    _check_numbers(values)
    check_unit("data.unit", values.get("unit", ""))
    signal = SignalSpec(**{key: values[key] for key in _SIGNAL_KEYS if key in values})
    if isinstance(corpus, EdfCorpus) and not signal.channels:
        raise UserError("data.channels cannot be empty.")
    options = {key: values[key] for key in _OPTION_KEYS if key in values}
    return DataOptions(corpus.name, _source(corpus, data), signal, **options)


def _source(corpus: Corpus, data: Mapping[str, Any]) -> Path:
    if data.get("source"):
        return local_path(data["source"]).resolve()
    return corpus.default_source(cache_dir(data.get("cache_dir", "")))


def _check_numbers(values: Mapping[str, Any]) -> None:
    if values.get("length_factors") == ():
        raise UserError("data.length_factors cannot be empty.")
    for key in ("segment_seconds", "length_factors", "rate_hz", "notch_hz"):
        given = values.get(key, ())
        for number in given if isinstance(given, tuple) else [given]:
            if not 0 < number < math.inf:
                raise UserError(f"data.{key} must be above 0; got {number}.")
    for key in ("highpass_hz", "background_ratio"):
        if not 0 <= values.get(key, 0) < math.inf:
            raise UserError(f"data.{key} must be 0 or more; got {values[key]}.")
    if not 0 <= values.get("seed", 0) < 2**32:
        raise UserError(f"data.seed must be 0 or more and below {2**32}; got {values['seed']}.")
