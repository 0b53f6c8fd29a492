"""Times as people write them: seconds, h:mm:ss, times of day and dates."""

import contextlib
import dataclasses
import datetime
import re

from seizure_jax.eeg.labels.text.files import parse_seconds
from seizure_jax.errors import UserError

DAY_S = 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:(?P<date>.{6,30}?)(?:T|,? +))??(?P<h>[0-9]{1,5})(?P<mark>[:.])(?P<m>[0-5]?[0-9])"
    r"(?:(?P=mark)(?P<s>[0-5]?[0-9](?:[.,][0-9]+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?:Z|UTC|[+-][0-9]{2}:?[0-9]{2}))?",
    re.IGNORECASE,
)


@dataclasses.dataclass(frozen=True)
class Moment:
    """A time written as h:mm:ss. Unless `is_of_day`, it may count from midnight or from the recording's start."""

    seconds: float
    is_of_day: bool = False
    dates: tuple[datetime.date, ...] = ()  # two, if the day and the month could be either way round

    @classmethod
    def of(cls, when: datetime.datetime) -> "Moment":
        return cls(3600 * when.hour + 60 * when.minute + when.second + when.microsecond / 1e6, True, (when.date(),))

    def is_about(self, other: "Moment") -> bool:
        """Within a minute, and on the same day if both have one."""
        is_same_day = not (self.dates and other.dates) or bool({*self.dates} & {*other.dates})
        return is_same_day and abs(self.seconds - other.seconds) < 60


Time = float | Moment


def parse_time(text: str, origin: str, mark: str | None = ".", unit_s: float = 1.0) -> Time:
    return parse_moment(text, origin) or parse_seconds(text, origin, mark, unit_s)


def parse_moment(text: str, origin: str, needs_seconds: bool = True) -> Moment | None:
    match = _CLOCK.fullmatch(text.strip())
    if not match or (needs_seconds and not match["s"]):
        return None
    hours, is_of_day = int(match["h"]), bool(match["date"] or match["half"])
    if match["mark"] == "." and not re.fullmatch(r"[0-9]{1,2}\.[0-9]{2}\.[0-9]{2}", text.split()[-1]):
        return None
    if match["half"] and hours <= 12:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    if is_of_day and hours > 23:
        raise UserError(f"{origin}: {text[:40]!r} is no time of day.")
    dates = parse_dates(match["date"]) if match["date"] else ()
    if match["date"] and not dates:
        raise UserError(f"{origin}: write the date in {text[:40]!r} as year-month-day.")
    return Moment(3600 * hours + 60 * int(match["m"]) + float((match["s"] or "0").replace(",", ".")), is_of_day, dates)


def parse_dates(text: str) -> tuple[datetime.date, ...]:
    """Every date that the text could be. The recording's own date settles between them."""
    parts = re.findall(r"[0-9]+|[a-z]{3,}", re.sub(r"[T ][0-9]{1,2}:.*", "", text).lower())
    if len(parts) == 1 and re.fullmatch("[0-9]{8}", parts[0]):
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return ()
    found = set()
    for order in [(0, 1, 2)] if len(parts[0]) == 4 and parts[0].isdigit() else [(2, 1, 0), (2, 0, 1)]:
        year, month, day = (parts[index] for index in order)
        with contextlib.suppress(ValueError, OverflowError):
            century = 0 if len(year) > 2 else 1900 if int(year) >= 85 else 2000  # as EDF has it
            number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            found.add(datetime.date(century + int(year), number, int(day)))
    return tuple(sorted(found))
