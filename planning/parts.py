"""Reading a table of parts, one problem to a row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from finalphase.envs import Problem
from finalphase.envs.part.problem import ALL_ZERO
from finalphase.planning.tables.files import HEADER_SEARCH_ROWS, Grid, Row, is_blank, read_grid
from finalphase.planning.tables.headers import REQUIRED, Header, header_score, read_header
from finalphase.planning.tables.numbers import NumberReader
from finalphase.planning.tables.rows import (
    BadRow,
    body_of,
    cell_at,
    name_in,
    rows_text,
    shape_fault,
    short_row_notes,
    total_fault,
)
from finalphase.support.checks import FieldError
from finalphase.support.files import StrPath

_STAND_IN_RATE = 1e-15


@dataclass(frozen=True, slots=True)
class Part:
    """A good row. ``row`` counts from 1, as a spreadsheet does; ``extras`` follows `PartsTable.extra_columns`.

    ``fitted`` is true if its demand comes from a history.
    """

    row: int
    name: str
    problem: Problem
    extras: tuple[Any, ...]
    fitted: bool = False


@dataclass(frozen=True)
class PartsTable:
    """The good rows in their order, the bad rows, the titles of unknown columns, and remarks on the file.

    Good rows whose demand is 0 are in ``dormant``, and those that leave it open in ``unrated``. No `Problem` can have
    such a demand, so theirs holds a stand-in rate.
    """

    parts: list[Part]
    bad_rows: list[BadRow]
    extra_columns: list[str]
    notes: list[str]
    dormant: list[Part] = field(default_factory=list)
    unrated: list[Part] = field(default_factory=list)

    def problems(self) -> dict[str, Problem]:
        """The problems by name. A name that occurs more than once gets its row number added."""
        return {name: part.problem for name, part in zip(distinct_names(self.parts), self.parts, strict=True)}


def distinct_names(parts: Sequence[Part]) -> list[str]:
    """Each part's name, with its row number if the name occurs more than once."""
    counts = Counter(part.name for part in parts)
    return [f"{part.name} (row {part.row})" if counts[part.name] > 1 else part.name for part in parts]


def read_parts(
    path: StrPath,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    rates_required: bool = True,
) -> PartsTable:
    """Read a CSV, TSV, xlsx or xls file. A fault of the whole file raises ValueError; check ``bad_rows`` for the rest.

    Args:
        path: the file.
        encoding: the code page of a text file that is neither UTF-8 nor UTF-16.
        decimal: ``"point"`` or ``"comma"``, to settle numbers such as 1,250.
        sheet: the sheet of a workbook that has parts on several.
        rates_required: false if a history will give the demand rates. Names are then required in their place.
    """
    required = REQUIRED if rates_required else ("name", *(name for name in REQUIRED if name != "demand_rate"))
    grid = read_grid(Path(path), header_score, encoding, sheet)
    scores = [header_score(row) for row in grid.rows[:HEADER_SEARCH_ROWS]]
    if not any(scores):
        raise ValueError(f"{path} has no header row with the required columns: {', '.join(required)}")
    top = scores.index(max(scores))
    try:
        header = read_header(grid.rows[top], required)
    except ValueError as error:
        raise ValueError(f"{path}, row {top + 1}: {error}") from None
    return _read_body(grid, header, len(grid.rows[top]), body_of(path, grid, top), decimal, required)


def _read_body(
    grid: Grid, header: Header, width: int, body: dict[int, Row], decimal: str | None, required: tuple[str, ...]
) -> PartsTable:
    fields = {name: column for name, column in header.known.items() if name != "name"}
    numbers = NumberReader((cell_at(row, c) for row in body.values() for c in fields.values()), decimal, grid.delimiter)
    if grid.delimiter is None:
        width = max(width, *map(len, body.values()))
    titled = {*header.known.values(), *header.others}
    untitled = [
        c for c in range(width) if c not in titled and not all(is_blank(cell_at(row, c)) for row in body.values())
    ]
    others = dict(sorted({**header.others, **{column: f"column {column + 1}" for column in untitled}}.items()))
    longest = max(width, min(map(len, body.values())))
    table = PartsTable([], [], list(others.values()), list(grid.notes))
    for number, row in body.items():
        name = name_in(cell_at(row, header.known["name"])) if "name" in header.known else ""
        fault = shape_fault(number, row, width, longest, grid.delimiter) or total_fault(number, name)
        values, faults = ({}, [fault]) if fault else _read_cells(number, row, fields, numbers, required)
        group = table.unrated if "demand_rate" not in values else table.dormant if _no_demand(values) else table.parts
        try:
            if not faults:
                problem = Problem(**values if group is table.parts else {**values, "demand_rate": _STAND_IN_RATE})
                group.append(Part(number, name or f"row {number}", problem, tuple(cell_at(row, c) for c in others)))
        except FieldError as error:
            has_default = "initial_price" in error.reason and "initial_price" not in values
            defaulted = " (which is 1, as the table gives none)" if has_default else ""
            faults = [BadRow(number, error.field, error.reason + defaulted)]
        table.bad_rows.extend(faults)
    if others:
        table.notes.append(f"unknown columns pass through unread: {', '.join(others.values())}")
    table.notes.extend(_doubts(table, body, fields, width if grid.delimiter else 0))
    return table


def _read_cells(
    number: int, row: Row, fields: dict[str, int], numbers: NumberReader, required: tuple[str, ...]
) -> tuple[dict[str, Any], list[BadRow]]:
    values: dict[str, Any] = {}
    faults = []
    for name, column in fields.items():
        cell = cell_at(row, column)
        try:
            if not is_blank(cell):
                values[name] = numbers.read_field(name, cell)
            elif name in required:
                raise ValueError("is empty, but is required")
        except ValueError as error:
            faults.append(BadRow(number, name, str(error)))
    return values, faults


def _no_demand(values: dict[str, Any]) -> bool:
    rate = values["demand_rate"]
    if not isinstance(rate, list):
        return bool(rate == 0)
    try:
        Problem(demand_rate=rate, horizon=values.get("horizon", 1))
    except FieldError as error:
        return error.reason == ALL_ZERO
    return False


def _doubts(table: PartsTable, body: dict[int, Row], fields: dict[str, int], width: int) -> list[str]:
    """Notes on cells of good rows that may not mean what they were taken for."""
    rows = {part.row: body[part.row] for part in (*table.parts, *table.dormant, *table.unrated)}
    notes = []
    if "initial_price" not in fields and any(part.problem.late_price > 10 for part in table.parts):
        notes.append(
            "there is no initial_price column, so every part costs 1 at time 0: add it if prices are real money"
        )
    for name, column in fields.items():
        empty = [number for number, row in rows.items() if is_blank(cell_at(row, column))]
        if 0 < len(empty) < len(rows) and name != "demand_rate":
            notes.append(
                f"{name} is empty in {rows_text(empty)}, and takes its default, {getattr(Problem, name) or 0:g}"
            )
    notes += short_row_notes(rows, width)
    texts = (
        cell for row in rows.values() for column in fields.values() if isinstance(cell := cell_at(row, column), str)
    )
    if len(signs := set(re.findall("[€$£¥]", "".join(texts)))) > 1:
        notes.append(f"the table mixes currencies ({', '.join(sorted(signs))}), and none is converted")
    return notes
