"""Opening CSV, TSV, xlsx and xls files as people save them, into rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from finalphase.planning.tables.encodings import decode
from finalphase.planning.tables.numbers import Uncalculated, shown_number

MAX_ROWS = 250_000
MAX_BYTES = 100 * 2**20
MAX_UNPACKED_BYTES = 400 * 2**20
HEADER_SEARCH_ROWS = 100

_DELIMITERS = ",;\t|"

Row = Sequence[Any]
# How many cells of a row name a known column.
HeaderScore = Callable[[Row], int]


@dataclass
class Grid:
    """Every row of a file, blank ones too, so that row numbers match a spreadsheet's."""

    rows: list[Row]
    delimiter: str | None = None  # None for a workbook
    notes: list[str] = field(default_factory=list)


def read_grid(path: Path, header_score: HeaderScore, encoding: str | None, sheet: str | None) -> Grid:
    """Read a table, telling its kind from its content."""
    with path.open("rb") as stream:
        too_big = path.stat().st_size > MAX_BYTES
        data = b"" if too_big else stream.read(MAX_BYTES + 1)
    if too_big or len(data) > MAX_BYTES:
        raise ValueError(f"{path} is past the limit of {MAX_BYTES // 2**20} MB: split it")
    if data.startswith(b"PK"):
        try:
            return _read_workbook(path, data, header_score, sheet)
        except (zipfile.BadZipFile, KeyError, SyntaxError, OSError, EOFError, TypeError) as error:
            if data.startswith(b"PK\x03\x04"):
                raise ValueError(f"{path} is damaged or is not an xlsx workbook ({error})") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _read_old_workbook(path, data, header_score, sheet)
    if sheet is not None:
        raise ValueError(f"{path} is not a workbook, so --sheet does not apply")
    text, notes = decode(path, data, encoding)
    if 0 < text.count("\0") < len(text) / 20 and not re.search("[\x01-\x08]", text):
        line = len(re.findall("\r\n|[\r\n]", text.partition("\0")[0])) + 1
        raise ValueError(f"{path}, line {line}: it holds a NUL character (byte 0); remove that")
    if "\0" in text:
        raise ValueError(f"{path} is not a text table or an xlsx workbook; if it is text, give --encoding")

    def best_header(delimiter: str) -> int:
        return _best_header(_records(path, text, delimiter, strict=False), header_score)

    delimiter = max(_DELIMITERS, key=best_header)
    return Grid(_within_limit(path, _records(path, text, delimiter, strict=True)), delimiter, notes)


