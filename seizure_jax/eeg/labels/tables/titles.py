"""What a file's name, a sheet's name or a title says of the rows under it: what they are, and their unit."""

import dataclasses
import enum
import functools
import re
from collections.abc import Iterable, Mapping

from seizure_jax.eeg.labels.tables.columns import TIMES, UNITS_S, UNREADABLE_UNITS, Column
from seizure_jax.eeg.labels.text import words as w
from seizure_jax.eeg.labels.text.vocabulary import HARMLESS, Vocabulary

# These say nothing of what the rows are.
_PLAIN = w.any_of("""
    sheets? tabelle feuil(?:le)? hoja foglio blad planilha arkusz лист tab table list[ae]? log data times? timings?
    periods? intervals? segments? events? labels? annotations? markers? marks? recordings? files? eeg video patients? pt
    subjects? sub cases? ward site cent(?:er|re) cohort study batch adults? child(?:ren)? p(?:a)?ediatrics? infants?
    part night day week year all other more extra new
    old final copy main export train(?:ing)? test dev eval val(?:idation)? reviewed checked accepted confirmed
    signals? rec(?:ord)?s?
    additional addendum supplement(?:ary)?
    continued cont for from [a-z] jan(?:uary)? feb(?:ruary)? mar(?:ch)? apr(?:il)? may june? july? aug(?:ust)?
    sep(?:tember)? oct(?:ober)? nov(?:ember)? dec(?:ember)?
""")
_NO_SEIZURES = f"(?:{w.NOT_EPILEPTIC}|{w.NO_SEIZURE_EVENT}|{w.REJECTED}|{w.BACKGROUND})"
_STATES = (
    "(?:baseline|sleep(?: stages?)?|bad|medications?|drugs?|inventory|manifest)"
    "(?: (?:segments|list|log|times|periods|intervals|events|labels|annotations))?"
)
_OBJECTION = f"(?:{w.REJECTED}|(?!(?:or|like|vs|versus)\\b){w.DOUBT}|{w.SEIZURE} like|to (?:be )?(?:review|check)\\w*)"
_NOT_SEIZURE = f"(?:{w.NOT_EPILEPTIC}|(?:non|not|not an?) (?:{w.SEIZURE}|epileptic))"
# These name something else, and say nothing against the rows.
_ASIDES = (
    f"(?:sleep depriv\\w+|sleep (?:eegs?|stud(?:y|ies)|recordings?|lab)|(?:without|excluding) {_NO_SEIZURES}"
    f"|spike (?:and )?wave(?= {w.SEIZURE})|(?<=\\w ){_NO_SEIZURES} (?:excluded|removed))"
)
_AROUND_SEIZURES = f"(?:(?:pre|post) {w.SEIZURE}|{w.SEIZURE} (?:mimic|alarm|detection|medication)s?)"

_UNIT = re.compile(
    r"(?<![a-z0-9])(?<![0-9][ -])(?:m(?:in|m)?[.:,]s(?:ec|s)?|min(?:ut\w+|s)?|millise\w+|sec(?:ond\w+|s)?"
    r"|ms(?:ec)?(?! (?!from|since|after|relative|and)[a-z])"  # not "in MS patients"
    r"|hours|samples|epochs|epoch(?= n[ou]| ind)|frames)(?![a-z0-9])"
)
_ABOUT_TIMES = "(?:are|is|given|units?|en|zeit(?:en)?|temps|tiempos?|since|after|durations?|lengths?)"
_TIME = f"(?:times?|units?|zeiten|durations?|{w.ONSET}|{w.END})"
_STATEMENT = re.compile(
    f"(?:(?:all|alle|the|note|{w.SEIZURE}) )*(?P<of>{_TIME}(?: (?:and )?{_TIME})*)"
    f"(?: (?:are|is|were|sind|all|given|noted|recorded|measured|expressed|in))*"
    f" (?P<unit>{'|'.join(filter(None, (*UNITS_S, *sorted(UNREADABLE_UNITS))))})\\b(?P<alternative> or\\b)?"
)


class Subject(enum.Enum):
    SEIZURES = enum.auto()
    NOTHING = enum.auto()  # "Sheet1", "2021"
    UNKNOWN = enum.auto()  # a person's name, or a word for some other kind of event
    OTHER_THINGS = enum.auto()  # "Artifacts", "PNES"
    MIXED = enum.auto()  # "seizures and spikes": only labels can tell the rows apart
    DOUBTFUL = enum.auto()  # "possible seizures"


