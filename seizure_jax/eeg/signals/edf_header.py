"""The header of an EDF, EDF+ or BDF file, checked against the file's size. The patient fields are never read."""

import dataclasses
import datetime
import functools
import math
import re
from fractions import Fraction
from pathlib import Path

from seizure_jax.eeg.events import MAX_RECORDING_S
from seizure_jax.errors import UserError

MAX_SIGNALS = 4096
MAX_RATE_HZ = 100_000
_SIGNAL_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_MICROVOLTS_PER_PREFIX = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
# The micro sign in UTF-8 (both code points), Latin-1, Shift JIS and code page 437.
_MICRO_SIGNS = (b"\xc2\xb5", b"\xce\xbc", b"\xb5", b"\x83\xca", b"\xe6")


@dataclasses.dataclass(frozen=True)
class SignalHeader:
    label: str
    unit: str
    physical_range: tuple[float, float]
    digital_range: tuple[float, float]
    samples_per_record: int
    byte_offset: int  # within a record

    @property
    def is_annotations(self) -> bool:
        return self.label.casefold() in ("edf annotations", "bdf annotations")

    @property
    def gain(self) -> float:
        """Physical units per digital step, or NaN if the ranges do not define one."""
        physical, digital = (high - low for low, high in (self.physical_range, self.digital_range))
        return physical / digital if physical and digital else math.nan


@dataclasses.dataclass(frozen=True)
class Header:
    start: datetime.datetime | None
    discontinuous: bool
    sample_bytes: int
    records: int  # those that the file really holds
    record_s: Fraction
    signals: tuple[SignalHeader, ...]
    warning: str | None

    @property
    def header_bytes(self) -> int:
        return 256 * (len(self.signals) + 1)

    @functools.cached_property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(signal.samples_per_record for signal in self.signals)


def microvolts_per(unit: str) -> float | None:
    """The microvolts in one of this unit, however it is spelt, or None if it is no voltage."""
    match = re.fullmatch(r"([a-z]*?)(v|volts?)", re.sub(r"[\s\[\]().]", "", unit).lower().replace("µ", "u"))
    return _MICROVOLTS_PER_PREFIX.get(match[1]) if match else None


def check_unit(key: str, unit: str) -> None:
    if unit and not microvolts_per(unit):
        raise UserError(f"{key} must be uV, mV, V or nV; got {unit!r}.")


def check_present(path: Path) -> None:
    """Refuses a path that is no file, and says why: it may be a broken link, or git-annex's."""
    if path.is_file():
        return
    if path.is_symlink() and not path.exists():
        if "annex" in path.readlink().parts:
            raise UserError(
                f"{path} is a git-annex link whose content has not been fetched. "
                "Fetch it with `datalad get` or `git annex get`."
            )
        raise UserError(f"{path} is a link to {path.readlink()}, which does not exist.")
    raise UserError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")


def read_header(path: Path) -> Header:
    check_present(path)
    size = path.stat().st_size
    with path.open("rb") as file:
        fixed = file.read(256)
        _check_kind(path, fixed)
        count = _integer(path, "number of signals", fixed[252:256], 1, MAX_SIGNALS)
        if size < 256 * (count + 1):
            raise UserError(f"{path} is cut short: its header lists {count} signals, but the file has {size} bytes.")
        sample_bytes = 3 if fixed[0] == 0xFF else 2
        signals = _parse_signals(path, file.read(256 * count), count, sample_bytes)
    stated_bytes = _number(fixed[184:192])
    if math.isfinite(stated_bytes) and stated_bytes != 256 * (count + 1):
        raise UserError(f"{path} is damaged: a header of {stated_bytes:g} bytes does not fit {count} signals.")

    record_s = _number(fixed[244:252])
    fastest = max((signal.samples_per_record for signal in signals if not signal.is_annotations), default=0)
    if not fastest / MAX_RATE_HZ <= record_s <= MAX_RECORDING_S:
        raise UserError(
            f"{path} is damaged: records of {_text(fixed[244:252])!r} s with {fastest} samples each "
            f"give no rate within the limit of {MAX_RATE_HZ} Hz."
        )
    header = Header(
        start=_parse_start(fixed),
        discontinuous=fixed[192:197].upper() in (b"EDF+D", b"BDF+D"),
        sample_bytes=sample_bytes,
        records=_integer(path, "number of records", fixed[236:244], -1, 10**8),
        record_s=Fraction(repr(record_s)),
        signals=signals,
        warning=None,
    )
    return _fit_to_size(path, header, size)


