"""One patient's recordings end to end, and where the `chronological` protocol cuts them."""

import dataclasses
import datetime
import itertools
from collections.abc import Iterator, Sequence

from seizure_jax.eeg.recording import Recording
from seizure_jax.errors import UserError, name_some


@dataclasses.dataclass(frozen=True)
class ChronologicalFold:
    """Training ends where validation starts, and that ends where the test starts. In seconds of the chronology."""

    validation_s: float
    test_s: float
    end_s: float


class Chronology:
    """Time runs only while a recording does: the pauses between recordings are left out."""

    def __init__(self, recordings: Sequence[Recording]) -> None:
        patients = sorted({recording.patient for recording in recordings})
        if len(patients) != 1:
            raise UserError(
                "cv.protocol=chronological follows one patient's recordings. "
                + (f"Pass --config.data.subject=NAME, one of {name_some(patients)}." if patients else "There are none.")
            )
        ordered = _in_order(recordings)
        ends_s = list(itertools.accumulate(recording.spans[-1].stop_s for recording in ordered))
        self.offsets_s = {r.name: offset_s for r, offset_s in zip(ordered, [0.0, *ends_s], strict=False)}
        self._end_s = ends_s[-1]
        self._seizures = [
            (self.offsets_s[r.name] + event.start_s, self.offsets_s[r.name] + event.stop_s)
            for r in ordered
            for event in r.seizures
        ]

    def steps(self, first_hours: float, step_hours: float, validation_fraction: float) -> Iterator[ChronologicalFold]:
        """The first has `first_hours` behind it, or as much more as gives its training part a seizure."""
        if not self._seizures:
            raise UserError("cv.protocol=chronological needs a seizure to learn from, and this patient has none.")
        test_s = self._outside_seizures(max(3600 * first_hours, self._seizures[0][1] / (1 - validation_fraction)))
        if test_s >= self._end_s:
            raise UserError(
                f"cv.protocol=chronological has nothing left to test on: the recordings hold {self._end_s / 3600:.2f} "
                f"h, the first seizure ends at {self._seizures[0][1] / 3600:.2f} h, and cv.first_hours is "
                f"{first_hours:g}. Lower that, or cv.validation_fraction."
            )
        while test_s < self._end_s:
            end_s = self._outside_seizures(test_s + 3600 * step_hours)
            yield ChronologicalFold(self._outside_seizures(test_s * (1 - validation_fraction)), test_s, end_s)
            test_s = end_s

    def _outside_seizures(self, time_s: float) -> float:
        return next((stop_s for start_s, stop_s in self._seizures if start_s < time_s < stop_s), time_s)


def _in_order(recordings: Sequence[Recording]) -> list[Recording]:
    if len(recordings) == 1:
        return list(recordings)
    need = "cv.protocol=chronological needs each recording's true start date and time in its header"
    by_start: dict[datetime.datetime, Recording] = {}
    for recording in recordings:
        if recording.start is None:
            raise UserError(f"{need}, and {recording.path} has none that can be read.")
        if (first := by_start.setdefault(recording.start, recording)) is not recording:
            raise UserError(f"{need}, and {first.path} and {recording.path} both start at the same moment.")
    return [by_start[start] for start in sorted(by_start)]