@dataclasses.dataclass(frozen=True)
class Title:
    origin: str
    text: str

    @functools.cached_property
    def _said(self) -> str:
        return w.without(w.split(self.text[:500]), _ASIDES)

    @property
    def is_around_seizures(self) -> bool:
        """Whether it names seizures only to speak of something else, as "Seizure mimics" does."""
        return w.has(_AROUND_SEIZURES, self._said)

    @functools.cached_property
    def subject(self) -> Subject:
        said = self._said
        rest = w.without(said, _PLAIN, w.FILLER)
        if any(re.fullmatch(f"{_NO_SEIZURES}(?: {_NO_SEIZURES})*", each) for each in (said, rest)):
            return Subject.OTHER_THINGS
        if re.fullmatch(_STATES, said):
            return Subject.OTHER_THINGS
        if w.has(_OBJECTION, said):
            return Subject.DOUBTFUL
        if w.has(_NOT_SEIZURE, said) or w.has(w.NO_SEIZURE_EVENT, said):
            return Subject.MIXED
        if w.has(f"(?:{w.SEIZURE}|epileptic)", said):
            return Subject.SEIZURES
        if re.fullmatch("(?:others?|video)(?: events)?|patient events|recordings|files", said):
            return Subject.UNKNOWN
        if not w.without(rest, w.DETAIL, w.FOCAL, w.GENERALISED, w.FOCAL_TYPE, w.GENERALISED_TYPE, w.ON_EEG, w.ONSET):
            return Subject.NOTHING
        return Subject.MIXED if Vocabulary().read(rest).verdict in HARMLESS else Subject.UNKNOWN

    @functools.cached_property
    def objects(self) -> bool:
        """Whether it speaks even against rows that are labelled as seizures."""
        said = self._said
        rest = w.without(said, _NOT_SEIZURE)
        return w.has(_OBJECTION, said) or (rest != said and not w.has(f"(?:{w.SEIZURE}|epileptic)", rest))

    @functools.cached_property
    def units(self) -> dict[str, str]:
        """The unit that it gives to starts, stops and durations. Where that is unclear, the unit is its own text."""
        text = w.plain(self.text[:500]).replace("_", " ")
        found = {re.sub(r"\W", "", re.sub(r"^m\W", "min", unit)) for unit in _UNIT.findall(text)}
        if all(unit.startswith("sec") for unit in found):
            return {}
        rest = w.split(_UNIT.sub(" ", text))
        is_understood = not w.without(rest, _ABOUT_TIMES, _PLAIN, w.SEIZURE, w.ONSET, w.END, w.FILLER)
        is_stated = re.search(rf"(?:\b(?:in|en|units?\W*) |[(\[]){_UNIT.pattern}", text)
        if not is_stated and not (is_understood and rest) and found <= {"min", "ms", "hours", "samples"}:
            return {}  # Ms Smith, or opening hours
        names_length, names_start = w.has("(?:durations?|lengths?)", rest), w.has(f"(?:times?|{w.ONSET})", rest)
        roles = ("duration",) if names_length and not names_start else TIMES
        is_clear = bool(is_stated and (is_understood or re.search(r"\btimes (are )?(given )?in ", text)))
        is_clear = is_clear and len(found) == 1 and not (names_length and w.has("(?:recordings?|files?)", rest))
        return dict.fromkeys(roles, found.pop() if is_clear and found <= UNITS_S.keys() else self.text)


def units_in_prose(lines: Iterable[str]) -> dict[str, str]:
    """As `Title.units`, by sentences such as "All times are in minutes". Not by those on a video's times."""
    units: dict[str, str] = {}
    for line in lines:
        if said := _STATEMENT.match(w.split(line[:500])):
            is_clear = said["unit"] in UNITS_S and not said["alternative"]
            named = [
                role
                for role, word in zip(TIMES, (w.ONSET, w.END, "durations?"), strict=True)
                if w.has(word, said["of"])
            ]
            units |= dict.fromkeys(named or TIMES, said["unit"] if is_clear else line)
    return units


def in_units_of(titles: list[Title], columns: list[Column], in_prose: Mapping[str, str]) -> list[Column]:
    """A heading's own unit comes first, then the first title's that gives one, and then the prose's."""
    units = {**in_prose, **{role: unit for title in reversed(titles) for role, unit in title.units.items()}}
    return [dataclasses.replace(each, unit=each.unit or units.get(each.role, "")) for each in columns]
