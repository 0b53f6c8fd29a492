"""A BIDS dataset's `derivatives` and `sourcedata` hold its recordings again, and other people's labels for them."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry, Role
from seizure_jax.eeg.labels.ledger import Ledger

_SIDE_FOLDERS = ("derivatives", "sourcedata")
_OTHER_FOLDERS = ("code", "stimuli", "phenotype")
_OTHER_MODALITIES = ("func", "beh", "nirs", "motion", "pet", "perf")


def own_recordings(paths: Sequence[Path], ledger: Ledger) -> list[Path]:
    """A copy would count twice, and perhaps as another patient's."""
    datasets = _datasets(paths)
    copies = {path for path in paths if _beside(path, datasets)}
    for path in sorted(copies):
        ledger.unused_file(path, "the BIDS dataset's own recordings are used, and not its derivatives or source data")
    return [path for path in paths if path not in copies]


def own_entries(entries: Sequence[Entry], ledger: Ledger) -> list[Entry]:
    """Labels in a side folder count if they are a review, or if the dataset itself has none for their subject."""
    labelled = {entry.path for entry in entries if entry.is_about_seizures and entry.role != Role.REVIEWED}
    datasets = _datasets(labelled)
    kept = []
    for entry in entries:
        dataset, subject = _beside(entry.path, datasets), entry.names[-1][-1].partition("_")[0]
        is_new = dataset and subject.startswith("sub-") and subject not in datasets[dataset]
        if not dataset or is_new or entry.role == Role.REVIEWED:
            kept.append(entry)
        else:
            ledger.unused_file(entry.path, "the BIDS dataset's own labels are used", may_hold_labels=bool(entry.marks))
    return kept


def aside_from(recordings: Iterable[Path]) -> Callable[[Path], bool]:
    """Tells whether a file lies in a part of a BIDS dataset that is for other things than its EEG."""
    datasets = _datasets(recordings)

    def is_aside(path: Path) -> bool:
        is_of_other_modality = path.name.startswith("sub-") and path.parent.name in _OTHER_MODALITIES
        return is_of_other_modality or bool(_beside(path, datasets, (*_SIDE_FOLDERS, *_OTHER_FOLDERS)))

    return is_aside


def _datasets(paths: Iterable[Path]) -> dict[Path, set[str]]:
    """Each folder that holds subjects' folders with some of these files, and those subjects."""
    subjects: dict[Path, set[str]] = {}
    for path in (path for path in paths if path.name.startswith("sub-")):
        subject = path.name.partition("_")[0]
        if folder := next((folder for folder in path.parents if folder.name == subject), None):
            subjects.setdefault(folder.parent, set()).add(subject.casefold())
    return subjects


def _beside(path: Path, datasets: dict[Path, set[str]], folders: Sequence[str] = _SIDE_FOLDERS) -> Path | None:
    """The dataset in one of whose side folders the file lies."""
    if not datasets:
        return None
    return next((each.parent for each in path.parents if each.name in folders and each.parent in datasets), None)
