"""Opening CSV, TSV, xlsx and xls files as people save them, into rows of cells."""

import csv
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path

from finalphase.planning.tables.rows import HEADER_SEARCH_ROWS, Limits, Row, Table, is_blank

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


def read_table(path: Path, header_score: HeaderScore, encoding: str | None, sheet: str | None, limits: Limits) -> Table:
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
    return _table_of(path, _records(path, text, delimiter, strict=True), limits, delimiter, notes=[])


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


def _table_of(path: Path, rows: Iterable[Row], limits: Limits, delimiter: str | None, notes: list[str]) -> Table:
    kept = [() if all(map(is_blank, row)) else row for row in islice(rows, 10 * limits.rows + 1)]
    limits.check_rows(path, len(kept), spare=9 * limits.rows)  # blank ones count too, in the end
    return Table(path, kept, range(1, len(kept) + 1), delimiter, notes)


def _best_header(rows: Iterable[Row], header_score: HeaderScore) -> int:
    return max(map(header_score, islice(rows, HEADER_SEARCH_ROWS)), default=0)


def _read_workbook(path: Path, data: bytes, header_score: HeaderScore, sheet: str | None, limits: Limits) -> Table:
    from finalphase.planning.tables import workbooks  # its libraries are slow to import

    with workbooks.reading(path):
        book = workbooks.Xlsx(data, limits.megabytes) if data.startswith(b"PK") else workbooks.Xls(data)
    if sheet is None:
        sheet = _only_table(path, book.previews, book.visible_sheets or list(book.previews), header_score)
    elif sheet not in book.previews:
        raise ValueError(f"{path} has no sheet {sheet!r}; its sheets are {', '.join(book.previews)}")
    if isinstance(book, workbooks.Xlsx):  # a sheet of an xls file is too small to pass the limit
        limits.check_rows(path, book.filled_rows(sheet), spare=HEADER_SEARCH_ROWS)
    with workbooks.reading(path):
        rows = book.read(sheet)
    others = [other for other, top in book.previews.items() if other != sheet and not all(map(is_blank, chain(*top)))]
    notes = [f"read the sheet {sheet!r}, and not {', '.join(others)}"] if others else []
    return _table_of(path, rows, limits, None, notes)


def _only_table(path: Path, sheets: Mapping[str, Iterable[Row]], titles: list[str], header_score: HeaderScore) -> str:
    """The one of these sheets that has a table, or else the first."""
    tables = [title for title in titles if _best_header(sheets[title], header_score) >= _LEAST_HEADER_SCORE]
    if len(tables) > 1:
        cure = "choose with --sheet, or with --history-sheet for the history of solve"
        raise ValueError(f"{path} has parts on several sheets ({', '.join(tables)}): {cure}")
    return (tables or titles)[0]
