"""Seizures as spans of time, and the words that annotations use for them."""

import dataclasses
import re
from collections.abc import Iterable

from seizure_jax.errors import UserError

MAX_RECORDING_S = 366 * 86400
# Annotations round their times, often to whole seconds.
END_TOLERANCE_S = 1.0

FOCAL, GENERALISED, UNTYPED = "focal", "generalised", "untyped"
BACKGROUND = "background"
_TUSZ_TYPES = {
    **dict.fromkeys(["fnsz", "spsz", "cpsz"], FOCAL),
    **dict.fromkeys(["gnsz", "absz", "tnsz", "cnsz", "tcsz", "atsz", "mysz"], GENERALISED),
}
_SEIZURE = r"(seizures?|seiz|sz|ictal)"
_GENERALISED = r"generali[sz]ed|absence|tonic|clonic|atonic|myoclonic|gtcs?"
_QUALIFIER = rf"focal|partial|simple|complex|{_GENERALISED}|clinical|subclinical|electrographic|epileptic|eeg|[0-9]+"
_BACKGROUND = rf"bckg|background|none|normal|(no|non) ?{_SEIZURE}|{_SEIZURE} free|(inter|pre|post) ?ictal"


@dataclasses.dataclass(frozen=True, order=True)
class Event:
    """A seizure over [start_s, stop_s), in seconds from the recording's first sample."""

    start_s: float
    stop_s: float
    kind: str = UNTYPED
    origin: str = dataclasses.field(default="an event", compare=False)  # the file and line, for messages

    def __post_init__(self) -> None:
        if self.stop_s < self.start_s:
            raise UserError(
                f"{self.origin}: the event ends at {self.stop_s:g} s, before its start at {self.start_s:g} s."
            )
        if not 0 <= self.start_s <= self.stop_s <= MAX_RECORDING_S:
            raise UserError(f"{self.origin}: {self.start_s:g} to {self.stop_s:g} s lies outside any recording.")

    def overlap_s(self, start_s: float, stop_s: float) -> float:
        return max(0.0, min(self.stop_s, stop_s) - max(self.start_s, start_s))


@dataclasses.dataclass(frozen=True)
class Annotation:
    """What one source says about one recording. No events means that it is known to be seizure-free."""

    events: tuple[Event, ...]
    origin: str
    duration_s: float | None = None
    patient: str = ""


def label_words(label: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|\?", label.casefold()))


def classify_label(label: str) -> str | None:
    """A seizure's kind, or BACKGROUND, or None for a label that says neither."""
    words = label_words(label)
    if words in _TUSZ_TYPES:
        return _TUSZ_TYPES[words]
    if re.fullmatch(_BACKGROUND, words):
        return BACKGROUND
    if szcore := re.fullmatch(r"sz (foc|gen|uo|um)( \w+)*", words):
        return {"foc": FOCAL, "gen": GENERALISED}.get(szcore[1], UNTYPED)
    parts = words.split()
    if not all(re.fullmatch(f"{_SEIZURE}|{_QUALIFIER}", part) for part in parts):
        return None
    if re.search("focal|partial", words):
        return FOCAL
    if re.search(_GENERALISED, words):
        return GENERALISED
    return UNTYPED if re.search(_SEIZURE, words) else None


def mentions_seizure(label: str) -> bool:
    return re.search(r"seiz|\bsz|\bictal", label_words(label)) is not None


def union(events: Iterable[Event]) -> tuple[Event, ...]:
    """Joins the events that overlap or touch. A joined event has the kind and origin of its first."""
    joined: list[Event] = []
    for event in sorted(events):
        if joined and event.start_s <= joined[-1].stop_s:
            joined[-1] = dataclasses.replace(joined[-1], stop_s=max(joined[-1].stop_s, event.stop_s))
        else:
            joined.append(event)
    return tuple(joined)


def check_within(events: Iterable[Event], duration_s: float, recording: object) -> None:
    for event in events:
        if event.start_s >= duration_s or event.stop_s > duration_s + END_TOLERANCE_S:
            raise UserError(
                f"{event.origin}: the event at {event.start_s:g} to {event.stop_s:g} s lies past the end of "
                f"{recording}, which holds {duration_s:g} s. Times count from the start of the recording; "
                "if they do, the file may be cut short."
            )


def check_lengths(events: Iterable[Event]) -> None:
    for event in events:
        if event.stop_s == event.start_s:
            raise UserError(f"{event.origin}: the seizure at {event.start_s:g} s has no length. Give it an end.")
