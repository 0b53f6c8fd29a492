"""A corpus's options without a config, as `stats`, `labels` and `tfds build` make them."""

import pytest

import seizure_jax
from seizure_jax import UserError
from tfds_builders import CORPORA
from tfds_builders.presets import data_options, preset_options


@pytest.mark.parametrize("corpus", CORPORA)
def test_they_are_those_of_a_config_that_changes_no_data_key(corpus, tmp_path):
    data = seizure_jax.base_config("lstm", corpus, learning_rate=1e-3, epochs=1, batch_size=1).data.to_dict()
    data["source"] = str(tmp_path)
    # A dataset's folder is named after a hash of this text, in which 256 is not 256.0.
    assert repr(preset_options(corpus, {"source": tmp_path})) == repr(data_options(data))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"segment_seconds": -1}, "data.segment_seconds must be above 0; got -1"),
        ({"notch_hz": [50, 0]}, "data.notch_hz must be above 0; got 0"),
        ({"background_ratio": float("nan")}, "data.background_ratio must be 0 or more"),
        ({"seed": -1}, "data.seed must be 0 or more and below"),
        ({"length_factors": []}, "data.length_factors cannot be empty"),
        ({"channels": []}, "data.channels cannot be empty"),
        ({"unit": "ohm"}, "data.unit must be uV, mV, V or nV"),
        ({"seconds": 4}, "no key data.seconds"),
        ({"source": None}, "No location was given for chbmit"),
    ],
)
def test_mistakes_are_named(data, message, tmp_path):
    with pytest.raises(UserError, match=message):
        preset_options("chbmit", {"source": tmp_path} | data)
