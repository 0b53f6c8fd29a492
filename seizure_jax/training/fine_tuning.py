"""Starting from another run's weights, and holding some of them fixed. Only its arrays and tables are read."""

import dataclasses
import fnmatch
from collections.abc import Collection, Sequence

import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from seizure_jax.data.folds import FoldPlan
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.errors import UserError, name_some
from seizure_jax.models.classifier import Classifier, Variables
from seizure_jax.models.contract import examine
from seizure_jax.runs.checkpoints import Checkpoints
from seizure_jax.runs.folder import RunFolder

Path = tuple[str, ...]  # of a variable or a module, without the collection: ("network", "Dense_0", "kernel")


def head_of(model: Classifier, shape: tuple[int, int], classes: int) -> frozenset[Path]:
    """The parameters whose shapes depend on the number of classes."""
    wider = model.clone(network=model.network.clone(classes=classes + 1))
    ours, theirs = (
        flatten_dict(examine(each, shape, count).variables["params"])
        for each, count in ((model, classes), (wider, classes + 1))
    )
    return frozenset(path for path, leaf in ours.items() if theirs.get(path) != leaf)


def frozen_parameters(names: Sequence[str], params: Variables, head: Collection[Path]) -> frozenset[Path]:
    """A name is a part's path in the network, a pattern of such paths, `head`, or `backbone` for all but the head."""
    paths = set(flatten_dict(params))
    frozen: set[Path] = set()
    for name in names:
        pattern = name.strip("/").replace(".", "/")
        found = {path for path in paths if any(fnmatch.fnmatchcase(_text(part), pattern) for part in _lineage(path))}
        found = found or {"head": set(head), "backbone": paths - set(head)}.get(name, set())
        if not found:
            parts = name_some(sorted({path[1] for path in paths}))
            raise UserError(f"train.freeze: the network has no part {name}. It has: {parts}; and backbone and head.")
        frozen |= found
    if frozen == paths:
        raise UserError(f"train.freeze={','.join(names)} leaves nothing to train.")
    return frozenset(frozen)


def frozen_modules(frozen: Collection[Path], params: Variables) -> frozenset[Path]:
    """Those in which every parameter is frozen."""
    trained = {part for path in flatten_dict(params) if path not in frozen for part in _lineage(path)}
    return frozenset(part for path in frozen for part in _lineage(path[:-1]) if part not in trained)


