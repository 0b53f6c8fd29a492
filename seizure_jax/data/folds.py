"""The cross-validation protocols: which segments each fold trains, validates and tests on."""

import collections
import dataclasses
import logging
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedKFold

from seizure_jax.config.schema import CrossValidationConfig
from seizure_jax.data.chronology import ChronologicalFold, Chronology
from seizure_jax.data.leaks import PROMISES, check_plans
from seizure_jax.data.overlap import Indices, overlap_groups, shares_samples, with_context
from seizure_jax.data.segment_set import SegmentSet
from seizure_jax.eeg.recording import Recording, Segment
from seizure_jax.errors import UserError, check_choice, name_some

log = logging.getLogger(__name__)
PARTS = ("train", "validation", "test")
PATIENTS_APART = tuple(name for name, promised in PROMISES.items() if "patient" in promised)
_FEWEST_TO_VALIDATE = 3  # a corpus with fewer patients to train on gives none of them to validation


@dataclasses.dataclass(frozen=True)
class FoldPlan:
    """The segments of one fold's training, validation and test sets, by their indices in the dataset."""

    train: Indices
    validation: Indices
    test: Indices


def plan_run(dataset: SegmentSet, cv: CrossValidationConfig, seed: int) -> list[FoldPlan]:
    """The folds of a dataset. Under `source` and `chronological`, their number need not be `cv.folds`."""
    if dataset.is_dense:  # its sampler sets the classes' shares, and needs the recordings whole
        cv = dataclasses.replace(cv, balance=False)
    sources, recordings = dataset.sources, dataset.main_recordings
    return plan_folds(dataset.segments, dataset.classes, cv, seed, sources, recordings, dataset.context_s)


def plan_folds(
    segments: Sequence[Segment],
    classes: Sequence[str],
    cv: CrossValidationConfig,
    seed: int,
    sources: Indices | None = None,
    recordings: Sequence[Recording] = (),
    context_s: float = 0,
) -> list[FoldPlan]:
    """Splits the segments into folds by `cv.protocol`, and checks that no fold leaks.

    Args:
        sources: For each segment, the number of its corpus.
        recordings: The first corpus's recordings, which `chronological` follows.
        context_s: What the network reads on each side of a segment.
    """
    check_choice("cv.protocol", cv.protocol, _PROTOCOLS)
    if sources is None:
        sources = np.zeros(len(segments), int)
    pool = _Pool(segments, classes, cv, seed, sources, recordings)
    if absent := pool.absent_classes(np.arange(len(segments))):
        raise UserError(
            f"The dataset has no {absent} segments. Choose another data.task, or shorter segments, or more data."
        )
    plans = [FoldPlan(*map(np.sort, splits)) for splits in _PROTOCOLS[cv.protocol](pool)]
    if context_s and cv.disjoint:
        as_read = with_context(segments, context_s)
        plans = [_without_shared_context(plan, as_read) for plan in plans]
    for fold, plan in enumerate(plans):
        if absent := pool.absent_classes(plan.train):
            raise UserError(
                f"Under cv.protocol={cv.protocol}, fold {fold} would have no {absent} segments to train on."
            )
    check = check_plans(cv.protocol, [vars(plan) for plan in plans], segments, pool.sources, recordings, context_s)
    if not check["passed"]:
        if cv.disjoint:
            raise UserError(
                f"{check['summary']} cv.protocol={cv.protocol} cannot separate these segments: choose another."
            )
        log.warning("%s The results will be too good.", check["summary"])
    return plans


def _without_shared_context(plan: FoldPlan, as_read: Sequence[Segment]) -> FoldPlan:
    """Where two splits meet in a recording, the segments of the earlier split that would read the other's go."""
    validation = plan.validation[~shares_samples(as_read, plan.validation, plan.test)]
    train = plan.train[~shares_samples(as_read, plan.train, np.r_[validation, plan.test])]
    return FoldPlan(train, validation, plan.test)


def balanced(indices: Indices, labels: Indices, classes: int, random: np.random.Generator) -> Indices:
    """Every segment of the seizure class, and at most as many of each other class."""
    groups = [indices[labels[indices] == label] for label in range(classes)]
    return np.sort(np.concatenate([random.permutation(group)[: len(groups[-1])] for group in groups]))


def _evenly_by_source(indices: Indices, sources: Indices, count: int, random: np.random.Generator) -> Indices:
    """At most `count` random segments, the same number from each source as far as it has them."""
    order = random.permutation(indices)
    turn = np.zeros(len(order), int)
    for source in np.unique(sources[order]):
        in_source = sources[order] == source
        turn[in_source] = np.arange(in_source.sum())
    return order[np.argsort(turn, kind="stable")[:count]]


