"""An EDF, EDF+ or BDF file: its stretches of time, its annotations and its samples."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Int

from seizure_jax.eeg.events import MAX_RECORDING_S
from seizure_jax.eeg.signals.edf_header import decode, read_header
from seizure_jax.eeg.signals.source import Note, Source, Span, Storage
from seizure_jax.errors import UserError

SUFFIXES = (".edf", ".bdf")
MAX_ANNOTATIONS = 1_000_000
_CLOCK_TOLERANCE_S = 0.002
_BYTES_PER_READ = 2**24
_LARGEST_STEP_UV = 1e7  # ten volts per digital step: beyond it a header is damaged, and float32 could overflow
_TIMES = re.compile(rb"([+-][0-9]{1,12}(?:\.[0-9]*)?)(?:\x15([0-9]{1,12}(?:\.[0-9]*)?)?)?")


class EdfFile(Source):
    """An EDF, EDF+ or BDF file. Opening it reads only the header."""

    def __init__(self, path: Path) -> None:
        self.path, self.files = path, (path,)
        self.header = header = read_header(path)
        self.record_s, self.start, self.warning = header.record_s, header.start, header.warning
        self.labels = ["" if s.is_annotations or not s.samples_per_record else s.label for s in header.signals]
        fastest = max((s.samples_per_record for s in header.signals if not s.is_annotations), default=0)
        self.rate_hz = float(fastest / header.record_s) if fastest else 0.0
        self._annotation_signals = [k for k, signal in enumerate(header.signals) if signal.is_annotations]

    @functools.cached_property
    def spans(self) -> tuple[Span, ...]:
        header = self.header
        starts = [(0, 0.0)]  # each span's first record, and its time
        if header.discontinuous and header.record_s:
            onsets = [self._record_onset_s(record, data) for record, data in enumerate(self._annotation_bytes())]
            for record, onset_s in enumerate(onset - onsets[0] for onset in onsets):
                span_record, span_start_s = starts[-1]
                expected_s = span_start_s + (record - span_record) * float(header.record_s)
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
                for times, *texts in _timed_lists(entry):
                    match = _TIMES.fullmatch(times)
                    if not match:
                        raise UserError(
                            f"{self.path} is damaged: an annotation in record {record + 1} has no valid time."
                        )
                    onset_s, duration_s = float(match[1]) - first_sample_s, float(match[2] or 0)
                    notes += [Note(onset_s, duration_s, decode(text)) for text in texts if text]
            if len(notes) > MAX_ANNOTATIONS:
                raise UserError(f"{self.path} is over the limit of {MAX_ANNOTATIONS} annotations.")
        return notes

    def storage(self, signal: int, default_unit: str = "") -> Storage:
        stated = self.header.signals[signal]
        scale = self._microvolts_per(signal, stated.unit, default_unit)
        gain = stated.gain * scale
        offset = stated.physical_range[0] * scale - stated.digital_range[0] * gain
        if not (0 < abs(gain) < _LARGEST_STEP_UV and abs(offset) < _LARGEST_STEP_UV * 2**24):
            raise UserError(
                f"{self.path}: {stated.label} has no valid scale: its physical range is "
                f"{stated.physical_range} and its digital range {stated.digital_range}."
            )
        return Storage(stated.samples_per_record, gain, offset, stated.digital_range)

    def read_stored(self, signals: Sequence[int], first_record: int, records: int) -> Int[np.ndarray, "signal time"]:
        """Reads the bytes itself: MNE refuses or misreads some headers, and resamples to the fastest signal's rate."""
        width = self.header.sample_bytes
        blocks = [
            block.reshape(len(block), len(signals), -1).swapaxes(0, 1)
            for block in self._blocks(signals, first_record, records)
        ]
        data = np.ascontiguousarray(np.concatenate(blocks, axis=1)).reshape(len(signals), -1)
        if width == 2:
            return data.view("<i2")
        # BDF's 24-bit samples go into the top of 32 bits, so that the shift extends their sign.
        padded = np.zeros((len(signals), data.shape[1] // width, 4), np.uint8)
        padded[..., 1:] = data.reshape(len(signals), -1, width)
        return padded.view("<i4")[..., 0] >> 8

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


def _timed_lists(entry: bytes) -> list[list[bytes]]:
    """A time and its texts. Nihon Kohden's exporter puts no NUL after a record's own time, so several may follow."""
    times, *fields = entry.split(b"\x14")
    lists = [[times]]
    for field, following in itertools.pairwise([*fields, b""]):
        if not fields[0] and following and _TIMES.fullmatch(field):
            lists.append([])
        lists[-1].append(field)
    return lists


def holds_annotations_only(path: Path) -> bool:
    try:
        return not any(EdfFile(path).labels)
    except UserError:
        return False  # it is reported when it is opened as a recording
