"""Reading a table of parts, one problem to a row."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from finalphase.envs import Problem
from finalphase.planning.table_files import HEADER_SEARCH_ROWS, MAX_ROWS, Grid, Row, is_blank, read_grid
from finalphase.planning.table_headers import REQUIRED, Header, header_score, read_header
from finalphase.planning.table_numbers import DECIMAL_MARKS, NumberReader
from finalphase.support.checks import FieldError, one_of
from finalphase.support.files import StrPath

_TOTALS = ("total", "totals", "subtotal", "grand total", "sum")
_PERCENTAGES = ("discount_rate", "lead_time_cv")


@dataclass(frozen=True, slots=True)
class Part:
    """A good row. ``row`` counts from 1, as a spreadsheet does; ``extras`` follows `PartsTable.extra_columns`."""

    row: int
    name: str
    problem: Problem
    extras: tuple[Any, ...]


@dataclass(frozen=True)
class BadRow:
    """What is wrong with a row, and in which column, if it is in one."""

    row: int
    column: str | None
    reason: str

    def __str__(self) -> str:
        return f"row {self.row}" + (f", column {self.column}" if self.column else "") + f": {self.reason}"


@dataclass(frozen=True)
class PartsTable:
    """The good rows in their order, the bad rows, the titles of unknown columns, and remarks on the file."""

    parts: list[Part]
    bad_rows: list[BadRow]
    extra_columns: list[str]
    notes: list[str]

    def problems(self) -> dict[str, Problem]:
        """The problems by name. A name that occurs more than once gets its row number added."""
        counts = Counter(part.name for part in self.parts)
        return {part.name + f" (row {part.row})" * (counts[part.name] > 1): part.problem for part in self.parts}


def read_parts(
    path: StrPath, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> PartsTable:
    """Read a CSV, TSV or xlsx file. A fault of the whole file raises ValueError; check ``bad_rows`` for the rest.

    Args:
        encoding: the code page of a text file that is neither UTF-8 nor UTF-16.
        decimal: ``"point"`` or ``"comma"``, to settle numbers such as 1,250.
        sheet: the sheet of a workbook that has parts on several.
    """
    if decimal is not None:
        one_of("decimal", decimal, DECIMAL_MARKS)
    grid = read_grid(Path(path), header_score, encoding, sheet)
    scores = [header_score(row) for row in grid.rows[:HEADER_SEARCH_ROWS]]
    if not any(scores):
        raise ValueError(f"{path} has no header row with the required columns: {', '.join(REQUIRED)}")
    top = scores.index(max(scores))
    try:
        header = read_header(grid.rows[top])
    except ValueError as error:
        raise ValueError(f"{path}, row {top + 1}: {error}") from None
    body = {number: row for number, row in enumerate(grid.rows[top + 1 :], top + 2) if row}
    if not body:
        raise ValueError(f"{path} has a header but no parts")
    if len(body) > MAX_ROWS:
        raise ValueError(f"{path} is past the limit of {MAX_ROWS:,} rows: split it")
    return _read_body(grid, header, len(grid.rows[top]), body, decimal)


def _read_body(grid: Grid, header: Header, width: int, body: dict[int, Row], decimal: str | None) -> PartsTable:
    fields = {name: column for name, column in header.known.items() if name != "name"}
    numbers = NumberReader((_at(row, c) for row in body.values() for c in fields.values()), decimal, grid.delimiter)
    if grid.delimiter is None:
        width = max(width, *map(len, body.values()))
    titled = {*header.known.values(), *header.others}
    untitled = [c for c in range(width) if c not in titled and not all(is_blank(_at(row, c)) for row in body.values())]
    others = dict(sorted({**header.others, **{column: f"column {column + 1}" for column in untitled}}.items()))
    # A stray delimiter shifts cells even if the one pushed out is empty. One at the end of every row is harmless.
    longest = max(width, min(map(len, body.values())))
    parts, bad_rows = [], []
    for number, row in body.items():
        if len(row) > longest or not all(map(is_blank, row[width:])):
            reason = f"has {len(row)} cells, but the header has {width}: quote any cell that holds {grid.delimiter!r}"
            bad_rows.append(BadRow(number, None, reason))
            continue
        name = _text(_at(row, header.known["name"])) if "name" in header.known else ""
        if name.casefold().rstrip(": ") in _TOTALS:
            bad_rows.append(BadRow(number, "name", f"{name!r} looks like a sum of rows: rename it if it is a part"))
            continue
        problem = _read_problem(number, row, fields, numbers)
        if isinstance(problem, Problem):
            parts.append(Part(number, name or f"row {number}", problem, tuple(_at(row, c) for c in others)))
        else:
            bad_rows += problem
    notes = [f"unknown columns pass through unread: {', '.join(others.values())}"] if others else []
    return PartsTable(parts, bad_rows, list(others.values()), grid.notes + notes)


def _read_problem(number: int, row: Row, fields: dict[str, int], numbers: NumberReader) -> Problem | list[BadRow]:
    values: dict[str, Any] = {}
    faults = []
    for name, column in fields.items():
        cell = _at(row, column)
        try:
            if not is_blank(cell):
                values[name] = (
                    numbers.read_demand(cell) if name == "demand_rate" else numbers.read(cell, name in _PERCENTAGES)
                )
            elif name in REQUIRED:
                raise ValueError("is empty, but is required")
        except ValueError as error:
            faults.append(BadRow(number, name, str(error)))
    try:
        return faults or Problem(**values)
    except FieldError as error:
        return [BadRow(number, error.field, error.reason)]


def _at(row: Row, column: int) -> Any:
    return row[column] if column < len(row) else None


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell).strip()