@dataclasses.dataclass
class _Pool:
    """The segments that are to be split, and the steps that the protocols share."""

    segments: Sequence[Segment]
    classes: Sequence[str]
    cv: CrossValidationConfig
    seed: int
    sources: Indices
    recordings: Sequence[Recording]

    def __post_init__(self) -> None:
        self.labels = np.array([segment.label for segment in self.segments])
        self.patients = np.array([segment.patient for segment in self.segments])
        self.has_several_sources = len(np.unique(self.sources)) > 1

    def random(self, fold: int | None = None) -> np.random.Generator:
        """A new generator for one fold's draws, or with no fold for the draws that all folds share."""
        return np.random.default_rng([self.seed, 0 if fold is None else fold + 1])

    def draw(self, random: np.random.Generator, among: Indices | None = None) -> Indices:
        """The segments to use: all, or under `cv.balance` at most as many of each class as there are of seizure."""
        indices = np.arange(len(self.labels)) if among is None else among
        if not self.cv.balance:
            return indices
        if not self.has_several_sources:
            return balanced(indices, self.labels, len(self.classes), random)
        groups = [indices[self.labels[indices] == label] for label in range(len(self.classes))]
        drawn = [_evenly_by_source(group, self.sources, len(groups[-1]), random) for group in groups]
        return np.sort(np.concatenate(drawn))

    def representatives(self, indices: Indices) -> tuple[Indices, Callable[[Indices], Indices]]:
        """One segment for each group of overlapping ones, and a function from such segments to their whole groups.

        Splitting the representatives, and then expanding them, keeps overlapping segments in one split.
        """
        groups = overlap_groups([self.segments[index] for index in indices]) if self.cv.disjoint else indices
        seizures_first = np.argsort(-self.labels[indices], kind="stable")  # a group with any seizure counts as seizure
        _, first_of_group = np.unique(groups[seizures_first], return_index=True)

        def expand(chosen: Indices) -> Indices:
            chosen_groups = groups[np.isin(indices, chosen)]
            return indices[np.isin(groups, chosen_groups)]

        return np.sort(indices[seizures_first[first_of_group]]), expand

    def without_overlap(self, indices: Indices, others: Indices) -> Indices:
        """Those of `indices` that share no sample with any of `others`."""
        return indices[~shares_samples(self.segments, indices, others)]

    def absent_classes(self, indices: Indices) -> str:
        """The classes that none of these segments has, in words for a message. Empty if there are none."""
        present = set(self.labels[indices])
        return " or ".join(name for label, name in enumerate(self.classes) if label not in present)

    def require_enough(self, count: int, what: str, least: int = 2) -> None:
        """Refuses fewer than `least` folds, or more folds than the `count` of patients, seizures or segments."""
        cv = self.cv
        if cv.folds < least:
            raise UserError(f"cv.protocol={cv.protocol} needs cv.folds of at least {least} here; got {cv.folds}.")
        if count < cv.folds:
            remedy = f"Pass --config.cv.folds={count}" if count >= least else "Choose another cv.protocol"
            raise UserError(
                f"Too few {what} for {cv.folds} folds under cv.protocol={cv.protocol}: there are {count}. {remedy}."
            )

    def stratified(self, indices: Indices, fractions: Sequence[float], random: np.random.Generator) -> list[Indices]:
        """Random splits: first the remainder, then one for each of the `fractions`, taken from every class alike.

        A fraction above 0 gets at least one segment of each class.
        """
        by_class = []
        for label, name in enumerate(self.classes):
            members = random.permutation(indices[self.labels[indices] == label])
            sizes = [_share(fraction, len(members), at_least_one=True) for fraction in fractions]
            if sum(sizes) >= len(members):
                raise UserError(f"Too few {name} segments to train, validate and test on: there are {len(members)}.")
            by_class.append(np.split(members, np.cumsum([len(members) - sum(sizes), *sizes[:-1]])))
        return [np.concatenate(split) for split in zip(*by_class, strict=True)]

    def patients_with_seizures(self, indices: Indices) -> np.ndarray:
        return np.unique(self.patients[indices][self.labels[indices] == len(self.classes) - 1])

    def strata(self, indices: Indices) -> list[tuple[np.ndarray, bool]]:
        """Groups of patients, and whether they have seizures: each source's with seizures, then each one's without."""
        by_source = [indices[self.sources[indices] == source] for source in np.unique(self.sources[indices])]
        with_seizures = self.patients_with_seizures(indices)
        strata = [(self.patients_with_seizures(members), True) for members in by_source]
        strata += [(np.setdiff1d(self.patients[members], with_seizures), False) for members in by_source]
        return strata

    def split_by_patient(self, indices: Indices, fold: int) -> tuple[Indices, Indices]:
        """Training and validation sets that share no patient.

        Each stratum gives its share of patients to validation, and at least one of those has seizures.
        """
        fraction, with_seizures = self.cv.validation_fraction, self.patients_with_seizures(indices)
        if fraction and len(with_seizures) < 2:
            raise UserError(
                f"Fold {fold} has {len(with_seizures)} patients with seizures outside its test set: too few to "
                "train and to validate. Pass --config.cv.validation_fraction=0, or add patients."
            )
        random, chosen = self.random(fold), []
        for group, have_seizures in self.strata(indices):
            must_validate = have_seizures or (self.has_several_sources and len(group) >= _FEWEST_TO_VALIDATE)
            count = min(_share(fraction, len(group), at_least_one=must_validate), len(group) - 1)
            chosen += random.permutation(group)[:count].tolist()
        if fraction and not np.isin(with_seizures, chosen).any():  # each source has only one
            chosen.append(random.choice(with_seizures))
        validates = np.isin(self.patients[indices], chosen)
        return indices[~validates], indices[validates]


