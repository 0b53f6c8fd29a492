"""The papers' figures, offered only for a run with the same data, network, training settings and protocol."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from seizure_jax.config.schema import KEYS, Effect, defaults, flatten
from seizure_jax.eeg.montage import BIPOLAR_17, REFERENTIAL_9, REFERENTIAL_19
from seizure_jax.models import default_settings
from seizure_jax.runs.folder import RunFolder

# ARNN's Table 1 has these two means, and its Table 3 the mean of both.
AVERAGED_SUBJECTS = {
    "mean of the dogs": {f"Dog_{number}" for number in (1, 2, 3, 4)},
    "mean of the patients but 1 and 4": {f"Patient_{number}" for number in (2, 3, 5, 6, 7, 8)},
}


class _Experiment(NamedTuple):
    """A row of a paper's table.

    Attributes:
        settings: The config keys that make it, beside `_COMMON_SETTINGS` and the network's defaults.
        size: The segments in a fold, which tell whether the corpus is whole. 0 where that is not known.
        patient: The one patient that the row is about, or empty.
    """

    network: str
    settings: dict[str, Any]
    size: int
    figures: dict[str, Any]
    caveat: str = ""
    patient: str = ""


def _keys(**sections: Mapping[str, Any]) -> dict[str, Any]:
    return dict(flatten(sections))


# Compared only where an experiment names them. They say which segments there are, which their number also tells; or
# act only along with another key; or change little more than rounding.
_NOT_COMPARED = {
    *("subject", "labelling", "segment_seconds", "channels", "rate_hz", "scaling", "shares", "unit", "unannotated"),
    *("missing_channels", "seizure_labels", "ignore_labels", "background_ratio", "run_seconds", "seed", "shuffle_by"),
    *("labels", "doubt_names"),
    *("momentum", "decay_epochs", "plateau_epochs", "augment_copies", "statistics_batches", "precision"),
}
# Every other key of the data and the recipe, also a new one, must have its default.
_COMMON_SETTINGS = {"data.extra": ()} | {
    f"{section}.{name}": default
    for section in ("data", "train")
    for name, default in defaults(section).items()
    if name not in _NOT_COMPARED and KEYS[f"{section}.{name}"].effect == Effect.RESULTS
}


def _indrnn_papers() -> Iterator[_Experiment]:
    shared = _keys(
        data={"corpus": "chbmit", "channels": BIPOLAR_17, "rate_hz": 256, "labelling": "published", "scaling": "none"},
        cv={"protocol": "random", "test_fraction": 0.15, "validation_fraction": 0.15, "balance": True},
        train={"batch_size": 30},
    )
    stacked = _keys(train={"epochs": 100, "learning_rate": 4e-4, "clip_norm": 5})
    dense = stacked | _keys(train={"epochs": 60, "weight_decay": 0.01})
    lstm = _keys(train={"epochs": 30, "learning_rate": 7e-4, "optimizer": "rmsprop"})
    cnn = _keys(train={"epochs": 50, "learning_rate": 1e-3}, data={"scaling": "train"})
    tuned = "The authors tuned the learning rate and the epochs for this one, and do not give them."

    def row(
        network: str, keys: dict, figures: list[float], caveat: str = "", seconds: int = 23, seizures: int = 665
    ) -> _Experiment:
        named = dict(zip(("sensitivity", "specificity", "f1", "precision", "accuracy"), figures, strict=True))
        return _Experiment(network, shared | keys | {"data.segment_seconds": seconds}, 2 * seizures, named, caveat)

    yield row("adindrnn", dense, [0.8880, 0.8860, 0.8871, 0.8869, 0.8870])
    yield row("indrnn", stacked, [0.8730, 0.8670, 0.8707, 0.8708, 0.8700])
    yield row("lstm", lstm, [0.8440, 0.8430, 0.8425, 0.8470, 0.8435])
    yield row("cnn", cnn, [0.8480, 0.8100, 0.8305, 0.8256, 0.8290])
    for network, blocks, *dense_figures in (
        ("dindrnn", 3, 0.8710, 0.8730, 0.8719, 0.8735, 0.8720),
        ("dindrnn", 4, 0.8620, 0.8810, 0.8700, 0.8800, 0.8715),
        ("adindrnn", 4, 0.8520, 0.8910, 0.8689, 0.8887, 0.8715),
    ):
        yield row(network, dense | {"model.blocks": blocks}, dense_figures, tuned)
    for network, depth, *figures in (
        ("indrnn", 2, 0.8420, 0.8890, 0.8622, 0.8851, 0.8655),
        ("indrnn", 3, 0.8440, 0.8770, 0.8584, 0.8768, 0.8605),
        ("indrnn", 4, 0.8520, 0.8730, 0.8608, 0.8723, 0.8625),
        ("aindrnn", 3, 0.8470, 0.8830, 0.8625, 0.8798, 0.8650),
        ("aindrnn", 4, 0.8560, 0.8810, 0.8669, 0.8792, 0.8685),
        ("aindrnn", 5, 0.8600, 0.8870, 0.8721, 0.8856, 0.8735),
    ):
        yield row(network, stacked | {"model.depth": depth}, figures, tuned)
    for seconds, seizures, *figures in (
        (30, 543, 0.8598, 0.8768, 0.8669, 0.8768, 0.8683),
        (35, 496, 0.8627, 0.8733, 0.8673, 0.8725, 0.8680),
        (40, 463, 0.8700, 0.8600, 0.8659, 0.8640, 0.8650),
        (45, 429, 0.8646, 0.8585, 0.8622, 0.8609, 0.8615),
        (50, 411, 0.8629, 0.8726, 0.8670, 0.8717, 0.8677),
        (55, 396, 0.8467, 0.8667, 0.8550, 0.8664, 0.8567),
        (60, 358, 0.8574, 0.8407, 0.8503, 0.8457, 0.8491),
        (70, 340, 0.8608, 0.8726, 0.8660, 0.8735, 0.8666),
        (80, 325, 0.8306, 0.8551, 0.8407, 0.8532, 0.8428),
        (90, 289, 0.8659, 0.8886, 0.8754, 0.8874, 0.8773),
        (100, 305, 0.8239, 0.8804, 0.8475, 0.8766, 0.8522),
        (110, 291, 0.8409, 0.8477, 0.8437, 0.8470, 0.8443),  # the whole corpus gives us 291; the paper counts 293
    ):
        yield row("indrnn", stacked | {"model.depth": 4}, figures, tuned, seconds, seizures)


def _rcnn_paper() -> Iterator[_Experiment]:
    """The RCNN paper's rows, without its LSTM, CNN and IndRNN, which it does not describe."""
    shared = _keys(
        data={"corpus": "bonn", "segment_seconds": 23.6, "rate_hz": 173.61, "scaling": "train"},
        cv={"protocol": "kfold", "folds": 10, "validation_fraction": 0, "balance": False},
        train={"epochs": 64, "batch_size": 64, "optimizer": "sgd", "learning_rate": 0.01, "momentum": 0.9},
    ) | _keys(train={"schedule": "cosine", "clip_norm": 1})
    caveat = (
        "The paper gives no learning rate, and rebalances the classes in a way that it does not describe. "
        "For RCNN it has an accuracy of 1 beside a sensitivity below 1, which cannot both hold."
    )
    for network, task, *figures in (
        ("rcnn", "seizure", 1.0, 0.9750, 1.0),
        ("rcnn", "states", 1.0, 0.9848, 1.0),
        ("resnet", "seizure", 0.9869, 0.9678, 0.9747),
        ("resnet", "states", 0.9828, 0.9650, 0.9779),
    ):
        named = dict(zip(("specificity", "sensitivity", "accuracy"), figures, strict=True))
        yield _Experiment(network, shared | {"data.task": task}, 500, named, caveat)


