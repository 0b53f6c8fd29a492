"""SeizureTransformer's size, outputs, refusals and training. Its logits are checked in jobs/test_convert.py."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import seizure_jax
from seizure_jax.errors import UserError
from seizure_jax.models import build_model
from seizure_jax.models.contract import examine
from seizure_jax.ops.batch import Mode
from tests.support.dense import dense_config, dense_trainer, write_corpus
from tests.support.runs import rows

SMALL = {"name": "seizure_transformer", "widths": (8, 8), "encoder_taps": (7, 5), "decoder_taps": (3, 5)}
SMALL |= {"residual_taps": (2,), "depth": 1, "heads": 2, "feedforward_width": 16}


def small_model(changes=None, classes=2, context_samples=0):
    return build_model(SMALL | (changes or {}), "none", classes, 32, ("C3", "C4"), context_samples)


def test_the_published_size_with_a_step_for_each_sample():
    model = build_model({"name": "seizure_transformer"}, "none", 2, 256, ("",) * 19, 0)
    traits = examine(model, [15360], 19, window=15360)
    assert (traits.parameters, traits.time_steps, traits.divisible) == (37_848_897, 15360, True)


def test_the_first_logit_is_zero_and_dropout_acts_only_in_training():
    model, random = small_model({"residual_taps": ()}), np.random.default_rng(0)
    x = random.normal(size=(2, 16, 2)).astype(np.float32)
    shapes = jax.eval_shape(lambda: model.init(jax.random.key(0), x, Mode()))
    variables = jax.tree.map(lambda leaf: random.normal(0, 0.3, leaf.shape).astype(np.float32), shapes)
    evaluated = jax.jit(lambda: model.apply(variables, x, Mode()).logits)()
    trained = jax.jit(lambda key: model.apply(variables, x, Mode(True), rngs={"dropout": key}).logits)(
        jax.random.key(1)
    )
    assert evaluated.shape == (2, 16, 2)
    assert not evaluated[..., 0].any()
    assert jnp.abs(trained - evaluated).max() > 0.01


@pytest.mark.parametrize(
    ("options", "length", "message"),
    [
        ({}, 18, "needs a multiple of 4 samples, and these windows have 18"),
        ({"classes": 3}, 16, "two classes apart, and this task has 3"),
        ({"context_samples": 4}, 16, r"Set data\.context_seconds=0"),
        ({"changes": {"widths": (8, 8, 8)}}, 16, "They have 3, 2 and 2"),
        ({"changes": {"heads": 3}}, 16, r"model\.heads=3 must divide the last of model\.widths, 8"),
    ],
)
def test_what_cannot_work_is_refused(options, length, message):
    with pytest.raises(UserError, match=message):
        examine(small_model(**options), [length], 2, window=length)


def test_a_small_one_learns_to_find_seizures_in_a_new_patient(tmp_path):
    source = write_corpus(tmp_path / "eeg", {"ann/a": (160, [(40, 80)]), "bob/b": (160, [(96, 136)])})
    keys = {f"model.{key}": value for key, value in SMALL.items()}
    keys |= {"data.context_seconds": 0, "data.scaling": "train", "train.windows_per_epoch": 480}
    seizure_jax.train(dense_config(source, keys | {"train.learning_rate": 0.01}), tmp_path / "run")
    predictions = rows(tmp_path / "run/predictions.csv")
    assert [row["label"] for row in predictions].count("1") == 10
    assert [row["predicted"] for row in predictions] == [row["label"] for row in predictions]

    tuned = dense_trainer(source, keys | {"train.init_from": tmp_path / "run", "train.freeze": "backbone"})
    assert {"encoder_0", "head"} & {path[1] for path in tuned.spec.frozen_params} == {"encoder_0"}
