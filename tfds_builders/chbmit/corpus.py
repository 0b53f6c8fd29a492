"""Reading CHB-MIT's folders: one per case, with its EDF files and a summary."""

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

from seizure_jax.eeg.labels.entries import Entry
from seizure_jax.eeg.labels.formats.chbmit import summary_entries
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import recording_name
from seizure_jax.eeg.labels.text.files import read_lines
from seizure_jax.eeg.recording import Recording, Skipped
from seizure_jax.errors import UserError
from seizure_jax.files import find_files
from tfds_builders import SAME_PERSON
from tfds_builders.corpus import EdfCorpus
from tfds_builders.labelled import Wanted, labelled
from tfds_builders.options import DataOptions

NOT_BIPOLAR = re.compile(r"chb12_2[789](?![0-9])")
# chb24's summary leaves out its seizure-free files.
UNLISTED_SEIZURE_FREE = {f"chb24_{number:02d}" for number in (2, 5, 8, 10, 12, 16, 18, 19, 20, 22)}


class Chbmit(EdfCorpus):
    name = "chbmit"
    file_names = r"chb\d\d[a-c]?_\d\d"
    physionet = "chbmit"
    preset: ClassVar = {"data": {"segment_seconds": 23.0, "labelling": "published"}}
    how_to_get = "Get CHB-MIT with `seizure-jax download chbmit --out DIR`, then pass --config.data.source=DIR."

    def scan(self, options: DataOptions, ledger: Ledger) -> Iterator[Recording | Skipped]:
        summaries = {path.parent: path for path in find_files(options.source, "summary.txt")}
        folders: dict[Path, list[Wanted]] = {folder: [] for folder in summaries}
        for item in self.wanted(options, ledger):
            folders.setdefault(item.path.parent, []).append(item)
        for folder, wanted in sorted(folders.items()):
            if folder not in summaries:
                raise UserError(
                    f"{folder} has EDF files but no {folder.name}-summary.txt, which holds their seizures. "
                    "Download it; or, if these recordings are your own, use the `recordings` preset."
                )
            yield from _scan_case(summaries[folder], wanted, ledger)

    def wanted(self, options: DataOptions, ledger: Ledger) -> list[Wanted]:
        cases = {path: path.parent.name.lower() for path in self.edf_files(options.source)}
        return [
            Wanted(path, recording_name(path.name)[-1], SAME_PERSON.get(case, case), "") for path, case in cases.items()
        ]


def _scan_case(summary: Path, wanted: list[Wanted], ledger: Ledger) -> Iterator[Recording | Skipped]:
    entries = summary_entries(read_lines(summary), summary, ledger)
    unlisted = UNLISTED_SEIZURE_FREE.intersection(item.name for item in wanted) - {
        entry.names[0][-1] for entry in entries
    }
    entries += [Entry(summary, str(summary), ((name,),)) for name in unlisted]
    unknown = f"{summary} does not list it, so its seizures are unknown."
    wanted = [dataclasses.replace(item, unlabelled=unknown) for item in wanted]
    for item in labelled(wanted, entries, summary.parent, ledger):
        yield item
        if isinstance(item, Recording) and NOT_BIPOLAR.match(item.name):
            yield Skipped(item.name, "it is not bipolar, and the papers leave it out.")


CORPUS = Chbmit()
