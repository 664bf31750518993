"""Writing rows for spreadsheets, so that users' text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from finalphase.support.files import StrPath, atomic

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?")
MOST_SHEET_ROWS = 1_000_000
Rows = Iterable[Sequence[Any]]


def write_sheet(path: StrPath, rows: Rows, title: str = "Sheet", further: Mapping[str, Rows] | None = None) -> None:
    """Write xlsx, TSV or CSV, as the name ends. The first row is the header. A workbook gets ``further`` sheets."""
    suffix = Path(path).suffix.lower()
    with atomic(path) as stream:
        if suffix == ".xlsx":
            _write_workbook(stream, {title: rows, **(further or {})})
        else:
            text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
            write_csv(text, rows, "\t" if suffix == ".tsv" else ",")
            text.detach()


def write_csv(stream: IO[str], rows: Rows, delimiter: str = ",") -> None:
    """Write CSV. An apostrophe goes before text that a spreadsheet would run; infinities are empty cells."""
    writer = csv.writer(stream, delimiter=delimiter)
    for row in rows:
        cells = [cell_text(value) for value in row]
        writer.writerow([f"'{cell}" if _would_run(cell) else cell for cell in cells])


def _would_run(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_FORMULA.match(cell)) and not _PLAIN_NUMBER.fullmatch(cell)


def cell_text(value: Any) -> Any:
    """A list as text, and an infinity as nothing."""
    if isinstance(value, list | tuple):
        return " ".join(f"{number:.10g}" for number in value)
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _write_workbook(stream: IO[bytes], tables: Mapping[str, Rows]) -> None:
    """A table that is too long for one sheet goes on in "schedule 2", and so on."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def append(sheet: Any, row: Sequence[Any]) -> None:
        cells = [cell_text(value) for value in row]
        for column, value in enumerate(cells):
            if isinstance(value, str):
                cells[column] = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
                cells[column].data_type = "s"
        sheet.append(cells)

    workbook = Workbook(write_only=True)
    for title, rows in tables.items():
        sheet, body = workbook.create_sheet(title), iter(rows)
        append(sheet, header := next(body, ()))
        for number, row in enumerate(body):
            if number and not number % MOST_SHEET_ROWS:
                sheet = workbook.create_sheet(f"{title} {number // MOST_SHEET_ROWS + 1}")
                append(sheet, header)
            append(sheet, row)
    workbook.save(stream)
