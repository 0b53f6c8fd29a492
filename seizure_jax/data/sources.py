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
    """An extra corpus puts its name before those of its patients and recordings, so that no two corpora share one."""

    name: str
    options: DataOptions
    is_extra: bool = False

    @property
    def prefix(self) -> str:
        return f"{self.name}:" if self.is_extra else ""

    def patient(self, name: str) -> str:
        """An extra corpus's recordings of nobody in particular count as one patient's, which cannot leak."""
        return self.prefix + (name or _UNKNOWN_PATIENT) if self.is_extra else name

    def recording(self, recording: Recording) -> Recording:
        return dataclasses.replace(
            recording, name=self.prefix + recording.name, patient=self.patient(recording.patient)
        )

    def segment(self, segment: Segment) -> Segment:
        return dataclasses.replace(
            segment,
            recording=self.prefix + segment.recording,
            patient=self.patient(segment.patient),
            seizure=segment.seizure and self.prefix + segment.seizure,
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
    return corpus, folder and str(local_path(folder).resolve())


def source_names(corpora: Sequence[str], folders: Sequence[str]) -> list[str]:
    """Each folder's name; with its parents' where that is only a version, or is another source's too."""
    paths = [Path(folder).parts[1:] or (corpus,) for corpus, folder in zip(corpora, folders, strict=True)]

    def tail(parts: Sequence[str], depth: int) -> str:
        return re.sub(r"[^\w.+-]+", "_", "-".join(parts[-depth:]))

    names: list[str] = []
    for number, parts in enumerate(paths):
        others = paths[:number] + paths[number + 1 :]
        telling = (
            name
            for depth in range(1, len(parts) + 1)
            if not re.fullmatch(r"v?[\d.]+", name := tail(parts, depth))
            and name.casefold() not in {tail(other, depth).casefold() for other in others}
            and name not in names
        )
        names.append(next(telling, f"{corpora[number]}-{number + 1}"))
    return names
