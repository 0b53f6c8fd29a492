"""Seizures that find no recording: the file is absent, as in a partial download, or else its name is misspelt."""

import collections
import difflib
import re
from collections.abc import Iterator, Mapping, Sequence

from seizure_jax.eeg.labels.entries import Entry, Role
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.names import SUBJECT, Name
from seizure_jax.eeg.labels.owners import NameIndex
from seizure_jax.files import normalised_name

# What tells the files of a series apart: numbers, and a letter or two as in night_a or chb17b.
_SERIAL = re.compile(r"[0-9]+|(?<![a-z])[a-z]{1,2}(?![a-z0-9])")
_ALIKE = 0.65  # the share of letters that two spellings of one word have in common


def has_seizures(entry: Entry) -> bool:
    """Or may have."""
    return entry.is_about_seizures and bool(entry.marks or entry.fault)


def doubts(
    absent: Sequence[tuple[Name, Entry]], entries: Mapping[Name, list[Entry]], index: NameIndex, ledger: Ledger
) -> Iterator[tuple[Name, Name, str]]:
    """Each absent name with seizures that may be a misspelling, the recording that it may mean, and a message.

    One that is more likely a later file of a series, from which only some were copied, is just remarked on.
    """
    strays = [(name, entry) for name, entry in absent if has_seizures(entry)]
    if not strays:
        return
    stems = _Spellings({name[-1] for name in index.names}, {name[-1] for name, _ in absent})
    folders = _Spellings({f for name in index.names for f in name[:-1]}, {f for name, _ in absent for f in name[:-1]})
    for name, entry in strays:
        *given, stem = name
        if words_of(stem):
            places = [tuple(given)]
            places += [(*given[:k], f, *given[k + 1 :]) for k, each in enumerate(given) for f in folders.near(each)]
            tried = [(place, each) for place in places for each in (stem, *stems.near(stem))][1:]
            meant = [found for place, each in tried for found in index.find(place, (each,), entry.patient)]
        else:  # a dash or a ditto mark
            meant = [each for each, listed in entries.items() if any(other.path == entry.path for other in listed)]
        for recording in dict.fromkeys(meant):
            own = entries.get(recording, ())
            if any(_rules_out(other, entry) for other in own):
                continue
            said = f"{entry.origin} has seizures of {'/'.join(name)}, which is not found"
            said += f" and may be a misspelling of {'/'.join(recording)}. Check that name."
            is_partial_copy = _comes_later(stem, recording[-1]) and any(other.path == entry.path for other in own)
            if is_partial_copy or not ledger.doubts_names:
                ledger.remark(said)
            else:
                yield name, recording, said


def _comes_later(name: str, other: str) -> bool:
    """As rec12 does than rec1, and anna_2 than anna. A doubled digit, as in rec11, or a "(2)", is no later number."""
    ours, theirs = (re.sub(r"(\d)\1+", r"\1", " ".join(words_of(each))) for each in (name, other))
    has_same_words = re.findall(r"[^\d ]+", ours) == re.findall(r"[^\d ]+", theirs)
    return has_same_words and ours != theirs and len(name) > len(other) and "(" not in name


def _rules_out(own: Entry, stray: Entry) -> bool:
    """Whether a recording's `own` entry shows that the stray is not meant for it."""
    if own.role == Role.REVIEWED or len({normalised_name(own.patient), normalised_name(stray.patient)} - {""}) > 1:
        return True
    # A recording has one sidecar, and one block in a CHB-MIT summary.
    is_summary = own.path == stray.path and own.path.name.lower().endswith("summary.txt")
    return is_summary or (own.is_sidecar and stray.is_sidecar and own.is_about_seizures)


