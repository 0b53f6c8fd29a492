"""The cross-validation protocols: which segments each fold trains, validates and tests on."""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Int
from sklearn.model_selection import GroupKFold, StratifiedKFold

from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.recording import Segment
from seizure_jax.errors import UserError, check_choice, name_some

Indices = Int[np.ndarray, " segment"]
PARTS = ("train", "validation", "test")
PATIENTS_APART = ("patient", "official")  # the protocols that test on new patients


@dataclasses.dataclass(frozen=True)
class Protocol:
    """The `cv.*` config keys."""

    protocol: str
    folds: int
    test_fraction: float = 0.15
    validation_fraction: float = 0.15
    balance: bool = False
    test_split: str = "dev"
    disjoint: bool = True
    first_hours: float = 5.0
    step_hours: float = 1.0


@dataclasses.dataclass(frozen=True)
class FoldPlan:
    train: Indices
    validation: Indices
    test: Indices


def plan_run(dataset: SegmentSet, cv: Protocol, seed: int) -> list[FoldPlan]:
    """The folds of a dataset. Under `source` and `chronological`, their number need not be `cv.folds`."""
    return plan_folds(dataset.segments, dataset.classes, cv, seed)


def plan_folds(segments: Sequence[Segment], classes: Sequence[str], cv: Protocol, seed: int) -> list[FoldPlan]:
    check_choice("cv.protocol", cv.protocol, _PROTOCOLS)
    pool = _Pool(segments, classes, cv, seed)
    if absent := pool.absent_classes(np.arange(len(segments))):
        raise UserError(
            f"The dataset has no {absent} segments. Choose another data.task, or shorter segments, or more data."
        )
    plans = [FoldPlan(*map(np.sort, parts)) for parts in _PROTOCOLS[cv.protocol](pool)]
    for fold, plan in enumerate(plans):
        if absent := pool.absent_classes(plan.train):
            raise UserError(
                f"Under cv.protocol={cv.protocol}, fold {fold} would have no {absent} segments to train on."
            )
    return plans


def balanced(indices: Indices, labels: Indices, classes: int, random: np.random.Generator) -> Indices:
    """Every segment of the seizure class, and at most as many of each other class."""
    groups = [indices[labels[indices] == label] for label in range(classes)]
    return np.sort(np.concatenate([random.permutation(group)[: len(groups[-1])] for group in groups]))


class _Pool:
    def __init__(self, segments: Sequence[Segment], classes: Sequence[str], cv: Protocol, seed: int) -> None:
        self.segments, self.classes, self.cv, self.seed = segments, classes, cv, seed
        self.labels = np.array([segment.label for segment in segments])
        self.patients = np.array([segment.patient for segment in segments])

    def random(self, fold: int | None = None) -> np.random.Generator:
        return np.random.default_rng([self.seed, 0 if fold is None else fold + 1])

    def draw(self, random: np.random.Generator) -> Indices:
        everything = np.arange(len(self.labels))
        return balanced(everything, self.labels, len(self.classes), random) if self.cv.balance else everything

    def absent_classes(self, indices: Indices) -> str:
        present = set(self.labels[indices])
        return " or ".join(name for label, name in enumerate(self.classes) if label not in present)

    def require(self, count: int, what: str, least: int = 0) -> None:
        """That there are enough of something for the folds."""
        cv, least = self.cv, least or 2
        if cv.folds < least:
            raise UserError(f"cv.protocol={cv.protocol} needs cv.folds of at least {least} here; got {cv.folds}.")
        if count < cv.folds:
            remedy = f"Pass --config.cv.folds={count}" if count >= least else "Choose another cv.protocol"
            raise UserError(
                f"Too few {what} for {cv.folds} folds under cv.protocol={cv.protocol}: there are {count}. {remedy}."
            )

    def stratified(self, indices: Indices, fractions: Sequence[float], random: np.random.Generator) -> list[Indices]:
        """The rest, then a part for each fraction of every class. A fraction above 0 gets at least one segment."""
        parts = []
        for label, name in enumerate(self.classes):
            members = random.permutation(indices[self.labels[indices] == label])
            sizes = [max(round(fraction * len(members)), math.ceil(fraction)) for fraction in fractions]
            if sum(sizes) >= len(members):
                raise UserError(f"Too few {name} segments to train, validate and test on: there are {len(members)}.")
            parts.append(np.split(members, np.cumsum([len(members) - sum(sizes), *sizes[:-1]])))
        return [np.concatenate(part) for part in zip(*parts, strict=True)]

    def by_patient(self, indices: Indices, fold: int) -> tuple[Indices, Indices]:
        """Training and validation parts. Patients with seizures and those without are drawn apart."""
        fraction, patients = self.cv.validation_fraction, self.patients[indices]
        with_seizures = np.unique(patients[self.labels[indices] == len(self.classes) - 1])
        if fraction and len(with_seizures) < 2:
            raise UserError(
                f"Fold {fold} has {len(with_seizures)} patients with seizures outside its test part: too few to "
                "train and to validate. Pass --config.cv.validation_fraction=0, or add patients."
            )
        random, chosen = self.random(fold), []
        for group, least in ((with_seizures, math.ceil(fraction)), (np.setdiff1d(patients, with_seizures), 0)):
            chosen += random.permutation(group)[
                : min(max(round(fraction * len(group)), least), len(group) - 1)
            ].tolist()
        validates = np.isin(patients, chosen)
        return indices[~validates], indices[validates]


