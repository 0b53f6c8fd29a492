"""One patient's recordings end to end, and where the `chronological` protocol cuts them."""

import dataclasses
import datetime
from collections.abc import Iterator, Sequence

from seizure_jax.eeg.recording import Recording
from seizure_jax.errors import UserError, name_some


@dataclasses.dataclass(frozen=True)
class ChronologicalFold:
    """Where a fold's validation set starts, and its test set starts and ends, in seconds. Training comes before."""

    validation_s: float
    test_s: float
    end_s: float


class Chronology:
    """One patient's recordings on one time axis, by their start dates, without the pauses between them.

    Attributes:
        offsets_s: Where on that axis each recording starts, by its name.
    """

    def __init__(self, recordings: Sequence[Recording]) -> None:
        patients = sorted({recording.patient for recording in recordings})
        if len(patients) != 1:
            raise UserError(
                "cv.protocol=chronological follows one patient's recordings. "
                + (f"Pass --config.data.subject=NAME, one of {name_some(patients)}." if patients else "There are none.")
            )
        self.offsets_s: dict[str, float] = {}
        self._seizures: list[tuple[float, float]] = []
        offset_s = 0.0
        for recording in _in_order(recordings):
            self.offsets_s[recording.name] = offset_s
            self._seizures += [(offset_s + event.start_s, offset_s + event.stop_s) for event in recording.seizures]
            offset_s += recording.spans[-1].stop_s
        self._end_s = offset_s

    def steps(self, first_hours: float, step_hours: float, validation_fraction: float) -> Iterator[ChronologicalFold]:
        """The folds in order, each testing the next `step_hours`. No border falls inside a seizure.

        The first test starts after `first_hours`, or later if the training set would otherwise hold no seizure.
        """
        if not self._seizures:
            raise UserError("cv.protocol=chronological needs a seizure to learn from, and this patient has none.")
        _, first_seizure_ends_s = self._seizures[0]
        test_s = self._outside_seizures(max(3600 * first_hours, first_seizure_ends_s / (1 - validation_fraction)))
        if test_s >= self._end_s:
            raise UserError(
                f"cv.protocol=chronological has nothing left to test on: the recordings hold {self._end_s / 3600:.2f} "
                f"h, the first seizure ends at {first_seizure_ends_s / 3600:.2f} h, and cv.first_hours is "
                f"{first_hours:g}. Lower that, or cv.validation_fraction."
            )
        while test_s < self._end_s:
            end_s = self._outside_seizures(test_s + 3600 * step_hours)
            yield ChronologicalFold(self._outside_seizures(test_s * (1 - validation_fraction)), test_s, end_s)
            test_s = end_s

    def _outside_seizures(self, time_s: float) -> float:
        """The time itself, or the end of the seizure that it falls in."""
        return next((stop_s for start_s, stop_s in self._seizures if start_s < time_s < stop_s), time_s)


def _in_order(recordings: Sequence[Recording]) -> list[Recording]:
    if len(recordings) == 1:
        return list(recordings)
    need = "cv.protocol=chronological needs each recording's true start date and time in its header"
    by_start: dict[datetime.datetime, Recording] = {}
    for recording in recordings:
        if recording.start is None:
            raise UserError(f"{need}, and {recording.path} has none that can be read.")
        first = by_start.setdefault(recording.start, recording)
        if first is not recording:
            raise UserError(f"{need}, and {first.path} and {recording.path} both start at the same moment.")
    return [by_start[start] for start in sorted(by_start)]
