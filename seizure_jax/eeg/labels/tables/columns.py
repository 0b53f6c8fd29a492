"""What a table's headings mean."""

import dataclasses
import functools
import re

from seizure_jax.eeg.labels.text import words
from seizure_jax.eeg.labels.text.vocabulary import CLINICAL, EEG

TIMES = ("start", "stop", "duration")
UNITS_S = dict.fromkeys(
    ["", "s", "sec", "secs", "second", "seconds", "hmmss", "hhmmss", "mmss", "minsec", "clock"], 1.0
)
UNITS_S |= {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "min": 60.0, "mins": 60.0, "minutes": 60.0}
UNITS_S |= dict.fromkeys(["minute", "minuten", "minutos", "minuti"], 60.0) | {"sek": 1.0, "sekunden": 1.0}
UNITS_S |= {"timeofday": 1.0, "clocktime": 1.0, "elapsed": 1.0}
UNREADABLE_UNITS = {"sample", "samples", "epoch", "epochs", "frame", "frames", "points", "h", "hr", "hour", "hours"}
_UNIT = f"(?:in)?(?P<unit>{'|'.join(UNITS_S)})"
_SEEN = "(?:eeg|electrographic|electrical|clinical)?"
_SEIZURE = "(?:seizure|sz|ictal|event|anfalls?|crise|crisis?)"
_START = "(?:start|onset|begin|beginning|beginn|anfang|debut|inicio|inizio|from|tmin)"
_STOP = "(?:end|stop|offset|ende|fin|fine|fim|einde|to|tmax)"
_RECORDING = "(?:recording|registration|record|rec|file|edf|study)"
_WHEN = "(?:time|datetime|dateandtime|timestamp)?"

_COUNTS = ("first second third fourth fifth sixth seventh eighth ninth tenth", "i ii iii iv v vi", "a b c d e f")
_NUMBERS = {word: k for counts in _COUNTS for k, word in enumerate(counts.split(), start=1)}
# An ordinal stands before the rest of the heading, as in "second seizure", where a unit would not.
_COUNTING = re.compile(rf"^(?:{_COUNTS[0].replace(' ', '|')})(?=[ _-])|(?<=[ _])(?:i{{1,3}}|iv|vi?|[a-f])(?![^ _])")


def _time(word: str) -> str:
    return f"{_SEEN}{_SEIZURE}?{_SEEN}(?:timeof|t)?{word}(?:(?:of|de)?{_SEIZURE})?{_WHEN}{_SEEN}{_UNIT}"


_ROLES = {
    "start": _time(_START),
    "stop": _time(_STOP),
    "duration": _time("(?:duration|dur|length|dauer|duree|duracion|durata)"),
    "time": f"(?:time|timestamp){_UNIT}",
    "date": f"(?:{_SEIZURE}|{_RECORDING}|start|onset)?(?:date|datum|fecha)",
    "recording_start": f"(?:{_RECORDING}{_START}|{_START}of{_RECORDING}){_WHEN}{_UNIT}",
    "recording_duration": f"(?:recording|file)(?:duration|length){_UNIT}",
    "file": "(?:edf|eeg)?(?:file|recording|record|edf|path|datei|fichier|archivo)(?:name|id|path)?",
    "folder": "(?:folder|directory)(?:name)?",
    "unit": "(?:time)?units?",
    "patient": "(?:patient|subject|participant|case|paciente|paziente)(?:id|name)?",
    "label": f"label|event|class|(?:{_SEIZURE}|trial)?type",
    "description": "(?:event)?(?:description|annotation|category|eventname)s?",
    "value": "value|marker|text|stimfile|hed|(?:stim|event|seizure)(?:label|type|class)",
    "flag": f"(?:is|has|any)?(?:{words.SEIZURE}|ictal)(?:flag|present|yn|yesno)?",
    "count": "(?:n|nb|num|number|count)(?:of)?seizures(?:infile)?|seizures?count",
    "confirmed": f"(?:is)?(?:confirmed|accepted|verified|valid|real|true|epileptic|included?|keep)"
    f"{_SEIZURE}?(?:yn|yesno)?",
    "denied": "(?:is)?(?:rejected|excluded?|deleted|false(?:positive|alarm)|uncertain|pnes)(?:yn|yesno)?",
    "artefact": "(?:is)?art[ei]fact(?:yn|yesno)?",
    "rater": "(?:rater|annotator|reviewer|expert|reader|scorer|observer|neurologist|befunder|annotateur|evaluador)"
    "(?:id|name|initials)?|(?:rated|annotated|marked|scored|read)by|initials",
    "channel": "channel",
    "reviewed": "reviewed",
    "remark": "notes?|comments?|remarks?|semiology|vigilance|state",
}


@dataclasses.dataclass(frozen=True)
class Column:
    heading: str
    role: str = ""  # a key of _ROLES, or empty
    unit: str = ""  # a key of UNITS_S, or else the words that leave it in doubt
    number: int = 0  # the 2 of "seizure 2 start"
    seen: str = ""

    @property
    def unit_s(self) -> float:
        return UNITS_S.get(self.unit, 1.0)

    @property
    def names_seizure(self) -> bool:
        return words.has(words.SEIZURE, words.split(self.heading))

    @property
    def is_of_day(self) -> bool:
        return self.unit in ("clock", "clocktime", "timeofday")


@functools.lru_cache(maxsize=4096)
def name_column(heading: str) -> Column:
    text = _COUNTING.sub(lambda found: str(_NUMBERS[found[0]]), words.plain(heading[:200]))
    text = re.sub(r"(?<![a-z])m[.:,]ss?(?![a-z])", "mm.ss", text)  # which is not ms
    numbers = re.findall(r"[0-9]+", text)
    letters = re.sub(r"[\W_]|(?:(?<![a-z])n[or]?\W*)?[0-9]+(?:(?:st|nd|rd|th)\b)?", "", text)
    for role, pattern in _ROLES.items():
        if match := re.fullmatch(pattern, letters):
            if len(numbers) > 1 or (numbers and role not in (*TIMES, "label", "date")):
                break
            is_eeg = re.search("eeg|electr", letters)
            seen = "" if role not in TIMES else CLINICAL if "clinical" in letters else EEG if is_eeg else ""
            return Column(heading, role, match.groupdict().get("unit", ""), int(numbers[0]) if numbers else 0, seen)
    return Column(heading)
