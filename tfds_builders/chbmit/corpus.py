"""Reading CHB-MIT's folders: one per case, with its EDF files and a summary."""

import collections
import re
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

from seizure_jax.eeg.events import Annotation
from seizure_jax.eeg.labels.annotation_files import agree, recording_name
from seizure_jax.eeg.labels.summary import read_summary
from seizure_jax.eeg.recording import Recording, Skipped
from seizure_jax.errors import UserError
from seizure_jax.files import find_files
from tfds_builders.corpus import EdfCorpus
from tfds_builders.options import DataOptions

NOT_BIPOLAR = re.compile(r"chb12_2[789](?![0-9])")
# chb24's summary leaves out its seizure-free files.
UNLISTED_SEIZURE_FREE = {f"chb24_{number:02d}" for number in (2, 5, 8, 10, 12, 16, 18, 19, 20, 22)}


class Chbmit(EdfCorpus):
    name = "chbmit"
    same_person: ClassVar = {"chb21": "chb01"}
    how_to_get = "Get CHB-MIT with `seizure-jax download chbmit --out DIR`, then pass --config.data.source=DIR."

    def scan(self, options: DataOptions) -> Iterator[Recording | Skipped]:
        summaries = {path.parent: path for path in find_files(options.source, "summary.txt")}
        folders: dict[Path, list[Path]] = {folder: [] for folder in summaries}
        for path in self.edf_files(options.source):
            folders.setdefault(path.parent, []).append(path)
        for folder, paths in sorted(folders.items()):
            if folder not in summaries:
                raise UserError(
                    f"{folder} has EDF files but no {folder.name}-summary.txt, which holds their seizures. "
                    "Download it; or, if these recordings are your own, use the `recordings` preset."
                )
            yield from self._scan_case(folder.name.lower(), summaries[folder], paths)

    def _scan_case(self, case: str, summary: Path, paths: list[Path]) -> Iterator[Recording | Skipped]:
        listed = collections.defaultdict(list)
        for file_name, annotation in read_summary(summary):
            listed[recording_name(file_name)[-1]].append(annotation)
        for path in paths:
            name = recording_name(path.name)[-1]
            entries = listed.pop(name, None)
            if entries is None and name in UNLISTED_SEIZURE_FREE:
                entries = [Annotation((), str(summary))]
            file = self.open(path, name)
            if isinstance(file, Skipped):
                yield file
            elif entries is None:
                yield Skipped(name, f"{summary} does not list it, so its seizures are unknown.")
            else:
                yield Recording.from_edf(file, agree(entries), name, self.same_person.get(case, case))
                if NOT_BIPOLAR.match(name):
                    yield Skipped(name, "it is not bipolar, and the papers leave it out.")
        for name, entries in listed.items():
            yield Skipped(name, f"{entries[0].origin} lists it, but the file is absent.")


CORPUS = Chbmit()
