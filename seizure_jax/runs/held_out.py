"""A run splits segments. This extends its splits to whole recordings, for calibration and for event scoring."""

import collections
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

from seizure_jax.data.chronology import ChronologicalFold, Chronology
from seizure_jax.data.folds import PATIENTS_APART
from seizure_jax.data.segment_set import Census
from seizure_jax.eeg.events import Event
from seizure_jax.eeg.recording import Recording
from seizure_jax.errors import UserError, name_some
from seizure_jax.evaluation.pieces import Piece
from seizure_jax.runs.folder import RunFolder

SplitRow = Mapping[str, str]  # of splits.csv
_SEIZURE_SHARE_OF_CLIPS = 1 / 3  # a corpus with more is taken to be clips around seizures


class HeldOut:
    """Which folds validate on each recording, and which are tested on it. No fold does both on the same stretch.

    Args:
        by_source: The recordings of each of the run's corpora, under the names that the run gave them.

    Attributes:
        clips: The recordings that come from a corpus of clips around seizures, each with that corpus's name.
    """

    def __init__(self, folder: RunFolder, by_source: Mapping[str, Sequence[Recording]]) -> None:
        self._cv, rows = folder.config["cv"], folder.table("splits")
        self._protocol = self._cv["protocol"]
        self.recordings = list(itertools.chain(*by_source.values()))
        self._source: dict[str, str] = {}
        self.clips: dict[str, str] = {}
        for source, recordings in by_source.items():
            source_of = {recording.name: source for recording in recordings}
            self._source |= source_of
            if (Census(recordings).share_of_time or 0) > _SEIZURE_SHARE_OF_CLIPS:
                self.clips |= source_of
        if absent := {row["recording"] for row in rows} - self._source.keys():
            raise UserError(
                f"The corpus no longer has {name_some(sorted(absent), 5)}, which the run used. If the files are there, "
                "their labels are in doubt: check them with `seizure-jax labels --write`, and pass --labels."
            )
        self.folds = sorted({int(row["fold"]) for row in rows})
        self.keeps_patients_apart = self._protocol in PATIENTS_APART
        unit = "patient" if self.keeps_patients_apart else "recording"
        self._segments: dict[tuple[str, str], collections.Counter[int]] = collections.defaultdict(collections.Counter)
        self._tested: dict[str, list[SplitRow]] = collections.defaultdict(list)
        for row in rows:
            self._segments[row["part"], row[unit]][int(row["fold"])] += 1
            if row["part"] == "test":
                self._tested[row["recording"]].append(row)
        self._inherited = [set(names) for names in folder.description["inherited_patients"] or ()]
        self._left_out = {self._source[name]: int(tested[0]["fold"]) for name, tested in self._tested.items()}
        if self._protocol == "chronological":
            self._chronology = Chronology(next(iter(by_source.values())))
            self._steps = self._steps_of_folds()

    def test(self, recording: Recording) -> list[Piece]:
        """The recording's test pieces, in order. Under `official` the folds share a test set, and so one piece."""
        if self._protocol == "chronological":
            return self._between(recording, {k: (step.test_s, step.end_s) for k, step in self._steps.items()})
        if self._protocol == "official":
            return [Piece(recording, tuple(self.folds))] if recording.split == self._cv["test_split"] else []
        if self._protocol == "source":
            fold = self._left_out.get(self._source[recording.name])
            return [] if fold is None else [Piece(recording, (fold,))]
        if self._protocol == "seizure" and recording.seizures:
            return list(self._by_seizure(recording))
        return [Piece(recording, (self._test_fold(recording),))]

    @property
    def why_untested(self) -> str:
        """The reason that a recording has no test piece, under a protocol where that can happen."""
        return {
            "chronological": "outside the hours that were tested",
            "official": f"not in the {self._cv['test_split']} set",
            "source": "in a corpus that every fold trains on",
        }[self._protocol]

    def validation(self, recording: Recording) -> list[Piece]:
        """A piece for each fold that validates on it."""
        if self._protocol == "chronological":
            return self._between(recording, {k: (step.validation_s, step.test_s) for k, step in self._steps.items()})
        if self._protocol == "official" and recording.split != "train":
            return []
        scored_by = {fold for piece in self.test(recording) for fold in piece.folds}
        folds = self._segment_counts("validation", recording).keys() - scored_by
        return [Piece(recording, (fold,)) for fold in sorted(folds)]

    def folds_not_trained_on(self, recording: Recording) -> tuple[int, ...]:
        """The folds that trained on nothing of its patient's; where patients are not kept apart, on nothing of it."""
        trained = self._segment_counts("train", recording)
        return tuple(fold for fold in self.folds if fold not in trained and not self.inherits(fold, recording))

    def inherits(self, fold: int, recording: Recording) -> bool:
        """Whether a fine-tuned fold's first weights had seen the recording's patient."""
        return bool(self._inherited) and (recording.patient or recording.name) in self._inherited[fold]

    def _segment_counts(self, split: str, recording: Recording) -> collections.Counter[int]:
        """How many segments each fold has in that split, of the recording's patient or of the recording."""
        return self._segments[split, recording.patient if self.keeps_patients_apart else recording.name]

    def _test_fold(self, recording: Recording) -> int:
        """The fold that tests most of it; or, if the sample of segments gave it to none, that saw least of it."""
        test = self._segment_counts("test", recording)
        seen = self._segment_counts("train", recording) + self._segment_counts("validation", recording)
        return max(self.folds, key=lambda fold: (test[fold], -seen[fold]))

    def _by_seizure(self, recording: Recording) -> Iterator[Piece]:
        """Each seizure goes to the fold that never saw it, with the time up to halfway to its neighbours."""
        tested = [
            (float(row["start_s"]), int(row["fold"])) for row in self._tested[recording.name] if int(row["label"])
        ]

        def fold_of(seizure: Event) -> int:
            last = max(((start_s, fold) for start_s, fold in tested if start_s < seizure.stop_s), default=None)
            return last[1] if last else self._test_fold(recording)

        halfway = [(a.stop_s + b.start_s) / 2 for a, b in itertools.pairwise(recording.seizures)]
        for seizure, start_s, stop_s in zip(recording.seizures, [0, *halfway], [*halfway, math.inf], strict=True):
            yield Piece(recording, (fold_of(seizure),), start_s, stop_s)

    def _steps_of_folds(self) -> dict[int, ChronologicalFold]:
        """Each fold's step in time, found from its last test segment, since a step without segments has no fold."""
        cv, offsets_s = self._cv, self._chronology.offsets_s
        steps = list(self._chronology.steps(cv["first_hours"], cv["step_hours"], cv["validation_fraction"]))
        times_s: dict[int, float] = collections.defaultdict(float)
        for name, rows in self._tested.items():
            for row in rows:
                times_s[int(row["fold"])] = max(times_s[int(row["fold"])], offsets_s[name] + float(row["start_s"]))
        return {fold: [step for step in steps if step.test_s <= times_s[fold] + 1e-6][-1] for fold in self.folds}

    def _between(self, recording: Recording, bounds_s: Mapping[int, tuple[float, float]]) -> list[Piece]:
        """What lies of the recording within each fold's bounds, which count from the patient's first recording."""
        offset_s = self._chronology.offsets_s.get(recording.name, math.inf)
        pieces = [
            Piece(recording, (fold,), start_s - offset_s, stop_s - offset_s)
            for fold, (start_s, stop_s) in bounds_s.items()
        ]
        return [piece for piece in pieces if piece.excerpt.spans]