Parts = Iterator[Sequence[Indices]]


def _random(pool: _Pool) -> Parts:
    for random in map(pool.random, range(pool.cv.folds)):
        yield pool.stratified(pool.draw(random), (pool.cv.validation_fraction, pool.cv.test_fraction), random)


def _kfold(pool: _Pool) -> Parts:
    drawn = pool.draw(pool.random())
    counts = np.bincount(pool.labels[drawn])
    pool.require(counts.min(), f"{pool.classes[int(counts.argmin())]} segments")
    splitter = StratifiedKFold(pool.cv.folds, shuffle=True, random_state=pool.seed)
    for fold, (rest, test) in enumerate(splitter.split(drawn, pool.labels[drawn])):
        yield *pool.stratified(drawn[rest], (pool.cv.validation_fraction,), pool.random(fold)), drawn[test]


def _patient(pool: _Pool) -> Parts:
    if unknown := sorted({segment.recording for segment in pool.segments if not segment.patient}):
        raise UserError(
            f"cv.protocol=patient needs to know whose recordings these are, and no patient is identified for "
            f"{name_some(unknown, 3)}. Bonn identifies none: use kfold. For your own recordings, make a folder "
            "per patient, or add a patient column to the spreadsheet."
        )
    drawn = pool.draw(pool.random())
    pool.require(len(set(pool.patients[drawn])), "patients")
    splitter = GroupKFold(pool.cv.folds, shuffle=True, random_state=pool.seed)
    for fold, (rest, test) in enumerate(splitter.split(drawn, groups=pool.patients[drawn])):
        yield *pool.by_patient(drawn[rest], fold), drawn[test]


def _seizure(pool: _Pool) -> Parts:
    """Seizures are dealt to the folds in turn. Each patient's background is cut into one run per fold."""
    drawn, folds, validates = pool.draw(pool.random()), pool.cv.folds, bool(pool.cv.validation_fraction)
    segments = [pool.segments[index] for index in drawn]
    seizures = dict.fromkeys(segment.seizure for segment in segments if segment.label == len(pool.classes) - 1)
    pool.require(len(seizures.keys() - {""}), "seizures", least=2 + validates)
    turn = {
        name: place % folds
        for place, name in enumerate(seizures | dict.fromkeys(s.seizure for s in segments if s.seizure))
    }
    fold_of = np.array([turn[segment.seizure] if segment.seizure else -1 for segment in segments])
    backgrounds = collections.defaultdict(list)
    for place, segment in enumerate(segments):
        if not segment.seizure:
            backgrounds[segment.patient, segment.label].append(place)
    for places in backgrounds.values():
        fold_of[places] = np.arange(len(places)) * folds // len(places)
    for fold in range(folds):
        tests, validation = fold_of == fold, validates & (fold_of == (fold + 1) % folds)
        rest = (_apart_from(drawn[tests], drawn[part], pool.segments) for part in (~tests & ~validation, validation))
        yield *rest, drawn[tests]


def _apart_from(test: Indices, others: Indices, segments: Sequence[Segment]) -> Indices:
    """Drops the segments that share signal with a test segment, as overlapping ones at a run's border do."""
    tested = collections.defaultdict(list)
    for index in test:
        tested[segments[index].recording].append(segments[index])

    def overlaps(a: Segment) -> bool:
        return any(
            min(a.start_s + a.seconds, b.start_s + b.seconds) - max(a.start_s, b.start_s) > 1e-6
            for b in tested[a.recording]
        )

    return others[np.array([not overlaps(segments[index]) for index in others], bool)]


def _official(pool: _Pool) -> Parts:
    """Folds share the test set, and differ in their validation patients and their seeds."""
    splits = np.array([segment.split for segment in pool.segments])
    if "train" not in splits or pool.cv.test_split not in set(splits) - {"train"}:
        raise UserError(
            f"cv.protocol=official needs the corpus's own train and {pool.cv.test_split} sets (cv.test_split), "
            f"and this one has only {name_some(sorted(set(splits)))}. Only TUSZ comes with such sets."
        )
    drawn = pool.draw(pool.random())
    test = drawn[splits[drawn] == pool.cv.test_split]
    # Some releases have a few patients in two sets.
    train = drawn[
        (splits[drawn] == "train") & ~np.isin(pool.patients[drawn], pool.patients[splits == pool.cv.test_split])
    ]
    for fold in range(pool.cv.folds):
        yield *pool.by_patient(train, fold), test


_PROTOCOLS: dict[str, Callable[[_Pool], Parts]] = {
    "random": _random,
    "kfold": _kfold,
    "patient": _patient,
    "seizure": _seizure,
    "official": _official,
}
