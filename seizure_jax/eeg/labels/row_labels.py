"""Whether a table's row is a seizure, by all the columns that speak of it."""

import re
from pathlib import Path

from seizure_jax.eeg.events import UNTYPED
from seizure_jax.eeg.labels import words
from seizure_jax.eeg.labels.ledger import Ledger
from seizure_jax.eeg.labels.tables import Row, Table
from seizure_jax.eeg.labels.vocabulary import HARMLESS, Meaning, Verdict

ABSENT = frozenset({"", "n/a", "na", "-", "none", "\N{EN DASH}", "\N{EM DASH}"})
_TICKS = {"x", "\N{CHECK MARK}"}
_YES = {"1", "1.0", "1,0", "true", "yes", "y", "ja", "oui", "si", "wahr", "vrai"} | _TICKS
_NO = {"0", "0.0", "0,0", "false", "no", "n", "nein", "non", "falsch", "faux"}
_UNINFORMATIVE = (Verdict.UNKNOWN, Verdict.VAGUE)
NO_LABEL = "(a row with no label)"


class RowLabels:
    """Label and flag columns decide. Descriptions and values do where those are absent or say nothing known."""

    def __init__(self, table: Table, path: Path, ledger: Ledger) -> None:
        self._table, self._path, self._ledger = table, path, ledger
        self._values = {k: {words.plain(row[k]) for row in table.rows} - ABSENT for k in table.having("label", "flag")}
        self._first = [k for k in self._values if not self._is_numbering(k)]
        self._second = table.having("description", "value")
        if not self._first and not self._second:
            self._first = [k for k in table.having("") if self._holds_labels(k)]
        self._flags = {k for k in self._values if self._is_flag(k)}
        self.columns = [*self._values, *self._first, *self._second]
        self.has_labels = bool(self._first or self._second)
        self.is_free_text = not self._first and bool(table.having("description"))

    def _is_numbering(self, column: int) -> bool:
        """A `seizure` column may count a file's seizures: 1, 2, 3."""
        timed = (row for row in self._table.rows if any(row[k] not in ABSENT for k in self._table.having("start")))
        values = {row[column] for row in timed}
        is_counted = bool(values - {"1"}) and all(value.isdigit() and value.strip("0") for value in values)
        return self._table.columns[column].role == "flag" and is_counted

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
        return len(others) == len(read) and not is_state and not self._table.having("file")

    def read(self, row: Row, number: int) -> tuple[Meaning, str] | None:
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
        return self._ledger.count(label, meaning, self._path), label

    def unlabelled(self, row: Row) -> tuple[Meaning, str]:
        """A row that has times and no label."""
        if self.has_labels:
            return self._ledger.count(NO_LABEL, Meaning(Verdict.DOUBTFUL), self._path), NO_LABEL
        for column in self._table.having("remark"):
            if row[column] and self._denies(row[column]):
                return self._ledger.count(row[column], Meaning(Verdict.DOUBTFUL), self._path, is_note=True), ""
        return self._ledger.count(NO_LABEL, Meaning(Verdict.SEIZURE), self._path), NO_LABEL

    def _denies(self, remark: str) -> bool:
        """Whether a remark says, and says no more than, that its row is something else."""
        verdict, text = self._ledger.vocabulary.read(remark).verdict, words.split(remark)
        is_denial = text.startswith("not ") or text in ("artifact", "artefact") or words.has(words.NOT_EPILEPTIC, text)
        return verdict == Verdict.BACKGROUND or (verdict == Verdict.OTHER and is_denial)

    def _cell(self, row: Row, column: int) -> tuple[Meaning, str] | None:
        text, heading = row[column], self._table.columns[column].heading
        value = words.plain(text)
        if column in self._flags and value in _YES | _NO:
            return Meaning(Verdict.SEIZURE if value in _YES else Verdict.BACKGROUND), f"{heading} = {text}"
        if column in self._flags and not value and self._values[column] and self._values[column] <= _TICKS:
            return Meaning(Verdict.BACKGROUND), f"{heading} is blank"
        return None if value in ABSENT - {"none"} else (self._ledger.vocabulary.read(text), text)


def _agreed(found: list[tuple[Meaning, str]]) -> tuple[Meaning, str]:
    found = [each for each in found if each[0].verdict != Verdict.IGNORED] or found
    seizures = [each for each in found if each[0].verdict == Verdict.SEIZURE]
    if not seizures:
        return min(found, key=lambda each: each[0].verdict in HARMLESS)
    if len(seizures) < len(found):
        return Meaning(Verdict.DOUBTFUL), " / ".join(label for _, label in found)
    return max(seizures, key=lambda each: (bool(each[0].edge), each[0].kind != UNTYPED))
