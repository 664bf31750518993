"""Reading a table of parts, one problem to a row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from finalphase.envs import Problem
from finalphase.envs.part.problem import ALL_ZERO
from finalphase.planning.tables.cells import Cell, Row, cell_at, is_blank, text_of
from finalphase.planning.tables.files import HEADER_SEARCH_ROWS, TABLE_LIMITS, read_grid
from finalphase.planning.tables.headers import REQUIRED, Header, header_score, read_header
from finalphase.planning.tables.numbers import NumberReader
from finalphase.planning.tables.rows import BadRow, Body, body_of, rows_text, total_fault
from finalphase.support.checks import FieldError
from finalphase.support.files import StrPath

_STAND_IN_RATE = 1e-15
_REAL_MONEY = 10  # a late price above this is hardly meant beside an initial price of 1


@dataclass(frozen=True, slots=True)
class Part:
    """A good row. ``row`` counts from 1, as a spreadsheet does; ``extras`` follows `PartsTable.extra_columns`.

    ``fitted`` is true if its demand comes from a history.
    """

    row: int
    name: str
    problem: Problem
    extras: tuple[Cell, ...]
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
    required: tuple[str, ...] = REQUIRED
    if not rates_required:
        required = ("name", *(name for name in REQUIRED if name != "demand_rate"))
    grid = read_grid(Path(path), header_score, encoding, sheet)
    scores = [header_score(row) for row in grid.rows[:HEADER_SEARCH_ROWS]]
    if not any(scores):
        raise ValueError(f"{path} has no header row with the required columns: {', '.join(required)}")
    top = scores.index(max(scores))
    try:
        header = read_header(grid.rows[top], required)
    except ValueError as error:
        raise ValueError(f"{path}, row {top + 1}: {error}") from None
    body = body_of(path, grid, top, grid.rows[top], TABLE_LIMITS)
    if body.delimiter is None:  # a workbook's cells cannot shift, so those past the header are untitled columns
        untitled = max(map(len, body.rows)) - len(body.header)
        body = replace(body, header=[*body.header, *[None] * untitled])
    table = _TableReader(header, body, decimal, required).read()
    return replace(table, notes=[*grid.notes, *table.notes])


class _TableReader:
    """Turns the rows below a header into parts."""

    def __init__(self, header: Header, body: Body, decimal: str | None, required: tuple[str, ...]) -> None:
        self.body = body
        self.required = required
        self.name_column = header.known.get("name")
        self.fields = {name: column for name, column in header.known.items() if name != "name"}
        self.extras = _extra_columns(header, body)
        cells = (cell_at(row, column) for row in body.rows for column in self.fields.values())
        self.numbers = NumberReader(cells, decimal, body.delimiter)
        self.table = PartsTable([], [], list(self.extras.values()), [])

    def read(self) -> PartsTable:
        """Every row, and the notes."""
        misshapen = self.body.misshapen()
        good = []
        for place, (number, row) in enumerate(zip(self.body.numbers, self.body.rows, strict=True)):
            faults = [misshapen[place]] if place in misshapen else self._add_part(number, row)
            self.table.bad_rows.extend(faults)
            if not faults:
                good.append(place)
        if self.extras:
            self.table.notes.append(f"unknown columns pass through unread: {', '.join(self.extras.values())}")
        self.table.notes.extend(self._doubts(self.body.only(good)))
        return self.table

    def _add_part(self, number: int, row: Row) -> list[BadRow]:
        """Add a row to the table, or else return its faults."""
        name = "" if self.name_column is None else text_of(cell_at(row, self.name_column))
        is_total = total_fault(number, name)
        if is_total:
            return [is_total]
        values, faults = self._values_in(number, row)
        if faults:
            return faults
        group = self.table.parts
        if "demand_rate" not in values or _has_no_demand(values):
            group = self.table.dormant if "demand_rate" in values else self.table.unrated
            values["demand_rate"] = _STAND_IN_RATE
        try:
            problem = Problem(**values)
        except FieldError as error:
            blames_the_default = "initial_price" in error.reason and "initial_price" not in values
            hint = " (which is 1, as the table gives none)" if blames_the_default else ""
            return [BadRow(number, error.field, error.reason + hint)]
        extras = tuple(cell_at(row, column) for column in self.extras)
        group.append(Part(number, name or f"row {number}", problem, extras))
        return []

    def _values_in(self, number: int, row: Row) -> tuple[dict[str, Any], list[BadRow]]:
        """The keywords of a row's `Problem`, and the cells that gave none."""
        values = {}
        faults = []
        for name, column in self.fields.items():
            cell = cell_at(row, column)
            try:
                if not is_blank(cell):
                    values[name] = self.numbers.read_field(name, cell)
                elif name in self.required:
                    raise ValueError("is empty, but is required")
            except ValueError as error:
                faults.append(BadRow(number, name, str(error)))
        return values, faults

    def _doubts(self, good: Body) -> list[str]:
        """Notes on cells of good rows that may not mean what they were taken for."""
        notes = []
        has_real_prices = any(part.problem.late_price > _REAL_MONEY for part in self.table.parts)
        if has_real_prices and "initial_price" not in self.fields:
            notes.append(
                "there is no initial_price column, so every part costs 1 at time 0: add it if prices are real money"
            )
        currencies: set[str] = set()
        for name, column in self.fields.items():
            cells = [cell_at(row, column) for row in good.rows]
            currencies.update(re.findall("[€$£¥]", "".join(cell for cell in cells if isinstance(cell, str))))
            empty = [number for number, cell in zip(good.numbers, cells, strict=True) if is_blank(cell)]
            if 0 < len(empty) < len(cells) and name != "demand_rate":
                default = getattr(Problem, name) or 0
                notes.append(f"{name} is empty in {rows_text(empty)}, and takes its default, {default:g}")
        notes += good.short_row_notes()
        if len(currencies) > 1:
            notes.append(f"the table mixes currencies ({', '.join(sorted(currencies))}), and none is converted")
        return notes


def _extra_columns(header: Header, body: Body) -> dict[int, str]:
    """The title of each column that passes through: those with an unknown title, and filled ones with none."""
    extras = {}
    for column in range(len(body.header)):
        if column in header.others:
            extras[column] = header.others[column]
        elif column not in header.known.values() and not all(is_blank(cell_at(row, column)) for row in body.rows):
            extras[column] = f"column {column + 1}"
    return extras


def _has_no_demand(values: dict[str, Any]) -> bool:
    rate = values["demand_rate"]
    if not isinstance(rate, list):
        return bool(rate == 0)
    try:
        Problem(demand_rate=rate, horizon=values.get("horizon", 1))
    except FieldError as error:
        return error.reason == ALL_ZERO
    return False