def _share(fraction: float, count: int, at_least_one: bool) -> int:
    """A fraction of a count, rounded. A fraction of 0 always gives 0."""
    share = round(fraction * count)
    return max(share, 1) if at_least_one and fraction else share


Folds = Iterator[tuple[Indices, Indices, Indices]]  # each fold's training, validation and test sets


def _random(pool: _Pool) -> Folds:
    """Each fold is a random split of its own, so test sets may overlap."""
    fractions = pool.cv.validation_fraction, pool.cv.test_fraction
    for fold in range(pool.cv.folds):
        random = pool.random(fold)
        drawn, expand = pool.representatives(pool.draw(random))
        train, validation, test = pool.stratified(drawn, fractions, random)
        yield expand(train), expand(validation), expand(test)


def _kfold(pool: _Pool) -> Folds:
    """Stratified k-fold over segments: each is tested once."""
    drawn, expand = pool.representatives(pool.draw(pool.random()))
    counts = np.bincount(pool.labels[drawn])
    pool.require_enough(counts.min(), f"{pool.classes[int(counts.argmin())]} segments")
    splitter = StratifiedKFold(pool.cv.folds, shuffle=True, random_state=pool.seed)
    for fold, (rest, test) in enumerate(splitter.split(drawn, pool.labels[drawn])):
        train, validation = pool.stratified(drawn[rest], (pool.cv.validation_fraction,), pool.random(fold))
        yield expand(train), expand(validation), expand(drawn[test])


def _patient(pool: _Pool) -> Folds:
    """Each patient is tested in one fold, which neither trains nor validates on them."""
    if unknown := sorted({segment.recording for segment in pool.segments if not segment.patient}):
        raise UserError(
            f"cv.protocol=patient needs to know whose recordings these are, and no patient is identified for "
            f"{name_some(unknown, 3)}. Bonn identifies none: use kfold. For your own recordings, make a folder "
            "per patient, or add a patient column to the spreadsheet."
        )
    drawn = pool.draw(pool.random())
    pool.require_enough(len(set(pool.patients[drawn])), "patients")
    if pool.has_several_sources:  # dealt in turn, one stratum after another, so that every fold gets its share of each
        random = pool.random(pool.cv.folds)
        order = np.concatenate([random.permutation(group) for group, _ in pool.strata(drawn)])
        tests = [drawn[np.isin(pool.patients[drawn], order[fold :: pool.cv.folds])] for fold in range(pool.cv.folds)]
    else:
        splitter = GroupKFold(pool.cv.folds, shuffle=True, random_state=pool.seed)
        tests = [drawn[test] for _, test in splitter.split(drawn, groups=pool.patients[drawn])]
    for fold, test in enumerate(tests):
        yield *pool.split_by_patient(np.setdiff1d(drawn, test), fold), test


def _seizure(pool: _Pool) -> Folds:
    """Each seizure is tested in one fold. A fold validates on what the next one tests."""
    drawn, folds, validates = pool.draw(pool.random()), pool.cv.folds, bool(pool.cv.validation_fraction)
    segments = [pool.segments[index] for index in drawn]
    seizures = [segment.seizure for segment in segments if segment.label == len(pool.classes) - 1]
    pool.require_enough(len(set(seizures) - {""}), "seizures", least=3 if validates else 2)
    seizures += [segment.seizure for segment in segments if segment.seizure]  # some have only preictal segments
    fold_of = _testing_folds(segments, list(dict.fromkeys(seizures)), folds)
    for fold in range(folds):
        is_test = fold_of == fold
        is_validation = validates & (fold_of == (fold + 1) % folds)
        test = drawn[is_test]
        validation = pool.without_overlap(drawn[is_validation], test)
        train = pool.without_overlap(drawn[~is_test & ~is_validation], test)
        if pool.cv.disjoint:
            train = pool.without_overlap(train, validation)
        yield train, validation, test


