"""A folder's labels: which of a recording's entries count, and what they come to."""

import collections
import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from seizure_jax.eeg.events import END_TOLERANCE_S, UNTYPED, Annotation, Event, check_within, union, with_kinds
from seizure_jax.eeg.labels import pairing, placing
from seizure_jax.eeg.labels.entries import Entry, Role
from seizure_jax.eeg.labels.formats.discovery import read_entries
from seizure_jax.eeg.labels.formats.headerless import read_notes
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import Name
from seizure_jax.eeg.labels.placing import Extent
from seizure_jax.eeg.labels.tables.row_labels import NO_LABEL
from seizure_jax.eeg.labels.text.times import Moment
from seizure_jax.eeg.signals.source import Source
from seizure_jax.errors import UserError
from seizure_jax.files import normalised_name

_SAME_S = 0.02


class FolderLabels:
    """Gives each recording its annotation.

    Args:
        extent_of: A recording's start and length. It is asked only where times may be times of day.
    """

    def __init__(self, entries: dict[Name, list[Entry]], extent_of: Callable[[Name], Extent], ledger: Ledger) -> None:
        self._entries, self._ledger = entries, ledger
        listed = collections.defaultdict(list)
        for name, of_recording in entries.items():
            for entry in filter(placing.is_ambiguous, of_recording):
                with contextlib.suppress(UserError):  # a damaged recording has no say
                    listed[entry.path].append((entry, extent_of(name)))
        self._of_day = {path for path, of_file in listed.items() if placing.are_times_of_day(of_file)}

    def has_entries(self, name: Name) -> bool:
        return bool(self._entries.get(name))

    def annotation(self, name: Name, extent: Extent, file: Source | None = None) -> Annotation | None:
        """None if nothing speaks of its seizures. Raises UserError if they are in doubt.

        A review outranks all else, and annotation files outrank the notes in `file`.
        """
        entries = self._entries.get(name, [])
        found = self._by_rank(entries, extent, file)
        if len(patients := {normalised_name(entry.patient): entry for entry in entries if entry.patient}) > 1:
            first, second, *_ = patients.values()
            raise UserError(
                f"{first.origin} gives it to patient {first.patient!r}, and {second.origin} to {second.patient!r}. "
                "Correct one."
            )
        return found

    def _by_rank(self, entries: list[Entry], extent: Extent, file: Source | None) -> Annotation | None:
        if reviewed := [entry for entry in entries if entry.role == Role.REVIEWED]:
            return self._reviewed(reviewed, [entry for entry in entries if entry.role != Role.REVIEWED], extent, file)
        if not entries:
            return self._noted(file, extent)
        firm = [entry for entry in entries if entry.role != Role.BARE and entry.is_about_seizures]
        if not firm:
            return self._unless_noted(entries, extent, file)
        found = self._agreed(firm, extent)
        if bare := [entry for entry in entries if entry.role == Role.BARE]:
            self._overrule(found, functools.partial(self._agreed, bare, extent))
        if self._ledger.is_thorough:
            self._overrule(found, functools.partial(self._noted, file, extent))
        return found

    def _reviewed(self, reviewed: list[Entry], others: list[Entry], extent: Extent, file: Source | None) -> Annotation:
        found = self._agreed(reviewed, extent)
        if found.duration_s and extent.duration_s and abs(found.duration_s - extent.duration_s) > END_TOLERANCE_S:
            raise UserError(
                f"{found.origin} is the review of {found.duration_s:g} s, and this recording holds "
                f"{extent.duration_s:g} s. It may be of another recording of the same name."
            )
        for entry in reviewed:
            if entry.start and extent.start and not entry.start.is_about(Moment.of(extent.start)):
                raise UserError(
                    f"{entry.origin} is the review of a recording with another start than this one's, "
                    f"{extent.start:%Y-%m-%d %H:%M:%S}. It may be of another recording of the same name."
                )
        self._overrule(found, lambda: self._agreed(others, extent) if others else self._noted(file, extent))
        return dataclasses.replace(found, patient=next((e.patient for e in (*reviewed, *others) if e.patient), ""))

    def _unless_noted(self, entries: list[Entry], extent: Extent, file: Source | None) -> Annotation:
        """A table of artefacts cannot overrule a seizure in the notes; nor can what may be an earlier `detect`'s."""
        first = entries[0]
        is_bare = first.role == Role.BARE
        unsure = f"{first.origin} lists no seizure" + (
            ", and may be the output of an earlier `detect`" if is_bare else ""
        )
        try:
            noted = self._noted(file, extent)
        except UserError as error:
            self._ledger.remark(f"{unsure}. It is used in place of notes that are in doubt: {error}")
            noted = None
        if noted and noted.events:
            self._ledger.remark(f"{unsure}. The seizures in the recording's own notes are used.")
            return noted
        if is_bare and file and file.path.parent != first.path.parent:
            self._ledger.remark(f"{unsure}. If it is, remove it.")
        return self._agreed(entries, extent)

    def _overrule(self, found: Annotation, other: Callable[[], Annotation | None]) -> None:
        try:
            if (overruled := other()) and not _are_same(found.events, overruled.events):
                counts = f"{len(found.events)} seizures for {len(overruled.events)}"
                self._ledger.remark(f"{found.origin} is used in place of {overruled.origin}, which differs: {counts}.")
        except UserError as error:
            self._ledger.remark(f"{found.origin} is used in place of labels that are in doubt: {error}")

    def _noted(self, file: Source | None, extent: Extent) -> Annotation | None:
        notes = file and read_notes(file, self._ledger)
        return self._resolved(notes, extent) if notes and notes.is_understood else None

    def _resolved(self, entry: Entry, extent: Extent) -> Annotation:
        if entry.fault:
            raise UserError(entry.fault)
        placed = placing.place(entry, extent, entry.path in self._of_day, self._ledger)
        for each in (each for each in placed if each.mark.label == NO_LABEL and extent.duration_s):
            if each.length_s >= (extent.duration_s or 0) - END_TOLERANCE_S:
                self._ledger.remark(
                    f"{each.mark.origin} has no label and spans its whole recording, which is taken for one seizure. "
                    "If the table only says when files start and end, remove it; if not, give it a `label` column."
                )
        events = pairing.seizures(placed, entry, extent.duration_s or entry.duration_s)
        if entry.duration_s and entry.is_sidecar:
            check_within(events, entry.duration_s, "its recording")
        return Annotation(events, entry.origin, entry.duration_s, entry.patient)

    def _agreed(self, entries: list[Entry], extent: Extent) -> Annotation:
        """TUSZ's two files for a recording become one, and so do several experts' ratings."""
        binary = {str(entry.path).lower().removesuffix("_bi") for entry in entries if entry.path.suffix.endswith("_bi")}
        typed = [entry for entry in entries if str(entry.path).lower() in binary]
        rest = [entry for entry in entries if entry not in typed]
        found = [self._resolved(entry, extent) for entry in rest if entry.role != Role.RATING]
        if ratings := [self._resolved(entry, extent) for entry in rest if entry.role == Role.RATING]:
            found.append(self._majority(ratings, extent))
        agreed = agree(found)
        for entry in typed:
            agreed = dataclasses.replace(agreed, events=with_kinds(agreed.events, self._resolved(entry, extent).events))
        return agreed

    def _majority(self, ratings: list[Annotation], extent: Extent) -> Annotation:
        for rating in ratings:
            if extent.duration_s and abs((rating.duration_s or 0) - extent.duration_s) > 2 * END_TOLERANCE_S:
                raise UserError(
                    f"{rating.origin} covers {rating.duration_s:g} s of the {extent.duration_s:g} recorded."
                )
        events = [event for rating in ratings for event in rating.events]
        edges = sorted({time_s for event in events for time_s in (event.start_s, event.stop_s)})
        votes = {span: sum(bool(event.overlap_s(*span)) for event in events) for span in itertools.pairwise(edges)}
        if disputed_s := sum(stop - start for (start, stop), count in votes.items() if 0 < count < len(ratings)):
            self._ledger.remark(f"{ratings[0].origin}: the experts differ on {disputed_s:g} s, which go by majority.")
        kept = (Event(*span, UNTYPED, ratings[0].origin) for span, count in votes.items() if 2 * count > len(ratings))
        return dataclasses.replace(ratings[0], events=union(kept))


