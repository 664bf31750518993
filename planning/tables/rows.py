"""What tables of parts and histories share: cells, the rows below a header, their names, and their faults."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

Cell = str | int | float | datetime.date | datetime.time | datetime.timedelta | None
Row = Sequence[Cell]

HEADER_SEARCH_ROWS = 100
_SHORT_ROW = "has fewer cells than the header, so they may have shifted: add a delimiter for each empty one"
_NUMERAL = re.compile(r"\W*\d[\W\d]*")
# A zero that leads a number, and punctuation that does not stand between two digits.
_PADDING = re.compile(r"^0+(?=\d)|(?<!\d)[-_. ]|[-_. ](?!\d)")


@dataclass(frozen=True)
class BadRow:
    """What is wrong with a row, and in which column, if it is in one."""

    row: int
    column: str | None
    reason: str

    def __str__(self) -> str:
        column = f", column {self.column}" if self.column else ""
        return f"row {self.row}{column}: {self.reason}"


class Limits(NamedTuple):
    """The largest file that is read."""

    rows: int
    megabytes: int

    def check_rows(self, path: Path, rows: int, spare: int = 0) -> None:
        """Refuse a file with so many rows, of which ``spare`` may be no data."""
        if rows > self.rows + spare:
            raise ValueError(f"{path} is past the limit of {self.rows:,} rows: split it")


@dataclass(frozen=True)
class Table:
    """All rows of a file, where a blank one has no cells; or a header and the filled rows below it.

    Attributes:
        numbers: each row's number in a spreadsheet.
        delimiter: None for a workbook.
    """

    path: Path
    rows: list[Row]
    numbers: Sequence[int]
    delimiter: str | None
    notes: list[str]
    header: Row = ()

    def only(self, places: Sequence[int]) -> "Table":
        """With the rows at these places."""
        return replace(self, rows=[self.rows[at] for at in places], numbers=[self.numbers[at] for at in places])

    def below(self, top: int, header: Row, limits: Limits) -> "Table":
        """The table whose header ends at the place ``top``. Reports and joined files repeat their header."""
        places = [place for place in range(top + 1, len(self.rows)) if self.rows[place] not in ((), header)]
        if not places:
            raise ValueError(f"{self.path} has a header but no parts")
        limits.check_rows(self.path, len(places))
        return replace(self.only(places), header=header)

    def full_rows(self) -> list[Row]:
        """The rows, each with a cell for every title."""
        padding = [None] * len(self.header)
        return [row if len(row) >= len(padding) else [*row, *padding] for row in self.rows]

    def long_rows(self) -> dict[int, BadRow]:
        """The rows that have too many cells, by their place.

        A stray delimiter shifts cells even if the one pushed out is empty. One at the end of every row is harmless.
        """
        width = len(self.header)
        longest = max(width, min(map(len, self.rows)))
        cure = f": quote any cell that holds {self.delimiter!r}" if self.delimiter else ""
        faults = {}
        for place, row in enumerate(self.rows):
            if len(row) > width and ((self.delimiter and len(row) > longest) or not all(map(is_blank, row[width:]))):
                reason = f"has {len(row)} cells, but the header has {width}{cure}"
                faults[place] = BadRow(self.numbers[place], None, reason)
        return faults

    def short_rows(self) -> list[BadRow]:
        """A text file's rows that end before a column of numbers, so that a cell may have been lost."""
        if self.delimiter is None:
            return []
        for column in reversed(range(min(map(len, self.rows)), len(self.header))):
            if any(_NUMERAL.fullmatch(text_of(row[column])) for row in self.rows if len(row) > column):
                rows = zip(self.numbers, self.rows, strict=True)
                return [BadRow(number, None, _SHORT_ROW) for number, row in rows if 1 < len(row) <= column]
        return []


def is_blank(cell: Cell) -> bool:
    """Whether a cell holds nothing but space."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def text_of(cell: Cell) -> str:
    """A cell as text, such as the name of a part. The number 417.0 is "417"."""
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def name_key(name: str) -> str:
    """What two spellings of one name share: letter case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def loose_key(name: str) -> str:
    """What two names share that may be one part, such as 00417 and 417, or AB-12 and AB12."""
    return _PADDING.sub("", name_key(name))


def listed(things: Sequence[object], most: int = 5) -> str:
    """The first few, with commas between them."""
    shown = ", ".join(map(str, things[:most]))
    return f"{shown} and {len(things) - most:,} more" if len(things) > most else shown


def rows_text(numbers: Iterable[int]) -> str:
    """The first few of these rows, in words."""
    distinct = sorted(set(numbers))
    return f"{'rows' if len(distinct) > 1 else 'row'} {listed(distinct)}"
