"""What a label means. Tables, sidecars and the notes in a file are all read through here.

A label is a seizure, or is none, only if each of its words is accounted for. Anything else is unknown or doubtful.
"""

import dataclasses
import difflib
import enum
import fnmatch
import re
from collections.abc import Sequence

from seizure_jax.eeg.events import FOCAL, GENERALISED, UNTYPED
from seizure_jax.eeg.labels.text import words as w
from seizure_jax.errors import UserError

ONSET, END = "onset", "end"
EEG, CLINICAL = "EEG", "clinical"
_LONGEST_LABEL = 500
_REGULAR_EXPRESSION = re.compile(r"\.[*+]|[\\|^$\[]")
# MNE puts a BrainVision marker's kind before its text, and an EDF+ note's channel after it. "S  1" is only a code.
_MNE_ADDS = re.compile(r"^Comment/(?=.)|^(?:Stimulus|Response|Event|Marker)/(?=[^\W\d]{2})|(?<=.)@@.+")
_NAMES_SEIZURE = f"(?:{w.SEIZURE}|{w.FOCAL_TYPE}|{w.GENERALISED_TYPE})"

# After "Seizure:", these change what is marked.
_NO_MERE_REMARK = (
    f"(?:{w.ONSET}|{w.END}|{w.REJECTED}|{w.NO_SEIZURE_EVENT}|none|nil|nein|normal|test|error|mistake|history|^[0-9]+$)"
)


class Verdict(enum.StrEnum):
    SEIZURE = "seizure"
    BACKGROUND = "background"  # it says that there is no seizure
    OTHER = "not a seizure"
    IGNORED = "ignored"
    VAGUE = "unspecific"
    DETECTOR = "a detector's mark"
    UNKNOWN = "unknown"
    DOUBTFUL = "doubtful"  # it speaks of a seizure, and may mean yes or no


HARMLESS = frozenset({Verdict.BACKGROUND, Verdict.OTHER, Verdict.IGNORED})
UNDERSTOOD = HARMLESS | {Verdict.SEIZURE}


@dataclasses.dataclass(frozen=True)
class Meaning:
    verdict: Verdict
    kind: str = UNTYPED
    edge: str = ""  # ONSET or END, if it marks only that
    seen: str = ""  # EEG or CLINICAL, if it says
    number: int | None = None
    is_implied: bool = False  # it describes a seizure and names none, as "EEG onset" and "tonic" do
    is_suspect: bool = False  # it is unknown, and has a word that often stands for a seizure, as "typical spell" does

    def __str__(self) -> str:
        if self.verdict != Verdict.SEIZURE:
            return str(self.verdict)
        parts = self.kind if self.kind != UNTYPED else "", self.seen, "seizure", self.edge
        return " ".join(filter(None, parts))


class Vocabulary:
    """The built-in words, and the user's: whole labels, words in a label, `*` patterns or regular expressions."""

    def __init__(self, seizure_labels: Sequence[str] = (), ignore_labels: Sequence[str] = ()) -> None:
        self._seizures, self._ignored = _Choice(seizure_labels), _Choice(ignore_labels)
        if both := self._seizures.phrases & self._ignored.phrases:
            raise UserError(f"{both.pop()!r} is among both the seizure labels and the labels to ignore.")
        self._known: dict[str, Meaning] = {}

    def read(self, label: str) -> Meaning:
        if label not in self._known:
            self._known[label] = self._read(label.strip()[:_LONGEST_LABEL])
        return self._known[label]

    def named(self, label: str) -> Meaning | None:
        """Its meaning, if the user's words give it one."""
        words = w.split(label)
        choices = self._seizures, self._ignored
        is_named = any(words in c.phrases or c.matches(label) or c.removed_from(words) != words for c in choices)
        return self.read(label) if is_named else None

    def _read(self, label: str) -> Meaning:
        whole = w.split(label)
        label = _MNE_ADDS.sub("", label)
        words, spellings = w.split(label, electrodes=False), {whole, w.split(label)}
        if spellings & self._ignored.phrases:
            return Meaning(Verdict.IGNORED)
        if spellings & self._seizures.phrases:
            return _seizure(words)
        if self._ignored.matches(label):
            return Meaning(Verdict.IGNORED)
        if self._seizures.matches(label) and not w.has(w.NEGATION, words):
            return _seizure(words)
        if (rest := self._seizures.removed_from(whole)) != whole:
            if w.has(w.NEGATION, rest) or w.has(w.DOUBT, rest):
                return _built_in(f"{rest} seizure")
            if self._ignored.removed_from(rest) == rest and not w.has("(?:pre|post|before|after)", rest):
                return _seizure(words)
            return Meaning(Verdict.DOUBTFUL)
        if (rest := self._ignored.removed_from(whole)) != whole and not _mentions_seizure(rest):
            return Meaning(Verdict.IGNORED)
        if label.startswith("@") and _mentions_seizure(words):  # how Persyst starts its own marks
            return Meaning(Verdict.DETECTOR)
        return _described(label, words) or _built_in(words)