def _are_same(first: Sequence[Event], second: Sequence[Event]) -> bool:
    return len(first) == len(second) and all(
        abs(a.start_s - b.start_s) < _SAME_S and abs(a.stop_s - b.stop_s) < _SAME_S
        for a, b in zip(first, second, strict=True)
    )


def agree(annotations: Sequence[Annotation]) -> Annotation:
    """One recording's annotation, from several that must list the same seizures."""
    first = annotations[0]
    for other in annotations[1:]:
        patients = {normalised_name(first.patient), normalised_name(other.patient)} - {""}
        if len(patients) > 1 or not _are_same(first.events, other.events):
            raise UserError(f"{first.origin} and {other.origin} disagree about one recording. Remove or correct one.")
        first = dataclasses.replace(
            first, duration_s=first.duration_s or other.duration_s, patient=first.patient or other.patient
        )
    return first


def read_annotation_file(path: Path, spelt: Collection[str] = ()) -> list[tuple[Name, Annotation]]:
    """Each recording that one file describes, read with no recording at hand. Any doubt is an error."""
    ledger, found = Ledger(), []
    for entry in read_entries(path, ledger, spelt):
        name = entry.names[-1 if entry.is_sidecar else 0]
        annotation = FolderLabels({name: [entry]}, lambda _: Extent(), ledger).annotation(name, Extent())
        found += [(name, annotation)] if annotation else []
    return found
