"""Brings each file that a run stored to today's shape, so that no reader needs to know of earlier releases.

`RunFolder` calls these functions as it reads. They work in memory, and leave what is already in today's shape as it
is. What a run never recorded becomes None, unless its value follows from the rest. They go by which keys are there,
and not by the format's number, since a run may have been resumed or evaluated by a later release than trained it.
"""

import collections
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seizure_jax.config.schema import KEYS, REQUIRED, flatten
from seizure_jax.data.overlap import shares_samples
from seizure_jax.eeg.recording import Segment
from seizure_jax.evaluation.metrics import METRICS, per_class_metrics

Json = dict[str, Any]

# Version 0.1 kept no list of a report's files, and wrote this table even for runs that do not compare with the papers.
UNLISTED_REPORT_FILES = ("published",)
_PATIENTS_APART_IN_FORMAT_1 = ("patient", "official")
_NO_RESCALING = {"slope": 1.0, "intercept": 0.0}
_FAULTS_OF_FORMAT_1 = (
    "An older version evaluated this. It could leave recordings out, score the ones that chose a threshold, "
    "and miss a false-alarm target, all without a word. Run evaluate again."
)
# Keys whose shipped value has changed, by network and corpus: what a release's config gave, and what it gives now.
_CHANGED_DEFAULTS: dict[tuple[str, str], dict[str, tuple[Any, Any]]] = {
    ("band_experts", "chbmit"): {"data.labelling": ("published", "exact")},
    ("tdnn_lstm", "chbmit"): {"cv.protocol": ("random", "patient")},
}
# By network, its keys that are newer than some runs, with the values that give those runs' network.
_NEWER_MODEL_KEYS = {"evolving_rhythms": {"model.spatial": False}}


def config(stored: Mapping[str, Any]) -> Json:
    """A run's config, in which each key that is newer than the run has the value that gives what the run did."""
    sections = {name: dict(value) if isinstance(value, Mapping) else value for name, value in stored.items()}
    for name, value in _absent_keys(stored).items():
        section, field = name.split(".")
        sections[section][field] = list(value) if isinstance(value, tuple) else value  # as JSON would give it
    return sections


def newer_keys(description: Mapping[str, Any]) -> list[str]:
    """The keys that a run is older than. Resuming writes them into its config, and lists them under `older_than`."""
    return sorted({*_absent_keys(description["config"]), *description.get("older_than", ())})


def as_it_began(description: Mapping[str, Any], wanted: Mapping[str, Any]) -> Json:
    """Those of the `wanted` keys that give way to a run's own values when it is resumed, with those values."""
    stored = dict(flatten(config(description["config"])))
    free = ("wandb.", "devices.", "data.labels")  # a label table must give the dataset that the run had
    kept = [name for name in newer_keys(description) if not name.startswith(free)]
    if "detect.rule" in kept:  # the run's other post-processing was chosen under the old rule
        kept += [name for name in stored if name.startswith("detect.")]
    changed = _CHANGED_DEFAULTS.get((stored["model.name"], stored["data.corpus"]), {})
    kept += [name for name, then_and_now in changed.items() if (stored[name], wanted[name]) == then_and_now]
    began = {name: tuple(stored[name]) if isinstance(stored[name], list) else stored[name] for name in kept}
    return {name: value for name, value in began.items() if wanted.get(name, value) != value}


def as_its_network_began(description: Mapping[str, Any], wanted: Mapping[str, Any]) -> Json:
    """The `model.*` keys among those. They also hold for a run that starts from this one's weights."""
    return {name: value for name, value in as_it_began(description, wanted).items() if name.startswith("model.")}


def description(stored: Json) -> Json:
    """config.json. Its `config` stays as stored: `config` completes that."""
    dataset = _with_defaults(stored["dataset"], {"sources": [stored["dataset"]["corpus"]]})
    ancestry: dict[str, Any] = {"notes": [], "inherited_patients": None, "inherited_corpora": [], "unnamed_corpora": []}
    return _with_defaults(stored | {"dataset": dataset}, ancestry | {"model_only": None})


