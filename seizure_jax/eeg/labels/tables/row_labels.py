"""Whether a table's row is a seizure, by all the columns that speak of it."""

import re
from pathlib import Path

from seizure_jax.eeg.events import UNTYPED
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.tables.layout import TextRow, TextTable
from seizure_jax.eeg.labels.text import words
from seizure_jax.eeg.labels.text.vocabulary import HARMLESS, Meaning, Verdict
from seizure_jax.errors import UserError

ABSENT = frozenset({"", "n/a", "na", "-", "none", "\N{EN DASH}", "\N{EM DASH}"})
_TICKS = {"x", "\N{CHECK MARK}"}
_YES = {"1", "1.0", "1,0", "true", "yes", "y", "ja", "oui", "si", "wahr", "vrai"} | _TICKS
_NO = {"0", "0.0", "0,0", "false", "no", "n", "nein", "non", "falsch", "faux"}
_UNINFORMATIVE = (Verdict.UNKNOWN, Verdict.VAGUE)
NO_LABEL = "(a row with no label)"
_SEIZURE = f"(?:an? |real |true |epileptic )*(?:{words.SEIZURE}|epileptic)"
# What a remark on a seizure may say against it. "Movement artefact" only says what came with it.
_OBJECTION = (
    rf"(?:(?:no|not|non|keine?|pas de|{words.DOUBT}) {_SEIZURE}|{words.SEIZURE} (?:\?|vs|versus|or|like)"
    rf"|{words.NOT_EPILEPTIC}|^(?:{words.REJECTED}|withdrawn)$"
    rf"|false (?:positive|alarm)|^(?:{words.DOUBT} )?arte?i?fact(?: \?)?$)"
)
_DENIAL = rf"(?:(?:no|not|non|keine?|pas de) {_SEIZURE}|{words.NOT_EPILEPTIC}|{words.REJECTED})"
# As a seizure's description, these may say when it came or how it looked.
_CIRCUMSTANCE = r"(?:a?sleep|a?wake|drowsy|n?rem|arousal|eyes?|blinking|chewing|swallowing)(?: (?!art)\w+)*"
_ONLY_DOUBT = rf"{words.DOUBT}(?: {words.DOUBT})*"  # under another heading than "notes", it is about something else
_NOT_READ = r"(?:(?:not|un|to be|needs?) ?(?:yet )?(?:review|annotat|read|scor|mark|label|check)\w*|pending|to ?do|tbd)"


