"""Reading a history of demand: a row for each part, and a column for each period."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from finalphase.planning.history.periods import positions, readings
from finalphase.planning.tables.files import HEADER_SEARCH_ROWS, Row, is_blank, read_grid
from finalphase.planning.tables.numbers import NumberReader
from finalphase.planning.tables.rows import (
    BadRow,
    body_of,
    cell_at,
    name_in,
    name_key,
    shape_fault,
    short_row_notes,
    total_fault,
)
from finalphase.support.arrays import Floats
from finalphase.support.files import StrPath

MAX_COUNT = 1_000_000
MAX_CELLS = 50_000_000
_NAME_TITLES = ("name", "part", "part name", "part number", "part no", "sku", "item", "article", "id")
_UNKNOWN = ("na", "n/a", "#n/a", "nan", "null", "none")


@dataclass(frozen=True)
class History:
    """Demand by part and period, oldest first. An unknown count is NaN. ``bad_rows`` are left out of the rest."""

    names: list[str]
    counts: Floats
    bad_rows: list[BadRow]
    notes: list[str]


def read_history(
    path: StrPath, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> History:
    """Read a CSV, TSV or xlsx file, with the options of `read_parts`. A fault of the whole file raises ValueError."""
    grid = read_grid(Path(path), _header_score, encoding, sheet)
    scores = [_header_score(row) for row in grid.rows[:HEADER_SEARCH_ROWS]]
    if not any(scores):
        raise ValueError(f"{path} has no header row with a column of names and a column for each period")
    top = next(place for place, own in enumerate(scores) if 2 * own >= max(scores))
    header = grid.rows[top]
    try:
        name_column, columns, others = _read_header(header)
        places = positions([header[column] for column in columns])
    except ValueError as error:
        raise ValueError(f"{path}, row {top + 1}: {error}") from None
    body = body_of(path, grid, top)
    if len(body) * (max(places) + 1) > MAX_CELLS:
        raise ValueError(f"{path} is past the limit of {MAX_CELLS:,} parts × periods: split it")
    numbers = NumberReader((cell_at(row, c) for row in body.values() for c in columns), decimal, grid.delimiter)
    titles = [str(header[column]).strip().removesuffix(" 00:00:00") for column in columns]
    occurrences = Counter(name_key(name_in(cell_at(row, name_column))) for row in body.values())
    longest = max(len(header), min(map(len, body.values())))
    names, counts, bad_rows = [], [], []
    for number, row in body.items():
        name, own = name_in(cell_at(row, name_column)), np.full(max(places) + 1, np.nan)
        found = shape_fault(number, row, len(header), longest, grid.delimiter) or total_fault(number, name)
        if not found and (not name or occurrences[name_key(name)] > 1):
            found = BadRow(number, "name", f"{name!r} is on several rows: add them up" if name else "is empty")
        faults = [found] if found else []
        for column, place, title in () if found else zip(columns, places, titles, strict=True):
            try:
                own[place] = _count(cell_at(row, column), numbers)
            except ValueError as error:
                faults.append(BadRow(number, title, str(error)))
        bad_rows += faults
        if not faults:
            names.append(name)
            counts.append(own)
    notes = [f"columns that are no periods are not read: {', '.join(others)}"] * bool(others)
    notes += [f"{max(places) + 1 - len(places):,} period(s) have no column, and count as unknown"] * (
        max(places) >= len(places)
    )
    notes += short_row_notes(body, len(header) if grid.delimiter else 0)
    notes += ["the columns were put in order of time"] * (places != sorted(places))
    return History(names, np.array(counts).reshape(-1, max(places) + 1), bad_rows, grid.notes + notes)


def _header_score(row: Row) -> int:
    filled = [cell for cell in row if not is_blank(cell)]
    return len({str(cell) for cell in filled[:200] if readings(cell)}) if len(filled) > 1 else 0


def _read_header(header: Row) -> tuple[int, list[int], list[str]]:
    """The column of names, those of periods, and the titles of the others."""
    columns = [column for column, cell in enumerate(header) if readings(cell)]
    rest = [column for column in range(len(header)) if column not in columns]
    if stray := [column for column in rest if columns[0] < column < columns[-1]]:
        raise ValueError(
            f"column {stray[0] + 1}, {str(header[stray[0]] or '')!r}, stands among the periods, but is none"
        )
    titles = {column: name_in(header[column]) for column in rest if not is_blank(header[column])}
    named = [
        column
        for word in _NAME_TITLES
        for column, title in titles.items()
        if name_key(title).replace("_", " ").rstrip(".") == word
    ]
    candidates = named or [column for column in titles if column < columns[0]] or [columns[0] - 1]
    if candidates[0] < 0:
        raise ValueError("it has no column of part names before its periods")
    return candidates[0], columns, [title for column, title in titles.items() if column != candidates[0]]


def _count(cell: Any, numbers: NumberReader) -> float:
    if is_blank(cell) or (isinstance(cell, str) and cell.strip().casefold() in _UNKNOWN):
        return math.nan
    count = float(cell) if isinstance(cell, str) and cell.isascii() and cell.isdigit() else numbers.read(cell)
    if count < 0:
        raise ValueError(f"is negative ({count:g}): a count of demands is 0 or more")
    if count > MAX_COUNT:
        raise ValueError(f"is {count:,.0f}, past the limit of {MAX_COUNT:,}")
    if not count.is_integer():
        raise ValueError(f"is fractional ({count:g}): a count of demands is a whole number")
    return count
