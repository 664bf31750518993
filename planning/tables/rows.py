"""What tables of parts and histories share: the rows below a header, their names, and their faults."""

import unicodedata
from dataclasses import dataclass, replace

from finalphase.planning.tables.cells import Row, is_blank
from finalphase.planning.tables.files import Grid, Limits
from finalphase.support.files import StrPath

_TOTALS = ("total", "totals", "subtotal", "grand total", "sum")
_MOST_ROWS_NAMED = 5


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

    def only(self, places: list[int]) -> "Body":
        """With just these rows."""
        return replace(self, rows=[self.rows[p] for p in places], numbers=[self.numbers[p] for p in places])

    def without_repeated_header(self) -> "Body":
        """Reports repeat their header on each page, and so do files that were joined."""
        places = [place for place, row in enumerate(self.rows) if row != self.header]
        return self.only(places) if places else self

    def misshapen(self) -> dict[int, BadRow]:
        """The rows that are too long, by their place.

        A stray delimiter shifts cells even if the one pushed out is empty. One at the end of every row is harmless.
        """
        width = len(self.header)
        longest = max(width, min(map(len, self.rows)))
        cure = f": quote any cell that holds {self.delimiter!r}" if self.delimiter else ""
        faults = {}
        for place, row in enumerate(self.rows):
            if len(row) <= width:
                continue
            if (self.delimiter and len(row) > longest) or not all(map(is_blank, row[width:])):
                reason = f"has {len(row)} cells, but the header has {width}{cure}"
                faults[place] = BadRow(self.numbers[place], None, reason)
        return faults

    def short_row_notes(self) -> list[str]:
        """A note on the rows of a text file that have fewer cells than the others."""
        short = [number for number, row in zip(self.numbers, self.rows, strict=True) if len(row) < len(self.header)]
        if self.delimiter is None or not 0 < len(short) < len(self.rows):
            return []
        return [f"{rows_text(short)}: fewer cells than the header; if one was left out, the rest have shifted"]


def body_of(path: StrPath, grid: Grid, top: int, header: Row, limits: Limits) -> Body:
    """The table whose header ends at the place ``top``."""
    places = [place for place in range(top + 1, len(grid.rows)) if grid.rows[place]]
    if not places:
        raise ValueError(f"{path} has a header but no parts")
    if len(places) > limits.rows:
        raise limits.too_many_rows(path)
    return Body(header, [grid.rows[place] for place in places], [place + 1 for place in places], grid.delimiter)


def total_fault(number: int, name: str) -> BadRow | None:
    """A row that adds up the others is no part."""
    if name.casefold().rstrip(": ") in _TOTALS:
        return BadRow(number, "name", f"{name!r} looks like a sum of rows: rename it if it is a part")
    return None


def name_key(name: str) -> str:
    """What two spellings of one name share: letter case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def rows_text(numbers: list[int]) -> str:
    """The first few of these rows, in words."""
    noun = "rows" if len(numbers) > 1 else "row"
    named = ", ".join(map(str, sorted(numbers)[:_MOST_ROWS_NAMED]))
    more = f" and {len(numbers) - _MOST_ROWS_NAMED:,} more" if len(numbers) > _MOST_ROWS_NAMED else ""
    return f"{noun} {named}{more}"
