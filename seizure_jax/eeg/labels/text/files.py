"""Text files and the numbers in them, however they were saved."""

import codecs
import dataclasses
import logging
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from seizure_jax.eeg.labels.text import words
from seizure_jax.errors import UserError
from seizure_jax.files import normalised_name

log = logging.getLogger(__name__)
MAX_TEXT_BYTES = 64 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "cp932", "gbk"),
    *("cp950", "cp949", "euc_jp", "cp866", "koi8_r", "iso8859_5", "cp1255", "cp1256", "cp1257", "cp874"),
)
UNKNOWN_CODE_PAGE = "is not in UTF-8, and nothing tells its encoding (code page), so some of its words cannot be read"
_TELLING_WORDS = re.findall(r"[^\x00-\x7f]{2,}", words.SEIZURE + words.ONSET + words.END)
# Western text has an accent here and there. Other scripts have runs of such bytes, or pairs that start with one.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\xbf][\x40-\xfe]){2}")
_THREE_DECIMALS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]{1,20}(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}(?P<group>[,. '])[0-9]{3}((?P=group)[0-9]{3})*((?!(?P=group))[.,][0-9]+)?")
_CLOCK = re.compile(r"([0-9]{1,5}):([0-5]?[0-9]):([0-5]?[0-9](?:[.,][0-9]+)?)")


def read_lines(path: Path, names: Collection[str] | None = None) -> list[str]:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise UserError(f"{path} is over the limit of {MAX_TEXT_BYTES >> 20} MB for a text file.")
    return decode_lines(path.read_bytes(), str(path), names)


def decode_lines(data: bytes, origin: str, names: Collection[str] | None = None) -> list[str]:
    """Decodes and splits a file.

    Args:
        names: For a file whose words matter, the recordings' names. They help to tell its code page, and there is
            a warning if nothing does.
    """
    try:
        text = _decode(data, origin, names)
    except UnicodeDecodeError as error:
        raise UserError(f"{origin} is damaged {error.encoding} text. Save it again as UTF-8.") from None
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text or data.startswith(b"PK\x03\x04"):
        raise UserError(f"{origin} is not a text file. If it is a workbook, name it .xlsx, or export it as CSV.")
    return re.split(r"\r*\n|\r", unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u202f", " "))


def _decode(data: bytes, origin: str, names: Collection[str] | None) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 3:
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        page = code_page(data, names or ())
    if page is None and names is not None and b"\0" not in data:
        log.warning("%s %s. Save it as UTF-8.", origin, UNKNOWN_CODE_PAGE)
    return data.decode(page or CODE_PAGES[0], errors="replace")


def code_page(data: bytes, names: Collection[str] = ()) -> str | None:
    """The code page that spells most of `names`, and then most of the words for a seizure, its onset and its end.

    If none spells any, it is the Western one, or None for text that is plainly in another script.
    """
    accented = [normalised_name(name) for name in names if not name.isascii()]
    data = b"\n".join({line for line in data.splitlines() if not line.isascii()})

    def spelt(page: str) -> tuple[int, int]:
        text = normalised_name(data.decode(page, errors="replace"))
        return sum(name in text for name in accented), sum(word in text for word in _TELLING_WORDS)

    best = max(CODE_PAGES, key=spelt)
    return best if any(spelt(best)) or not _OTHER_SCRIPT.search(data) else None


@dataclasses.dataclass(frozen=True)
class KeyedLine:
    key: str
    value: str
    origin: str


def keyed_blocks(lines: Iterable[str], keys: Mapping[str, str], path: Path) -> list[list[KeyedLine]]:
    """The `name: value` lines whose names match one of `keys`' patterns. Each `file` line starts a block."""
    blocks: list[list[KeyedLine]] = []
    for number, text in enumerate(lines, start=1):
        name, _, value = " ".join(text.strip('\t ,;"').split()).partition(":")
        key = next((key for key, pattern in keys.items() if re.fullmatch(pattern, name.strip().casefold())), None)
        if key == "file":
            blocks.append([])
        if key is not None:
            if not blocks:
                raise UserError(f"{path}, line {number} comes before any `File Name:` line.")
            blocks[-1].append(KeyedLine(key, value.strip(), f"{path}, line {number}"))
    return blocks


def decimal_mark(cells: Iterable[str], default: str | None) -> str | None:
    """The decimal mark of a file's numbers, judged by those that can be read only one way."""
    marks = set()
    for cell in cells:
        match = re.search(r"([.,])[0-9]+$", cell)
        if match and cell.count(match[1]) == 1 and not _THREE_DECIMALS.fullmatch(cell):
            marks.add(match[1])
    if not marks:
        return default
    return marks.pop() if len(marks) == 1 else None


def parse_number(text: str, origin: str, mark: str | None = ".") -> float:
    """`mark` is the file's decimal mark, if known. Only that settles a number such as 1,234."""
    number = text.strip().replace("\N{MINUS SIGN}", "-")
    if _THREE_DECIMALS.fullmatch(number):
        if number[-4] != mark:
            raise UserError(
                f"{origin}: {text!r} could be {number[:-4]}{number[-3:]} or {number[:-4]} and a fraction. "
                "Write it with no thousands separator, or with two or four decimals."
            )
    elif grouped := _GROUPED.fullmatch(number):
        number = number if number.lstrip("+-").startswith("0") else number.replace(grouped["group"], "")
    number = number.replace(",", ".")
    if not _PLAIN_NUMBER.fullmatch(number):
        raise UserError(f"{origin}: expected a number, got {text[:40]!r}.")
    return float(number)


def parse_seconds(text: str, origin: str, mark: str | None = ".", unit_s: float = 1.0) -> float:
    """A time as h:mm:ss, or as a number of `unit_s`, or as a number with the word seconds."""
    text = text.strip()
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    if ":" in text:
        raise UserError(f"{origin}: write {text[:40]!r} as seconds or as h:mm:ss, from the start of the recording.")
    if worded := re.fullmatch(r"(.{0,40}[0-9]) *(s|secs?|seconds?)", text, flags=re.IGNORECASE):
        return parse_number(worded[1], origin, mark)
    return parse_number(text, origin, mark) * unit_s
