"""Pairing annotations with recordings by name, and never with another patient's."""

import collections
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import PurePath

from seizure_jax.eeg.signals.formats import SUFFIXES
from seizure_jax.files import normalised_name

Name = tuple[str, ...]
TABLE_SUFFIXES = (".csv_bi", ".tse_bi", ".tse", ".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
_SUFFIX = re.compile(rf"({'|'.join(map(re.escape, (*SUFFIXES, *TABLE_SUFFIXES)))})+$")
_MODALITY = re.compile(r"(?<=.)_i?eeg$")
# A browser numbers a second download.
_ROLE = re.compile(
    r"(?<=.)[ _.-]((reviewed_)?events(_reviewed)?|reviewed|annot(ations?)?|labels|seizures|markers|a[12])"
    r"( ?\([0-9]+\))?$"
)
# BIDS, TUSZ, CHB-MIT and Siena all start a file's name with its subject.
SUBJECT = re.compile(r"sub-[^_.]+|[a-z0-9]+(?=_s[0-9]+_t[0-9]+)|chb[0-9]{2}|pn[0-9]{2}(?=-)")
# Folders that are named for what they hold, and so are nobody's.
_IMPERSONAL = re.compile(
    r"label|annot|event|seizure|marked|marker|review|detect|predict|hypothes|truth|result|export|download|derivative"
    r"|recording|signal|data|sidecar|expert|rater|reader|scor(e|ing)|consensus|gold.?standard|onset|befund|anotac|etiquet"
    r"|^(i?eeg|[eb]df|raw|files|csv|tsv|txt|docs?|ref(erence)?|gt|gold|notes?|out(put)?|desktop|[a-z]:|\.\.)s?$"
)


def recording_name(path: PurePath | str) -> Name:
    """What a recording and its annotation files share: the folders, then the file name without its ending."""
    *folders, file = normalised_name(str(path)).replace("\\", "/").split("/")
    return *(folder for folder in folders if folder not in ("", ".")), _MODALITY.sub("", _SUFFIX.sub("", file))


def sidecar_names(path: PurePath) -> tuple[Name, ...]:
    """The recordings that a file may be named after: `a_events.tsv` is of `a_events`, or else of `a`."""
    whole = recording_name(path.name)[-1]
    return tuple(dict.fromkeys([(whole,), recording_name(_ROLE.sub("", whole))]))


def may_be_anothers(place: Name, recording: Name) -> bool:
    """Whether an annotation and its recording lie in two folders that could each be a patient's."""
    personal = {folder for folder in {*place} ^ {*recording[:-1]} if not _IMPERSONAL.search(folder)}
    return bool(personal & {*place} and personal - {*place}) and not SUBJECT.match(recording[-1])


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

    def has_folder(self, folder: str) -> bool:
        """Or one that is named as it is, as pa is to pb."""
        return any(folder == other or _are_alike(folder, other) for other in self._folders)

    def namesakes(self, stem: str) -> list[Name]:
        return self._by_stem.get(stem, [])

    def find(self, place: Name, name: Name, patient: str = "", is_placed: bool = False) -> list[Name]:
        """The likeliest recordings: one, or none, or several that nothing tells apart.

        Args:
            place: The folders of the annotation's own file.
            name: The recording, as the annotation gives it.
            is_placed: Take any folder in `place` for a patient's, unless its name says otherwise.
        """
        whole, stem, patient = (*place, *name), name[-1], normalised_name(patient)
        if whole in self.names and (len(name) > 1 or not self._is_anothers(whole, whole, {patient}, ())):
            return [whole]
        narrowed = [found for folder in (*whole[:-1], patient) if (found := self._by_folder.get((folder, stem)))]
        candidates = min(narrowed, key=len, default=self.namesakes(stem))
        if len(candidates) > 1 and not narrowed and not self._folders.intersection(whole[:-1]):
            return candidates
        given = whole[:-1] if is_placed else name[:-1]
        hints = {*place, patient} if len(name) == 1 else set(place)
        possible = [each for each in candidates if not self._is_anothers(each, (patient, *whole), hints, given)]

        def likeness(candidate: Name) -> tuple[int, bool, int]:
            pairs = enumerate(zip(whole[::-1], candidate[::-1], strict=False))
            shared = next((k for k, (a, b) in pairs if a != b), min(len(whole), len(candidate)))
            return shared, patient in candidate[:-1], len(set(whole) & set(candidate))

        best = max(map(likeness, possible), default=None)
        return [candidate for candidate in possible if likeness(candidate) == best]

    def _is_anothers(self, candidate: Name, whole: Name, hints: Collection[str], given: Collection[str]) -> bool:
        """Whether the annotation and the recording each lie with somebody that the other does not."""
        stem = candidate[-1]
        if SUBJECT.match(stem):
            return False
        if whole == candidate:
            whole = ()  # only the patient can contradict it
        own = [folder for folder in candidate[:-1] if folder not in whole and not _IMPERSONAL.search(folder)]
        if not own or any(len(folder) > 1 and stem.startswith(folder) for folder in own):
            return False
        return any(
            folder in given or folder in self._folders or any(_are_alike(folder, other) for other in own)
            for folder in {*hints, *given}
            if folder and folder not in candidate[:-1] and not _IMPERSONAL.search(folder)
        )


def _are_alike(first: str, second: str) -> bool:
    """As two patients' folders are: pa and pb, or patient_9 and patient_10, but not p7 and p07."""
    (word, number), (other_word, other_number) = (
        re.fullmatch(r"(.*?)(?:0*([0-9]+)|[a-z]?)", each, re.DOTALL).groups()  # type: ignore[union-attr]
        for each in (first, second)
    )
    return (
        word == other_word and (number is None) == (other_number is None) and (number is None or number != other_number)
    )


def settle_patients(stated: Mapping[Name, str], by_place: Mapping[Name, str]) -> dict[Name, str]:
    """Each recording's patient. One that states none goes with the others in its place, so nobody is split in two.

    If those are of several patients, its own is unknown, which is empty.
    """
    known = collections.defaultdict(set)
    for name, patient in stated.items():
        if patient and by_place[name]:
            known[by_place[name]].add(normalised_name(patient))

    def settled(name: Name) -> str:
        patients = known.get(by_place[name], {by_place[name]})
        return normalised_name(stated[name]) or (next(iter(patients)) if len(patients) == 1 else "")

    return {name: settled(name) for name in stated}
