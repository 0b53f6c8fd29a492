"""Starting from another run's weights, and holding some of them fixed. Only its arrays and tables are read."""

import fnmatch
import functools
from collections.abc import Sequence

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from seizure_jax.config.schema import TrainConfig
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.errors import UserError, name_some
from seizure_jax.models.classifier import Classifier, Variables
from seizure_jax.ops.batch import Mode
from seizure_jax.pipeline.sampler import Fold
from seizure_jax.runs.folder import RunFolder
from seizure_jax.runs.patient_overlap import is_in_unnamed_corpus
from seizure_jax.runs.pretrained import open_run
from seizure_jax.runs.weights import read_weights

TreePath = tuple[str, ...]  # of a variable or a module: ("network", "Dense_0", "kernel")


class FineTuning:
    """What `train.init_from` and `train.freeze` ask for. With neither, it changes nothing.

    Args:
        shapes: Of one fold's variables.

    Attributes:
        origin: The run to start from. Fold k starts from its fold k; if it has one fold, all start from that.
    """

    def __init__(
        self, config: TrainConfig, model: Classifier, shapes: Variables, dataset: SegmentSet, folds: Sequence[Fold]
    ) -> None:
        self._model, self._shapes, self._dataset, self._folds = model, shapes, dataset, folds
        self._params = set(flatten_dict(shapes["params"]))
        self.origin = open_run(config.init_from) if config.init_from else None
        self.frozen_params = frozenset(path for name in config.freeze for path in self._params_named(name))
        if self.frozen_params == self._params:
            raise UserError(f"train.freeze={','.join(config.freeze)} leaves nothing to train.")

    @property
    def frozen_modules(self) -> frozenset[TreePath]:
        """Those in which every parameter is frozen. With no origin there are none: they have no statistics to keep."""
        if self.origin is None:
            return frozenset()
        trained = {module for path in self._params - self.frozen_params for module in _lineage(path)}
        return frozenset(module for path in self.frozen_params for module in _lineage(path[:-1])) - trained

    def with_initial_weights(self, variables: Variables) -> Variables:
        """Untrained variables with a row per fold, with the origin's in their place."""
        flat = flatten_dict(variables, keep_empty_nodes=True)
        taken = {path: np.array(array, flat[path].dtype) for path, array in self.initial_weights.items()}
        return unflatten_dict(flat | taken) if taken else variables

    @functools.cached_property
    def initial_weights(self) -> dict[TreePath, np.ndarray]:
        """By collection and path, with a row per fold. The head is left out if the classes differ."""
        origin = self.origin
        if origin is None:
            return {}
        new = self._head if origin.classes != list(self._dataset.classes) else frozenset()
        if new & self.frozen_params:
            raise UserError(
                f"The classes differ from those of {origin.path}, so the head is new, and train.freeze "
                "must leave it to train. Try train.freeze=backbone."
            )
        rows = [_starting_fold(origin, fold.index) for fold in self._folds]
        stored, shapes = read_weights(origin), flatten_dict(self._shapes)
        wanted = {".".join(path): path for path in shapes if path[1:] not in new}

        misfits = [f"{name} is only there" for name in sorted(stored.keys() - {".".join(path) for path in shapes})]
        for name, path in wanted.items():
            if name not in stored or stored[name].shape[1:] != shapes[path].shape:
                there = f"has shape {stored[name].shape[1:]}" if name in stored else "is absent"
                misfits.append(f"{name} {there} there and {shapes[path].shape} here")
        if misfits:
            raise UserError(
                f"train.init_from: the weights of {origin.path} do not fit: {name_some(misfits, 3)}. It has "
                f"model={origin.config['model']}, data.scaling={origin.config['data']['scaling']} and "
                f"{len(origin.signal.channels)} channels."
            )
        return {path: stored[name][rows] for name, path in wanted.items()}

    def notes(self, folds: Sequence[Fold]) -> list[str]:
        """What a reader of these folds' results must know: leaks, and data that differ from the origin's."""
        origin, dataset = self.origin, self._dataset
        if origin is None:
            return []
        leaks = []
        for fold, seen in zip(folds, inherited_patients(origin, dataset, len(folds)), strict=True):
            tested = {dataset.segments[k].patient or dataset.segments[k].recording for k in fold.plan.test}
            if leaked := sorted(tested.intersection(seen)):
                leaks.append(f"fold {fold.index}: {name_some(leaked, 4)}")
        notes, that_run = [], f"the run that it started from ({origin.name})"
        if not origin.has_training_record:
            notes.append(f"Nothing shows whom {that_run} was trained on, so this run may test on the same patients.")
            notes += origin.description["notes"]
        recordings = {dataset.segments[k].recording for fold in folds for k in fold.plan.test}
        if any(is_in_unnamed_corpus(origin, dataset.corpus, name) for name in recordings):
            notes.append(
                f"Leak: this run tests on a corpus that {that_run} was trained on. "
                "Its figures may not hold for new patients."
            )
        if leaks:
            notes.append(
                f"Leak: this run tests on patients whom {that_run} had trained or validated on ({'; '.join(leaks)}). "
                "Its figures do not hold for new patients, and its very test segments may have been trained on."
            )
        if origin.signal.rate_hz != dataset.signal.rate_hz:
            notes.append(
                f"This run samples at {dataset.signal.rate_hz:g} Hz, and {that_run} at {origin.signal.rate_hz:g} Hz."
            )
        if origin.signal.channels != dataset.signal.channels and not self._model.is_montage_free:
            notes.append(f"This run's channels, or their order, differ from those of {that_run}.")
        if origin.signal.standardise_recording != dataset.signal.standardise_recording:
            notes.append(f"This run's data.standardise_recording differs from that of {that_run}.")
        if (scaling := origin.config["data"]["scaling"]) != self._model.scaling:
            notes.append(f"This run has data.scaling={self._model.scaling}, and {that_run} had {scaling}.")
        return notes

    @functools.cached_property
    def _head(self) -> frozenset[TreePath]:
        """The parameters whose shapes depend on the number of classes."""
        network, dataset = self._model.network, self._dataset
        wider = self._model.clone(network=network.clone(classes=network.classes + 1))
        signal = jax.ShapeDtypeStruct((1, int(dataset.input_lengths[0]), len(dataset.signal.channels)), np.float32)
        try:
            wider_shapes = jax.eval_shape(lambda x: wider.init(jax.random.key(0), x, Mode()), signal)
        except UserError:  # one of ours that takes two classes alone
            return frozenset(path for path in self._params if path[1] == "head")
        before, after = flatten_dict(self._shapes["params"]), flatten_dict(wider_shapes["params"])
        return frozenset(path for path in before if after.get(path) != before[path])

    def _params_named(self, name: str) -> frozenset[TreePath]:
        """A name is a layer's path in the network, a pattern of such paths, `head`, or `backbone` for all the rest."""
        pattern = name.strip("/").replace(".", "/")
        found = frozenset(
            path
            for path in self._params
            if any(fnmatch.fnmatchcase("/".join(module[1:]), pattern) for module in _lineage(path))
        )
        if not found and name in ("head", "backbone"):
            found = self._head if name == "head" else frozenset(self._params - self._head)
        if not found:
            layers = name_some(sorted({path[1] for path in self._params}))
            raise UserError(f"train.freeze: the network has no layer {name}. It has: {layers}; and backbone and head.")
        return found


