"""Downloading CHB-MIT. A file gets its name only once its checksum matches, so a download can always be resumed."""

import hashlib
import http.client
import logging
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from seizure_jax.errors import UserError, name_some
from seizure_jax.files import locked
from seizure_jax.progress import progress_bar

log = logging.getLogger(__name__)

URL = "https://physionet.org/files/chbmit/1.0.0/"
CHECKSUMS = "SHA256SUMS.txt"
_ATTEMPTS = 4
_TIMEOUT_S = 60
_CHUNK_BYTES = 2**16
_LIST_BYTES = 2**24
_NETWORK_ERRORS = (urllib.error.URLError, http.client.HTTPException, ConnectionError, TimeoutError)


def download(out: Path, cases: Sequence[str] = (), url: str = URL) -> None:
    """Fetches the cases, or all of them, into `out`. Files that are there and intact are kept."""
    if urllib.parse.urlsplit(url).scheme not in ("http", "https"):
        raise UserError(f"The address must start with https:// or http://; got {url!r}.")
    url = url.rstrip("/") + "/"
    files = _wanted(_read_checksums(url), cases)
    with (
        locked(out, f"Another download is writing to {out}."),
        progress_bar("Downloading", len(files), unit="file") as bar,
    ):
        for name, checksum in files.items():
            path = out / name
            if not (path.is_file() and _sha256(path) == checksum):
                _fetch(url + urllib.parse.quote(name), path, checksum)
            bar.update()
    log.info("%d files in %s match their checksums. Train with --config.data.source=%s", len(files), out, out)


def _read_checksums(url: str) -> dict[str, str]:
    try:
        with urllib.request.urlopen(url + CHECKSUMS, timeout=_TIMEOUT_S) as response:
            lines = response.read(_LIST_BYTES).decode("utf-8-sig", errors="replace").splitlines()
    except _NETWORK_ERRORS as error:
        raise UserError(f"Could not fetch {url}{CHECKSUMS}: {error}.") from None
    checksums = {}
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        match = re.fullmatch(r"([0-9a-fA-F]{64}) [ *]?(.+)", line.strip())
        if not match:
            raise UserError(f"{url}{CHECKSUMS}, line {number}, is not a checksum and a file name.")
        path = PurePosixPath(match[2])
        if path.is_absolute() or ".." in path.parts or not path.parts or re.search(r"[\\:\x00]", match[2]):
            raise UserError(f"{url}{CHECKSUMS}, line {number}: {match[2]!r} would lie outside the download folder.")
        checksums[str(path)] = match[1].lower()
    if not checksums:
        raise UserError(f"{url}{CHECKSUMS} lists no files.")
    return checksums


def _wanted(checksums: dict[str, str], cases: Sequence[str]) -> dict[str, str]:
    """Summaries come first, so that a download that was cut short can already be read."""
    known = sorted({name.split("/")[0] for name in checksums if "/" in name})
    if unknown := [case for case in cases if case not in known]:
        raise UserError(f"There is no case {name_some(unknown)}. The cases are {name_some(known)}.")
    names = [name for name in checksums if not cases or "/" not in name or name.split("/")[0] in cases]
    return {name: checksums[name] for name in sorted(names, key=lambda name: (name.endswith(".edf"), name))}


def _fetch(url: str, path: Path, checksum: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(path.name + ".part")
    for attempt in range(_ATTEMPTS):
        time.sleep(attempt**2 / 4)
        try:
            _append(url, part)
        except _NETWORK_ERRORS as error:
            fault = str(error)
            continue
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(part)) from error
        if _sha256(part) == checksum:
            part.replace(path)
            return
        part.unlink()
        fault = "its content does not match the published checksum"
    raise UserError(f"Could not download {url}: {fault}. The same command will go on from here.")


def _append(url: str, part: Path) -> None:
    have = part.stat().st_size if part.exists() else 0
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    try:
        response = urllib.request.urlopen(request, timeout=_TIMEOUT_S)
    except urllib.error.HTTPError as error:
        if have and error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return  # all of it is here
        raise
    with response, part.open("ab" if response.status == http.HTTPStatus.PARTIAL_CONTENT else "wb") as file:
        while chunk := response.read(_CHUNK_BYTES):
            file.write(chunk)
        if response.length:
            raise ConnectionError(f"the connection closed {response.length} bytes early")


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