def _testing_folds(segments: Sequence[Segment], seizures: Sequence[str], folds: int) -> Indices:
    """The fold that tests each segment.

    Seizures go to the folds in turn. Each patient's background is cut into one consecutive run for each fold.
    """
    fold_of_seizure = {name: number % folds for number, name in enumerate(seizures)}
    fold_of = np.zeros(len(segments), int)
    backgrounds = collections.defaultdict(list)
    for place, segment in enumerate(segments):
        if segment.seizure:
            fold_of[place] = fold_of_seizure[segment.seizure]
        else:
            backgrounds[segment.patient, segment.label].append(place)
    for places in backgrounds.values():
        fold_of[places] = np.arange(len(places)) * folds // len(places)
    return fold_of


def _official(pool: _Pool) -> Folds:
    """The corpus's own training and test sets. Folds differ only in their validation patients and their seeds."""
    splits = np.array([segment.split for segment in pool.segments])
    if "train" not in splits or pool.cv.test_split not in set(splits) - {"train"}:
        raise UserError(
            f"cv.protocol=official needs the corpus's own train and {pool.cv.test_split} sets (cv.test_split), "
            f"and this one has only {name_some(sorted(set(splits)))}. Only TUSZ comes with such sets."
        )
    drawn = pool.draw(pool.random())
    test = drawn[splits[drawn] == pool.cv.test_split]
    tested_patients = pool.patients[splits == pool.cv.test_split]  # some releases have a few patients in two sets
    train = drawn[(splits[drawn] == "train") & ~np.isin(pool.patients[drawn], tested_patients)]
    for fold in range(pool.cv.folds):
        yield *pool.split_by_patient(train, fold), test


def _source(pool: _Pool) -> Folds:
    """Each corpus is left out in turn, unless the others would lack a class."""
    if not pool.has_several_sources:
        raise UserError("cv.protocol=source leaves one corpus out, so it needs more in --config.data.extra=CORPUS:DIR.")
    drawn = pool.draw(pool.random())
    tests = (drawn[pool.sources[drawn] == source] for source in np.unique(pool.sources[drawn]))
    possible = [test for test in tests if not pool.absent_classes(np.setdiff1d(drawn, test))]
    if not possible:
        raise UserError("Under cv.protocol=source, no corpus can be left out: the others would lack a class.")
    for fold, test in enumerate(possible):
        yield *pool.split_by_patient(np.setdiff1d(drawn, test), fold), test


def _chronological(pool: _Pool) -> Folds:
    """Each fold trains on one patient's past, and tests on the hours that follow.

    Other corpora are other people's, and always train. Only the training set is balanced.
    """
    cv, chronology = pool.cv, Chronology(pool.recordings)
    start_s = np.array([chronology.offsets_s.get(s.recording, -math.inf) + s.start_s for s in pool.segments])
    stop_s = start_s + [segment.seconds - 1e-6 for segment in pool.segments]
    seizures = np.array([segment.seizure for segment in pool.segments])

    def without_seizures_of(is_later: np.ndarray, is_member: np.ndarray) -> Indices:
        """A seizure's preictal segments can lie in an earlier split than the seizure itself, and would leak it."""
        is_shared = (seizures != "") & np.isin(seizures, seizures[is_later])
        return np.flatnonzero(is_member & ~is_shared)

    def is_tested(step: ChronologicalFold) -> np.ndarray:
        return (step.test_s <= start_s) & (start_s < step.end_s)

    steps = chronology.steps(cv.first_hours, cv.step_hours, cv.validation_fraction)
    testable = [step for step in steps if is_tested(step).any()]
    if not testable:
        raise UserError("Under cv.protocol=chronological, no whole segment is left to test on. Lower cv.first_hours.")
    if len(testable) > cv.folds:
        log.warning(
            "The last %d test periods are left out. For all, pass --config.cv.folds=%d.",
            len(testable) - cv.folds,
            len(testable),
        )
    for fold, step in enumerate(testable[: cv.folds]):
        is_test = is_tested(step)
        is_validation = (step.validation_s <= start_s) & (stop_s <= step.test_s)
        past = without_seizures_of(is_validation | is_test, stop_s <= step.validation_s)
        yield pool.draw(pool.random(fold), past), without_seizures_of(is_test, is_validation), np.flatnonzero(is_test)


_PROTOCOLS: dict[str, Callable[[_Pool], Folds]] = {
    "random": _random,
    "kfold": _kfold,
    "patient": _patient,
    "seizure": _seizure,
    "official": _official,
    "source": _source,
    "chronological": _chronological,
}
