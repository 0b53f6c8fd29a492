"""From one recording's marks to its seizures: onsets are paired with ends, and doubts are weighed."""

import bisect
import dataclasses
from collections.abc import Sequence

from seizure_jax.eeg.events import END_TOLERANCE_S, MARKER_S, UNTYPED, Event, union
from seizure_jax.eeg.labels.entries import Entry, Mark
from seizure_jax.eeg.labels.text.vocabulary import CLINICAL, EEG, END, ONSET, Verdict
from seizure_jax.errors import UserError

_EDGE_MARKER_S = 1.0  # some programs give every marker a second
_SAME_SEIZURE_S = 120.0  # how far apart the EEG's and the clinical edge of one seizure may lie
_SAME_EDGE_S = 10.0  # how far apart two marks of the EEG's edge may lie, such as its first and its clear change
_LONGEST_IMPLIED_S = 1800.0  # after which an "EEG end" is more likely the recording's
SHORTEST_HIDDEN_S = 2.0  # an unknown label on less time than this is only remarked on
_ADVICE = "Name the label in data.seizure_labels or data.ignore_labels (--seizure-labels, --ignore-labels)."


@dataclasses.dataclass(frozen=True)
class Placed:
    """A mark, in seconds from the recording's first sample."""

    start_s: float
    stop_s: float | None
    mark: Mark
    sample_s: float = 0.0

    @property
    def length_s(self) -> float:
        return 0.0 if self.stop_s is None else round(self.stop_s - self.start_s, 6)

    @property
    def is_marker(self) -> bool:
        edge = self.mark.meaning.edge
        longest_s = _EDGE_MARKER_S if edge else max(MARKER_S, 1.05 * self.sample_s)
        return self.length_s >= 0 and (edge == END or self.length_s <= longest_s)

    @property
    def is_sign(self) -> bool:
        """Whether it describes a seizure, as "clonic" does, and so may have been noted at any time in it."""
        return self.mark.meaning.is_implied and not self.mark.meaning.seen

    @property
    def is_clinical(self) -> bool:
        return self.mark.meaning.seen == CLINICAL

    def until(self, stop_s: float) -> Event:
        return Event(self.start_s, stop_s, self.mark.meaning.kind, self.mark.origin)


def seizures(placed: Sequence[Placed], entry: Entry, duration_s: float | None = None) -> tuple[Event, ...]:
    """Raises UserError if a seizure may be missing from them."""
    placed = sorted(placed, key=lambda each: (each.start_s, each.mark.meaning.edge != END))
    named = [each for each in placed if each.mark.meaning.verdict == Verdict.SEIZURE]
    spans = [each for each in named if not each.is_marker]
    paired, loose = pair_markers([each for each in named if each.is_marker])
    events = [each.until(each.stop_s or 0) for each in spans] + paired
    if paired or len({(each.mark.meaning.seen, each.mark.meaning.is_implied) for each in spans}) > 1:
        events = _without_repeats(events)
    known = _Known(events, named, duration_s)
    events += [_alone(each) for each in loose if not known.explains(each)]
    unknown = [each for each in placed if each.mark.meaning.verdict != Verdict.SEIZURE and not known.covers(each)]
    _weigh(unknown, entry, bool(events))
    _check_onsets(unknown, named)
    _check_signs(paired, named)
    return union(events) if entry.has_row_per_channel else tuple(sorted(events))


def _without_repeats(events: list[Event]) -> list[Event]:
    """One seizure may be marked twice: as the EEG shows it and as the patient does, or by markers and by a span."""
    joined = union(events)
    return events if len(joined) == len(events) else list(joined)


def pair_markers(markers: Sequence[Placed]) -> tuple[list[Event], list[Placed]]:
    """The seizures that markers enclose, and the markers left over. The EEG's edges come before clinical ones."""
    events: list[Event] = []
    loose: list[Placed] = []
    opened: list[Placed] = []
    closed: Placed | None = None
    for each in markers:
        meaning = each.mark.meaning
        if meaning.edge != END:
            is_late = bool(opened and meaning.edge) and each.start_s - opened[0].start_s > _SAME_SEIZURE_S
            again = [o for o in opened if is_late or _is_repeated_by(o, each)]
            loose += again
            opened = [*(o for o in opened if o not in again), each]
        elif opened and _closes(each, first := min(opened, key=lambda o: (o.is_clinical, o.start_s))):
            kinds = (o.mark.meaning.kind for o in (first, *opened))
            kind = next((kind for kind in kinds if kind != UNTYPED), UNTYPED)
            events.append(dataclasses.replace(first.until(each.start_s), kind=kind))
            loose += [o for o in opened if o is not first]
            opened, closed = [], each
        elif (
            closed and closed.is_clinical and not each.is_clinical and each.start_s - closed.start_s <= _SAME_SEIZURE_S
        ):
            events[-1], closed = dataclasses.replace(events[-1], stop_s=each.start_s), each
        else:
            loose.append(each)
    return events, loose + opened


def _is_repeated_by(earlier: Placed, later: Placed) -> bool:
    a, b = earlier.mark.meaning, later.mark.meaning
    return (a.edge, a.seen, a.is_implied) == (b.edge, b.seen, b.is_implied) and (a.edge == ONSET or a.kind == b.kind)


def _closes(end: Placed, onset: Placed) -> bool:
    if end.mark.meaning.is_implied and end.start_s - onset.start_s > _LONGEST_IMPLIED_S:
        return False
    return len({end.mark.meaning.number, onset.mark.meaning.number} - {None}) < 2


