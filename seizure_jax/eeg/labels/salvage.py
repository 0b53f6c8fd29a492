"""What can still be read of labels that are in doubt, for the user to check in the label table."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator

from seizure_jax.eeg.labels import placing
from seizure_jax.eeg.labels.entries import Entry
from seizure_jax.eeg.labels.label_table import DOUBT, Row
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.pairing import SHORTEST_HIDDEN_S, Placed, pair_markers
from seizure_jax.eeg.labels.placing import Extent
from seizure_jax.eeg.labels.text.vocabulary import END, Meaning, Verdict
from seizure_jax.errors import UserError


def salvage(entries: Iterable[Entry], extent: Extent) -> Iterator[Row]:
    """A doubt for each seizure, for all that could be one, and for each fault. The rows name no recording yet."""
    for entry in entries:
        placed = sorted(_placed(entry, extent), key=lambda each: (each.start_s, each.mark.meaning.edge != END))
        markers = [each for each in placed if each.mark.meaning.verdict == Verdict.SEIZURE and each.is_marker]
        paired, loose = pair_markers(markers)
        yield from (_row(e.origin, Meaning(Verdict.SEIZURE, e.kind), e.start_s, e.stop_s) for e in paired)
        for each in (*loose, *filter(_could_be_seizure, placed)):
            times = (each.start_s, "" if each.is_marker else each.stop_s or "")
            yield _row(each.mark.origin, each.mark.meaning, *(times[::-1] if each.mark.meaning.edge == END else times))
        yield from (Row("", "", DOUBT, fault) for fault in (entry.fault, *entry.further_faults) if fault)


def _placed(entry: Entry, extent: Extent) -> Iterator[Placed]:
    """Mark by mark, so that one which fits nowhere costs no other."""
    singles = [dataclasses.replace(entry, marks=(mark,)) for mark in entry.marks + entry.salvaged]
    of_day = placing.are_times_of_day((single, extent) for single in singles)
    for single in singles:
        with contextlib.suppress(UserError):
            yield from placing.place(single, extent, of_day, Ledger())


def _could_be_seizure(placed: Placed) -> bool:
    verdict = placed.mark.meaning.verdict
    if verdict == Verdict.SEIZURE:
        return not placed.is_marker
    return verdict == Verdict.DOUBTFUL or (verdict != Verdict.VAGUE and placed.length_s >= SHORTEST_HIDDEN_S)


def _row(origin: str, meaning: Meaning, start: float | str, end: float | str) -> Row:
    advice = "If it is a seizure, label it so; if not, delete this row."
    return Row("", "", DOUBT, f"{origin}, read as: {meaning}. {advice}", times=(start, end))
