"""Downloading a corpus that is laid out as PhysioNet's are: a folder for each case, and one list of checksums."""

import contextlib
import logging
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import TypeVar

from seizure_jax.errors import UserError
from seizure_jax.files import locked
from seizure_jax.progress import progress_bar
from tfds_builders.checksums import choose_files, sha256
from tfds_builders.mirrors import Mirrors, partial_size

log = logging.getLogger(__name__)
T = TypeVar("T")

# PhysioNet's cloud copy, and then its own host, which is much slower.
PHYSIONET_ROOTS = ("https://physionet-open.s3.amazonaws.com", "https://physionet.org/files")


def physionet_urls(name: str, version: str = "1.0.0") -> list[str]:
    """The addresses of an open corpus, such as `chbmit` or `siena-scalp-eeg`, in order of preference."""
    return [f"{root}/{name}/{version}/" for root in PHYSIONET_ROOTS]


def download(urls: Sequence[str], out: Path, cases: Sequence[str], patterns: Sequence[str], connections: int) -> None:
    """Fetches the chosen cases and files, or everything, into `out`. Files that are there and intact are kept."""
    mirrors = Mirrors(urls)
    checksums = mirrors.checksums()
    names = choose_files(checksums, cases, patterns)

    def is_intact(name: str) -> bool:
        return (out / name).is_file() and sha256(out / name) == checksums[name]

    # A ThreadPool does not wait for its threads, as concurrent.futures does, so a stalled server cannot delay Ctrl-C.
    with (
        locked(out, f"Another download is writing to {out}."),
        ThreadPool(min(connections, len(names))) as pool,
        contextlib.closing(mirrors),
    ):
        intact = _for_each_file(pool, is_intact, names, "Checking what is here")
        missing = [name for name in names if not intact[name]]
        if missing:
            sizes = _for_each_file(pool, mirrors.size, missing, "Asking for sizes")
            bytes_left = _bytes_left(sizes, out)
            _check_disk(bytes_left, len(missing), out)
            total_bytes = sum(bytes_left.values()) if len(bytes_left) == len(missing) else None
            _fetch_all(pool, mirrors, {name: checksums[name] for name in missing}, out, total_bytes)
    log.info("%d files in %s match their checksums.", len(names), out)


def _for_each_file(pool: ThreadPool, work: Callable[[str], T], names: Sequence[str], title: str) -> dict[str, T]:
    """The result of `work` for each file. Progress is shown only if it takes a while."""
    results = {}
    with progress_bar(title, len(names), unit="file", delay=3, leave=False) as bar:
        for name, result in zip(names, pool.imap(work, names), strict=True):
            results[name] = result
            bar.update()
    return results


def _bytes_left(sizes: dict[str, int | None], out: Path) -> dict[str, int]:
    """What remains to be downloaded of each file whose size is known."""
    return {name: max(size - partial_size(out / name), 0) for name, size in sizes.items() if size is not None}


def _check_disk(bytes_left: dict[str, int], file_count: int, out: Path) -> None:
    """Says how much disk the download needs, and refuses if that is lacking."""
    needed, free = sum(bytes_left.values()), shutil.disk_usage(out).free
    amount = _size_text(needed)
    if not bytes_left:
        amount = "an unknown amount"
    elif len(bytes_left) < file_count:
        amount = f"at least {amount}"
    message = f"Downloading {file_count} files needs {amount} of disk, and {out} has {_size_text(free)} free."
    if needed > free:
        raise UserError(f"{message} Free some space, choose another folder, or take less with --cases or --files.")
    log.info("%s", message)


def _size_text(size: int) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"


def _fetch_all(
    pool: ThreadPool, mirrors: Mirrors, checksums: dict[str, str], out: Path, total_bytes: int | None
) -> None:
    """Fetches one file on each connection, and stops at the first that no mirror can give."""
    recordings = [name for name in checksums if name.lower().endswith(".edf")]
    others = [name for name in checksums if name not in recordings]
    with _progress(len(checksums), total_bytes) as advance:

        def fetch(name: str) -> None:
            mirrors.fetch(name, out / name, checksums[name], on_bytes=lambda count: advance(0, count))

        for names in (others, recordings):  # labels first, so that an unfinished download can be read
            for _ in pool.imap_unordered(fetch, names):
                advance(1, 0)


@contextlib.contextmanager
def _progress(total_files: int, total_bytes: int | None) -> Iterator[Callable[[int, int], None]]:
    """One bar for all threads, which they advance by files and bytes. It shows bytes if their total is known."""
    if total_bytes:
        bar = progress_bar("Downloading", total_bytes, unit="B", unit_scale=True, miniters=1)
    else:
        bar = progress_bar("Downloading", total_files, unit="file", miniters=1)
    lock = threading.Lock()

    def advance(file_count: int, byte_count: int) -> None:
        with lock:
            bar.update(byte_count if total_bytes else file_count)

    with bar:
        yield advance
