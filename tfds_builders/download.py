"""Downloading a corpus that is laid out as PhysioNet's are: a folder for each case, and one list of checksums.

A file gets its name only once its checksum matches, so a download can always be resumed.
"""

import email.utils
import hashlib
import http.client
import logging
import re
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Sequence
from http import HTTPStatus
from pathlib import Path, PurePosixPath
from typing import TypeVar

from seizure_jax.errors import UserError, name_some
from seizure_jax.files import locked
from seizure_jax.progress import progress_bar

log = logging.getLogger(__name__)
T = TypeVar("T")

CHECKSUMS = "SHA256SUMS.txt"
_WAITS_S = (1, 2, 4, 8, 16, 32, 60, 60)  # between failures in a row: enough to outlast a router's restart
_LONGEST_WAIT_S = 3600
_TIMEOUT_S = 60
_CHUNK_BYTES = 2**16
_LIST_BYTES = 2**24
_NETWORK_ERRORS = (urllib.error.URLError, http.client.HTTPException, ConnectionError, TimeoutError, ssl.SSLError)
_PASSING_REFUSALS = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


def physionet_url(name: str, version: str = "1.0.0") -> str:
    """The address of an open corpus, such as `chbmit` or `siena-scalp-eeg`."""
    return f"https://physionet.org/files/{name}/{version}/"


def download(url: str, out: Path, cases: Sequence[str] = ()) -> None:
    """Fetches the cases, or all of them, into `out`. Files that are there and intact are kept."""
    if not re.fullmatch(r"https?://[!-~]+", url, re.IGNORECASE):
        raise UserError(f"The address must start with https:// or http://, and have no space or accent; got {url!r}.")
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
    """The SHA-256 of each file, by its path within the corpus."""

    def read() -> bytes:
        try:
            response = urllib.request.urlopen(url + CHECKSUMS, timeout=_TIMEOUT_S)
        except urllib.error.HTTPError:
            raise
        except (urllib.error.URLError, http.client.InvalidURL, ValueError) as error:
            # Nobody has answered yet, so the address is more likely wrong than busy.
            raise UserError(f"Could not fetch {url}{CHECKSUMS}: {getattr(error, 'reason', error)}.") from None
        with response:
            content = response.read(_LIST_BYTES)
            _check_whole(response)
        return content

    lines = _with_retries(url + CHECKSUMS, read).decode("utf-8-sig", errors="replace").splitlines()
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
    """The cases' files with their checksums. Labels come first, so that an unfinished download can be read."""
    known = sorted({name.split("/")[0] for name in checksums if "/" in name})
    if unknown := [case for case in cases if case not in known]:
        raise UserError(f"There is no case {name_some(unknown)}. The cases are {name_some(known)}.")
    names = [name for name in checksums if not cases or "/" not in name or name.split("/")[0] in cases]
    return {name: checksums[name] for name in sorted(names, key=lambda name: (name.lower().endswith(".edf"), name))}


def _fetch(url: str, path: Path, checksum: str) -> None:
    """Downloads one file into NAME.part, going on from what is there, and renames it once its checksum matches."""
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(path.name + ".part")
    for _ in range(2):  # what an earlier download left may be the damaged part
        try:
            _with_retries(url, lambda: _append(url, part), progress=lambda: _size(part))
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(part)) from error
        if _sha256(part) == checksum:
            part.replace(path)
            return
        part.unlink()
    raise _giving_up(url, "its content does not match the published checksum")


def _with_retries(url: str, attempt: Callable[[], T], progress: Callable[[], int] = lambda: 0) -> T:
    """Tries until it works, or has failed many times in a row without getting further than ever before."""
    furthest, waits = progress(), iter(_WAITS_S)
    while True:
        try:
            return attempt()
        except _NETWORK_ERRORS as error:
            if progress() > furthest:
                furthest, waits = progress(), iter(_WAITS_S)
                continue
            wait_s = next(waits, None)
            if _is_final(error) or wait_s is None:
                raise _giving_up(url, str(error)) from None
            asked_s = _retry_after_s(error)
            if asked_s > _LONGEST_WAIT_S:
                raise _giving_up(url, f"the server asks for a pause of {asked_s / 3600:.1f} hours") from None
            log.warning("%s: %s. Trying again in %.0f s.", url, error, max(wait_s, asked_s))
            time.sleep(max(wait_s, asked_s))


def _is_final(error: Exception) -> bool:
    if isinstance(error, urllib.error.HTTPError):
        return error.code < HTTPStatus.INTERNAL_SERVER_ERROR and error.code not in _PASSING_REFUSALS
    return isinstance(getattr(error, "reason", None), ssl.SSLCertVerificationError)


def _retry_after_s(error: Exception) -> float:
    """The pause that the server asks for in its Retry-After header, which holds either seconds or a date."""
    text = error.headers.get("Retry-After", "").strip() if isinstance(error, urllib.error.HTTPError) else ""
    if text.isdecimal():
        return float(text)
    date = email.utils.parsedate_tz(text)
    return email.utils.mktime_tz(date) - time.time() if date else 0


def _giving_up(url: str, fault: str) -> UserError:
    return UserError(f"Could not download {url}: {fault}. The same command will go on from here.")


def _append(url: str, part: Path) -> None:
    have = _size(part)
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    try:
        response = urllib.request.urlopen(request, timeout=_TIMEOUT_S)
    except urllib.error.HTTPError as error:
        if have and error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return  # all of it is here
        raise
    with response, part.open("ab" if response.status == HTTPStatus.PARTIAL_CONTENT else "wb") as file:
        while chunk := response.read1(_CHUNK_BYTES):  # `read` would lose what came just before a reset
            file.write(chunk)
        _check_whole(response)


def _check_whole(response: http.client.HTTPResponse) -> None:
    if response.length:
        raise ConnectionError(f"the connection closed {response.length} bytes early")


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
