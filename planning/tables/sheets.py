"""Writing rows for spreadsheets, so that users' text stays text."""

import csv
import datetime
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from finalphase.planning.tables.rows import Cell
from finalphase.support.files import StrPath, atomic, check_writable, never_a_formula

Value = Cell | list[float] | tuple[float, ...]
Rows = Iterable[Sequence[Value]]

MOST_SHEET_ROWS = 1_000_000
_LEAST_WIDTH = 16  # of a column, in characters


def check_replaceable(path: Path, first_words: list[str], beside: Path | None = None) -> None:
    """Refuse to write over a file that does not start as ours do, or over a figure ``beside`` none of ours."""
    check_writable(path)
    if not path.is_file() or not path.stat().st_size:
        foreign = beside if beside and beside.exists() else None
    else:
        foreign = None if re.findall(r"\w+", _start_of(path))[: len(first_words)] == first_words else path
    if foreign:
        raise FileExistsError(f"{foreign} is not from this command, so it is never overwritten: choose another name")


def _start_of(path: Path) -> str:
    with path.open("rb") as stream:
        start = stream.read(200)
    if not start.startswith(b"PK"):
        return start.decode(errors="replace")
    from finalphase.planning.tables import workbooks

    with workbooks.reading(path):
        first_sheet, *_ = workbooks.Xlsx(path.read_bytes(), megabytes=10**6).previews.values()
        return str(first_sheet[:1])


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
        writer.writerow([never_a_formula(cell_text(value)) for value in row])


def cell_text(value: Value) -> Cell:
    """A list as text, and an infinity as nothing."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, (list, tuple)):
        return " ".join(f"{number:.10g}" for number in value)
    return value


def _write_workbook(stream: IO[bytes], tables: Mapping[str, Rows]) -> None:
    """A sheet for each table. A long table goes on in "schedule 2", and so on."""
    import xlsxwriter

    options = {"constant_memory": True, "use_zip64": True, "remove_timezone": True, "default_date_format": "yyyy-mm-dd"}
    with xlsxwriter.Workbook(stream, options) as book:
        for title, table in tables.items():
            rows = iter(table)
            header = next(rows)
            sheet = _new_sheet(book, title, header)
            for number, row in enumerate(rows):
                page, place = divmod(number, MOST_SHEET_ROWS)
                if page and not place:
                    sheet = _new_sheet(book, f"{title} {page + 1}", header)
                _write_row(sheet, place + 1, row)


def _new_sheet(book: Any, title: str, header: Sequence[Value]) -> Any:
    sheet = book.add_worksheet(title)
    sheet.freeze_panes(1, 0)
    for column, name in enumerate(header):
        sheet.set_column(column, column, max(len(str(name)) + 2, _LEAST_WIDTH))
    _write_row(sheet, 0, header)
    return sheet


def _write_row(sheet: Any, place: int, row: Sequence[Value]) -> None:
    """Each cell is written as its type, since the library's own choice would make formulas and links of text."""
    for column, cell in enumerate(map(cell_text, row)):
        if type(cell) in (int, float):
            sheet.write_number(place, column, cell)
        elif isinstance(cell, datetime.date):
            sheet.write_datetime(place, column, cell)
        elif isinstance(cell, str) and cell.startswith("<r>"):  # in one piece, the library may take it for markup
            sheet.write_rich_string(place, column, cell[0], cell[1], cell[2:])
        elif cell not in (None, ""):
            sheet.write_string(place, column, str(cell))
