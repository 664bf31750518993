"""Opening xlsx and xls workbooks, with each cell as a spreadsheet shows it."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import xlrd
from openpyxl import load_workbook
from openpyxl.utils import range_boundaries

from finalphase.planning.tables.numbers import Money, Percentage, Uncalculated
from finalphase.planning.tables.rows import HEADER_SEARCH_ROWS, Cell, is_blank

Rows = list[list[Cell]]
_UNPACKED_PER_BYTE = 4  # a workbook may unpack to so many times the limit on its size
# In a number format: [$€-407], a bare sign, or "CHF".
_CURRENCY = re.compile(r'(?<=\[\$)[^-\]]+|(?<![\[_])[€$£¥]|\b[A-Z]{3}(?= ?")')
_SIGNS = {"EUR": "€", "USD": "$", "GBP": "£", "JPY": "¥"}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """A damaged file raises errors of any kind, and openpyxl warns of styles that do not touch the values."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except OverflowError as error:
        raise ValueError(f"{path} {error}") from None
    except Exception as error:
        raise ValueError(f"{path} is a damaged or password-protected workbook ({error}): save it as xlsx") from None


class Xlsx:
    """A workbook that is read row by row. That hides its formulas and merged cells, so those are found in its XML.

    ``previews`` has the first rows of each sheet, by its title.
    """

    def __init__(self, data: bytes, megabytes: int) -> None:
        self._data = data
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        most = _UNPACKED_PER_BYTE * megabytes
        if sum(entry.file_size for entry in self._archive.infolist()) > most * 2**20:
            raise OverflowError(f"unpacks to more than the limit of {most} MB: split it")
        self._sheets = self._opened(results=True)
        self.visible_sheets = [title for title, sheet in self._sheets.items() if sheet.sheet_state == "visible"]
        self.previews = {title: list(islice(sheet.values, HEADER_SEARCH_ROWS)) for title, sheet in self._sheets.items()}

    def filled_rows(self, title: str) -> int:
        """Their number, without reading them."""
        return self._archive.read(self._sheets[title]._worksheet_path).count(b"</c></row>")

    def read(self, title: str) -> Rows:
        """A sheet's rows."""
        rows = [[_as_shown(cell.value, cell.number_format) for cell in row] for row in self._sheets[title].iter_rows()]
        xml = self._archive.read(self._sheets[title]._worksheet_path)
        if re.search(rb"<(?:\w+:)?f[ >]", xml):
            self._mark_uncalculated(rows, title)
        for reference in re.findall(rb'mergeCell ref="([A-Z0-9:]+)"', xml):
            column, first, _, last = (int(edge or 1) for edge in range_boundaries(reference.decode()))
            _fill_merged(rows[first - 1 : last], column - 1)
        return rows

    def _opened(self, results: bool) -> dict[str, Any]:
        """Each sheet by its title, with the stored results of its formulas or else with their text."""
        sheets: list[Any] = load_workbook(io.BytesIO(self._data), read_only=True, data_only=results).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs record the wrong size
        return {sheet.title: sheet for sheet in sheets}

    def _mark_uncalculated(self, rows: Rows, title: str) -> None:
        """A formula that was never calculated must pass neither for an empty cell nor for 0, nor may a stale one."""
        formulas = []
        written_rows = self._opened(results=False)[title].iter_rows()
        for row, stored, written in zip(rows, self._sheets[title].iter_rows(), written_rows, strict=True):
            formulas += [(row, at, stored[at], cell.value) for at, cell in enumerate(written) if cell.data_type == "f"]
        settings = self._archive.read("xl/workbook.xml")
        are_stale = b'calcMode="manual"' in settings and re.search(rb'calcOnSave="(0|false)"', settings)
        # Programs that cannot calculate store 0, and most ask whoever opens the file to calculate it.
        asks_to_calculate = re.search(rb'fullCalcOnLoad="(1|true)"', settings)
        are_unfinished = asks_to_calculate or all(result.value == 0 for _, _, result, _ in formulas)
        for row, column, result, formula in formulas:
            has_no_result = result.value is None and result.data_type != "str"
            if are_stale or has_no_result or (are_unfinished and result.value in (None, 0)):
                row[column] = Uncalculated(getattr(formula, "text", formula))


class Xls:
    """A workbook of Excel 97 to 2003, which is read as an `Xlsx` is."""

    def __init__(self, data: bytes) -> None:
        self._book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
        self.visible_sheets = [sheet.name for sheet in self._book.sheets() if not sheet.visibility]
        self.previews = {title: self.read(title)[:HEADER_SEARCH_ROWS] for title in self._book.sheet_names()}

    def read(self, title: str) -> Rows:
        """A sheet's rows."""
        sheet = self._book.sheet_by_name(title)
        rows = [[self._value(cell) for cell in row] for row in sheet.get_rows()]
        for first, end, column, _ in sheet.merged_cells:
            _fill_merged(rows[first:end], column)
        return rows

    def _value(self, cell: xlrd.sheet.Cell) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(float(cell.value), self._book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            number = float(cell.value)
            number_format = self._book.format_map[self._book.xf_list[cell.xf_index or 0].format_key].format_str
            return _as_shown(int(number) if number.is_integer() else number, number_format)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(int(cell.value), "#ERROR")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value or None


def _as_shown(value: Cell, number_format: str | None) -> Cell:
    """A percentage and an amount of money are marked as such. A whole number formatted like 00000 keeps its zeros."""
    if not isinstance(value, int | float) or isinstance(value, bool) or number_format in (None, "General"):
        return value
    shown = str(number_format)
    is_scaled = "%" in re.sub(r'"[^"]*"|[\\_*].', "", shown)  # else any sign is only text after the number
    if is_scaled or re.search(r'"[^"]*%|\\%', shown):
        return Percentage(value if is_scaled else value / 100)
    currency = _CURRENCY.search(shown)
    if currency:
        amount = Money(value)
        amount.currency = _SIGNS.get(currency[0], currency[0])
        return amount
    is_padded = isinstance(value, int) and value >= 0 and re.fullmatch("00+", shown)
    return str(value).zfill(len(shown)) if is_padded else value


def _fill_merged(rows: Rows, column: int) -> None:
    """A cell merged downwards holds for each of its rows."""
    for row in rows[1:]:
        if column < len(rows[0]) and not all(map(is_blank, row)):
            row += [None] * (column + 1 - len(row))
            row[column] = rows[0][column]