def _arnn_paper() -> Iterator[_Experiment]:
    """ARNN's rows for the subjects whose size we know. Its ViT, CCT and extract of CHB-MIT differ from ours."""
    shared = _keys(
        data={"corpus": "upenn_mayo", "channels": (), "segment_seconds": 1, "rate_hz": 400, "scaling": "sample"},
        cv={"protocol": "random", "test_fraction": 0.25, "validation_fraction": 0, "balance": False},
        train={"epochs": 30, "batch_size": 50, "learning_rate": 1e-3, "schedule": "step", "decay_epochs": 10},
    )
    caveat = "The authors' code tests on one fixed split, which cannot be rebuilt."
    for patient, size, *accuracies in (
        ("Dog_1", 596, 0.745, 0.971, 0.979),
        ("Patient_1", 174, 0.590, 0.501, 0.704),
        ("Patient_4", 210, 0.887, 0.905, 0.869),
    ):
        for network, accuracy in zip(("arnn_lstm", "r_transformer", "arnn"), accuracies, strict=True):
            yield _Experiment(network, shared, size, {"accuracy": accuracy}, caveat, patient)


def _tdnn_paper() -> Iterator[_Experiment]:
    """The TDNN-LSTM paper's rows, without that for four channels, which it draws but does not name."""
    shared = _keys(
        data={"corpus": "tusz", "segment_seconds": 20, "length_factors": (1, 1.5, 2), "labelling": "inside"},
        cv={"protocol": "official", "test_split": "dev", "validation_fraction": 0.1, "balance": False},
        train={"epochs": 100, "batch_size": 64, "learning_rate": 1e-3, "schedule": "plateau", "patience": 10},
        detect={"rule": "absorb", "min_seconds": 40, "gap_seconds": 80, "smooth_seconds": 0},
    ) | _keys(
        data={"rate_hz": 250, "common_average": True, "notch_hz": (50, 60), "remove_mean": True, "scaling": "none"},
        train={"clip_value": 1, "redraw_background": True},
    )
    caveat = (
        "The paper chose its thresholds on the dev set that it scored: the 170 hours of release 1.5.1. "
        "Other releases have other dev sets, and do not compare."
    )
    for channels, ovlp, taes in (
        (REFERENTIAL_9, (0.2332, 11.13), (0.1196, 17.17)),
        (REFERENTIAL_19, (0.2169, 10.56), (0.1060, 15.98)),
    ):
        pairs = {"ovlp": ovlp, "taes": taes}
        figures = {name: {"sensitivity": found, "fa_per_24h": false} for name, (found, false) in pairs.items()}
        yield _Experiment("tdnn_lstm", shared | {"data.channels": channels}, 0, figures, caveat)


