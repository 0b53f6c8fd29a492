"""Placing an entry's times in its recording."""

import bisect
import collections
import contextlib
import dataclasses
import datetime
import math
from collections.abc import Iterable

from seizure_jax.eeg.events import END_TOLERANCE_S
from seizure_jax.eeg.labels.entries import Entry, Mark
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.pairing import Placed
from seizure_jax.eeg.labels.text.times import DAY_S, Moment, Time
from seizure_jax.eeg.labels.text.vocabulary import Verdict
from seizure_jax.eeg.signals.source import Source
from seizure_jax.errors import UserError

_EPOCH = datetime.date(1970, 1, 1)  # from which MNE counts, when a recording has no date
_ROUNDING_S = 1e-6


@dataclasses.dataclass(frozen=True)
class Extent:
    """When a recording starts and how long it lasts, as far as is known."""

    start: datetime.datetime | None = None
    duration_s: float | None = None
    cropped_s: float = 0.0
    sample_s: float = 0.0

    @classmethod
    def of(cls, file: Source) -> "Extent":
        return cls(file.start, file.duration_s, file.cropped_s, 1 / file.rate_hz if any(file.labels) else 0.0)


def is_ambiguous(entry: Entry) -> bool:
    """Whether it has an h:mm:ss that may count from midnight or from the recording's start."""
    return any(isinstance(time, Moment) and not time.is_of_day for time in _times(entry))


def are_times_of_day(listed: Iterable[tuple[Entry, Extent]]) -> bool:
    """A file keeps to one way of counting: the one that fits more of its recordings.

    If both fit as many, they are times of day where the file gives the recording's start, or dates an event to
    the day after it.
    """
    votes: collections.Counter[bool] = collections.Counter()
    gives_start = False
    for entry, extent in listed:
        next_day = extent.start and extent.start.date() + datetime.timedelta(days=1)
        gives_start |= entry.start is not None or any(next_day in mark.dates for mark in entry.marks)
        votes.update(of_day for of_day in (False, True) if _fitting(entry, extent, of_day))
    return gives_start if votes[True] == votes[False] else votes[True] > votes[False]


def place(entry: Entry, extent: Extent, of_day: bool, ledger: Ledger) -> list[Placed]:
    placed = _by_the_clock(entry, extent, of_day, ledger)
    if entry.is_mnes and extent.cropped_s and extent.start is None and entry.start is None:
        return _after_cropping(placed, entry, extent)
    return placed


def _after_cropping(placed: list[Placed], entry: Entry, extent: Extent) -> list[Placed]:
    """With no date, a Raw's own annotations count from before it was cropped, and new ones from its first sample."""
    cropped_s = extent.cropped_s
    earlier = [Placed(each.start_s - cropped_s, each.stop_s and each.stop_s - cropped_s, each.mark) for each in placed]
    if not _fits(earlier, entry, extent):
        return placed
    if _fits(placed, entry, extent) and any(each.mark.meaning.verdict == Verdict.SEIZURE for each in placed):
        raise UserError(
            f"{entry.origin}: its recording has no date and was cropped by {cropped_s:g} s, and MNE's onsets may count "
            "from before that or after. Keep the annotations inside the recording and remove this file, or list the "
            "seizures under `start` and `end`, from the first sample."
        )
    return earlier


def _by_the_clock(entry: Entry, extent: Extent, of_day: bool, ledger: Ledger) -> list[Placed]:
    if not any(isinstance(time, Moment) for time in _times(entry)):
        return _counted(entry, None, extent, of_day)
    fitting = _fitting(entry, extent, of_day)
    if not fitting:  # the attempt, or the check of its events, says what is wrong
        return _counted(entry, next(iter(_origins(entry, extent)), None), extent, of_day)
    placed = fitting[0]
    if _differ(placed, fitting[-1]):
        apart_s = abs(placed[0].start_s - fitting[-1][0].start_s)
        disagreement = f"{entry.origin}: the recording's header puts its start {apart_s:g} s from the one given here"
        if not entry.trusts_header and apart_s >= 60:
            raise UserError(f"{disagreement}. Correct it, or write the times as seconds.")
        ledger.remark(f"{disagreement}. The header's is used.")
    elif len(fitting) < len(_origins(entry, extent)):
        ledger.remark(f"{entry.origin}: the recording's start differs from its header's. The one that fits is used.")
    if is_ambiguous(entry) and (entry.start is None or extent.duration_s is None):
        other = _fitting(entry, extent, not of_day)
        if (other and _differ(placed, other[0])) or (of_day and not other):
            how = "as times of day" if of_day else "from the recording's start, though they fit as times of day too"
            ledger.remark(f"{entry.origin}: the times are read {how}. A heading such as `start (clock)` says which.")
    return placed