def is_blank(cell: Any) -> bool:
    """Whether a cell holds nothing but space."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _best_header(rows: Iterable[Row], header_score: HeaderScore) -> int:
    return max(map(header_score, islice(rows, HEADER_SEARCH_ROWS)), default=0)


def _too_many_rows(path: Path) -> ValueError:
    return ValueError(f"{path} is past the limit of {MAX_ROWS:,} rows: split it")


def _within_limit(path: Path, rows: Iterable[Row]) -> list[Row]:
    kept: list[Row] = []
    filled = 0
    for row in rows:
        blank = all(map(is_blank, row))
        kept.append(() if blank else row)
        filled += not blank
        if filled > MAX_ROWS + HEADER_SEARCH_ROWS or len(kept) > 10 * MAX_ROWS:
            raise _too_many_rows(path)
    return kept


def _records(path: Path, text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    # Space between a closing quote and the delimiter is padding, which the strict reader would refuse.
    text = re.sub(
        rf'((?:^|{re.escape(delimiter)}) *"[^"\r\n]*") +(?={re.escape(delimiter)}|\r|$)', r"\1", text, flags=re.M
    )
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)
    start = 1
    try:
        for row in reader:
            start = reader.line_num + 1
            yield row
    except csv.Error as error:
        if strict:
            raise ValueError(f"{path}, line {start}: a quotation mark is unclosed or misplaced ({error})") from None


def _read_workbook(path: Path, data: bytes, header_score: HeaderScore, wanted: str | None) -> Grid:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError(f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MB: split it")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that do not touch the values
            book: Any = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record the wrong size
            values = {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}
            visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheet = book[_choose_sheet(path, values, visible, header_score, wanted)]
            has_formulas, merged = _survey(path, archive.read(sheet._worksheet_path))
            rows: list[list[Any]] = [
                [shown_number(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows()
            ]
            notes = _mark_uncalculated(rows, sheet, data, archive.read("xl/workbook.xml")) if has_formulas else []
    _fill_merged(rows, merged)
    if len(book.sheetnames) > 1:
        notes.append(f"read the sheet {sheet.title!r}")
    return Grid(_within_limit(path, rows), None, notes)


def _mark_uncalculated(rows: list[list[Any]], sheet: Any, data: bytes, settings: bytes) -> list[str]:
    """A formula that was never calculated must pass neither for an empty cell nor for 0. Returns notes."""
    from openpyxl import load_workbook

    # Programs that cannot calculate store 0, and ask whoever opens the file to calculate it.
    unfinished = re.search(rb'fullCalcOnLoad="(1|true)"', settings)
    source: Any = load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
    source.reset_dimensions()
    results = []
    for row, cached, written in zip(rows, sheet.iter_rows(), source.iter_rows(), strict=True):
        for column, (cell, formula) in enumerate(zip(cached, written, strict=True)):
            if formula.data_type != "f":
                continue
            if (cell.value is None and (unfinished or cell.data_type != "str")) or (cell.value == 0 and unfinished):
                row[column] = Uncalculated(getattr(formula.value, "text", formula.value))
            else:
                results.append(cell.value)
    if results and all(result == 0 for result in results):
        return ["every formula has the stored result 0: if they were never calculated, recalculate the workbook"]
    if b'calcMode="manual"' in settings:
        return ["the workbook is set to calculate by hand, so its formulas may be out of date"]
    return []


def _read_old_workbook(path: Path, data: bytes, header_score: HeaderScore, wanted: str | None) -> Grid:
    from finalphase.planning.tables.old_workbooks import sheets_of_xls

    sheets, visible = sheets_of_xls(path, data)
    title = _choose_sheet(path, sheets, visible, header_score, wanted)
    return Grid(_within_limit(path, sheets[title]), None, [f"read the sheet {title!r}"] if len(sheets) > 1 else [])


def _choose_sheet(
    path: Path, sheets: Mapping[str, Iterable[Row]], visible: list[str], header_score: HeaderScore, wanted: str | None
) -> str:
    if wanted is not None:
        if wanted not in sheets:
            raise ValueError(f"{path} has no sheet {wanted!r}; its sheets are {', '.join(sheets)}")
        return wanted
    titles = visible or list(sheets)
    tables = [title for title in titles if _best_header(sheets[title], header_score) >= 3]
    if len(tables) > 1:
        raise ValueError(f"{path} has parts on several sheets ({', '.join(tables)}): choose with --sheet")
    return (tables or titles)[0]


def _survey(path: Path, xml: bytes) -> tuple[bool, list[bytes]]:
    """A quick look at a sheet: refuse too many rows, and find formulas and merged cells, which streaming hides."""
    if xml.count(b"</c></row>") > MAX_ROWS + HEADER_SEARCH_ROWS:
        raise _too_many_rows(path)
    return bool(re.search(rb"<(?:\w+:)?f[ >]", xml)), re.findall(rb'mergeCell ref="([A-Z0-9:]+)"', xml)


def _fill_merged(rows: list[list[Any]], merged: list[bytes]) -> None:
    """A cell merged downwards holds for each of its rows."""
    from openpyxl.utils import range_boundaries

    for reference in merged:
        column, first, _, last = (int(edge or 1) for edge in range_boundaries(reference.decode()))
        if first <= len(rows) and column <= len(rows[first - 1]):
            for row in rows[first:last]:
                if not all(map(is_blank, row)):
                    row += [None] * (column - len(row))
                    row[column - 1] = rows[first - 1][column - 1]
