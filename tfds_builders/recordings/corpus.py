"""Reading a user's folder: flat, by patient, or in BIDS layout."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from seizure_jax.eeg.labels.formats.discovery import find_entries, one_of_each
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.recording import Recording, Skipped
from seizure_jax.eeg.signals.formats import find_recordings, recording_stem
from seizure_jax.errors import check_choice, name_some
from seizure_jax.files import normalised_name
from tfds_builders.corpus import EdfCorpus
from tfds_builders.labelled import Wanted, labelled
from tfds_builders.options import DataOptions

_UNLABELLED = "nothing says where its seizures are."
_IF_IT_HAS_NONE = (
    "If it has none, give it a spreadsheet row with no times, or pass --config.data.unannotated=background."
)


class Recordings(EdfCorpus):
    name = "recordings"
    names_patients = False
    how_to_get = "Pass --config.data.source=DIR, a folder of recordings with their annotations."

    def scan(self, options: DataOptions, ledger: Ledger) -> Iterator[Recording | Skipped]:
        check_choice("data.unannotated", options.unannotated, ("skip", "background"))
        source = options.source
        everything = find_recordings(source)
        entries = find_entries(source, everything, ledger)
        paths = one_of_each(everything, ledger)
        if not paths and not entries:
            raise self.nothing_found(source, "EDF or BDF files with signals, nor any other recording that MNE reads")
        advice = f"They may be in {name_some(ledger.unread, 3)}, which could not be read." if ledger.unread else ""
        unlabelled = f"{_UNLABELLED} {advice or _IF_IT_HAS_NONE}" if options.unannotated == "skip" else ""
        yield from labelled(_wanted(paths, unlabelled), entries, source, ledger, reads_notes=True)

    def wanted(self, options: DataOptions, ledger: Ledger) -> list[Wanted]:
        return _wanted(one_of_each(find_recordings(options.source), ledger), _UNLABELLED)


def _wanted(paths: list[Path], unlabelled: str) -> list[Wanted]:
    root, wanted = Path(os.path.commonpath([path.parent for path in paths] or [Path()])), []
    for path in paths:
        inside = path.relative_to(root)
        name = (inside.parent / recording_stem(path)).as_posix()
        wanted.append(Wanted(path, name, normalised_name(_patient(inside)), unlabelled))
    return wanted


def _patient(path: Path) -> str:
    """BIDS's subject, or else the top folder. Empty, meaning unknown, in a flat folder."""
    if subject := re.match(r"sub-[^_.]+", path.name, flags=re.IGNORECASE):
        return subject[0]
    return path.parts[0] if len(path.parts) > 1 else ""


CORPUS = Recordings()