class _Choice:
    def __init__(self, entries: Sequence[str]) -> None:
        entries = [entries] if isinstance(entries, str) else [str(entry).strip() for entry in entries]
        self.phrases: set[str] = set()
        self._patterns = []
        for entry in filter(None, entries):
            if _REGULAR_EXPRESSION.search(entry):
                try:
                    self._patterns += [re.compile(each, re.IGNORECASE) for each in (entry, f"^{re.escape(entry)}$")]
                except re.error as error:
                    raise UserError(f"The label pattern {entry!r} is no regular expression: {error}.") from None
            elif "*" in entry:
                self._patterns.append(re.compile("^" + fnmatch.translate(entry), re.IGNORECASE))
            elif phrase := w.split(entry):
                self.phrases.add(phrase)
            else:
                self._patterns.append(re.compile(f"^{re.escape(entry)}$"))

    def matches(self, label: str) -> bool:
        return any(pattern.search(label) for pattern in self._patterns)

    def removed_from(self, words: str) -> str:
        """A number stands only for a whole label: code 1 is not the 1 of "stage 1"."""
        phrases = sorted((phrase for phrase in self.phrases if not phrase.isdigit()), key=len, reverse=True)
        return w.without(words, *map(re.escape, phrases))


def _described(label: str, words: str) -> Meaning | None:
    """Any account may follow an onset or an end, as in "sz onset, turns away", or a seizure's name and a colon."""
    head, *account = re.split(r"[:;,(]| - ", label, maxsplit=1)
    if not account or _built_in(words).verdict != Verdict.DOUBTFUL:
        return None
    meaning, rest = _built_in(w.split(head, electrodes=False)), w.without(w.split(account[0]), w.DETAIL)
    is_qualified = any(w.has(each, rest) for each in (w.DOUBT, w.NEGATION, w.NOT_EPILEPTIC, w.DETECTOR, "arte?i?fact"))
    if meaning.verdict != Verdict.SEIZURE or is_qualified:
        return None
    is_remark = label[len(head)] == ":" and not meaning.is_implied and not w.has(_NO_MERE_REMARK, rest)
    return meaning if meaning.edge or is_remark else None


def _built_in(words: str) -> Meaning:
    if re.fullmatch(w.BACKGROUND, words):
        return Meaning(Verdict.BACKGROUND)
    if re.fullmatch(rf"not (an? )?{_NAMES_SEIZURE}", words):
        return Meaning(Verdict.OTHER)
    rest = w.without(words, w.NOT_EPILEPTIC, w.NEAR_SEIZURE)
    if _mentions_seizure(rest):
        return _about_seizure(words)
    if re.fullmatch(w.RECORDER, words) and not w.has(w.SUSPECT, words):
        return Meaning(Verdict.OTHER)
    if w.has(w.DOUBT, rest):
        is_serious = w.has(w.NOT_EPILEPTIC, words) or _implied(w.without(rest, w.DOUBT)) or _is_bare_edge(words)
        return Meaning(Verdict.DOUBTFUL) if is_serious else _unknown(words)
    if rest != words:  # "tonic-clonic, then post-ictal" is not only what came after
        return Meaning(
            Verdict.DOUBTFUL if w.has(w.KINDS, rest) and not w.has(w.NOT_EPILEPTIC, words) else Verdict.OTHER
        )
    if _implied(words):
        return dataclasses.replace(_seizure(words), is_implied=True)
    if _is_bare_edge(words):
        return Meaning(Verdict.DOUBTFUL)
    if re.fullmatch(w.VAGUE, words):
        return Meaning(Verdict.VAGUE)
    unexplained = w.without(words, w.OTHER, w.ONSET, w.END, w.OTHER_DETAIL, w.FILLER, "(?:focal|generali[sz]ed)")
    is_other = (w.has(w.OTHER, words) and not unexplained) or re.fullmatch(
        r"eyes? (?!deviat|version)\w+|sleep( \w+)+|bad( \w+)*", words
    )
    return Meaning(Verdict.OTHER) if is_other and not w.has(w.SUSPECT, words) else _unknown(words)


