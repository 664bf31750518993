"""What tables of parts and histories share: the rows below a header, their names, and their faults."""

import unicodedata
from dataclasses import dataclass
from typing import Any

from finalphase.planning.tables.files import MAX_ROWS, Grid, Row, is_blank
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
        return f"row {self.row}" + (f", column {self.column}" if self.column else "") + f": {self.reason}"


def body_of(path: StrPath, grid: Grid, top: int) -> dict[int, Row]:
    """The filled rows below the header, by their number in a spreadsheet."""
    body = {number: row for number, row in enumerate(grid.rows[top + 1 :], top + 2) if row}
    if not body:
        raise ValueError(f"{path} has a header but no parts")
    if len(body) > MAX_ROWS:
        raise ValueError(f"{path} is past the limit of {MAX_ROWS:,} rows: split it")
    return body


def shape_fault(number: int, row: Row, width: int, longest: int, delimiter: str | None) -> BadRow | None:
    """A stray delimiter shifts cells even if the one pushed out is empty. One at the end of every row is harmless."""
    if (delimiter and len(row) > longest) or not all(map(is_blank, row[width:])):
        cure = f": quote any cell that holds {delimiter!r}" if delimiter else ""
        return BadRow(number, None, f"has {len(row)} cells, but the header has {width}{cure}")
    return None


def total_fault(number: int, name: str) -> BadRow | None:
    """A row that adds up the others is no part."""
    if name.casefold().rstrip(": ") in _TOTALS:
        return BadRow(number, "name", f"{name!r} looks like a sum of rows: rename it if it is a part")
    return None


def cell_at(row: Row, column: int) -> Any:
    """A cell, or None past the end of a short row."""
    return row[column] if column < len(row) else None


def name_in(cell: Any) -> str:
    """A cell as the name of a part."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell).strip()


def name_key(name: str) -> str:
    """What two spellings of one name share: letter case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def short_row_notes(rows: dict[int, Row], width: int) -> list[str]:
    """A note on rows of a text file that have fewer cells than the others."""
    short = [number for number, row in rows.items() if len(row) < width]
    if not 0 < len(short) < len(rows):
        return []
    return [f"{rows_text(short)}: fewer cells than the header; if one was left out, the rest have shifted"]


def rows_text(numbers: list[int]) -> str:
    """The first few of these rows, in words."""
    more = f" and {len(numbers) - _MOST_ROWS_NAMED:,} more" if len(numbers) > _MOST_ROWS_NAMED else ""
    return f"row{'s' if len(numbers) > 1 else ''} {', '.join(map(str, sorted(numbers)[:_MOST_ROWS_NAMED]))}{more}"
