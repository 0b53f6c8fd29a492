"""Each shipped sweep's points, against its paper's table."""

import functools
import itertools

import pytest

import seizure_jax
from seizure_jax.config.loading import SHIPPED
from seizure_jax.config.schema import CrossValidationConfig
from seizure_jax.data.folds import plan_folds
from seizure_jax.files import cache_dir
from seizure_jax.jobs.sweep import plan_sweep
from tfds_builders import CORPORA, get_corpus
from tfds_builders.demo.corpus import demo_source
from tfds_builders.presets import data_options

ARNN_AND_BASELINES = ("arnn", "arnn_lstm", "vit", "cct", "r_transformer")
SUBJECTS = ("Dog_1", "Dog_2", "Dog_3", "Dog_4", *(f"Patient_{number}" for number in range(1, 9)))
POWERS = (2, 4, 8, 16, 32, 64, 128, 256, 512)


def indrnn(config):
    """The network, as the IndRNN papers name it."""
    model = config.model
    if "dense" not in model:
        return model.name
    size = f"({model.blocks},{model.depth})" if model.dense else model.blocks * model.depth
    return f"{'A' * model.attention}{'D' * model.dense}IndRNN-{size}"


def samples(config):
    return config.data.segment_seconds * config.data.rate_hz


# The sweep: its corpus, what tells its points apart, the paper's values of that, and the key that may change the data.
TABLES = {
    "indrnn_baselines": ("chbmit", indrnn, ["ADIndRNN-(3,3)", "IndRNN-15", "lstm", "cnn"], "scaling"),
    "ablation": ("chbmit", indrnn, ["IndRNN-9", "AIndRNN-9", "DIndRNN-(3,3)", "ADIndRNN-(3,3)"], ""),
    "depth": (
        "chbmit",
        indrnn,
        [f"{name}-{layers}" for name in ("IndRNN", "AIndRNN") for layers in (6, 9, 12, 15)]  # AIndRNN-6 is ours
        + ["DIndRNN-(3,3)", "DIndRNN-(4,3)", "ADIndRNN-(3,3)", "ADIndRNN-(4,3)"],
        "",
    ),
    "segment_length": (
        "chbmit",
        lambda c: (indrnn(c), c.data.segment_seconds),
        [("IndRNN-12", seconds) for seconds in (23, 30, 35, 40, 45, 50, 55, 60, 70, 80, 90, 100, 110)],
        "segment_seconds",
    ),
    "learning_rate": (  # ours, around the paper's rate
        "chbmit",
        lambda c: (indrnn(c), c.train.learning_rate, c.seed),
        list(itertools.product(["ADIndRNN-(3,3)"], (1e-4, 4e-4, 1.6e-3), (0, 1))),
        "",
    ),
    "rcnn_baselines": (
        "bonn",
        lambda c: (c.model.name, c.data.task, c.cv.protocol, c.cv.folds),
        [(name, "states", "kfold", 10) for name in ("rcnn", "resnet", "lstm", "cnn", "indrnn")],
        "",
    ),
    "arnn_baselines": ("upenn_mayo", lambda c: (c.model.name, samples(c)), [(n, 400) for n in ARNN_AND_BASELINES], ""),
    "arnn_subjects": (
        "upenn_mayo",
        lambda c: (c.model.name, c.data.subject),
        [("arnn", subject) for subject in SUBJECTS],
        "subject",
    ),
    "arnn_grid": (
        "upenn_mayo",
        lambda c: (c.data.subject, c.model.name),
        list(itertools.product(SUBJECTS, ARNN_AND_BASELINES)),
        "subject",
    ),
    "arnn_blocks:chbmit": (
        "chbmit",
        lambda c: (c.model.name, samples(c), c.train.batch_size, c.model.blocks),
        list(itertools.product(["arnn"], [1024], (50, 200), POWERS[:-1])),
        "",
    ),
    "arnn_state_vectors:chbmit": (
        "chbmit",
        lambda c: (c.model.name, samples(c), c.model.blocks, c.model.state_vectors),
        [("arnn", 1024, 16, count) for count in POWERS[1:]],
        "",
    ),
    "arnn_segment_length": (
        "chbmit",
        lambda c: (c.model.name, samples(c), c.data.task, len(c.data.channels)),
        list(itertools.product(ARNN_AND_BASELINES, (128, 256, 512, 1024, 2048, 4096), ["preictal_ictal"], [23])),
        "segment_seconds",
    ),
    "tdnn_channels": (
        "tusz",
        lambda c: (c.model.name, len(c.data.channels), c.cv.protocol, c.cv.test_split),
        [("tdnn_lstm", count, "official", "dev") for count in (4, 9, 19)],
        "channels",
    ),
}


@functools.cache
def configs(sweep):
    points = plan_sweep(sweep, {} if sweep.endswith(":demo") else {"data.source": "somewhere"})
    assert [point.error for point in points if point.error] == []
    return [point.config for point in points]


def test_every_shipped_sweep_has_a_table_here():
    assert {name.partition(":")[0] for name in TABLES} == {path.stem for path in (SHIPPED / "sweeps").glob("*.py")}


@pytest.mark.parametrize("sweep", TABLES)
def test_the_points_are_the_papers(sweep):
    corpus, describe, rows, _ = TABLES[sweep]
    assert [(config.data.corpus, describe(config)) for config in configs(sweep)] == [(corpus, row) for row in rows]


@pytest.mark.parametrize("sweep", TABLES)
def test_the_points_share_their_segments_and_folds_on_any_corpus(sweep):
    """Those follow from the seed and the `data.*` and `cv.*` keys, and from nothing else."""
    name, swept = sweep.partition(":")[0], TABLES[sweep][-1]
    compares_configs = name.endswith("baselines")
    for each in (sweep, *(f"{name}:{preset}" for preset in (CORPORA if compares_configs else ["demo"]))):
        settings = [
            (config.data.to_dict() | {swept: None}, config.cv.to_dict(), config.seed * (name != "learning_rate"))
            for config in configs(each)
        ]
        assert settings == settings[:1] * len(settings), each


def test_rcnns_baselines_take_its_clinical_segments_and_folds():
    found = {(c.data.segment_seconds, c.data.labelling, c.cv.protocol) for c in configs("rcnn_baselines:chbmit")}
    assert found == {(10, "exact", "kfold")}


def test_the_tdnn_lstms_40_seconds_are_for_tusz_alone():
    shortest_s = {preset: seizure_jax.load_config(f"tdnn_lstm:{preset}").detect.min_seconds for preset in CORPORA}
    assert (shortest_s.pop("tusz"), shortest_s.pop("demo")) == (40, 20)
    assert max(shortest_s.values()) < 6  # CHB-MIT's shortest seizure


@pytest.mark.parametrize("preset", ["chbmit", "recordings"])
def test_the_tdnn_lstm_tests_on_no_sample_that_it_trained_on(preset):
    config = seizure_jax.load_config(f"tdnn_lstm:{preset}", {"data.source": str(demo_source(cache_dir()))})
    catalogue = get_corpus(preset).catalogue(data_options(config.data.to_dict()))

    def seconds(indices):
        segments = (catalogue.segments[index] for index in indices)
        return {(s.recording, t) for s in segments for t in range(round(s.start_s), round(s.start_s + s.seconds))}

    for plan in plan_folds(
        catalogue.segments, catalogue.classes, CrossValidationConfig(**config.cv.to_dict()), config.seed
    ):
        assert sum(catalogue.segments[index].label for index in plan.test) > 0
        assert not seconds(plan.test) & (seconds(plan.train) | seconds(plan.validation))