def _is_bare_edge(words: str) -> bool:
    """Whether it names an onset or an offset, and nothing that it could be of but a seizure."""
    return w.without(words, w.CERTAIN, w.DOUBT, w.FILLER) in ("onset", "offset")


def _unknown(words: str) -> Meaning:
    return Meaning(Verdict.UNKNOWN, edge=_edge(words), is_suspect=w.has(w.SUSPECT, words) or w.has(w.KINDS, words))


def _about_seizure(words: str) -> Meaning:
    if w.has(w.DETECTOR, words):
        return Meaning(Verdict.DETECTOR)
    plain = w.without(words, w.DETAIL)
    if w.has(w.DOUBT, plain) or w.has(w.NEGATION, plain) or w.has(w.NOT_EPILEPTIC, words):
        return Meaning(Verdict.DOUBTFUL)
    if re.match(r"sz (foc|gen|uo|um)\b", words):  # SzCORE's codes
        return _seizure(words)
    named = words.partition(" with ")[0]  # what follows describes the seizure
    if w.has(_NAMES_SEIZURE, named) and not _unexplained(named):
        return _seizure(named)
    return Meaning(Verdict.DOUBTFUL)


def _unexplained(words: str) -> str:
    known = _NAMES_SEIZURE, w.DETAIL, w.FOCAL, w.GENERALISED, w.ON_EEG, w.CLINICAL, w.ONSET, w.END, w.FILLER
    return w.without(words, *known)


def _implied(words: str) -> bool:
    """Only an "onset" opens a seizure that is not named: an "EEG start" may be the recording's."""
    if not words or _unexplained(words):
        return False
    is_seen = w.has(w.ON_EEG, words) or w.has(w.CLINICAL, words)
    is_edge = w.has(w.EEG_ONSET, words) or words == "offset" or (is_seen and w.has(f"(?:onset|{w.END})", words))
    is_placed = (w.has(w.FOCAL, words) or w.has(w.GENERALISED, words)) and not w.has("(?:activity|pattern|hz)", words)
    return is_edge or is_placed or w.has(w.KINDS, words)


def _mentions_seizure(words: str) -> bool:
    if w.has(_NAMES_SEIZURE, words) or re.search(r"seiz|\bsz|\bictal|anfall|convuls", words):
        return True
    return bool(difflib.get_close_matches("seizure", words.split(), 1, 0.8))  # a slip of the keyboard


def _edge(words: str) -> str:
    starts, ends = w.has(w.ONSET, words) or w.has(w.EEG_ONSET, words), w.has(w.END, words)
    return "" if starts == ends else ONSET if starts else END


def _seizure(words: str) -> Meaning:
    if w.has(f"(?:^sz foc|{w.FOCAL}|{w.FOCAL_TYPE})", words):
        kind = FOCAL
    elif w.has(f"(?:^sz gen|{w.GENERALISED}|{w.GENERALISED_TYPE})", words) and not re.match(r"sz u[om]\b", words):
        kind = GENERALISED
    else:
        kind = UNTYPED
    plain = w.without(words, w.DETAIL)
    seen = EEG if w.has(w.ON_EEG, plain) else CLINICAL if w.has(w.CLINICAL, plain) else ""
    number = re.search(
        rf"\b{w.SEIZURE} (?:(?:n|nr|number|onset|start|end|offset) )?([0-9]{{1,4}})\b(?! hz| sec)", words
    )
    return Meaning(Verdict.SEIZURE, kind, _edge(words), seen, int(number[1]) if number else None)
