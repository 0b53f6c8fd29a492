"""The cross-validation protocols: which segments each fold trains, validates and tests on."""

import collections
import dataclasses
import itertools
import logging
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedKFold

from seizure_jax.data.chronology import Chronology
from seizure_jax.data.leaks import PROMISES, check_plans
from seizure_jax.data.overlap import Indices, overlap_groups, shares_samples
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.recording import Recording, Segment
from seizure_jax.errors import UserError, check_choice, name_some

log = logging.getLogger(__name__)
PARTS = ("train", "validation", "test")
PATIENTS_APART = tuple(name for name, promised in PROMISES.items() if "patient" in promised)
_FEWEST_TO_LEND = 3  # a corpus with fewer patients to train on gives none of them to validation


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
    return plan_folds(dataset.segments, dataset.classes, cv, seed, dataset.sources, dataset.main_recordings)


def plan_folds(
    segments: Sequence[Segment],
    classes: Sequence[str],
    cv: Protocol,
    seed: int,
    sources: Indices | None = None,
    recordings: Sequence[Recording] = (),
) -> list[FoldPlan]:
    """`sources` numbers each segment's corpus. `recordings` are the first corpus's, which `chronological` follows."""
    check_choice("cv.protocol", cv.protocol, _PROTOCOLS)
    pool = _Pool(segments, classes, cv, seed, np.zeros(len(segments), int) if sources is None else sources, recordings)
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
    check = check_plans(cv.protocol, [vars(plan) for plan in plans], segments, pool.sources, recordings)
    if not check["passed"]:
        if cv.disjoint:
            raise UserError(f"{check['summary']} cv.protocol={cv.protocol} cannot part these segments: choose another.")
        log.warning("%s The results will be too good.", check["summary"])
    return plans


def balanced(indices: Indices, labels: Indices, classes: int, random: np.random.Generator) -> Indices:
    """Every segment of the seizure class, and at most as many of each other class."""
    groups = [indices[labels[indices] == label] for label in range(classes)]
    return np.sort(np.concatenate([random.permutation(group)[: len(groups[-1])] for group in groups]))


def _shared_out(indices: Indices, sources: Indices, count: int, random: np.random.Generator) -> Indices:
    """At most `count`, the same number from each source as far as it has them."""
    order = random.permutation(indices)
    turn = np.zeros(len(order), int)
    for source in np.unique(sources[order]):
        theirs = sources[order] == source
        turn[theirs] = np.arange(theirs.sum())
    return order[np.argsort(turn, kind="stable")[:count]]


@dataclasses.dataclass
class _Pool:
    segments: Sequence[Segment]
    classes: Sequence[str]
    cv: Protocol
    seed: int
    sources: Indices
    recordings: Sequence[Recording]

    def __post_init__(self) -> None:
        self.labels = np.array([segment.label for segment in self.segments])
        self.patients = np.array([segment.patient for segment in self.segments])
        self.has_several_sources = len(np.unique(self.sources)) > 1

    def random(self, fold: int | None = None) -> np.random.Generator:
        return np.random.default_rng([self.seed, 0 if fold is None else fold + 1])

    def draw(self, random: np.random.Generator, among: Indices | None = None) -> Indices:
        indices = np.arange(len(self.labels)) if among is None else among
        if not self.cv.balance:
            return indices
        if not self.has_several_sources:
            return balanced(indices, self.labels, len(self.classes), random)
        groups = [indices[self.labels[indices] == label] for label in range(len(self.classes))]
        return np.sort(np.concatenate([_shared_out(g, self.sources, len(groups[-1]), random) for g in groups]))

    def bundled(self, indices: Indices) -> tuple[Indices, Callable[[Indices], Indices]]:
        """One segment to stand for each bundle of overlapping ones, and what turns such segments into their bundles."""
        groups = overlap_groups([self.segments[index] for index in indices]) if self.cv.disjoint else indices
        order = np.argsort(-self.labels[indices], kind="stable")  # a bundle with any seizure counts as seizure
        leaders = np.sort(indices[order[np.unique(groups[order], return_index=True)[1]]])
        return leaders, lambda chosen: indices[np.isin(groups, groups[np.isin(indices, chosen)])]

    def apart(self, indices: Indices, later: Indices) -> Indices:
        """Without the segments that share samples with a later part, as overlapping ones at a border do."""
        return indices[~shares_samples(self.segments, indices, later)]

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

    def with_seizures(self, indices: Indices) -> np.ndarray:
        return np.unique(self.patients[indices][self.labels[indices] == len(self.classes) - 1])

    def strata(self, indices: Indices) -> list[tuple[np.ndarray, bool]]:
        """Each source's patients with seizures, and then each source's patients without."""
        by_source = [indices[self.sources[indices] == source] for source in np.unique(self.sources[indices])]
        ill = self.with_seizures(indices)
        return [(self.with_seizures(theirs), True) for theirs in by_source] + [
            (np.setdiff1d(self.patients[theirs], ill), False) for theirs in by_source
        ]

    def by_patient(self, indices: Indices, fold: int) -> tuple[Indices, Indices]:
        """Training and validation parts. Each stratum is drawn apart, and some patient with seizures validates."""
        fraction, with_seizures = self.cv.validation_fraction, self.with_seizures(indices)
        if fraction and len(with_seizures) < 2:
            raise UserError(
                f"Fold {fold} has {len(with_seizures)} patients with seizures outside its test part: too few to "
                "train and to validate. Pass --config.cv.validation_fraction=0, or add patients."
            )
        random, chosen = self.random(fold), []
        for group, have_seizures in self.strata(indices):
            lends = have_seizures or (self.has_several_sources and len(group) >= _FEWEST_TO_LEND)
            count = min(max(round(fraction * len(group)), lends * math.ceil(fraction)), len(group) - 1)
            chosen += random.permutation(group)[:count].tolist()
        if fraction and not np.isin(with_seizures, chosen).any():  # each source has only one
            chosen.append(random.choice(with_seizures))
        validates = np.isin(self.patients[indices], chosen)
        return indices[~validates], indices[validates]


