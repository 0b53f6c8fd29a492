"""Finding the recording that an annotation means, and never another patient's.

An annotation goes to the recording of its name, unless a folder on its side stands for somebody else.
"""

import collections
import dataclasses
import functools
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from seizure_jax.eeg.labels.entries import Entry, Role
from seizure_jax.eeg.labels.names import SUBJECT, Name, recording_name
from seizure_jax.errors import UserError, name_some
from seizure_jax.files import normalised_name

_CONTENTS = re.compile(
    r"label|annot|event|seizure|marked|marker|review|detect|predict|hypothes|truth|result|export|download|derivative"
    r"|recording|signal|data|sidecar|expert|rater|reader|scor(e|ing)|consensus|gold.?standard|onset|befund|anotac|etiquet"
    r"|^(docs?|ref(erence)?|gt|gold|notes?|out(put)?|desktop|documents|study|[a-z]:|\.\.)s?$"
)
_FORMAT = re.compile(r"[\W_]*(?<![^\W_])(i?eeg|[eb]df|fif|raw|file|csv|tsv|txt|xlsx)s?(?![^\W_])")
_PATIENT_CODE = re.compile(r"(?<![a-z])(p|pt|pat|patient|sub|subj|subject|case)[ _-]?[0-9]+")


@dataclasses.dataclass
class Paired:
    entries: dict[Name, list[Entry]]
    absent: list[tuple[Name, Entry]]  # those whose recording is not there, by the name that they give it
    remarks: list[str]


class NameIndex:
    """Finds the recordings that a name can mean, in time that does not grow with their number."""

    def __init__(self, names: Iterable[Name]) -> None:
        self.names = dict.fromkeys(names)
        self._by_stem: dict[str, list[Name]] = collections.defaultdict(list)
        self._by_folder: dict[tuple[str, str], list[Name]] = collections.defaultdict(list)
        for name in self.names:
            self._by_stem[name[-1]].append(name)
            for folder in set(name[:-1]):
                self._by_folder[folder, name[-1]].append(name)
        self._folders = {folder for folder, _ in self._by_folder}
        self._owners = _owners(self._folders)

    def namesakes(self, stem: str) -> list[Name]:
        return self._by_stem.get(stem, [])

    def find(self, place: Name, name: Name, patient: str = "", claimed: Name = (), repeats: bool = False) -> list[Name]:
        """The likeliest recordings: one, or none, or several that nothing tells apart.

        Args:
            place: The folders of the annotation's own file.
            name: The recording, as the annotation gives it.
            claimed: The folders in which, by the annotation, the recording lies.
            repeats: Whether other annotations claim other folders for this name, so that only the folder tells.
        """
        whole, stem, patient = (*place, *name), name[-1], normalised_name(patient)
        if whole in self.names and (len(name) > 1 or not self._is_anothers(whole, [patient])):
            return [whole]
        narrowed = [found for folder in (*whole[:-1], patient) if (found := self._by_folder.get((folder, stem)))]
        candidates = min(narrowed, key=len, default=self.namesakes(stem))
        if len(candidates) > 1 and not narrowed and not self._folders.intersection(whole[:-1]):
            return candidates
        side = [*whole[:-1], patient if len(name) == 1 else ""]
        repeats |= len(self.namesakes(stem)) > 1
        possible = [each for each in candidates if not self._is_anothers(each, side, claimed, repeats)]

        def likeness(candidate: Name) -> tuple[int, bool, int]:
            pairs = enumerate(zip(whole[::-1], candidate[::-1], strict=False))
            shared = next((k for k, (a, b) in pairs if a != b), min(len(whole), len(candidate)))
            return shared, patient in candidate[:-1], len(set(whole) & set(candidate))

        best = max(map(likeness, possible), default=None)
        return [candidate for candidate in possible if likeness(candidate) == best]

    def _is_anothers(self, recording: Name, side: Sequence[str], claimed: Name = (), repeats: bool = False) -> bool:
        """Whether one of the folders on the annotation's `side` stands for somebody else than the recording's do."""
        theirs, own = _apart(side, recording)
        if any(each in self._owners or _are_in_series(each, other) for each in theirs for other in own):
            return True
        if repeats:
            return bool(own and theirs & _owners(claimed))
        # The start of a long path only says on whose computer the files were.
        theirs &= _owners(claimed if len(claimed) <= 2 else claimed[1 - len(recording) :])
        return any(_are_named_alike(each, other) for each in theirs for other in own)