def _times(entry: Entry) -> list[Time | None]:
    return [time for mark in entry.marks for time in (mark.start, mark.stop)]


def _differ(first: list[Placed], second: list[Placed]) -> bool:
    return any(abs(a.start_s - b.start_s) > 1 for a, b in zip(first, second, strict=True))


def _origins(entry: Entry, extent: Extent) -> list[Moment]:
    header = Moment.of(extent.start) if extent.start else None
    if header and entry.start and header.seconds == 0:  # as anonymised headers have it
        return [entry.start]
    return [origin for origin in (header, entry.start) if origin]


def _fitting(entry: Entry, extent: Extent, of_day: bool) -> list[list[Placed]]:
    """The marks as counted from each known start that leaves all seizures inside the recording."""
    origins: list[Moment | None] = [*_origins(entry, extent)]
    fitting = []
    for origin in origins or [None]:
        with contextlib.suppress(UserError):
            if _fits(placed := _counted(entry, origin, extent, of_day), entry, extent):
                fitting.append(placed)
    return fitting


def _fits(placed: list[Placed], entry: Entry, extent: Extent) -> bool:
    limit_s = (extent.duration_s or entry.duration_s or math.inf) + END_TOLERANCE_S
    seizures = (each for each in placed if each.mark.meaning.verdict == Verdict.SEIZURE)
    return all(0 <= each.start_s <= each.start_s + each.length_s <= limit_s for each in seizures)


def _counted(entry: Entry, origin: Moment | None, extent: Extent, of_day: bool) -> list[Placed]:
    def is_clock(time: Time | None) -> bool:
        return isinstance(time, Moment) and (of_day or time.is_of_day)

    def seconds(time: Time, mark: Mark) -> float:
        if not isinstance(time, Moment):
            return time
        return _since(origin, time, mark, extent.duration_s or entry.duration_s) if is_clock(time) else time.seconds

    placed = []
    for mark in entry.marks:
        start_s = seconds(mark.start, mark)
        if mark.stop is None:
            stop_s = None if mark.duration_s is None else round(start_s + mark.duration_s, 9)
        elif isinstance(mark.start, Moment) and isinstance(mark.stop, Moment) and is_clock(mark.start):
            # An end just after midnight follows its start; one a little before its start is a mistake.
            length_s = (mark.stop.seconds - mark.start.seconds + DAY_S / 2) % DAY_S - DAY_S / 2
            stop_s = seconds(mark.stop, mark) if mark.stop.dates else round(start_s + length_s, 6)
        else:
            stop_s = seconds(mark.stop, mark)
        if stop_s is not None and mark.duration_s is not None and abs(stop_s - start_s - mark.duration_s) > 1:
            raise UserError(
                f"{mark.origin}: {start_s:g} to {stop_s:g} s disagrees with the duration, {mark.duration_s:g} s."
            )
        placed.append(Placed(start_s, stop_s, mark, extent.sample_s))
    return _without_rounding(placed)


def _without_rounding(placed: list[Placed]) -> list[Placed]:
    """A stop that misses a start only by rounding is that start: its own if it is a marker, or the next row's."""
    starts = sorted(each.start_s for each in placed)

    def exact(stop_s: float) -> float:
        index = bisect.bisect_left(starts, stop_s - _ROUNDING_S)
        return starts[index] if index < len(starts) and starts[index] <= stop_s + _ROUNDING_S else stop_s

    return [each if each.stop_s is None else dataclasses.replace(each, stop_s=exact(each.stop_s)) for each in placed]


def _since(origin: Moment | None, time: Moment, mark: Mark, duration_s: float | None) -> float:
    if time.dates and 0 <= (days := (time.dates[0] - _EPOCH).days) <= 31:
        return days * DAY_S + time.seconds
    if origin is None:
        raise UserError(
            f"{mark.origin} gives a time of day, and nothing says when the recording starts. "
            "Add a `recording start` column, or write the times as seconds."
        )
    apart_s = round(time.seconds - origin.seconds, 6)
    dated = {(date - first).days * DAY_S + apart_s for date in time.dates or mark.dates for first in origin.dates}
    if inside := [each for each in dated if -1 < each <= (duration_s or 7 * DAY_S) + END_TOLERANCE_S]:
        return max(0.0, min(inside))
    if time.dates and dated:
        raise UserError(f"{mark.origin}: its date and time lie outside the recording, by the recording's own start.")
    since_s = 0.0 if -1 < apart_s < 0 else round(apart_s % DAY_S, 6)
    if duration_s and since_s + DAY_S < duration_s:
        raise UserError(f"{mark.origin}: the recording passes this time of day more than once. Give the date with it.")
    return since_s
