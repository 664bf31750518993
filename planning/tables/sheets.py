"""Writing rows for spreadsheets, so that users' text stays text."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO

from finalphase.planning.tables.cells import Cell, Row
from finalphase.planning.tables.xlsx import write_workbook
from finalphase.support.files import StrPath, atomic
from finalphase.support.spreadsheets import never_a_formula

Value = Cell | list[float] | tuple[float, ...]
Rows = Iterable[Sequence[Value]]


def write_sheet(
    path: StrPath, rows: Rows, title: str = "Sheet", further: Mapping[str, Iterable[Row]] | None = None
) -> None:
    """Write xlsx, TSV or CSV, as the name ends. The first row is the header. A workbook gets ``further`` sheets."""
    suffix = Path(path).suffix.lower()
    with atomic(path) as stream:
        if suffix == ".xlsx":
            cells = ([str(value) if isinstance(value, bool) else cell_text(value) for value in row] for row in rows)
            write_workbook(stream, {title: cells, **(further or {})})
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
