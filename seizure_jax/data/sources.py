"""The corpora of a run: `data.source`, and those of `data.extra`."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import tfds_builders
from seizure_jax.eeg.recording import Recording, Segment
from seizure_jax.errors import UserError, name_some
from seizure_jax.files import local_path
from tfds_builders.options import DataOptions

_UNKNOWN_PATIENT = "unknown"


@dataclasses.dataclass(frozen=True)
class CorpusSource:
    """One corpus of a run.

    An extra corpus puts its name before those of its patients and recordings, so that no two corpora share a name.
    """

    name: str
    options: DataOptions
    is_extra: bool = False

    @property
    def prefix(self) -> str:
        return f"{self.name}:" if self.is_extra else ""

    def patient(self, name: str) -> str:
        """A patient's name in the run. An extra corpus's unknown patients count as one, so that none can leak."""
        if not self.is_extra:
            return name
        return self.prefix + (name or _UNKNOWN_PATIENT)

    def recording(self, recording: Recording) -> Recording:
        return dataclasses.replace(
            recording, name=self.prefix + recording.name, patient=self.patient(recording.patient)
        )

    def segment(self, segment: Segment) -> Segment:
        return dataclasses.replace(
            segment,
            recording=self.prefix + segment.recording,
            patient=self.patient(segment.patient),
            seizure=self.prefix + segment.seizure if segment.seizure else "",
        )


def parse_source(text: str, key: str) -> tuple[str, str]:
    """From `CORPUS:DIR` to the corpus and the absolute folder. The folder is empty if none is given."""
    corpus, _, folder = text.partition(":")
    if corpus not in tfds_builders.CORPORA:
        raise UserError(
            f"{key} takes CORPUS:DIR, such as recordings:my_folder, where CORPUS is one of "
            f"{name_some(tfds_builders.CORPORA)}; got {text!r}."
        )
    if not folder and not tfds_builders.get_corpus(corpus).is_synthetic:
        raise UserError(f"{key} gives no folder for {corpus}. Write {corpus}:DIR.")
    return corpus, str(local_path(folder).resolve()) if folder else ""


def source_names(corpora: Sequence[str], folders: Sequence[str]) -> list[str]:
    """A short name for each source: its folder's, with as many parent folders as it takes to tell it from the rest.

    A version alone is no name, so /data/chbmit/1.0.0 gives `chbmit-1.0.0`.
    """
    paths = [Path(folder).parts[1:] or (corpus,) for corpus, folder in zip(corpora, folders, strict=True)]
    names: list[str] = []
    for number, path in enumerate(paths):
        others = paths[:number] + paths[number + 1 :]
        for depth in range(1, len(path) + 1):
            name = _last_folders(path, depth)
            is_version = re.fullmatch(r"v?[\d.]+", name)
            is_shared = any(_last_folders(other, depth).casefold() == name.casefold() for other in others)
            if not is_version and not is_shared and name not in names:
                break
        else:
            name = f"{corpora[number]}-{number + 1}"
        names.append(name)
    return names


def _last_folders(path: Sequence[str], depth: int) -> str:
    return re.sub(r"[^\w.+-]+", "_", "-".join(path[-depth:]))
