"""An .xlsx workbook's sheets, as the text that their cells show."""

import dataclasses
import datetime
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from seizure_jax.eeg.labels.entries import NotLabels
from seizure_jax.eeg.labels.tables.columns import UNITS_S, UNREADABLE_UNITS
from seizure_jax.eeg.labels.tables.layout import TextRow
from seizure_jax.errors import UserError

MAX_UNPACKED_BYTES = 64 * 2**20
MAX_CELLS = 1_000_000
_CELL = re.compile(rb"<(?:\w+:)?c[\s>/]")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z0-9:]+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
# Read as a time or a name, this is an error; a blank would say that there is no seizure.
_NOT_COMPUTED = "(a formula with no saved value)"


@dataclasses.dataclass(frozen=True)
class Sheet:
    title: str
    is_hidden: bool
    rows: list[TextRow]


def read_sheets(path: Path) -> list[Sheet]:
    """Each cell of a merged range holds the range's value."""
    import openpyxl  # here, because it takes longer to load than most tables take to read

    try:
        with zipfile.ZipFile(path) as archive, path.open("rb") as file, warnings.catch_warnings():
            _check_size(archive, path)
            warnings.simplefilter("ignore")  # of styles and extensions
            values, formulas = (openpyxl.load_workbook(file, read_only=True, data_only=only) for only in (True, False))
            return [
                _sheet(sheet, formulas[sheet.title], archive.read(sheet._worksheet_path), path)
                for sheet in values.worksheets
            ]
    except UserError:
        raise
    except Exception as error:  # a damaged workbook fails in the ZIP reader, the XML parser or openpyxl
        raise NotLabels(
            f"{path} is damaged, protected by a password, or no .xlsx workbook ({type(error).__name__}). Save it again."
        ) from None


def _check_size(archive: zipfile.ZipFile, path: Path) -> None:
    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        raise _too_large(path, f"{MAX_UNPACKED_BYTES >> 20} MB, unpacked,")
    sheets = (part for part in parts if "calcChain" not in part.filename)
    if sum(len(_CELL.findall(archive.read(part))) for part in sheets) > MAX_CELLS:
        raise _too_large(path, f"{MAX_CELLS:,} cells")


def _too_large(path: Path, limit: str) -> UserError:
    return UserError(f"{path} is over the limit of {limit} for a workbook. Save its list of seizures as CSV.")


def _sheet(sheet: Any, formulas: Any, xml: bytes, path: Path) -> Sheet:
    from openpyxl.utils import range_boundaries

    grid: list[list[str]] = []
    struck: list[frozenset[int]] = []
    budget = MAX_CELLS * 4  # the blanks between cells, and the cells of merged ranges, take time as well
    for each in (sheet, formulas):
        each.reset_dimensions()  # some programs state them wrongly
    for row in sheet.iter_rows():
        if (budget := budget - 1 - len(row)) < 0:
            raise _too_large(path, f"{MAX_CELLS:,} cells")
        struck.append(frozenset(k for k, cell in enumerate(row) if cell.value is not None and cell.font.strike))
        grid.append([_struck(cell) + _shown(cell) for cell in row])
    if _FORMULA.search(xml):
        for cells, row, saved in zip(grid, formulas.iter_rows(), sheet.iter_rows(), strict=True):
            for index, cell in enumerate(row):
                if cell.data_type == "f" and saved[index].value is None and saved[index].data_type == "n":
                    cells[index] = _NOT_COMPUTED
    for merged in _MERGED.findall(xml):
        left, top, right, bottom = range_boundaries(merged.decode())
        rows = grid[top - 1 : bottom]
        if (budget := budget - len(rows) * right) < 0:
            raise _too_large(path, f"{MAX_CELLS:,} cells")
        value = rows[0][left - 1] if rows and left <= len(rows[0]) else ""
        for cells in rows:
            cells += [""] * (right - len(cells))
            cells[left - 1 : right] = [value] * (right - left + 1)
    place = f"{path}, sheet {sheet.title}, row"
    filled = [TextRow(f"{place} {k + 1}", cells, struck[k]) for k, cells in enumerate(grid) if any(cells)]
    return Sheet(sheet.title, sheet.sheet_state != "visible", filled)


def _struck(cell: Any) -> str:
    """A time that was struck out must not be read as if it stood."""
    return "(struck out) " if str(cell.value)[:1].isdigit() and cell.font.strike else ""


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime) and value.year <= 1900:  # a time of 24 hours or more
        value -= datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, milliseconds = divmod(round(value.total_seconds() * 1000), 60_000)
        # Whoever types 12:30 may mean minutes and seconds, and the spreadsheet takes it for hours and minutes.
        has_seconds = milliseconds or "s" in cell.number_format.lower()
        return f"{minutes // 60}:{minutes % 60:02d}" + (f":{milliseconds / 1000:07.4f}" if has_seconds else "")
    if isinstance(value, datetime.datetime):
        is_date = value.time() == datetime.time() and "h" not in cell.number_format.lower()
        return value.date().isoformat() if is_date else value.isoformat(" ")
    if isinstance(value, int | float) and not isinstance(value, bool):
        # With no third decimal last, which could be taken for thousands.
        number = str(int(value)) if value == int(value) else re.sub(r"(\.[0-9]{3})$", r"\g<1>0", repr(value))
        return number + _added_by(cell.number_format)
    return "" if value is None else str(value).replace("\xa0", " ").strip()


def _added_by(number_format: str) -> str:
    """A format may show 10 as "10 min", or 1030 as "10:30"."""
    shown = re.sub(r'["\\]', "", number_format.split(";")[0])
    if re.search("[0#]:[0#]", shown):
        return f" (shown as {shown})"
    unit = re.search(r"(?:[0#]|General) ?([a-z]+)\.?$", shown)
    return f" {unit[1]}" if unit and (unit[1] in UNITS_S or unit[1] in UNREADABLE_UNITS) else ""