def pair(
    entries: Sequence[Entry], root: Path, index: NameIndex, is_truth: bool = True, needs_recordings: bool = True
) -> Paired:
    """An entry that could mean any of several recordings becomes a fault of each.

    Args:
        needs_recordings: Whether the index should hold every recording, so that an unreadable file which is named
            after none of them must be a list.
    """
    paired, blamed = Paired(collections.defaultdict(list), [], []), set()
    claims = _claims(entries, root, index, is_truth)
    claimants = collections.defaultdict(set)
    for entry, claimed in zip(entries, claims, strict=True):
        if owners := _owners(claimed):
            claimants[_among(entry)].add(frozenset(owners))
    patients = {normalised_name(entry.patient) for entry in entries if entry.patient}
    for entry, claimed in zip(entries, claims, strict=True):
        place, patient = place_of(entry, root), normalised_name(entry.patient)
        repeats = len(claimants[_among(entry)]) > 1
        found = (index.find(place, name, patient, claimed, repeats) for name in names_of(entry))
        matches = next(filter(None, found), [])
        if patient and len(entry.names[0]) == 1:  # a folder that is named after another of the listed patients
            matches = [match for match in matches if patient in match or patients.isdisjoint(match[:-1])]
        if len(matches) == 1:
            paired.entries[matches[0]].append(entry)
        elif not matches:
            is_sidecar = SUBJECT.match(entry.names[-1][-1]) or (len(entry.names) > 1 and not needs_recordings)
            if entry.role == Role.UNREADABLE and not is_sidecar:
                raise UserError(entry.fault)  # it is no sidecar, so any recording's seizures may be in it
            paired.absent.append(((*place, *entry.names[-1 if entry.is_sidecar else 0]), entry))
        elif (key := (matches[0], matches[-1], len(matches))) not in blamed:
            blamed.add(key)
            options = name_some(("/".join(match) for match in matches), 5)
            fault = f"{entry.origin} could mean any of {options}. Give the folder with the file name."
            for match in matches:
                paired.entries[match].append(dataclasses.replace(entry, fault=fault, role=Role.LABELS))
    paired.remarks = _moves(paired.entries, root)
    return paired


def place_of(entry: Entry, root: Path) -> Name:
    return recording_name(entry.path.relative_to(root))[:-1]


def names_of(entry: Entry) -> list[Name]:
    """What its recording may be called. MNE ends a FIF file's name in `_raw`."""
    *folders, stem = entry.names[-1]
    return [*entry.names, (*folders, f"{stem}_raw")]


def _among(entry: Entry) -> tuple[Path | None, str]:
    """What it shares with the other entries of its name in its list, or with the other sidecars of its name."""
    return None if entry.is_sidecar else entry.path, entry.names[-1][-1]


def _claims(entries: Sequence[Entry], root: Path, index: NameIndex, is_truth: bool) -> list[Name]:
    """Where each entry says that its recording lies: in the folder that a list gives, or beside an expert's sidecar.

    A folder that is claimed for the recordings of several others is no patient's, and does not count.
    """
    claims, homes = [], collections.defaultdict(set)
    for entry in entries:
        is_beside = is_truth and entry.is_sidecar and entry.role != Role.REVIEWED
        claims.append(place_of(entry, root) if is_beside else entry.names[0][:-1])
        if len(namesakes := index.namesakes(entry.names[-1][-1])) == 1:
            homes[claims[-1]].add(namesakes[0][:-1])
    return [() if len(homes[claimed]) > 1 else claimed for claimed in claims]


def _moves(entries: dict[Name, list[Entry]], root: Path) -> list[str]:
    """A remark on each folder whose labels all went to one other. It may still be an absent patient's."""
    moved = collections.defaultdict(list)
    for name, of_recording in entries.items():
        for entry in (entry for entry in of_recording if entry.role != Role.REVIEWED):
            folders = (*place_of(entry, root), *entry.names[0][:-1])
            if all(_apart(folders, name)):
                moved[folders].append((entry.path, name))
    return [
        f"{moves[0][0]} labels {'/'.join(moves[0][1])}, in another folder. Check that it is that patient's."
        for moves in moved.values()
        if len({name[:-1] for _, name in moves}) == 1
    ]


def _apart(folders: Collection[str], recording: Name) -> tuple[set[str], set[str]]:
    """The owners that only these folders name, and those that only the recording's do.

    There are none if the recording's file name says whose it is.
    """
    theirs, own, stem = _owners(folders), _owners(recording[:-1]), recording[-1]
    if SUBJECT.match(stem) or any(len(owner) > 1 and stem.startswith(owner) for owner in own - theirs):
        return set(), set()
    return theirs - own, own - theirs


def _owners(folders: Iterable[str]) -> set[str]:
    return set(map(_owner, folders)) - {""}


@functools.lru_cache(maxsize=4096)
def _owner(folder: str) -> str:
    """Whom a folder could be named after: `p1_labels` after p1, `ann_edf` after ann, and `edf_files` after nobody."""
    if _CONTENTS.search(folder):
        return code[0] if (code := _PATIENT_CODE.search(folder)) else ""
    return _FORMAT.sub("", folder).strip(" _-")


def _are_in_series(first: str, second: str) -> bool:
    """As pa and pb are, or patient_9 and patient_10, but not p7 and p07."""
    (word, number), (other_word, other_number) = (
        re.fullmatch(r"(.*?)(?:0*([0-9]+)|[a-z]?)", each, re.DOTALL).groups()  # type: ignore[union-attr]
        for each in (first, second)
    )
    return (
        word == other_word and (number is None) == (other_number is None) and (number is None or number != other_number)
    )


def _are_named_alike(first: str, second: str) -> bool:
    """As two patients may be: alice and bob, p1 and patient_2, or ab1234 and cd5678, but not batch2 and p1."""

    def style(owner: str) -> str:
        if _PATIENT_CODE.search(owner):
            return "code"
        if not re.search(r"[0-9]|^(from|by|dr)[\W_]", owner):
            return "name"
        is_long = re.search("[0-9]{3}", owner)
        return re.sub("[0-9]+", "0", re.sub(r"[^\W\d_]+", "a", owner) if is_long else owner)

    numbers = [re.findall("0*([0-9]+)", each) for each in (first, second)]
    return style(first) == style(second) and (numbers[0] != numbers[1] or not any(numbers))
