"""An mne.Raw as a source. One that is not preloaded is read a stretch at a time, and none is ever changed."""

import datetime
import functools
import itertools
import re
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Real

from seizure_jax.eeg import montage
from seizure_jax.eeg.signals.edf_header import microvolts_per
from seizure_jax.eeg.signals.source import Note, Source, Span, Storage, exact_rate
from seizure_jax.errors import UserError

# MNE's log level is one for the whole process, and decides whether it warns of what it leaves out.
MNE_LOCK = threading.RLock()
_BRAIN_TYPES = ("eeg", "seeg", "ecog", "dbs")
_QUARTER = 0.25  # of a sample: a splice is marked at the sample after it, or half-way before that
_VOLTS = 107  # FIFF_UNIT_V
# How MNE's readers mark samples that only fill a gap, and places where two stretches were joined.
_GAP = re.compile(r"bad_(acq_skip|nan|disconnection)", re.IGNORECASE)
_SPLICE = re.compile(r"((bad|edge) )?boundary|new segment(/.*)?", re.IGNORECASE)


class RawSource(Source):
    """An mne.Raw. Times count from the first sample that it holds, whatever its `first_samp`.

    Args:
        path: The file that it was opened from, if it is still just what that file holds.
        files: That file and its companions.
    """

    def __init__(
        self, raw: Any, path: Path | None = None, files: Sequence[Path] = (), warning: str | None = None
    ) -> None:
        self.raw, self.path = raw, path or Path("the Raw")
        self.files = tuple(dict.fromkeys([*files, *(Path(name) for name in raw.filenames if name)]))
        self.rate_hz = float(raw.info["sfreq"])
        self.record_s = 1 / exact_rate(self.rate_hz)
        types = raw.get_channel_types()
        self._has_eeg = any(kind in _BRAIN_TYPES for kind in types)
        self.labels = eeg_labels(raw.ch_names, types)
        pending = projector_warning(raw.info, self.labels, self.name if path else "The Raw")
        self.warning = " ".join(filter(None, (warning, pending))) or None
        self.bad = frozenset(k for k, name in enumerate(raw.ch_names) if name in raw.info["bads"])
        self.cropped_s = float(raw.first_time)
        if measured := raw.info["meas_date"]:
            # MNE calls a recorder's clock UTC, wherever it stood.
            self.start = measured.replace(tzinfo=None) + datetime.timedelta(seconds=raw.first_time)

    @property
    def duration_s(self) -> float:
        return float(int(self.raw.n_times) * self.record_s)

    @functools.cached_property
    def spans(self) -> tuple[Span, ...]:
        length = int(self.raw.n_times)

        def sample(time_s: float) -> int:
            return min(max(round(time_s * self.rate_hz), 0), length)

        breaks = [(0, 0), (length, length)]
        for note in self._all_notes():
            if _GAP.fullmatch(note.text):
                breaks.append((sample(note.onset_s), sample(note.onset_s + note.duration_s)))
            elif _SPLICE.fullmatch(note.text):  # EEGLAB's duration is that of what was cut out
                splice = sample(note.onset_s + _QUARTER / self.rate_hz)
                breaks.append((splice, splice))
        breaks.sort()
        resumes = itertools.accumulate((stop for _, stop in breaks), max)
        spans = tuple(
            Span(float(first * self.record_s), float(end * self.record_s), first, end - first)
            for first, (end, _) in zip(resumes, breaks[1:], strict=False)
            if first < end
        )
        if not spans:
            raise UserError(f"{self.name} holds no samples outside its gaps.")
        return spans

    def notes(self) -> list[Note]:
        """The annotations, without those of gaps and splices, which `spans` accounts for."""
        return [note for note in self._all_notes() if not (_GAP.fullmatch(note.text) or _SPLICE.fullmatch(note.text))]

    def storage(self, signal: int, default_unit: str = "") -> Storage:
        # Typing a channel as `misc` drops its unit, and MNE so types Nihon Kohden's FZ, CZ and PZ.
        stated = getattr(self.raw, "_orig_units", None) or {}
        like_the_others = self._has_eeg and microvolts_per(stated.get(self.raw.ch_names[signal], "V"))
        unit = "V" if self.raw.info["chs"][signal]["unit"] == _VOLTS or like_the_others else ""
        return Storage(per_record=1, gain_uv=self._microvolts_per(signal, unit, default_unit))

    def read_stored(self, signals: Sequence[int], first_record: int, records: int) -> Real[np.ndarray, "signal time"]:
        try:
            with MNE_LOCK:
                return self.raw.get_data(list(signals), first_record, first_record + records, verbose="error")
        except Exception as error:  # each of MNE's readers fails in its own way
            raise UserError(
                f"{self.name} is cut short or damaged: MNE cannot read it from "
                f"{first_record / self.rate_hz:g} s on ({type(error).__name__}: {error})."
            ) from error

    def _all_notes(self) -> list[Note]:
        marks = self.raw.annotations
        return [
            # MNE joins a BrainVision marker's type to its text with a slash.
            Note(
                float(onset - self.raw.first_time),
                float(np.nan_to_num(duration)),
                re.sub("^Comment/|/$", "", str(text)),
            )
            for onset, duration, text in zip(marks.onset, marks.duration, marks.description, strict=True)
        ]


def projector_warning(info: Any, labels: Sequence[str], subject: str) -> str | None:
    """A warning if a projector of the EEG is pending. None is ever applied: stored runs were trained without them."""
    if not any(not each["active"] and set(each["data"]["col_names"]) & set(labels) for each in info["projs"]):
        return None
    return (
        f"{subject} has pending projectors, such as an average reference, which are not applied here. mne.Epochs "
        "applies them by default, so a Raw and its Epochs can differ. Call apply_proj() or del_proj() first."
    )


def eeg_labels(names: Sequence[str], types: Sequence[str]) -> list[str]:
    """The channels' names, with an empty one for each channel that is not EEG.

    A frontal electrode is often typed as EOG, and one that nobody typed is `misc`, so those can count as EEG.
    """
    untyped = not any(kind in _BRAIN_TYPES for kind in types)

    def is_eeg(name: str, kind: str) -> bool:
        on_scalp = montage.parse_label(name)[0] in montage.POSITIONS
        return kind in _BRAIN_TYPES or (kind in ("eog", "misc") and on_scalp) or (kind == "misc" and untyped)

    return [name if is_eeg(name, kind) else "" for name, kind in zip(names, types, strict=True)]
