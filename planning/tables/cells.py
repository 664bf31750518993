"""The cells of a table, as a text file or a workbook gives them."""

import datetime
from collections.abc import Sequence

Cell = str | int | float | datetime.date | datetime.time | datetime.timedelta | None
Row = Sequence[Cell]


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
