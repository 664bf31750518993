"""Opening CSV, TSV, xlsx and xls files as people save them, into rows of cells."""

import csv
import re
import sys
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from finalphase.planning.tables.cells import Row, is_blank
from finalphase.planning.tables.encodings import decode
from finalphase.support.files import StrPath

MAX_ROWS = 250_000
HEADER_SEARCH_ROWS = 100

_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_FILLED_LINE = re.compile(r"[^\s,;|][^\r\n]*")
_MARKUP = re.compile(rb"[\s\x80-\xff]*(<|MIME-Version:).*</\w", re.DOTALL)  # after any byte-order mark
_LEAST_HEADER_SCORE = 3
_UNPACKED_PER_BYTE = 4  # a workbook may unpack to so many times the limit on its size

# How much a row looks like the header of the table that is wanted.
HeaderScore = Callable[[Row], int]


@dataclass(frozen=True)
class Limits:
    """The largest file that is read."""

    rows: int
    megabytes: int

    def too_many_rows(self, path: StrPath) -> ValueError:
        """The error to raise."""
        return ValueError(f"{path} is past the limit of {self.rows:,} rows: split it")

    def check_rows(self, path: Path, rows: int) -> None:
        """Refuse a file with so many filled rows, which may include a banner and a header."""
        if rows > self.rows + HEADER_SEARCH_ROWS:
            raise self.too_many_rows(path)


TABLE_LIMITS = Limits(rows=MAX_ROWS, megabytes=100)


@dataclass
class Grid:
    """Every row of a file, so that row numbers match a spreadsheet's. A blank row has no cells."""

    rows: list[Row]
    delimiter: str | None = None  # None for a workbook
    notes: list[str] = field(default_factory=list)
    other_sheets: list[str] = field(default_factory=list)  # those that hold anything


def read_grid(
    path: Path, header_score: HeaderScore, encoding: str | None, sheet: str | None, limits: Limits = TABLE_LIMITS
) -> Grid:
    """Read a table, telling its kind from its content."""
    data = _bytes_of(path, limits)
    if data.startswith(b"PK\x03\x04"):
        try:
            return _read_workbook(path, data, header_score, sheet, limits)
        except (zipfile.BadZipFile, KeyError, SyntaxError, OSError, EOFError, TypeError) as error:
            raise ValueError(f"{path} is damaged or is not an xlsx workbook ({error})") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _read_old_workbook(path, data, header_score, sheet, limits)
    if _MARKUP.match(data[: 2**20].replace(b"\0", b"")):  # UTF-16 has a zero beside each letter
        raise ValueError(f"{path} is a web page (HTML) or XML: open it in a spreadsheet, and save it as xlsx or CSV")
    if sheet is not None:
        raise ValueError(f"{path} is not a workbook, so --sheet does not apply")
    text, notes = decode(path, data, encoding)
    del data  # a long history needs the room
    _refuse_binary(path, text)
    if max(text.count("\n"), text.count("\r")) > limits.rows:
        limits.check_rows(path, sum(1 for _ in _FILLED_LINE.finditer(text)))

    def score_with(delimiter: str) -> int:
        return _best_header(_records(path, text, delimiter, strict=False), header_score)

    delimiter = max(_DELIMITERS, key=score_with)
    return Grid(_kept(path, _records(path, text, delimiter, strict=True), limits), delimiter, notes)


def _bytes_of(path: Path, limits: Limits) -> bytes:
    most = limits.megabytes * 2**20
    if path.stat().st_size <= most:
        with path.open("rb") as stream:
            data = stream.read(most + 1)  # a pipe has no size
        if len(data) <= most:
            return data
    raise ValueError(f"{path} is past the limit of {limits.megabytes} MB: split it")


