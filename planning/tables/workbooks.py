"""Opening xlsx workbooks, with each cell as a spreadsheet shows it."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from openpyxl import load_workbook
from openpyxl.utils import range_boundaries

from finalphase.planning.tables.cells import Cell, Row, is_blank
from finalphase.planning.tables.numbers import Uncalculated, shown_number

Sheet = Any  # openpyxl's streaming sheets have no usable types


def unpacked_bytes(data: bytes) -> int:
    """The size of a workbook's contents."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return sum(entry.file_size for entry in archive.infolist())


class Workbook:
    """A workbook that is read row by row. That hides its formulas and merged cells, so those are found in its XML."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._sheets = _sheets_in(data, results=True)

    def visible_sheets(self) -> list[str]:
        """Their titles."""
        return [title for title, sheet in self._sheets.items() if sheet.sheet_state == "visible"]

    def first_rows(self, count: int) -> dict[str, list[Row]]:
        """Those of each sheet, by its title."""
        with _quietly():
            return {title: list(islice(sheet.values, count)) for title, sheet in self._sheets.items()}

    def filled_rows(self, title: str) -> int:
        """Their number, without reading them."""
        return self._xml(self._sheets[title]._worksheet_path).count(b"</c></row>")

    def read(self, title: str) -> tuple[list[list[Cell]], list[str]]:
        """A sheet's rows, and notes on its formulas."""
        sheet = self._sheets[title]
        xml = self._xml(sheet._worksheet_path)
        has_formulas = re.search(rb"<(?:\w+:)?f[ >]", xml) is not None
        merged = re.findall(rb'mergeCell ref="([A-Z0-9:]+)"', xml)
        del xml
        with _quietly():
            rows = [[shown_number(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows()]
            notes = self._mark_uncalculated(rows, title) if has_formulas else []
        for reference in merged:
            _fill_merged(rows, reference.decode())
        return rows, notes

    def _xml(self, name: str) -> bytes:
        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            return archive.read(name)

    def _mark_uncalculated(self, rows: list[list[Cell]], title: str) -> list[str]:
        """A formula that was never calculated must pass neither for an empty cell nor for 0. Returns notes."""
        settings = self._xml("xl/workbook.xml")
        # Programs that cannot calculate store 0, and ask whoever opens the file to calculate it.
        unfinished = re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None
        formulas = _sheets_in(self._data, results=False)[title]
        results = []
        for row, stored, written in zip(rows, self._sheets[title].iter_rows(), formulas.iter_rows(), strict=True):
            for column, (cell, formula) in enumerate(zip(stored, written, strict=True)):
                if formula.data_type != "f":
                    continue
                has_no_result = cell.value is None and cell.data_type != "str"
                if has_no_result or (unfinished and cell.value in (None, 0)):
                    row[column] = Uncalculated(getattr(formula.value, "text", formula.value))
                else:
                    results.append(cell.value)
        if results and all(result == 0 for result in results):
            return ["every formula has the stored result 0: if they were never calculated, recalculate the workbook"]
        if b'calcMode="manual"' in settings:
            return ["the workbook is set to calculate by hand, so its formulas may be out of date"]
        return []


def _sheets_in(data: bytes, results: bool) -> dict[str, Sheet]:
    """Each sheet by its title, with the stored results of its formulas or else with their text."""
    with _quietly():
        sheets: list[Sheet] = load_workbook(io.BytesIO(data), read_only=True, data_only=results).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record the wrong size
    return {sheet.title: sheet for sheet in sheets}


@contextmanager
def _quietly() -> Iterator[None]:
    """openpyxl warns of styles and extensions that do not touch the values."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _fill_merged(rows: list[list[Cell]], reference: str) -> None:
    """A cell merged downwards holds for each of its rows."""
    column, first, _, last = (int(edge or 1) for edge in range_boundaries(reference))
    if first > len(rows) or column > len(rows[first - 1]):
        return
    for row in rows[first:last]:
        if not all(map(is_blank, row)):
            row += [None] * (column - len(row))
            row[column - 1] = rows[first - 1][column - 1]