def inherited_patients(origin: RunFolder, dataset: SegmentSet, folds: int) -> list[list[str]]:
    """For each fold, whom its initial weights were trained or validated on, in the origin or in a run before it.

    Those who are in `dataset` under another name, or under their recording's, are listed under that one too.
    """
    splits = [row for row in origin.table("splits") if row["part"] != "test"] if origin.has_training_record else []
    earlier = origin.description["inherited_patients"]
    person_named = {
        name: segment.patient or segment.recording
        for segment in dataset.segments
        for name in (segment.patient, segment.recording)
        if name
    }
    seen = []
    for index in range(folds):
        fold = _starting_fold(origin, index)
        rows = [row for row in splits if row["fold"] == str(fold)]
        people = {row["patient"] or row["recording"] for row in rows}.union(earlier[fold] if earlier else ())
        names = people | {row["recording"] for row in rows}
        renamed = {_without_corpus(name) for name in names - person_named.keys()}
        people |= {person for name, person in person_named.items() if name in names or _without_corpus(name) in renamed}
        seen.append(sorted(people))
    return seen


def _starting_fold(origin: RunFolder, index: int) -> int:
    diverged = origin.diverged()
    folds = len(diverged)
    if folds > 1 and index >= folds:
        raise UserError(
            f"train.init_from: each fold starts from the same fold of {origin.path}, which has only "
            f"{folds}. Pass --config.cv.folds={folds}, or fewer."
        )
    if diverged[index % folds]:
        raise UserError(f"train.init_from: fold {index} of {origin.path} diverged, and has no weights to give.")
    return index % folds


def _without_corpus(name: str) -> str:
    """A corpus puts its name before its patients' and recordings' only in a run that has it in `data.extra`."""
    return name.split(":", 1)[-1]


def _lineage(path: TreePath) -> list[TreePath]:
    """The path and all that hold it, below the network itself."""
    return [path[:depth] for depth in range(2, len(path) + 1)]
