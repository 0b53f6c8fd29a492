"""Reading TUSZ's tree, in the layout of v1.5 or of v2."""

import collections
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

from seizure_jax.eeg.labels.annotation_files import agree, read_text_annotations, recording_name
from seizure_jax.eeg.recording import Recording, Skipped
from seizure_jax.errors import UserError
from tfds_builders.corpus import EdfCorpus
from tfds_builders.options import DataOptions

SPLITS = {"train": "train", "dev": "dev", "dev_test": "dev", "eval": "eval"}


class Tusz(EdfCorpus):
    name = "tusz"
    # Consecutive files are not continuous, so the time before a seizure is unknown.
    tasks: ClassVar = {"seizure": EdfCorpus.tasks["seizure"]}
    how_to_get = (
        "TUSZ is a manual download: apply at https://isip.piconepress.com/projects/nedc/html/tuh_eeg/, "
        "then pass --config.data.source=DIR, the folder that holds edf/train and edf/dev."
    )

    def scan(self, options: DataOptions) -> Iterator[Recording | Skipped]:
        paths = self.edf_files(options.source)
        splits = {path: _split_folder(path, options.source) for path in paths}
        labels = collections.defaultdict(list)
        for folder in sorted(set(splits.values())):  # not the whole source, whose documents include tables
            for name, annotation in read_text_annotations(folder):
                labels[folder, name].append(annotation)
        for path, folder in splits.items():
            stem = path.stem.lower()
            sources = labels.pop((folder, recording_name(path.relative_to(folder))), None)
            file = self.open(path, stem)
            if isinstance(file, Skipped):
                yield file
            elif sources is None:
                yield Skipped(stem, f"{path} has no .csv_bi, .csv, .tse_bi or .tse file beside it.")
            else:
                yield Recording.from_edf(file, agree(sources), stem, stem.split("_")[0], SPLITS[folder.name.lower()])
        for (_, name), sources in labels.items():
            yield Skipped(name[-1], f"{sources[0].origin} annotates it, but the EDF file is absent.")


def _split_folder(path: Path, source: Path) -> Path:
    for folder in path.parents:
        if folder.name.lower() in SPLITS and folder.is_relative_to(source):
            return folder
    raise UserError(
        f"{path} is in no train, dev, dev_test or eval folder. Keep TUSZ's own layout, or use `recordings`."
    )


CORPUS = Tusz()