class _Spellings:
    """Finds the names that are present and one slip away from an absent one."""

    def __init__(self, present: set[str], absent: set[str]) -> None:
        self._present, self._known = present, present | absent
        self._widths = collections.Counter(map(_widths, self._known))
        self._by_slip: dict[str, set[str]] = collections.defaultdict(set)
        self._by_part: dict[tuple[str, ...], set[str]] = collections.defaultdict(set)
        self._by_words: dict[tuple[str, ...], set[str]] = collections.defaultdict(set)
        self._by_outline: dict[tuple[str, ...], set[str]] = collections.defaultdict(set)
        self._uses = collections.Counter(word for name in self._known for word in set(words_of(name)))
        self._by_contents: dict[tuple[str, ...], set[str]] = collections.defaultdict(set)
        for name in present:
            self._by_contents[_contents(name)].add(name)
            for _, outline in _outlines(name):
                self._by_outline[outline].add(name)
            self._by_words[words_of(name)].add(name)
            for slip in _slips(name):
                self._by_slip[slip].add(name)
            for part in _parts(name):
                self._by_part[part].add(name)

    def near(self, name: str) -> list[str]:
        """With other punctuation or zeros, a character or a word wrong, or words swapped, added or dropped."""
        if name in self._present:
            return []
        if same := self._by_words.get(words_of(name)) or self._by_words.get(words_of(name.replace("o", "0"))):
            return sorted(same)
        found = {other for slip in _slips(name) for other in self._by_slip.get(slip, ())}
        if self._is_ordinary(name):
            found = {other for other in found if _series(other) != _series(name)}
        found.update(self._by_part.get(words_of(name), ()), *(self._by_words.get(part, ()) for part in _parts(name)))
        return sorted(found.union(self._with_word_respelt(name), self._by_contents.get(_contents(name), ())))

    def _with_word_respelt(self, name: str) -> Iterator[str]:
        """As nite1 and n1 are of night1. A word that other names have too is no misspelling."""
        for word, outline in _outlines(name):
            for other in self._by_outline.get(outline, ()) if self._uses[word] == 1 else ():
                theirs = next(each for each, its_outline in _outlines(other) if its_outline == outline)
                is_short_for = re.match(".*".join(word[:4]), theirs) and len(word) <= 4
                if is_short_for or difflib.SequenceMatcher(None, word, theirs).ratio() > _ALIKE:
                    yield other

    def _is_ordinary(self, name: str) -> bool:
        """Whether its numbers could be another file's. Among night1 and night2, night3's could, and night11's not."""
        before = re.sub(r"[0-9]{1,9}(?=[^0-9]*$)", lambda number: str(int(number[0]) - 1), name)
        is_next = before != name and before in self._known
        return is_next or self._widths[_widths(name)] > 1 or bool(SUBJECT.match(name))


def words_of(name: str) -> tuple[str, ...]:
    """Its words and numbers, whatever the punctuation and the leading zeros."""
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|\d+", name))


def _parts(name: str) -> set[tuple[str, ...]]:
    words = words_of(name)
    return {part for k in range(len(words)) for part in (words[k:], words[: k + 1])}


def _contents(name: str) -> tuple[str, ...]:
    """Its words in any order, and its numbers in theirs."""
    return tuple(sorted(words_of(name), key=lambda word: "" if word.isdigit() else word))


def _outlines(name: str) -> list[tuple[str, tuple[str, ...]]]:
    """Each of its words, with the name in which that word is cut down to its first letter."""
    words = words_of(name)
    spelt = [k for k, word in enumerate(words) if word.isalpha()]
    return [(words[k], (*words[:k], f"{words[k][0]}.", *words[k + 1 :])) for k in spelt]


def _slips(name: str) -> set[str]:
    """Two names share one of these if a character was added, dropped, changed or swapped with the next."""
    plain = re.sub(r"[\W_]", "", name)[:255]
    return {plain, *(plain[:k] + plain[k + 1 :] for k in range(len(plain)))}


def _series(name: str) -> str:
    return re.sub(r"[^\w#@]|_", "", re.sub("#+", "#", _widths(name)))


def _widths(name: str) -> str:
    return _SERIAL.sub(lambda serial: ("#" if serial[0].isdigit() else "@") * len(serial[0]), name)
