"""From one recording's marks to its seizures: onsets are paired with ends, and doubts are weighed."""

import bisect
import dataclasses
from collections.abc import Sequence

from seizure_jax.eeg.events import END_TOLERANCE_S, MARKER_S, UNTYPED, Event, union
from seizure_jax.eeg.labels.entries import Entry, Mark
from seizure_jax.eeg.labels.text.vocabulary import CLINICAL, END, ONSET, Verdict
from seizure_jax.errors import UserError

_EDGE_MARKER_S = 1.0  # some programs give every marker a second
_SAME_SEIZURE_S = 120.0  # how far apart the EEG's and the clinical edge of one seizure may lie
_LONGEST_IMPLIED_S = 1800.0  # after which an "EEG end" is more likely the recording's
_SHORTEST_HIDDEN_S = 2.0  # an unknown label on less time than this is only remarked on
_ADVICE = "Name the label in data.seizure_labels or data.ignore_labels (--seizure-labels, --ignore-labels)."


@dataclasses.dataclass(frozen=True)
class Placed:
    """A mark, in seconds from the recording's first sample."""

    start_s: float
    stop_s: float | None
    mark: Mark

    @property
    def length_s(self) -> float:
        return 0.0 if self.stop_s is None else self.stop_s - self.start_s

    @property
    def is_marker(self) -> bool:
        edge = self.mark.meaning.edge
        return self.length_s >= 0 and (edge == END or self.length_s <= (_EDGE_MARKER_S if edge else MARKER_S))

    @property
    def is_clinical(self) -> bool:
        return self.mark.meaning.seen == CLINICAL

    def until(self, stop_s: float) -> Event:
        return Event(self.start_s, stop_s, self.mark.meaning.kind, self.mark.origin)


def seizures(placed: Sequence[Placed], entry: Entry) -> tuple[Event, ...]:
    """Raises UserError if a seizure may be missing from them."""
    placed = sorted(placed, key=lambda each: (each.start_s, each.mark.meaning.edge != END))
    named = [each for each in placed if each.mark.meaning.verdict == Verdict.SEIZURE]
    spans = [each for each in named if not each.is_marker]
    paired, loose = _pair([each for each in named if each.is_marker])
    events = [each.until(each.stop_s or 0) for each in spans] + paired
    if paired or len({(each.mark.meaning.seen, each.mark.meaning.is_implied) for each in spans}) > 1:
        events = _without_repeats(events)
    known = _Known(events)
    for each in loose:
        if not known.explains(each):
            events.append(_alone(each))
    unknown = [each for each in placed if each.mark.meaning.verdict != Verdict.SEIZURE and not known.covers(each)]
    _weigh(unknown, entry, bool(events))
    return union(events) if entry.has_row_per_channel else tuple(sorted(events))


def _without_repeats(events: list[Event]) -> list[Event]:
    """One seizure may be marked twice: as the EEG shows it and as the patient does, or by markers and by a span."""
    joined = union(events)
    return events if len(joined) == len(events) else list(joined)


def _pair(markers: Sequence[Placed]) -> tuple[list[Event], list[Placed]]:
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

    def __init__(self, events: Sequence[Event]) -> None:
        self._events = union(events)
        self._starts = [event.start_s for event in self._events]

    def _around(self, time_s: float) -> Sequence[Event]:
        index = bisect.bisect(self._starts, time_s)
        return self._events[max(0, index - 1) : index + 1]

    def covers(self, each: Placed) -> bool:
        return any(
            event.start_s - END_TOLERANCE_S <= each.start_s <= event.stop_s + END_TOLERANCE_S - each.length_s
            for event in self._around(each.start_s)
        )

    def explains(self, marker: Placed) -> bool:
        """Whether a marker that was left over belongs to one of the seizures."""
        meaning, time_s = marker.mark.meaning, marker.start_s
        slack_s = _SAME_SEIZURE_S if meaning.seen or meaning.is_implied else END_TOLERANCE_S
        if meaning.edge == END:
            return meaning.is_implied or any(abs(e.stop_s - time_s) <= slack_s for e in self._around(time_s))
        return any(e.start_s - (slack_s if meaning.edge else 0) <= time_s < e.stop_s for e in self._around(time_s))


def _alone(marker: Placed) -> Event:
    origin, edge = marker.mark.origin, marker.mark.meaning.edge
    if edge == END:
        raise UserError(f"{origin} ends a seizure that has no start.")
    if edge or marker.stop_s is None:
        raise UserError(f"{origin} starts a seizure that has neither a duration nor a `seizure end` after it.")
    return marker.until(marker.stop_s)  # a detector may mark an instant; as truth, it is refused


def _weigh(unknown: Sequence[Placed], entry: Entry, has_seizures: bool) -> None:
    """Among remarks, a writer whose word for a seizure is known is taken to keep to it, or to a suspect word."""
    has_ends = any(each.mark.meaning.edge == END for each in unknown)
    for each in unknown:
        mark, verdict = each.mark, each.mark.meaning.verdict
        is_long = each.length_s >= _SHORTEST_HIDDEN_S or (mark.meaning.edge == ONSET and has_ends)
        is_aside = entry.is_free_text and has_seizures and not mark.meaning.is_suspect
        could_hide = (is_long or not entry.is_understood) and not is_aside
        if verdict == Verdict.DOUBTFUL or (could_hide and verdict != Verdict.VAGUE):
            raise doubt(mark.origin, mark.label, verdict)


def doubt(origin: str, label: str, verdict: Verdict) -> UserError:
    if verdict == Verdict.DETECTOR:
        return UserError(f"{origin} is another detector's mark, which nobody is known to have confirmed. {_ADVICE}")
    if label:
        return UserError(f"{origin}: is {label[:40]!r} a seizure? {_ADVICE}")
    fault = "mentions a seizure in words that could mean either yes or no"
    fault = fault if verdict == Verdict.DOUBTFUL else "is in unknown words, which could mean a seizure"
    return UserError(f"{origin} {fault}. `seizure-jax labels` shows them. {_ADVICE}")
