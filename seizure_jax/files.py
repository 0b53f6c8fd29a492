"""Finding files as people keep them, and writing files so that a crash leaves none half done."""

import contextlib
import csv
import itertools
import json
import logging
import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from seizure_jax.errors import UserError

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_WORTH_SAYING_BYTES = 10**8
LESS_DISK = (
    "Free some (`seizure-jax cache` shows what is kept), or name another disk in data.cache_dir. These keys make it "
    "less: data.rate_hz, data.background_ratio, train.scenes, train.augment_copies and train.mine_whole_recordings."
)


def is_stray(path: PurePath) -> bool:
    """Whether a relative path is something that an operating system or an office program left behind."""
    return any(part.startswith((".", "~$")) or part == "__MACOSX" for part in path.parts)


def natural_order(text: object) -> list[Any]:
    """A sort key under which segment_2 comes before segment_10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", str(text)))]


def normalised_name(name: str) -> str:
    """A file name as it is compared: macOS stores accents decomposed, and Windows ignores case."""
    return unicodedata.normalize("NFC", name).casefold()


def local_path(path: str | Path) -> Path:
    """The path, with `~` expanded. An address such as gs://bucket is refused: pathlib would take it for a folder."""
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", str(path)):
        address = re.sub(":/+", "://", str(path), count=1)
        raise UserError(
            f"{address} is an address, and a file system is needed. Mount the bucket, for instance with gcsfuse, "
            "and pass the folder where it is mounted."
        )
    return Path(path).expanduser()


def cache_dir(setting: str = "") -> Path:
    """Where datasets, features, probabilities and compiled steps are kept. `setting` is `data.cache_dir`."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "seizure_jax"
    return local_path(setting or os.environ.get("SEIZURE_JAX_CACHE") or user_cache).resolve()


def has_room(folder: Path, size: int) -> bool:
    """Whether this many bytes can be written in a folder, which need not exist yet."""
    existing = _nearest_existing(folder)
    return os.access(existing, os.W_OK) and existing.is_dir() and size <= shutil.disk_usage(existing).free


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def require_disk(folder: Path, needs: Mapping[str, int], advice: str) -> None:
    """Says what a job will write in a folder, if that is much, and refuses if there is no room.

    Args:
        needs: The bytes of each thing that it writes, such as {"the dataset": ...}.
    """
    total, free = sum(needs.values()), shutil.disk_usage(_nearest_existing(folder)).free
    listed = " and ".join(f"{size / 1e9:.3g} GB for {what}" for what, size in needs.items() if size)
    message = f"This needs {listed} in {folder}, where {free / 1e9:.3g} GB are free."
    if total > free:
        raise UserError(f"{message} {advice}")
    if total >= _WORTH_SAYING_BYTES:
        logging.getLogger(__name__).info("%s", message)


def find_files(folder: Path, *suffixes: str) -> list[Path]:
    """Every file below the folder whose name ends in one of the suffixes, in any letter case."""
    if not folder.is_dir():
        raise UserError(f"{folder} {'is not a folder' if folder.exists() else 'does not exist'}.")

    def refuse(error: OSError) -> None:
        raise error

    found, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True, onerror=refuse):
        real = os.path.realpath(parent)
        if real in seen:  # a link back to a folder that was listed already
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not is_stray(PurePath(name)))
        found += [Path(parent, n) for n in names if n.lower().endswith(suffixes) and not is_stray(PurePath(n))]
    return sorted(found, key=natural_order)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a temporary path to write to, which takes the place of `path` only once it is whole."""
    local_path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{secrets.randbits(48)}.tmp")  # hosts may share a disk, and a pid
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=2, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise UserError(f"{path} is damaged: {error}.") from None


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], delimiter: str = ",") -> None:
    """Writes a table. Text that a spreadsheet would run as a formula gets an apostrophe, which `read_csv` removes."""
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        for row in itertools.chain([header], rows):
            writer.writerow(f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row)


def read_csv(path: Path) -> list[dict[str, str]]:
    def restore(cell: str) -> str:
        return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell

    with path.open(encoding="utf-8-sig", newline="") as file:
        return [{key: restore(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


@contextlib.contextmanager
def locked(folder: Path, busy: str, wait: bool = False) -> Iterator[None]:
    """Holds the folder for this process; the system lets go of it if the process dies.

    If another holds it, `busy` is the error, or with `wait` the message logged before waiting.
    """
    import filelock  # here, because it loads asyncio, and most commands lock nothing

    local_path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        if not wait:
            raise UserError(busy) from None
        logging.getLogger(__name__).info(busy)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
