"""Reading Siena's folders: one per patient, with its EDF files and a list of seizures."""

import dataclasses
from collections.abc import Iterator
from typing import ClassVar

from seizure_jax.eeg.events import FOCAL
from seizure_jax.eeg.labels.formats.discovery import read_found
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import SUBJECT
from seizure_jax.eeg.recording import Recording, Skipped
from seizure_jax.errors import UserError
from seizure_jax.files import find_files
from tfds_builders.corpus import EdfCorpus
from tfds_builders.labelled import Wanted, labelled
from tfds_builders.options import DataOptions


class Siena(EdfCorpus):
    name = "siena"
    file_names = r"PN[0O1]\d-\d"
    physionet = "siena-scalp-eeg"
    preset: ClassVar = {"cv": {"protocol": "patient"}}
    how_to_get = "Get Siena with `seizure-jax download siena --out DIR`, then pass --config.data.source=DIR."

    def scan(self, options: DataOptions, ledger: Ledger) -> Iterator[Recording | Skipped]:
        wanted = self.wanted(options, ledger)
        lists = [path for path in find_files(options.source, ".txt") if path.name.lower().startswith("seizures-list")]
        if not lists:
            raise UserError(
                f"{options.source} has no Seizures-list-PNxx.txt, which hold the seizures. "
                "Download them; or, if these recordings are your own, use the `recordings` preset."
            )
        entries = [entry for path in lists for entry in read_found(path, ledger)]
        for item in labelled(wanted, entries, options.source, ledger):
            if isinstance(item, Recording):  # subject_info.csv gives each patient one type, and all three are focal
                focal = tuple(dataclasses.replace(event, kind=FOCAL) for event in item.seizures)
                item = dataclasses.replace(item, seizures=focal)
            yield item

    def wanted(self, options: DataOptions, ledger: Ledger) -> list[Wanted]:
        wanted = []
        for path in self.edf_files(options.source):
            name = path.stem.lower()
            patient = SUBJECT.match(name)
            unlisted = f"no Seizures-list in {path.parent} names it, so its seizures are unknown."
            wanted.append(Wanted(path, name, patient[0] if patient else path.parent.name.lower(), unlisted))
        return wanted


CORPUS = Siena()
