"""A PhysioNet corpus's list of files and checksums, and choosing cases and files from it."""

import difflib
import fnmatch
import hashlib
import re
from collections.abc import Collection, Sequence
from pathlib import Path, PurePosixPath

from seizure_jax.errors import UserError, name_some

CHECKSUMS = "SHA256SUMS.txt"
_LEAST_LIKENESS = 0.6


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def parse_checksums(content: bytes, origin: str) -> dict[str, str]:
    """The SHA-256 of each file, by its path within the corpus. `origin` names the list in errors."""
    checksums = {}
    for number, line in enumerate(content.decode("utf-8-sig", errors="replace").splitlines(), start=1):
        if not line.strip():
            continue
        match = re.fullmatch(r"([0-9a-fA-F]{64}) [ *]?(.+)", line.strip())
        if not match:
            raise UserError(f"{origin}, line {number}, is not a checksum and a file name.")
        path = PurePosixPath(match[2])
        if path.is_absolute() or ".." in path.parts or not path.parts or re.search(r"[\\:\x00]", match[2]):
            raise UserError(f"{origin}, line {number}: {match[2]!r} would lie outside the download folder.")
        checksums[str(path)] = match[1].lower()
    if not checksums:
        raise UserError(f"{origin} lists no files.")
    return checksums


def choose_files(names: Collection[str], cases: Sequence[str], patterns: Sequence[str]) -> list[str]:
    """The files of the cases and those that match a pattern, or all files if neither is given.

    The corpus's top-level files come along, and so do the text files beside a chosen file, which hold its labels.
    """
    if not cases and not patterns:
        return sorted(names)
    known_cases = sorted({_case(name) for name in names if _case(name)})
    if unknown := [case for case in cases if case not in known_cases]:
        raise UserError(f"There is no case {name_some(unknown)}. The cases are {name_some(known_cases)}.")
    chosen = {name for name in names if _case(name) in cases}
    for pattern in patterns:
        chosen.update(_matching(names, pattern))
    chosen_cases = {_case(name) for name in chosen}
    labels = {name for name in names if _case(name) in chosen_cases and name.lower().endswith(".txt")}
    top_level = {name for name in names if not _case(name)}
    return sorted(chosen | labels | top_level)


def _case(name: str) -> str:
    """The case whose folder holds a file. A top-level file has none."""
    return name.split("/")[0] if "/" in name else ""


def _matching(names: Collection[str], pattern: str) -> list[str]:
    """The files that match a name or pattern. One without a folder is looked for in every folder."""
    spellings = {name: name if "/" in pattern else PurePosixPath(name).name for name in names}
    matches = [name for name, spelling in spellings.items() if fnmatch.fnmatchcase(spelling, pattern)]
    if matches:
        return matches
    likeness = {
        name: difflib.SequenceMatcher(None, spelling.lower(), pattern.lower()).ratio()
        for name, spelling in spellings.items()
    }
    # Ties go to the first name, so that chb01_3 suggests chb01_03. difflib.get_close_matches would give chb01_43.
    ranked = sorted(names, key=lambda name: (-likeness[name], name))
    near = [name for name in ranked[:3] if likeness[name] >= _LEAST_LIKENESS]
    advice = f"The nearest names are {name_some(near)}." if near else f"The files are {name_some(sorted(names), 10)}."
    raise UserError(f"No file matches {pattern!r}. {advice}")
