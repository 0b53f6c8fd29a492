"""The names of recordings, of their annotation files and of their patients."""

import collections
import re
from collections.abc import Mapping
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


def recording_name(path: PurePath | str) -> Name:
    """What a recording and its annotation files share: the folders, then the file name without its ending."""
    *folders, file = normalised_name(str(path)).replace("\\", "/").split("/")
    return *(folder for folder in folders if folder not in ("", ".")), _MODALITY.sub("", _SUFFIX.sub("", file))


def sidecar_names(path: PurePath) -> tuple[Name, ...]:
    """The recordings that a file may be named after: `a_events.tsv` is of `a_events`, or else of `a`."""
    whole = recording_name(path.name)[-1]
    return tuple(dict.fromkeys([(whole,), recording_name(_ROLE.sub("", whole))]))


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
