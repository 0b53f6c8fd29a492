"""Fetching a corpus's files over HTTP: resuming, trying again, and falling back from one mirror to the next.

A file gets its name only once its checksum matches. Until then it is NAME.part, from which any mirror can go on.
"""

import email.utils
import http.client
import logging
import re
import ssl
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar

from seizure_jax.errors import UserError
from tfds_builders.checksums import CHECKSUMS, parse_checksums, sha256

log = logging.getLogger(__name__)
T = TypeVar("T")

_WAITS_S = (1, 2, 4, 8, 16, 32, 60, 60)  # between failures in a row: enough to outlast a router's restart
_LONGEST_WAIT_S = 3600
_TIMEOUT_S = 60
_CHUNK_BYTES = 2**16
_LIST_BYTES = 2**24
_NETWORK_ERRORS = (urllib.error.URLError, http.client.HTTPException, ConnectionError, TimeoutError, ssl.SSLError)
_PASSING_REFUSALS = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class _MirrorDown(UserError):
    """A failure of a whole mirror, as opposed to one of its files."""


class Mirrors:
    """The addresses that serve one corpus, in order of preference. Several threads may fetch at once."""

    def __init__(self, urls: Sequence[str]) -> None:
        for url in urls:
            if not re.fullmatch(r"https?://[!-~]+", url, re.IGNORECASE):
                raise UserError(
                    f"The address must start with https:// or http://, and have no space or accent; got {url!r}."
                )
        self._urls = [url.rstrip("/") + "/" for url in urls]
        self._down: set[str] = set()
        self._too_slow_for_sizes: set[str] = set()
        self._closed = threading.Event()

    def close(self) -> None:
        """Makes every fetch that is under way end before its next request or write."""
        self._closed.set()

    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each file, by its path within the corpus."""

        def read(url: str) -> dict[str, str]:
            return parse_checksums(self._with_retries(url, lambda: _read_list(url)), url)

        return self._from_any(CHECKSUMS, read)

    def size(self, name: str) -> int | None:
        """A file's size in bytes, or None if no mirror gives it at the first asking."""
        for mirror in self._in_order():
            if mirror in self._too_slow_for_sizes:
                continue
            request = urllib.request.Request(mirror + urllib.parse.quote(name), method="HEAD")
            try:
                with urllib.request.urlopen(request, timeout=_TIMEOUT_S) as response:
                    length = response.headers.get("Content-Length", "")
            except _NETWORK_ERRORS as error:
                if isinstance(getattr(error, "reason", error), TimeoutError):
                    self._too_slow_for_sizes.add(mirror)  # or each of hundreds of files would wait as long
                continue
            if length.isdecimal():
                return int(length)
        return None

    def fetch(self, name: str, path: Path, checksum: str, on_bytes: Callable[[int], None]) -> None:
        """Downloads one file to `path`. `on_bytes` is told of each change in the number of its bytes on disk."""
        path.parent.mkdir(parents=True, exist_ok=True)
        part = _part(path)

        def fetch_from(url: str) -> None:
            for _ in range(2):  # what an earlier download left may be the damaged part
                self._with_retries(url, lambda: self._append(url, part, on_bytes), lambda: partial_size(path))
                is_intact = sha256(part) == checksum
                self._check_open()
                if is_intact:
                    part.replace(path)
                    return
                on_bytes(-partial_size(path))
                part.unlink()
            raise UserError(f"Could not download {url}: its content does not match the published checksum.")

        try:
            self._from_any(name, fetch_from)
        except UserError as error:
            raise UserError(f"{error} The same command will go on from here.") from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(part)) from error

    def _in_order(self) -> list[str]:
        return sorted(self._urls, key=lambda mirror: mirror in self._down)

    def _from_any(self, name: str, read: Callable[[str], T]) -> T:
        """Calls `read` with the file's address at each mirror until one works. A mirror that was down comes last."""
        failures: list[str] = []
        for mirror in self._in_order():
            if failures:
                log.warning("%s Trying %s instead.", failures[-1], mirror)
            try:
                return read(mirror + urllib.parse.quote(name))
            except UserError as error:
                self._check_open()
                failures.append(str(error))
                if isinstance(error, _MirrorDown):
                    self._down.add(mirror)
        raise UserError(" ".join(failures))

    def _with_retries(self, url: str, attempt: Callable[[], T], progress: Callable[[], int] = lambda: 0) -> T:
        """Tries until it works, or has failed many times in a row without getting further than ever before."""
        furthest, waits = progress(), iter(_WAITS_S)
        while True:
            self._check_open()
            try:
                return attempt()
            except _NETWORK_ERRORS as error:
                self._check_open()
                if progress() > furthest:
                    furthest, waits = progress(), iter(_WAITS_S)
                    continue
                wait_s = _wait_or_give_up(url, error, next(waits, None))
                log.warning("%s: %s. Trying again in %.0f s.", url, error, wait_s)
                time.sleep(wait_s)

    def _append(self, url: str, part: Path, on_bytes: Callable[[int], None]) -> None:
        have = part.stat().st_size if part.exists() else 0
        request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
        try:
            response = urllib.request.urlopen(request, timeout=_TIMEOUT_S)
        except urllib.error.HTTPError as error:
            if have and error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return  # all of it is here
            raise
        with response:
            self._check_open()
            resumes = response.status == HTTPStatus.PARTIAL_CONTENT
            if not resumes:
                on_bytes(-have)
            with part.open("ab" if resumes else "wb") as file:
                while chunk := response.read1(_CHUNK_BYTES):  # `read` would lose what came just before a reset
                    self._check_open()
                    file.write(chunk)
                    file.flush()  # or a stopped thread could write its buffer into the next download's file
                    on_bytes(len(chunk))
            _check_whole(response)

    def _check_open(self) -> None:
        if self._closed.is_set():
            raise CancelledError


