"""Opening CSV, TSV, xlsx and xls files as people save them, into rows of cells."""

import csv
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from finalphase.planning.tables.rows import Body, Row, is_blank

HEADER_SEARCH_ROWS = 100

_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_FILLED_LINE = re.compile(r"[^\s,;|][^\r\n]*")
_MARKUP = re.compile(rb"[\s\x80-\xff]*(<|MIME-Version:).*</\w", re.DOTALL)  # after any byte-order mark
_LEAST_HEADER_SCORE = 3
_ENCODING_CURE = (
    "give --encoding. Excel writes cp1252 in Western Europe and the Americas, cp1250 in Central Europe, "
    'and utf-16 as "Unicode Text"'
)

# How much a row looks like the header of the table that is wanted.
HeaderScore = Callable[[Row], int]


@dataclass(frozen=True)
class Limits:
    """The largest file that is read."""

    rows: int
    megabytes: int

    def check_rows(self, path: Path, rows: int, spare: int = 0) -> None:
        """Refuse a file with so many rows, of which ``spare`` may be no data."""
        if rows > self.rows + spare:
            raise ValueError(f"{path} is past the limit of {self.rows:,} rows: split it")


@dataclass(frozen=True)
class Grid:
    """Every row of a file, so that row numbers match a spreadsheet's. A blank row has no cells."""

    path: Path
    limits: Limits
    rows: list[Row]
    delimiter: str | None = None  # None for a workbook
    notes: list[str] = field(default_factory=list)

    def body(self, top: int, header: Row) -> Body:
        """The table whose header ends at the place ``top``. Reports and joined files repeat their header."""
        places = [place for place in range(top + 1, len(self.rows)) if self.rows[place] not in ((), header)]
        if not places:
            raise ValueError(f"{self.path} has a header but no parts")
        self.limits.check_rows(self.path, len(places))
        return Body(header, [self.rows[place] for place in places], [place + 1 for place in places], self.delimiter)


def read_grid(path: Path, header_score: HeaderScore, encoding: str | None, sheet: str | None, limits: Limits) -> Grid:
    """Read a table, telling its kind from its content."""
    with path.open("rb") as stream:
        data = stream.read(limits.megabytes * 2**20 + 1)
    if len(data) > limits.megabytes * 2**20:
        raise ValueError(f"{path} is past the limit of {limits.megabytes} MB: split it")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _read_workbook(path, data, header_score, sheet, limits)
    if _MARKUP.match(data[: 2**20].replace(b"\0", b"")):  # UTF-16 has a zero beside each letter
        raise ValueError(f"{path} is a web page (HTML) or XML: open it in a spreadsheet, and save it as xlsx or CSV")
    if sheet is not None:
        raise ValueError(f"{path} is not a workbook, so --sheet does not apply")
    text = _text_of(path, data, encoding)
    del data  # a long history needs the room
    if max(text.count("\n"), text.count("\r")) > limits.rows:
        limits.check_rows(path, sum(1 for _ in _FILLED_LINE.finditer(text)), spare=HEADER_SEARCH_ROWS)

    def score_with(delimiter: str) -> int:
        return _best_header(_records(path, text, delimiter, strict=False), header_score)

    delimiter = max(_DELIMITERS, key=score_with)
    return Grid(path, limits, _kept(path, _records(path, text, delimiter, strict=True), limits), delimiter)


def _text_of(path: Path, data: bytes, encoding: str | None) -> str:
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not a known text encoding; try cp1252") from None
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
        raise ValueError(f"{path}, line {line}, is not {encoding or 'UTF-8'} text: {_ENCODING_CURE}") from None
    if "\0" in text:
        line = len(text[: text.index("\0") + 1].splitlines())
        raise ValueError(f"{path}, line {line}, holds a NUL character: remove that, or {_ENCODING_CURE}")
    return text.lstrip("\ufeff").rstrip("\x1a")  # the marks of a file's start and end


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
    kept = [() if all(map(is_blank, row)) else row for row in islice(rows, 10 * limits.rows + 1)]
    limits.check_rows(path, len(kept), spare=9 * limits.rows)  # blank ones count too, in the end
    return kept


def _best_header(rows: Iterable[Row], header_score: HeaderScore) -> int:
    return max(map(header_score, islice(rows, HEADER_SEARCH_ROWS)), default=0)


def _read_workbook(path: Path, data: bytes, header_score: HeaderScore, wanted: str | None, limits: Limits) -> Grid:
    from finalphase.planning.tables import workbooks  # its libraries are slow to import

    with workbooks.reading(path):
        book = workbooks.Xlsx(data, limits.megabytes) if data.startswith(b"PK") else workbooks.Xls(data)
        previews = book.first_rows(HEADER_SEARCH_ROWS)
    title = _choose_sheet(path, previews, book.visible_sheets, header_score, wanted)
    limits.check_rows(path, book.filled_rows(title), spare=HEADER_SEARCH_ROWS)
    with workbooks.reading(path):
        rows = book.read(title)
    others = [other for other, top in previews.items() if other != title and not all(map(is_blank, chain(*top)))]
    notes = [f"read the sheet {title!r}, and not {', '.join(others)}"] if others else []
    return Grid(path, limits, _kept(path, rows, limits), None, notes)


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
        cure = "choose with --sheet, or with --history-sheet for the history of solve"
        raise ValueError(f"{path} has parts on several sheets ({', '.join(tables)}): {cure}")
    return (tables or titles)[0]
