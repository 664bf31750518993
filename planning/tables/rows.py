"""What tables of parts and histories share: cells, the rows below a header, their names, and their faults."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

Cell = str | int | float | datetime.date | datetime.time | datetime.timedelta | None
Row = Sequence[Cell]

SHORT_ROW = "has fewer cells than the header, so they may have shifted: add a delimiter for each empty one"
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


@dataclass(frozen=True)
class Body:
    """A header and the filled rows below it.

    Attributes:
        numbers: each row's number in a spreadsheet.
        delimiter: None for a workbook.
    """

    header: Row
    rows: list[Row]
    numbers: list[int]
    delimiter: str | None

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

    def short_rows(self) -> list[int]:
        """The numbers of a text file's rows that end before a column of numbers, so that a cell may have been lost."""
        if self.delimiter is None:
            return []
        for column in reversed(range(min(map(len, self.rows)), len(self.header))):
            if any(_NUMERAL.fullmatch(text_of(cell_at(row, column))) for row in self.rows):
                return [number for number, row in zip(self.numbers, self.rows, strict=True) if 1 < len(row) <= column]
        return []


def is_blank(cell: Cell) -> bool:
    """Whether a cell holds nothing but space."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def cell_at(row: Row, column: int) -> Cell:
    """A cell, or None past the end of a short row."""
    return row[column] if column < len(row) else None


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


def rows_text(numbers: Sequence[int]) -> str:
    """The first few of these rows, in words."""
    distinct = sorted(set(numbers))
    return f"{'rows' if len(distinct) > 1 else 'row'} {listed(distinct)}"