def results(stored: Json) -> Json:
    """results.json. A metric that is newer than the run is None."""
    no_prevalence = dict.fromkeys(("corpus_prevalence", "corpus_segment_prevalence"))
    defaults = {
        "notes": [],
        "patients_apart": stored["protocol"] in _PATIENTS_APART_IN_FORMAT_1,
        "dense": False,
        "leak_check": None,
        "seizure_seconds": None,
        "by_corpus": {stored["corpus"]: stored["pooled"] | no_prevalence},
    }
    upgraded = _with_defaults(stored, defaults | no_prevalence)
    return upgraded | {
        "folds": [_segment_metrics(fold) for fold in stored["folds"]],
        "mean": _with_defaults(stored["mean"], dict.fromkeys(METRICS)),
        "std": _with_defaults(stored["std"], dict.fromkeys(METRICS)),
        "pooled": _segment_metrics(stored["pooled"]),
        "by_corpus": {name: _segment_metrics(scores) for name, scores in upgraded["by_corpus"].items()},
    }


def leak_check(splits: Sequence[Mapping[str, str]], lengths_s: Sequence[float]) -> Json:
    """The `passed` and `summary` of a run that stored no check, from a search of splits.csv for shared samples."""
    seconds = min(lengths_s)  # it did not store which segment has which length
    segments = [Segment(row["recording"], row["patient"], float(row["start_s"]), seconds, 0) for row in splits]
    indices = collections.defaultdict(list)
    for index, row in enumerate(splits):
        indices[row["fold"], row["part"]].append(index)
    shared = max(
        shares_samples(segments, np.array(indices[fold, "test"], int), np.array(indices[fold, "train"], int)).sum()
        for fold in {row["fold"] for row in splits}
    )
    if shared:
        found = f"In a fold, at least {shared} test segments share samples with the training set."
        return {"passed": False, "summary": f"The folds leak. {found} Train afresh, in another folder."}
    return {"passed": True, "summary": "This run is older than the check. What it stored shows no shared samples."}


def epoch(stored: Json) -> Json:
    """A line of metrics.jsonl. Format 1 timed only the steps and the wait for input, and not validation."""
    newer_metrics = {f"validation_{name}": [None] * len(stored["steps"]) for name in METRICS}
    return _with_defaults(stored, {"seconds": stored["train_seconds"] + stored["input_seconds"]} | newer_metrics)


def calibration(stored: Json) -> Json:
    """calibration.json, and the calibration within evaluation.json.

    Format 1 had only a threshold for each fold, and used their median for the folds' mean.
    """
    folds = [_with_defaults(fold, _NO_RESCALING) for fold in stored["folds"]]
    upgraded = _with_defaults(stored | {"folds": folds}, {"mean": None, "detect": None, "validation_curve": None})
    if upgraded["detect"]:
        upgraded["detect"] = config({"detect": upgraded["detect"]})["detect"]
    if upgraded["mean"]:
        upgraded["mean"] = _with_defaults(upgraded["mean"], _NO_RESCALING)
    elif folds:
        upgraded["mean"] = {"threshold": statistics.median(fold["threshold"] for fold in folds)} | _NO_RESCALING
    return upgraded


def evaluation(stored: Json) -> Json:
    """evaluation.json, with all the keys that reports read. `known_faults` warns of the release that wrote it."""
    curve = [_with_defaults(point, {"marked_share": None, "by_type": None}) for point in stored.get("curve", ())]
    known_faults = None if "not_scored" in stored else _FAULTS_OF_FORMAT_1
    upgraded = calibration(stored) | {"curve": curve, "known_faults": known_faults}
    return _with_defaults(upgraded, {"marked_share": None, "not_scored": None})


def attention(stored: Mapping[str, np.ndarray], classes: int) -> Json:
    """The arrays of attention.npz. Format 1 had each class's mean weights, but not its example's own."""
    return _with_defaults(stored, {f"weights_{label}": None for label in range(classes)})


def _absent_keys(stored: Mapping[str, Any]) -> Json:
    """The keys that a stored config's sections lack, each with the value that gives what runs did before it."""
    present = dict(flatten(stored))
    optional = {name: key for name, key in KEYS.items() if key.default is not REQUIRED}
    before = {name: key.default if key.older_runs is None else key.older_runs for name, key in optional.items()}
    before |= _NEWER_MODEL_KEYS.get(present.get("model.name", ""), {})
    return {name: value for name, value in before.items() if name not in present and name.partition(".")[0] in stored}


def _segment_metrics(stored: Json) -> Json:
    per_class = {
        name: _with_defaults(scores, dict.fromkeys(per_class_metrics())) for name, scores in stored["per_class"].items()
    }
    return _with_defaults(stored, dict.fromkeys(METRICS)) | {"per_class": per_class}


def _with_defaults(stored: Mapping[str, Any], defaults: Json) -> Json:
    """A copy of `stored`, followed by the keys of `defaults` that it lacks."""
    return {**stored, **{key: value for key, value in defaults.items() if key not in stored}}
