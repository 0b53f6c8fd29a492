"""Reading TUSZ's tree, in the layout of v1.5 or of v2."""

import collections
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

from seizure_jax.eeg.labels.formats.discovery import find_entries
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.recording import Recording, Skipped
from seizure_jax.errors import UserError
from tfds_builders.corpus import EdfCorpus
from tfds_builders.labelled import Wanted, labelled
from tfds_builders.options import DataOptions

SPLITS = {"train": "train", "dev": "dev", "dev_test": "dev", "eval": "eval"}


class Tusz(EdfCorpus):
    name = "tusz"
    # Consecutive files are not continuous, so the time before a seizure is unknown.
    tasks: ClassVar = {"seizure": EdfCorpus.tasks["seizure"]}
    preset: ClassVar = {
        "data": {"segment_seconds": 20.0, "rate_hz": 250.0},
        "cv": {"protocol": "official", "folds": 1, "validation_fraction": 0.1},
    }
    how_to_get = (
        "TUSZ is a manual download: apply at https://isip.piconepress.com/projects/nedc/html/tuh_eeg/, "
        "then pass --config.data.source=DIR, the folder that holds edf/train and edf/dev."
    )

    def scan(self, options: DataOptions, ledger: Ledger) -> Iterator[Recording | Skipped]:
        by_split = collections.defaultdict(list)
        for item in self._copies(options.source):
            by_split[_split_folder(item.path, options.source)].append(item)
        found: list[Recording | Skipped] = []
        for folder, wanted in by_split.items():  # not the whole source, whose documents include tables
            entries = find_entries(folder, [item.path for item in wanted], ledger, reports=".txt")
            found += labelled(wanted, entries, folder, ledger)
        yield from _without_repeats(found, options.source)

    def wanted(self, options: DataOptions, ledger: Ledger) -> list[Wanted]:
        """Of a session that is there twice, the earlier copies are named by their paths."""
        copies = self._copies(options.source)
        last = {item.name: item for item in copies}
        return [
            item
            if last[item.name] is item
            else dataclasses.replace(item, name=item.path.relative_to(options.source).as_posix())
            for item in copies
        ]

    def _copies(self, source: Path) -> list[Wanted]:
        unlabelled, wanted = "it has no .csv_bi, .csv, .tse_bi or .tse file beside it.", []
        for path in self.edf_files(source):
            name, split = path.stem.lower(), SPLITS[_split_folder(path, source).name.lower()]
            wanted.append(Wanted(path, name, name.split("_")[0], unlabelled, split))
        return wanted


def _without_repeats(found: list[Recording | Skipped], source: Path) -> Iterator[Recording | Skipped]:
    """Keeps the last copy of a session that is there under two montages, as TUSZ itself does from v2.0.2 on."""
    kept = {item.name: item for item in found if isinstance(item, Recording)}
    for item in found:
        if isinstance(item, Recording) and kept[item.name] is not item:
            yield Skipped(
                item.path.relative_to(source).as_posix(), f"it repeats {kept[item.name].path}, which is used."
            )
        elif isinstance(item, Skipped) and item.recording in kept:
            yield Skipped(f"{item.recording} (a copy)", item.reason)
        else:
            yield item


def _split_folder(path: Path, source: Path) -> Path:
    for folder in path.parents:
        if folder.name.lower() in SPLITS and folder.is_relative_to(source):
            return folder
    raise UserError(
        f"{path} is in no train, dev, dev_test or eval folder. Keep TUSZ's own layout, or use `recordings`."
    )


CORPUS = Tusz()