@dataclasses.dataclass(frozen=True)
class Origin:
    """The run that `train.init_from` names. Fold k starts from its fold k; if it has one fold, all start from that."""

    folder: RunFolder

    def fold_for(self, index: int) -> int:
        folds = self.folder.results()["folds"]
        if len(folds) > 1 and index >= len(folds):
            raise UserError(
                f"train.init_from: each fold starts from the same fold of {self.folder.path}, which has only "
                f"{len(folds)}. Pass --config.cv.folds={len(folds)}, or fewer."
            )
        if folds[index % len(folds)]["diverged"]:
            raise UserError(
                f"train.init_from: fold {index} of {self.folder.path} diverged, and has no weights to give."
            )
        return index % len(folds)

    def weights(self, like: Variables, new: Collection[Path], indices: Sequence[int]) -> dict[Path, np.ndarray]:
        """With a row per fold, by collection and path, for all of one fold's variables `like` but the `new` ones."""
        rows = [self.fold_for(index) for index in indices]
        arrays = Checkpoints(self.folder.path / "checkpoints").latest() or {}
        tested = [fold["kept_epoch"] for fold in self.folder.results()["folds"]]
        if list(arrays.get("progress.kept_epoch", ())) != tested:
            raise UserError(f"train.init_from: {self.folder.path} no longer holds the weights that were tested.")
        stored = {name.removeprefix("kept."): array for name, array in arrays.items() if name.startswith("kept.")}
        wanted = {".".join(path): (path, leaf.shape) for path, leaf in flatten_dict(like).items()}
        misfits = [f"{name} is only there" for name in sorted(stored.keys() - wanted.keys())]
        wanted = {name: (path, shape) for name, (path, shape) in wanted.items() if path[1:] not in new}
        for name, (_, shape) in wanted.items():
            if name not in stored or stored[name].shape[1:] != shape:
                there = f"has shape {stored[name].shape[1:]}" if name in stored else "is absent"
                misfits.append(f"{name} {there} there and {shape} here")
        if misfits:
            config = self.folder.config
            raise UserError(
                f"train.init_from: the weights of {self.folder.path} do not fit: {name_some(misfits, 3)}. It has "
                f"model={config['model']}, data.scaling={config['data']['scaling']} and "
                f"{len(self.folder.signal.channels)} channels."
            )
        return {path: stored[name][rows] for name, (path, _) in wanted.items()}

    def seen(self, dataset: SegmentSet, folds: int) -> list[list[str]]:
        """For each fold, whom its first weights were trained or validated on, in that run or in one before it.

        Those who are in `dataset` under another name, or under their recording's, are listed under that one too.
        """
        splits = [row for row in self.folder.table("splits") if row["part"] != "test"]
        earlier = self.folder.description.get("inherited_patients")
        ours = {name: s.patient or s.recording for s in dataset.segments for name in (s.patient, s.recording) if name}
        seen = []
        for fold in map(self.fold_for, range(folds)):
            rows = [row for row in splits if row["fold"] == str(fold)]
            people = {row["patient"] or row["recording"] for row in rows}.union(earlier[fold] if earlier else ())
            names = people | {row["recording"] for row in rows}
            moved = {_without_corpus(name) for name in names - ours.keys()}
            people |= {person for name, person in ours.items() if name in names or _without_corpus(name) in moved}
            seen.append(sorted(people))
        return seen

    def notes(self, model: Classifier, dataset: SegmentSet, plans: Sequence[FoldPlan]) -> list[str]:
        """What a reader of the results must know."""
        leaks = []
        for fold, (plan, seen) in enumerate(zip(plans, self.seen(dataset, len(plans)), strict=True)):
            tested = {dataset.segments[k].patient or dataset.segments[k].recording for k in plan.test}
            if leaked := sorted(tested.intersection(seen)):
                leaks.append(f"fold {fold}: {name_some(leaked, 4)}")
        origin, theirs, ours = (
            f"the run that it started from ({self.folder.path.name})",
            self.folder.signal,
            dataset.signal,
        )
        notes = []
        if leaks:
            notes.append(
                f"Leak: this run tests on patients whom {origin} had trained or validated on ({'; '.join(leaks)}). "
                "Its figures do not hold for new patients, and its very test segments may have been trained on."
            )
        if theirs.rate_hz != ours.rate_hz:
            notes.append(f"This run samples at {ours.rate_hz:g} Hz, and {origin} at {theirs.rate_hz:g} Hz.")
        if theirs.channels != ours.channels and not model.is_montage_free:
            notes.append(f"This run's channels, or their order, differ from those of {origin}.")
        if (scaling := self.folder.config["data"]["scaling"]) != model.scaling:
            notes.append(f"This run has data.scaling={model.scaling}, and {origin} had {scaling}.")
        return notes


def with_weights(variables: Variables, weights: dict[Path, np.ndarray]) -> Variables:
    flat = flatten_dict(variables, keep_empty_nodes=True)
    return unflatten_dict(flat | {path: np.array(array, flat[path].dtype) for path, array in weights.items()})


def _without_corpus(name: str) -> str:
    """A corpus puts its name before its patients' and recordings' only in a run that has it in `data.extra`."""
    return name.split(":", 1)[-1]


def _lineage(path: Path) -> list[Path]:
    """The path and all that hold it, below the network itself."""
    return [path[:depth] for depth in range(2, len(path) + 1)]


def _text(path: Path) -> str:
    return "/".join(path[1:])