def partial_size(path: Path) -> int:
    """The bytes that an unfinished download of this file has left on disk."""
    return _part(path).stat().st_size if _part(path).exists() else 0


def _part(path: Path) -> Path:
    return path.with_name(path.name + ".part")


def _read_list(url: str) -> bytes:
    try:
        response = urllib.request.urlopen(url, timeout=_TIMEOUT_S)
    except urllib.error.HTTPError:
        raise
    except (urllib.error.URLError, http.client.InvalidURL, ValueError) as error:
        # Nobody has answered yet, so the address is more likely wrong or blocked than busy.
        raise _MirrorDown(f"Could not fetch {url}: {getattr(error, 'reason', error)}.") from None
    with response:
        content = response.read(_LIST_BYTES)
        _check_whole(response)
    return content


def _check_whole(response: http.client.HTTPResponse) -> None:
    if response.length:
        raise ConnectionError(f"the connection closed {response.length} bytes early")


def _wait_or_give_up(url: str, error: Exception, planned_s: float | None) -> float:
    """The seconds to wait before trying again. `planned_s` is None once the attempts have run out."""
    if _is_refusal(error):
        raise UserError(f"Could not download {url}: {error}.") from None
    if planned_s is None or isinstance(getattr(error, "reason", None), ssl.SSLCertVerificationError):
        raise _MirrorDown(f"Could not download {url}: {error}.") from None
    asked_s = _retry_after_s(error)
    if asked_s > _LONGEST_WAIT_S:
        pause = f"the server asks for a pause of {asked_s / 3600:.1f} hours"
        raise _MirrorDown(f"Could not download {url}: {pause}.") from None
    return max(planned_s, asked_s)


def _is_refusal(error: Exception) -> bool:
    """Whether the server has said that it lacks the file or will not give it, so that asking again is of no use."""
    if not isinstance(error, urllib.error.HTTPError):
        return False
    return error.code < HTTPStatus.INTERNAL_SERVER_ERROR and error.code not in _PASSING_REFUSALS


def _retry_after_s(error: Exception) -> float:
    """The pause that the server asks for in its Retry-After header, which holds either seconds or a date."""
    text = error.headers.get("Retry-After", "").strip() if isinstance(error, urllib.error.HTTPError) else ""
    if text.isdecimal():
        return float(text)
    date = email.utils.parsedate_tz(text)
    return email.utils.mktime_tz(date) - time.time() if date else 0