_SEGMENTS = (*_indrnn_papers(), *_rcnn_paper(), *_arnn_paper())
_EVENTS = tuple(_tdnn_paper())
_FEWEST_TUSZ_PATIENTS = 500  # of 642 in the paper's train and dev sets; a few may give no segment


def published_figures(folder: RunFolder) -> dict[str, float] | None:
    """The paper's segment metrics for this run's experiment, which always include the accuracy."""
    found = _find(folder, _SEGMENTS)
    return dict(found.figures) if found else None


def published_events(folder: RunFolder) -> dict[str, dict[str, float]] | None:
    """The paper's event scores for this run: under `ovlp` and `taes`, a `sensitivity` and its `fa_per_24h`."""
    found = _find(folder, _EVENTS)
    return dict(found.figures) if found else None


def published_caveat(folder: RunFolder) -> str:
    """What to say beside the run's published figures, if anything."""
    found = _find(folder, _SEGMENTS + _EVENTS)
    return found.caveat if found else ""


def _find(folder: RunFolder, experiments: tuple[_Experiment, ...]) -> _Experiment | None:
    stored = {key: _comparable(value) for key, value in flatten(folder.config) if key != "model.recurrence"}
    # Only our own networks' defaults are looked up, so nothing that a run names is imported.
    for experiment in experiments:
        if experiment.network != stored["model.name"]:
            continue
        wanted = _keys(model=default_settings(experiment.network)) | _COMMON_SETTINGS | experiment.settings
        if all(stored[key] == _comparable(wanted[key]) for key in wanted.keys() & stored.keys()):
            rows = [row for row in folder.table("splits") if row["fold"] == "0"]
            patients = {row["patient"] for row in rows}
            is_whole = len(rows) == experiment.size if experiment.size else len(patients) >= _FEWEST_TUSZ_PATIENTS
            if is_whole and (not experiment.patient or patients == {experiment.patient}):
                return experiment
    return None


def _comparable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