def _check_kind(path: Path, fixed: bytes) -> None:
    if len(fixed) == 256 and (_text(fixed[:8]) == "0" or fixed[0] == 0xFF):
        return
    fault = "it does not start with an EDF header" if len(fixed) == 256 else f"it has only {len(fixed)} bytes"
    raise UserError(f"{path} is not an EDF or BDF file: {what_else(fixed) or fault}.")


def what_else(head: bytes) -> str | None:
    """Says what a file with these first bytes is, if it is something often found in a recording's place."""
    start = head.lstrip(b"\xef\xbb\xbf \r\n\t")
    if not head:
        return "it is empty, perhaps from a failed download or copy"
    if start.startswith(b"<"):
        return "it is a web page, perhaps a login or error page saved by a failed download"
    if start.startswith((b"PK", b"\x1f\x8b")):
        return "it is a compressed archive; unpack it first"
    if start.startswith((b"version https://git-lfs", b"/annex/")):
        return "it is a Git LFS or git-annex pointer; fetch its content first"
    return None


def _parse_signals(path: Path, data: bytes, count: int, sample_bytes: int) -> tuple[SignalHeader, ...]:
    columns, position = [], 0
    for width in _SIGNAL_FIELD_WIDTHS:
        columns.append([data[position + k * width : position + (k + 1) * width] for k in range(count)])
        position += count * width
    signals, offset = [], 0
    for label, _, unit, low, high, digital_low, digital_high, _, samples, _ in zip(*columns, strict=True):
        for sign in _MICRO_SIGNS:
            unit = unit.replace(sign, b"u")
        per_record = _integer(path, f"number of samples per record of {_text(label)!r}", samples, 0, 10**8)
        ranges = (_number(low), _number(high)), (_number(digital_low), _number(digital_high))
        signals.append(SignalHeader(_text(label), _text(unit), *ranges, per_record, offset))
        offset += per_record * sample_bytes
    return tuple(signals)


def _fit_to_size(path: Path, header: Header, size: int) -> Header:
    """The header with the number of records that a file of `size` bytes really holds, and a warning if it differs."""
    claimed = header.records
    held = (size - header.header_bytes) // header.record_bytes if header.record_bytes else 0
    if held == 0 or held < claimed / 100:
        raise UserError(
            f"{path} is cut short or damaged: its header claims {claimed} records of {header.record_bytes} bytes, "
            f"but the file holds {held}. Copy or export it again."
        )
    # A recorder that was never stopped leaves -1, or 0, as the count.
    records = held if claimed <= 0 else min(held, claimed)
    if records * header.record_s > MAX_RECORDING_S:
        raise UserError(f"{path} is longer than the limit of {MAX_RECORDING_S // 86400} days.")
    warning = None
    if claimed > 0 and held != claimed:
        fault = "is cut short" if held < claimed else "is longer than its header says"
        warning = f"{path} {fault}: the header claims {claimed} records and it holds {held}. Reading {records}."
    return dataclasses.replace(header, records=records, warning=warning)


def _parse_start(fixed: bytes) -> datetime.datetime | None:
    try:
        day, month, year = re.split(r"[^0-9y]+", _text(fixed[168:176]))
        hours, minutes, seconds = map(int, re.split(r"[^0-9]+", _text(fixed[176:184])))
        full_year = re.match(rb"Startdate [0-9]{2}-\w{3}-([0-9]{4})", fixed[88:168])
        number = int(full_year[1]) if full_year else int(year) + (1900 if int(year) >= 85 else 2000)
        # Added as a duration, because hour 24 and second 60 both occur.
        clock = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return datetime.datetime(number, int(month), int(day)) + clock
    except (ValueError, OverflowError):
        return None


def decode(text: bytes) -> str:
    try:
        return text.decode("utf-8")
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _text(field: bytes) -> str:
    text = decode(field).strip()
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text).strip()


def _number(field: bytes) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _integer(path: Path, name: str, field: bytes, low: int, high: int) -> int:
    value = _number(field)
    if not (value.is_integer() and low <= value <= high):
        raise UserError(f"{path} is damaged: its {name} is {_text(field)!r}, outside the limits of {low} to {high}.")
    return int(value)