class RowLabels:
    """Label and flag columns decide. Descriptions and values do where those are absent or say nothing known."""

    def __init__(self, table: TextTable, path: Path, ledger: Ledger) -> None:
        self._table, self._path, self._ledger = table, path, ledger
        self._values = {k: {words.plain(row[k]) for row in table.rows} - ABSENT for k in table.having("label", "flag")}
        self._first = [k for k in self._values if not self._is_numbering(k)]
        self._is_named = any(table.columns[k].names_seizure for k in table.having("start"))
        self._is_named |= path.stem.casefold().endswith("seizures")
        self._second = table.having("description") + [k for k in table.having("value") if not self._is_aside(k)]
        if not self._first and not self._second:
            self._first = [k for k in table.having("") if self._holds_labels(k)]
            if self._first:
                ledger.remark(f"{table.origin}: {table.columns[self._first[0]].heading!r} is taken to hold labels.")
        self._flags = {k for k in self._values if self._is_flag(k)}
        self._checks = table.having("confirmed", "denied", "artefact")
        self.columns = [*self._values, *self._first, *self._second, *self._checks]
        self._remarks = [k for k in table.having("remark", "value", "") if k not in self.columns]
        # Under "seizure type", a word need not be known to be the type of a seizure.
        self._types = {k for k in table.having("label") if table.columns[k].names_seizure}
        # So it is in a `seizure` column that says neither yes nor no.
        self._worded = {k for k in table.having("flag") if k in self._first and self._values[k].isdisjoint(_YES | _NO)}
        self._lists_seizures = {*self._first, *self._second} <= self._types
        self._accounts = [*self._second, *(k for k in self._remarks if self._first and self._holds_labels(k))]
        self.has_labels = bool(self._first or self._second)
        self.is_free_text = not self._first and bool(table.having("description"))

    def _is_numbering(self, column: int) -> bool:
        """A `seizure` column may count a file's seizures: 1, 2, 3, or S1, S2, S3."""
        timed = (row for row in self._table.rows if any(row[k] not in ABSENT for k in self._table.having("start")))
        values = {row[column] for row in timed}
        is_counted = bool(values - {"1"}) and all(re.fullmatch(r"(?:[Ss#]|.+[_-])?0*[1-9][0-9]*", v) for v in values)
        return self._table.columns[column].role == "flag" and is_counted

    def _is_aside(self, column: int) -> bool:
        """In what is called a list of seizures, a `text` or a `value` that says nothing known is no label."""
        if not self._is_named:
            return False
        texts = {row[column] for row in self._table.rows}
        is_unknown = all(self._ledger.vocabulary.read(text).verdict == Verdict.UNKNOWN for text in texts)
        return is_unknown and _NO.isdisjoint(map(words.plain, texts))

    def _is_flag(self, column: int) -> bool:
        """A `type` of 1 is a code, and a `label` or a `class` of 1 is a yes."""
        heading = self._table.columns[column]
        return heading.role == "flag" or (
            heading.heading.casefold() in ("label", "class") and self._values[column] <= _YES | _NO
        )

    def _holds_labels(self, column: int) -> bool:
        """Under a heading that is not known, they show by telling seizures from other things.

        One recording's table may list nothing but other things. Sleep and waking only say when a seizure came.
        """
        texts = {row[column] for row in self._table.rows if not row[column][:1].isdigit()}
        read = {text: self._ledger.vocabulary.read(text) for text in texts if text.casefold() not in ABSENT}
        others = [text for text, meaning in read.items() if meaning.verdict in HARMLESS]
        if any(meaning.verdict == Verdict.BACKGROUND for meaning in read.values()):
            return True
        if any(m.verdict == Verdict.SEIZURE and m.kind == UNTYPED and not m.is_implied for m in read.values()):
            return bool(others)
        is_state = all(re.search("sleep|wake|drows|rem|rest|normal", text, re.IGNORECASE) for text in others)
        return len(others) == len(read) and not (is_state or self._is_named or self._table.having("file"))

    def read(self, row: TextRow, number: int) -> tuple[Meaning, str] | None:
        """The meaning of the row's seizure of that number, and the label that decided. None if it has no label."""
        first, second = (
            [found for k in columns if self._table.columns[k].number in (0, number) and (found := self._cell(row, k))]
            for columns in (self._first, self._second)
        )
        known = [found for found in first if found[0].verdict not in _UNINFORMATIVE]
        known = known or [found for found in second if found[0].verdict not in _UNINFORMATIVE]
        # Ignoring a word such as "comment" in one column must not hide the seizure that another names.
        if known and all(found[0].verdict == Verdict.IGNORED for found in known):
            known = [found for found in second if found[0].verdict == Verdict.SEIZURE] or known
        if not (first or second):
            return None
        meaning, label = _agreed(known or first or second)
        if meaning.verdict == Verdict.SEIZURE and (objection := self._objection(row)):
            return objection
        if first and (against := self._contradiction(row, meaning)):
            label = f"{label} / {against}"
            meaning = self._ledger.vocabulary.named(against) or Meaning(Verdict.DOUBTFUL)
        return self._ledger.count(label, meaning, self._path), label

    def _contradiction(self, row: TextRow, meaning: Meaning) -> str:
        """A description that says otherwise than the label. A type such as "focal" is a spike's as well."""
        for text in (row[k] for k in self._accounts if row[k]):
            other, said = self._ledger.vocabulary.read(text), words.split(text)
            if meaning.verdict in (Verdict.BACKGROUND, Verdict.OTHER):
                differs = other.verdict == Verdict.SEIZURE and not other.is_implied
            elif meaning.verdict == Verdict.SEIZURE and other.verdict != Verdict.SEIZURE:
                is_other = words.has(words.NO_SEIZURE_EVENT, said) and not words.has(words.SEIZURE, said)
                is_other = is_other and (other.verdict in HARMLESS or said == words.without(said, "waves?"))
                differs = bool(re.fullmatch(_DENIAL, said)) or (meaning.is_implied and is_other)
            else:
                differs = False
            if differs:
                return text
        return ""

    def unlabelled(self, row: TextRow) -> tuple[Meaning, str]:
        """A row that has times and no label."""
        if not self._lists_seizures:
            return self._ledger.count(NO_LABEL, Meaning(Verdict.DOUBTFUL), self._path), NO_LABEL
        if objection := self._objection(row):
            return objection
        return self._ledger.count(NO_LABEL, Meaning(Verdict.SEIZURE), self._path), NO_LABEL

    def check_seizure_free(self, row: TextRow) -> None:
        """A row with no times says that, unless its remarks say why it has none."""
        for text in (row[k] for k in self._table.having("remark") if row[k]):
            meaning, said = self._ledger.vocabulary.read(text), words.split(text)
            has_seizures = meaning.verdict not in HARMLESS and words.has(words.SEIZURE, said)
            is_unsure = words.has(_NOT_READ, said) or (has_seizures and not words.has(words.NEGATION, said))
            if is_unsure and meaning.verdict != Verdict.IGNORED:
                self._ledger.count(text, Meaning(Verdict.DOUBTFUL), self._path, is_note=True)
                raise UserError(
                    f"{row.origin} has no times, but by its remark it may not be seizure-free. If it is, name the "
                    "remark in data.ignore_labels (--ignore-labels)."
                )

    def _objection(self, row: TextRow) -> tuple[Meaning, str] | None:
        """What another column says against a seizure. It is a doubt, until the user's words settle it.

        A label outranks a remark, and a seizure that is labelled one may hold an artefact.
        """
        for k in (*self._checks, *(self._remarks if self._lists_seizures else ())):
            column, said = self._table.columns[k], words.split(row[k])
            is_remark = k not in self._checks
            label = row[k] if is_remark else f"{column.heading} = {row[k]}"
            if is_remark:
                is_doubt = column.role == "remark" and bool(re.fullmatch(_ONLY_DOUBT, said))
                objects = is_doubt or words.has(_OBJECTION, said)
            else:
                objects = words.plain(row[k]) in (_NO if column.role == "confirmed" else _YES)
                objects &= self._lists_seizures or column.role != "artefact"
            if objects:
                meaning = self._ledger.vocabulary.named(label) or Meaning(Verdict.DOUBTFUL)
                return self._ledger.count(label, meaning, self._path, is_remark), "" if is_remark else label
        return None

    def _cell(self, row: TextRow, column: int) -> tuple[Meaning, str] | None:
        text, heading = row[column], self._table.columns[column].heading
        value = words.plain(text)
        if column in self._flags and value in _YES | _NO:
            return Meaning(Verdict.SEIZURE if value in _YES else Verdict.BACKGROUND), f"{heading} = {text}"
        if column in self._flags and not value and self._values[column] and self._values[column] <= _TICKS:
            return Meaning(Verdict.BACKGROUND), f"{heading} is blank"
        if value in ABSENT - {"none"}:
            return None
        meaning = self._ledger.vocabulary.read(text)
        if column not in self._types and column not in self._worded:
            return meaning, text
        said = words.split(text)
        if meaning.verdict == Verdict.OTHER and re.fullmatch(_CIRCUMSTANCE, words.without(said, words.FILLER)):
            return Meaning(Verdict.DOUBTFUL), text
        is_type = meaning.verdict == Verdict.UNKNOWN and value not in _NO
        if column in self._worded:  # a short word may be a "no" in another language
            is_type &= (self._is_named and len(said) > 5) or not words.without(said, words.DETAIL, words.FILLER)
            is_type &= bool(re.search(r"[^\W\d]{2}", said))
        if is_type and not any(words.has(w, said) for w in (words.DOUBT, words.NEGATION, words.OTHER, words.REJECTED)):
            return Meaning(Verdict.SEIZURE), f"{heading} = {text}"
        return meaning, text


def _agreed(found: list[tuple[Meaning, str]]) -> tuple[Meaning, str]:
    found = [each for each in found if each[0].verdict != Verdict.IGNORED] or found
    seizures = [each for each in found if each[0].verdict == Verdict.SEIZURE]
    if not seizures:
        return min(found, key=lambda each: each[0].verdict in HARMLESS)
    if len(seizures) < len(found):
        return Meaning(Verdict.DOUBTFUL), " / ".join(label for _, label in found)
    return max(seizures, key=lambda each: (bool(each[0].edge), each[0].kind != UNTYPED))