def _refuse_binary(path: Path, text: str) -> None:
    if "\0" not in text:
        return
    if text.count("\0") < len(text) / 20 and not re.search("[\x01-\x08]", text):
        line = len(re.findall("\r\n|[\r\n]", text.partition("\0")[0])) + 1
        raise ValueError(f"{path}, line {line}: it holds a NUL character (byte 0); remove that")
    raise ValueError(f"{path} is not a text table or an xlsx workbook; if it is text, give --encoding")


def _records(path: Path, text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    """The rows of a text file. Equal cells share one string, which keeps a million lines small."""
    mark = re.escape(delimiter)
    # Space between a closing quote and the delimiter is padding, which the strict reader would refuse.
    padded = re.compile(rf'((?:^|{mark}) *"[^"\r\n]*") +(?={mark}|\r|$)')
    lines = (match[0] for match in _LINE.finditer(text))
    unpadded = (padded.sub(r"\1", line) if '" ' in line else line for line in lines)
    reader = csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=strict)
    start = 1
    try:
        for row in reader:
            start = reader.line_num + 1
            yield tuple(map(sys.intern, row))
    except csv.Error as error:
        if strict:
            raise ValueError(f"{path}, line {start}: a quotation mark is unclosed or misplaced ({error})") from None


def _kept(path: Path, rows: Iterable[Row], limits: Limits) -> list[Row]:
    kept: list[Row] = []
    for row in rows:
        kept.append(() if all(map(is_blank, row)) else row)
        if len(kept) > 10 * limits.rows:  # blank ones count too, in the end
            raise limits.too_many_rows(path)
    return kept


def _best_header(rows: Iterable[Row], header_score: HeaderScore) -> int:
    return max(map(header_score, islice(rows, HEADER_SEARCH_ROWS)), default=0)


def _read_workbook(path: Path, data: bytes, header_score: HeaderScore, wanted: str | None, limits: Limits) -> Grid:
    from finalphase.planning.tables.workbooks import Workbook, unpacked_bytes

    megabytes = _UNPACKED_PER_BYTE * limits.megabytes
    if unpacked_bytes(data) > megabytes * 2**20:
        raise ValueError(f"{path} unpacks to more than the limit of {megabytes} MB: split it")
    book = Workbook(data)
    previews = book.first_rows(HEADER_SEARCH_ROWS)
    title = _choose_sheet(path, previews, book.visible_sheets(), header_score, wanted)
    limits.check_rows(path, book.filled_rows(title))
    rows, notes = book.read(title)
    if len(previews) > 1:
        notes.append(f"read the sheet {title!r}")
    return Grid(_kept(path, rows, limits), None, notes, _other_sheets(previews, title))


def _read_old_workbook(path: Path, data: bytes, header_score: HeaderScore, wanted: str | None, limits: Limits) -> Grid:
    from finalphase.planning.tables.old_workbooks import sheets_of_xls

    sheets, visible = sheets_of_xls(path, data)
    title = _choose_sheet(path, sheets, visible, header_score, wanted)
    notes = [f"read the sheet {title!r}"] if len(sheets) > 1 else []
    return Grid(_kept(path, sheets[title], limits), None, notes, _other_sheets(sheets, title))


def _other_sheets(sheets: Mapping[str, Iterable[Row]], chosen: str) -> list[str]:
    return [title for title, rows in sheets.items() if title != chosen and not all(map(is_blank, chain(*rows)))]


def _choose_sheet(
    path: Path, sheets: Mapping[str, Iterable[Row]], visible: list[str], header_score: HeaderScore, wanted: str | None
) -> str:
    if wanted is not None:
        if wanted not in sheets:
            raise ValueError(f"{path} has no sheet {wanted!r}; its sheets are {', '.join(sheets)}")
        return wanted
    titles = visible or list(sheets)
    tables = [title for title in titles if _best_header(sheets[title], header_score) >= _LEAST_HEADER_SCORE]
    if len(tables) > 1:
        raise ValueError(f"{path} has parts on several sheets ({', '.join(tables)}): choose with --sheet")
    return (tables or titles)[0]