Parts = Iterator[Sequence[Indices]]


def _random(pool: _Pool) -> Parts:
    for random in map(pool.random, range(pool.cv.folds)):
        drawn, whole = pool.bundled(pool.draw(random))
        yield [*map(whole, pool.stratified(drawn, (pool.cv.validation_fraction, pool.cv.test_fraction), random))]


def _kfold(pool: _Pool) -> Parts:
    drawn, whole = pool.bundled(pool.draw(pool.random()))
    counts = np.bincount(pool.labels[drawn])
    pool.require(counts.min(), f"{pool.classes[int(counts.argmin())]} segments")
    splitter = StratifiedKFold(pool.cv.folds, shuffle=True, random_state=pool.seed)
    for fold, (rest, test) in enumerate(splitter.split(drawn, pool.labels[drawn])):
        parts = *pool.stratified(drawn[rest], (pool.cv.validation_fraction,), pool.random(fold)), drawn[test]
        yield [*map(whole, parts)]


def _patient(pool: _Pool) -> Parts:
    if unknown := sorted({segment.recording for segment in pool.segments if not segment.patient}):
        raise UserError(
            f"cv.protocol=patient needs to know whose recordings these are, and no patient is identified for "
            f"{name_some(unknown, 3)}. Bonn identifies none: use kfold. For your own recordings, make a folder "
            "per patient, or add a patient column to the spreadsheet."
        )
    drawn = pool.draw(pool.random())
    pool.require(len(set(pool.patients[drawn])), "patients")
    if pool.has_several_sources:  # dealt in turn, one stratum after another, so that every fold gets its share of each
        random = pool.random(pool.cv.folds)
        order = np.concatenate([random.permutation(group) for group, _ in pool.strata(drawn)])
        tests = [drawn[np.isin(pool.patients[drawn], order[fold :: pool.cv.folds])] for fold in range(pool.cv.folds)]
    else:
        splitter = GroupKFold(pool.cv.folds, shuffle=True, random_state=pool.seed)
        tests = [drawn[test] for _, test in splitter.split(drawn, groups=pool.patients[drawn])]
    for fold, test in enumerate(tests):
        yield *pool.by_patient(np.setdiff1d(drawn, test), fold), test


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
        train, validating = (pool.apart(drawn[part], drawn[tests]) for part in (~tests & ~validation, validation))
        yield pool.apart(train, validating) if pool.cv.disjoint else train, validating, drawn[tests]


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


def _source(pool: _Pool) -> Parts:
    """Each corpus is left out in turn, unless the others would lack a class."""
    if not pool.has_several_sources:
        raise UserError("cv.protocol=source leaves one corpus out, so it needs more in --config.data.extra=CORPUS:DIR.")
    drawn = pool.draw(pool.random())
    tests = (drawn[pool.sources[drawn] == source] for source in np.unique(pool.sources[drawn]))
    possible = [test for test in tests if not pool.absent_classes(np.setdiff1d(drawn, test))]
    if not possible:
        raise UserError("Under cv.protocol=source, no corpus can be left out: the others would lack a class.")
    for fold, test in enumerate(possible):
        yield *pool.by_patient(np.setdiff1d(drawn, test), fold), test


def _chronological(pool: _Pool) -> Parts:
    """Other corpora are other people's, and always train. Only the training part is balanced."""
    cv, chronology = pool.cv, Chronology(pool.recordings)
    start_s = np.array([chronology.offsets_s.get(s.recording, -math.inf) + s.start_s for s in pool.segments])
    stop_s = start_s + [segment.seconds - 1e-6 for segment in pool.segments]
    seizures = np.array([segment.seizure for segment in pool.segments])

    def before(part: np.ndarray, later: np.ndarray) -> Indices:
        """A seizure's preictal segments can come a part before it."""
        return np.flatnonzero(part & ((seizures == "") | ~np.isin(seizures, seizures[later])))

    steps = chronology.steps(cv.first_hours, cv.step_hours, cv.validation_fraction)
    tests = ((step, test) for step in steps if (test := (step.test_s <= start_s) & (start_s < step.end_s)).any())
    fold = -1
    for fold, (step, test) in enumerate(itertools.islice(tests, cv.folds)):
        validation = (step.validation_s <= start_s) & (stop_s <= step.test_s)
        train = pool.draw(pool.random(fold), before(stop_s <= step.validation_s, validation | test))
        yield train, before(validation, test), np.flatnonzero(test)
    if fold < 0:
        raise UserError("Under cv.protocol=chronological, no whole segment is left to test on. Lower cv.first_hours.")
    if left := sum(1 for _ in tests):
        log.warning("The last %d steps are not tested. For all, pass --config.cv.folds=%d.", left, cv.folds + left)


_PROTOCOLS: dict[str, Callable[[_Pool], Parts]] = {
    "random": _random,
    "kfold": _kfold,
    "patient": _patient,
    "seizure": _seizure,
    "official": _official,
    "source": _source,
    "chronological": _chronological,
}
