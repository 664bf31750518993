"""Opening the xls workbooks of Excel 97 to 2003."""

import io
from pathlib import Path

import xlrd

from finalphase.planning.tables.cells import Cell
from finalphase.planning.tables.numbers import shown_number

Rows = list[list[Cell]]


def sheets_of_xls(path: Path, data: bytes) -> tuple[dict[str, Rows], list[str]]:
    """The rows of each sheet, and the names of the visible ones."""
    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
        sheets = {sheet.name: _rows(book, sheet) for sheet in book.sheets()}
    except Exception as error:  # a damaged file raises errors of any kind
        raise ValueError(f"{path} is a damaged or password-protected workbook ({error}): save it as xlsx") from None
    return sheets, [sheet.name for sheet in book.sheets() if not sheet.visibility]


def _rows(book: xlrd.Book, sheet: xlrd.sheet.Sheet) -> Rows:
    rows = [[_value(book, cell) for cell in sheet.row(row)] for row in range(sheet.nrows)]
    for first, end, column, _ in sheet.merged_cells:  # a cell merged downwards holds for each of its rows
        for row in rows[first + 1 : end]:
            if any(cell is not None for cell in row):
                row[column] = rows[first][column]
    return rows


def _value(book: xlrd.Book, cell: xlrd.sheet.Cell) -> Cell:
    if cell.ctype == xlrd.XL_CELL_DATE:
        return xlrd.xldate_as_datetime(float(cell.value), book.datemode)
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        number = float(cell.value)
        number_format = book.format_map[book.xf_list[cell.xf_index or 0].format_key].format_str
        return shown_number(int(number) if number.is_integer() else number, number_format)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(int(cell.value), "#ERROR")
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    return cell.value or None
