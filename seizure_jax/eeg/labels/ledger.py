"""An account of how labels were read, so that nothing is dropped unseen."""

import collections
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from seizure_jax.eeg.labels.label_table import Row
from seizure_jax.eeg.labels.text.vocabulary import UNDERSTOOD, Meaning, Vocabulary
from seizure_jax.errors import name_some

log = logging.getLogger(__name__)
_SHOWN = 10


class Ledger:
    """Reads labels through a vocabulary, and remembers each, with every file and column that went unused.

    The notes in a recording are free text and may name the patient. Only `listing` quotes them: the summary and the
    warnings, which reach logs and run folders, name their files.

    Args:
        doubts_names: `data.doubt_names`.
        is_thorough: Also read the notes of recordings that have other labels, which takes a pass over each file.
    """

    def __init__(
        self, vocabulary: Vocabulary | None = None, doubts_names: bool = True, is_thorough: bool = False
    ) -> None:
        self.vocabulary, self.doubts_names, self.is_thorough = vocabulary or Vocabulary(), doubts_names, is_thorough
        self._labels: dict[tuple[str, Meaning, bool], collections.Counter[Path]] = {}
        self._columns: dict[str, list[Path]] = {}
        self._files: dict[str, str] = {}
        self.unread: list[str] = []  # the unused files that might have held labels
        self.remarks: list[str] = []
        self.seizures_without_recording = 0
        self.used: set[Path] = set()
        self.salvaged: dict[str, list[Row]] = {}  # if thorough: what could be read, of each recording that is left out

    def read(self, label: str, path: Path, is_note: bool = False) -> Meaning:
        return self.count(label, self.vocabulary.read(label), path, is_note)

    def count(self, label: str, meaning: Meaning, path: Path, is_note: bool = False) -> Meaning:
        self._labels.setdefault((label, meaning, is_note), collections.Counter())[path] += 1
        return meaning

    def unused_columns(self, columns: Iterable[str], path: Path) -> None:
        for column in columns:
            self._columns.setdefault(column, []).append(path)

    def unused_file(self, path: Path | str, reason: str, may_hold_labels: bool = False) -> None:
        if may_hold_labels and str(path) not in self._files:
            self.unread.append(str(path))
        self._files[str(path)] = reason

    def account_for(self, paths: Iterable[Path], reason: str) -> None:
        """Enters as unused those of the files that nothing has entered yet."""
        for path in paths:
            if self.used.isdisjoint((path, *path.parents)):
                self._files.setdefault(str(path), reason)

    def remark(self, text: str) -> None:
        self.remarks.append(text)

    def listing(self) -> dict[str, Any]:
        labels = [
            {"label": label, "count": files.total(), "read_as": str(meaning), "files": len(files)}
            | {"example": str(next(iter(files)))}
            for (label, meaning, _), files in sorted(self._labels.items(), key=lambda item: -item[1].total())
        ]
        columns = [
            {"column": column, "files": len(paths), "example": str(paths[0])} for column, paths in self._columns.items()
        ]
        files = [{"file": path, "reason": reason} for path, reason in self._files.items()]
        return {"labels": labels, "unused_columns": columns, "unused_files": files, "remarks": self.remarks}

    def summary(self) -> dict[str, Any]:
        counts: collections.Counter[str] = collections.Counter()
        for (_, meaning, _), files in self._labels.items():
            counts[str(meaning.verdict)] += files.total()
        return {
            "labels_read_as": dict(counts.most_common()),
            "unknown_labels": self._not_understood(),
            "unused_columns": list(self._columns),
            "unused_files": len(self._files),
            "unread_files": self.unread,
            "remarks": self.remarks,
        }

    def log(self, command: str) -> None:
        """`command` is the one that lists it all."""
        if counts := self.summary()["labels_read_as"]:
            read = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
            unused = f" Columns not used: {name_some(self._columns, _SHOWN)}." if self._columns else ""
            log.info("Labels: %s.%s%s", read, unused, f" Files not used: {len(self._files)}." if self._files else "")
        self.warn(f" `{command}` lists them.")

    def warn(self, more: str = "") -> None:
        if unknown := self._not_understood():
            log.warning(
                "These labels were not understood, and are not taken for seizures: %s.%s "
                "Say what they are with data.seizure_labels or data.ignore_labels (--seizure-labels, --ignore-labels).",
                name_some(unknown, _SHOWN),
                more,
            )
        if self.unread:
            listed = _lines([f"{path}: {self._files[path]}" for path in self.unread])
            log.warning("%d files may hold labels, and were not read:%s", len(self.unread), listed)
        if self.remarks:
            log.warning("In reading the labels:%s", _lines(self.remarks))

    def _not_understood(self) -> list[str]:
        found: dict[str, None] = {}
        for (label, meaning, is_note), files in self._labels.items():
            if meaning.verdict not in UNDERSTOOD:
                found |= dict.fromkeys([f"notes in {path}" for path in files] if is_note else [repr(label[:40])])
        return list(found)


def _lines(texts: list[str]) -> str:
    more = [f"and {len(texts) - _SHOWN} more"] if len(texts) > _SHOWN else []
    return "".join(f"\n  {text}" for text in texts[:_SHOWN] + more)
