"""An EDF, EDF+ or BDF file: its stretches of time, its annotations and its samples."""

import dataclasses
import functools
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from seizure_jax.eeg.events import MAX_RECORDING_S
from seizure_jax.eeg.signals.edf_header import SIGNAL_FIELD_WIDTHS, decode, read_header
from seizure_jax.errors import UserError

SUFFIXES = (".edf", ".bdf")
MAX_ANNOTATIONS = 1_000_000
_CLOCK_TOLERANCE_S = 0.002
_BYTES_PER_READ = 2**24
_TIMES = re.compile(rb"([+-][0-9]{1,12}(?:\.[0-9]*)?)(?:\x15([0-9]{1,12}(?:\.[0-9]*)?)?)?")


@dataclasses.dataclass(frozen=True)
class Span:
    """A stretch of a recording with no gap in it, in seconds from the recording's first sample."""

    start_s: float
    stop_s: float
    first_record: int = 0
    records: int = 0


@dataclasses.dataclass(frozen=True)
class Note:
    """One EDF+ annotation."""

    onset_s: float
    duration_s: float
    text: str


class EdfFile:
    """Opening reads the header alone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.header = read_header(path)
        self._annotation_signals = [k for k, signal in enumerate(self.header.signals) if signal.is_annotations]

    @property
    def labels(self) -> list[str]:
        """One per signal; empty for those that hold no samples."""
        return ["" if s.is_annotations or not s.samples_per_record else s.label for s in self.header.signals]

    @property
    def duration_s(self) -> float:
        """From the first sample to the last, gaps included."""
        return self.spans[-1].stop_s

    @functools.cached_property
    def spans(self) -> tuple[Span, ...]:
        header = self.header
        starts = [(0, 0.0)]
        if header.discontinuous and header.record_s:
            onsets = [self._record_onset_s(record, data) for record, data in enumerate(self._annotation_bytes())]
            for record, onset_s in enumerate(onset - onsets[0] for onset in onsets):
                expected_s = starts[-1][1] + (record - starts[-1][0]) * float(header.record_s)
                if not expected_s - _CLOCK_TOLERANCE_S <= onset_s <= MAX_RECORDING_S:
                    raise UserError(
                        f"{self.path} is damaged: record {record + 1} starts at {onset_s:g} s, "
                        f"and the one before it ends at {expected_s:g} s."
                    )
                if onset_s > expected_s + _CLOCK_TOLERANCE_S:
                    starts.append((record, onset_s))
        ends = [record for record, _ in starts[1:]] + [header.records]
        return tuple(
            Span(start_s, start_s + float((end - first) * header.record_s), first, end - first)
            for (first, start_s), end in zip(starts, ends, strict=True)
        )

    def notes(self) -> list[Note]:
        notes: list[Note] = []
        first_sample_s = 0.0
        for record, data in enumerate(self._annotation_bytes() if self._annotation_signals else ()):
            if record == 0 and any(self.labels):  # the first sample may lie a fraction after the header's start time
                first_sample_s = self._record_onset_s(record, data)
            for entry in filter(None, data.split(b"\x00")):
                times, *texts = entry.split(b"\x14")
                match = _TIMES.fullmatch(times)
                if not match:
                    raise UserError(f"{self.path} is damaged: an annotation in record {record + 1} has no valid time.")
                onset_s, duration_s = float(match[1]) - first_sample_s, float(match[2] or 0)
                notes += [Note(onset_s, duration_s, decode(text)) for text in texts if text]
            if len(notes) > MAX_ANNOTATIONS:
                raise UserError(f"{self.path} is over the limit of {MAX_ANNOTATIONS} annotations.")
        return notes

    def read_digital(self, signals: Sequence[int], first_record: int, records: int) -> Float[np.ndarray, "signal time"]:
        """The stored integers of signals that share one rate.

        MNE is handed just these records and signals, under a header that we write. So it never meets
        the header fields that it would refuse or misread, and never resamples to another signal's rate.
        """
        import mne  # here, because scoring reads annotations and must start quickly

        body = b"".join(block.tobytes() for block in self._blocks(signals, first_record, records))
        samples = self.header.signals[signals[0]].samples_per_record
        is_bdf = self.header.sample_bytes == 3
        excerpt = io.BytesIO(_plain_header(len(signals), samples, records, is_bdf) + body)
        read = mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf
        return read(excerpt, preload=True, stim_channel=None, verbose="error").get_data()

    def _blocks(self, signals: Sequence[int], first_record: int, records: int) -> Iterator[np.ndarray]:
        """The signals' bytes, a row per record, a bounded number of records at a time."""
        header = self.header
        chosen = [header.signals[k] for k in signals]
        columns = [slice(s.byte_offset, s.byte_offset + s.samples_per_record * header.sample_bytes) for s in chosen]
        per_read = max(1, _BYTES_PER_READ // header.record_bytes)
        with self.path.open("rb") as file:
            file.seek(header.header_bytes + first_record * header.record_bytes)
            for done in range(0, records, per_read):
                size = min(per_read, records - done) * header.record_bytes
                data = file.read(size)
                if len(data) < size:
                    raise UserError(f"{self.path} became shorter while it was being read.")
                rows = np.frombuffer(data, np.uint8).reshape(-1, header.record_bytes)
                yield np.concatenate([rows[:, column] for column in columns], axis=1)

    def _annotation_bytes(self) -> Iterator[bytes]:
        if not self._annotation_signals:
            raise UserError(f"{self.path} says that it has gaps (EDF+D), but has no annotation signal to place them.")
        for block in self._blocks(self._annotation_signals, 0, self.header.records):
            yield from (row.tobytes().rstrip(b"\x00") for row in block)

    def _record_onset_s(self, record: int, data: bytes) -> float:
        match = _TIMES.match(data)
        if match and data[match.end() :].startswith(b"\x14\x14"):
            return float(match[1])
        if self.header.discontinuous:
            raise UserError(f"{self.path} is damaged: it has gaps (EDF+D), and record {record + 1} has no start time.")
        return 0.0


def holds_annotations_only(path: Path) -> bool:
    try:
        return not any(EdfFile(path).labels)
    except UserError:
        return False  # it is reported when it is opened as a recording


def _plain_header(signals: int, samples: int, records: int, is_bdf: bool) -> bytes:
    """A header under which MNE returns each stored integer unchanged."""
    top = 2 ** (23 if is_bdf else 15)
    fields: list[tuple[object, int]] = [("\xffBIOSEMI" if is_bdf else "0", 8), ("", 160), ("01.01.0000.00.00", 16)]
    fields += [(256 * (signals + 1), 8), ("", 44), (records, 8), (1, 8), (signals, 4)]
    fields += [(number, SIGNAL_FIELD_WIDTHS[0]) for number in range(signals)]
    for field in zip(("", "V", -top, top - 1, -top, top - 1, "", samples, ""), SIGNAL_FIELD_WIDTHS[1:], strict=True):
        fields += [field] * signals
    return "".join(str(value).ljust(width) for value, width in fields).encode("latin-1")