class _Known:
    """The time that is known to be seizure."""

    def __init__(self, events: Sequence[Event], named: Sequence[Placed], duration_s: float | None) -> None:
        self._events, self._duration_s = union(events), duration_s
        self._starts = [event.start_s for event in self._events]
        self._clinical = {each.start_s for each in named if each.is_clinical}

    def _around(self, time_s: float) -> Sequence[Event]:
        index = bisect.bisect(self._starts, time_s)
        return self._events[max(0, index - 1) : index + 1]

    def covers(self, each: Placed) -> bool:
        return any(
            event.start_s - END_TOLERANCE_S <= each.start_s <= event.stop_s + END_TOLERANCE_S - each.length_s
            for event in self._around(each.start_s)
        )

    def explains(self, marker: Placed) -> bool:
        """Whether a marker that was left over lies in one of the seizures, or marks one of their edges again."""
        meaning, time_s = marker.mark.meaning, marker.start_s

        def slack_s(edge_s: float) -> float:
            if marker.is_clinical and edge_s not in self._clinical:
                return _SAME_SEIZURE_S
            return _SAME_EDGE_S if meaning.seen or meaning.is_implied else END_TOLERANCE_S

        around = self._around(time_s)
        if meaning.edge != END:
            return any(e.start_s - (slack_s(e.start_s) if meaning.edge else 0) <= time_s < e.stop_s for e in around)
        if meaning.is_implied and meaning.seen == EEG and time_s >= (self._duration_s or 0) - _SAME_EDGE_S:
            return True  # this "EEG end" is the recording's
        is_aside = meaning.is_implied or meaning.seen
        return any(
            (e.start_s if is_aside else e.stop_s - END_TOLERANCE_S) <= time_s <= e.stop_s + slack_s(e.stop_s)
            for e in around
        )


def _alone(marker: Placed) -> Event:
    origin, edge = marker.mark.origin, marker.mark.meaning.edge
    if edge == END:
        raise UserError(f"{origin} ends a seizure that has no start.")
    if edge or marker.stop_s is None:
        raise UserError(f"{origin} starts a seizure that has neither a duration nor a `seizure end` after it.")
    return marker.until(marker.stop_s)  # a detector may mark an instant; as truth, it is refused


def _weigh(unknown: Sequence[Placed], entry: Entry, has_seizures: bool) -> None:
    """Among remarks, a writer whose word for a seizure is known is taken to keep to it, or to a suspect word."""
    last_end_s = max((each.start_s for each in unknown if each.mark.meaning.edge == END), default=0)
    for each in unknown:
        mark, verdict, edge = each.mark, each.mark.meaning.verdict, each.mark.meaning.edge
        length_s = max(each.length_s, last_end_s - each.start_s if edge == ONSET else 0)
        is_long = length_s >= SHORTEST_HIDDEN_S or (edge and mark.meaning.is_suspect)
        is_aside = entry.is_free_text and has_seizures and not mark.meaning.is_suspect
        could_hide = (is_long or not entry.is_understood) and not is_aside
        if verdict == Verdict.DOUBTFUL or (could_hide and verdict != Verdict.VAGUE):
            raise doubt(mark.origin, mark.label, verdict)


def _check_onsets(unknown: Sequence[Placed], named: Sequence[Placed]) -> None:
    """An onset in unknown words may be a seizure's, if the next that is heard of a seizure is a sign or its end."""
    starts = [each.start_s for each in named]
    for each in unknown:
        index = bisect.bisect(starts, each.start_s)
        is_recorders = each.start_s < SHORTEST_HIDDEN_S
        if each.mark.meaning.edge != ONSET or is_recorders or index == len(named):
            continue
        following, meaning = named[index], named[index].mark.meaning
        is_late = following.is_sign or (following.is_marker and meaning.kind != UNTYPED and not meaning.edge)
        if (is_late or meaning.edge == END) and following.start_s - each.start_s <= _LONGEST_IMPLIED_S:
            raise doubt(each.mark.origin, each.mark.label, each.mark.meaning.verdict)


def _check_signs(paired: Sequence[Event], named: Sequence[Placed]) -> None:
    """A seizure that only signs open began at an unknown time. "Absence" and then "absence end" is whole, though."""
    starts = [each.start_s for each in named]
    for event in paired:
        marks = named[bisect.bisect_left(starts, event.start_s) : bisect.bisect(starts, event.stop_s)]
        opening = [each for each in marks if each.mark.meaning.edge != END and each.start_s < event.stop_s]
        is_closed_alike = any(
            each.is_sign and (each.mark.meaning.edge, each.mark.meaning.kind) == (END, event.kind) for each in marks
        )
        if opening and not is_closed_alike and all(each.is_sign and not each.mark.meaning.edge for each in opening):
            raise UserError(f"{event.origin} describes a seizure, and nothing marks its onset. Add a `seizure onset`.")


def doubt(origin: str, label: str, verdict: Verdict) -> UserError:
    if verdict == Verdict.DETECTOR:
        return UserError(f"{origin} is another detector's mark, which nobody is known to have confirmed. {_ADVICE}")
    if label:
        return UserError(f"{origin}: is {label[:40]!r} a seizure? {_ADVICE}")
    fault = "mentions a seizure in words that could mean either yes or no"
    fault = fault if verdict == Verdict.DOUBTFUL else "is in unknown words, which could mean a seizure"
    return UserError(f"{origin} {fault}. `seizure-jax labels` shows them. {_ADVICE}")
