"""Reading a table of parts, one problem to a row."""

import difflib
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from finalphase.envs import Problem
from finalphase.envs.part.problem import ALL_ZERO, FIELDS
from finalphase.planning.tables.files import read_table
from finalphase.planning.tables.numbers import NumberReader, Percentage, currencies_in
from finalphase.planning.tables.rows import HEADER_SEARCH_ROWS, BadRow, Cell, Limits, Row, Table, rows_text, text_of
from finalphase.support.checks import FieldError
from finalphase.support.files import StrPath

LIMITS = Limits(rows=250_000, megabytes=100)
_REQUIRED = ("lead_time", "horizon", "initial_price", "late_price", "holding_cost", "backorder_cost")
_TOTALS = ("total", "totals", "subtotal", "grand total", "sum")
_STAND_IN_RATE = 1e-15
_NEAR = 0.8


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
    such a demand, so theirs holds a stand-in rate. ``currencies`` has those that the good rows show.
    """

    parts: list[Part]
    bad_rows: list[BadRow]
    extra_columns: list[str]
    notes: list[str]
    dormant: list[Part] = field(default_factory=list)
    unrated: list[Part] = field(default_factory=list)
    currencies: set[str] = field(default_factory=set)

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
        encoding: that of a text file which is not UTF-8, such as ``"cp1252"``.
        decimal: ``"point"`` or ``"comma"``, to settle numbers such as 1,250.
        sheet: the sheet of a workbook that has parts on several.
        rates_required: false if a history will give the demand rates. Names are then required in their place.
    """
    required = ("demand_rate" if rates_required else "name", *_REQUIRED)
    file = read_table(Path(path), _header_score, encoding, sheet, LIMITS)
    header = max(file.rows[:HEADER_SEARCH_ROWS], key=_header_score, default=())
    if not _header_score(header):
        raise ValueError(f"{path} has no header row with the required columns: {', '.join(required)}")
    top = file.rows.index(header)
    try:
        columns = _known_columns(header, required)
    except ValueError as error:
        raise ValueError(f"{path}, row {top + 1}: {error}") from None
    body = file.below(top, header, LIMITS)
    if body.delimiter is None:  # a workbook's cells cannot shift, so those past the header are untitled columns
        untitled = max(map(len, body.rows)) - len(header)
        body = replace(body, header=[*header, *[None] * untitled])
    return _TableReader(columns, body, decimal, required).read()


def _squashed(cell: Cell) -> str:
    """Only its letters and digits, in lower case."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", str(cell)).casefold()))


_KNOWN = {_squashed(name): name for name in ("name", *FIELDS)}


def _header_score(row: Row) -> int:
    """How many known names the row holds."""
    return len({_squashed(cell) for cell in row if isinstance(cell, str) and len(cell) < 100} & set(_KNOWN))


def _known_columns(header: Row, required: Sequence[str]) -> dict[str, int]:
    """The column of each known name, whatever its case, spacing and punctuation. A near miss is an error."""
    known: dict[str, int] = {}
    for column, cell in enumerate(header):
        name = _KNOWN.get(_squashed(cell))
        if name in known:
            raise ValueError(f"the column {name} occurs twice (columns {known[name] + 1} and {column + 1})")
        if name is not None:
            known[name] = column
    for title in map(text_of, header):
        meant = title and _squashed(title) not in _KNOWN and _near_miss(title, known)
        if meant:
            cure = f"name it {meant} to use it, or something unlike that to pass it through"
            raise ValueError(f"the column {title!r} is a near miss of {meant}: {cure}")
    missing = [name for name in required if name not in known]
    if missing:
        raise ValueError(f"required column{'s' if len(missing) > 1 else ''} missing: {', '.join(missing)}")
    return known


def _near_miss(title: str, present: dict[str, int]) -> str | None:
    word = _squashed(title)
    close = difflib.get_close_matches(word, _KNOWN, n=1, cutoff=_NEAR)
    if close:
        return _KNOWN[close[0]]
    # "setup", "setup cost (EUR)" or "cost setup", where leaving the field at its default would go unnoticed.
    for name in FIELDS:
        if name.startswith("demand_") and name != "demand_rate" and name.rpartition("_")[2] not in word:
            continue  # a title such as "demand" is no miss of these
        squashed = _squashed(name)
        is_shuffled = sorted(squashed) == sorted(word)
        is_cut_short = len(word) >= 5 and squashed.startswith(word)
        if (squashed in word or is_shuffled or is_cut_short) and name not in present:
            return name
    return None


class _TableReader:
    """Turns the rows below a header into parts. A column with an unknown title passes through, as does a filled one."""

    def __init__(self, columns: dict[str, int], body: Table, decimal: str | None, required: Sequence[str]) -> None:
        self.body = body
        self.rows = dict(zip(body.numbers, body.full_rows(), strict=True))
        self.required = required
        self.name_column = columns.get("name")
        self.fields = {name: column for name, column in columns.items() if name != "name"}
        self.extras = {
            column: text_of(title) or f"column {column + 1}"
            for column, title in enumerate(body.header)
            if column not in columns.values()
            and any(text_of(row[column]) for row in (body.header, *self.rows.values()))
        }
        cells = (row[column] for row in self.rows.values() for column in self.fields.values())
        self.numbers = NumberReader(cells, decimal, body.delimiter)
        self.table = PartsTable([], [], list(self.extras.values()), body.notes)

    def read(self) -> PartsTable:
        """Every row, and the notes."""
        shifted = {fault.row: fault for fault in (*self.body.long_rows().values(), *self.body.short_rows())}
        for number, row in self.rows.items():
            self.table.bad_rows.extend([shifted[number]] if number in shifted else self._add_part(number, row))
        if self.extras:
            self.table.notes.append(f"unknown columns pass through unread: {', '.join(self.extras.values())}")
        for name, column in self.fields.items():
            empty = [number for number, row in self.rows.items() if not text_of(row[column])]
            if 0 < len(empty) < len(self.rows) and name not in ("demand_rate", *self.required):
                default = getattr(Problem, name) or 0
                self.table.notes.append(f"{name} is empty in {rows_text(empty)}, and takes its default, {default:g}")
        return self.table

    def _add_part(self, number: int, row: Row) -> list[BadRow]:
        """Add a row to the table, or else return its faults."""
        name = "" if self.name_column is None else text_of(row[self.name_column])
        if name.casefold().rstrip(": ") in _TOTALS:
            return [BadRow(number, "name", f"{name!r} looks like a sum of rows: rename it if it is a part")]
        values: dict[str, Any] = {}
        faults = []
        currencies: set[str] = set()
        for key, column in self.fields.items():
            cell = row[column]
            try:
                if text_of(cell):
                    title = text_of(self.body.header[column])
                    if "%" in title and "%" not in str(cell) and not isinstance(cell, Percentage):
                        raise ValueError("has a % in its title: remove that, and give money itself, or a share as 8%")
                    values[key] = self.numbers.read_field(key, cell)
                    if key.endswith(("_price", "_cost")):
                        currencies |= currencies_in(cell) | currencies_in(title)
                elif key in self.required:
                    raise ValueError("is empty, but is required")
            except ValueError as error:
                faults.append(BadRow(number, key, str(error)))
        if len(currencies) > 1:
            faults.append(BadRow(number, None, f"mixes currencies ({', '.join(sorted(currencies))}): convert to one"))
        if faults:
            return faults
        try:
            group, problem = self._group_and_problem(values)
        except FieldError as error:
            return [BadRow(number, error.field, error.reason)]
        self.table.currencies.update(currencies)
        group.append(Part(number, name or f"row {number}", problem, tuple(row[column] for column in self.extras)))
        return []

    def _group_and_problem(self, values: dict[str, Any]) -> tuple[list[Part], Problem]:
        stand_in = {**values, "demand_rate": _STAND_IN_RATE}
        if values.get("demand_rate", 0) == 0:
            return self.table.dormant if "demand_rate" in values else self.table.unrated, Problem(**stand_in)
        try:
            return self.table.parts, Problem(**values)
        except FieldError as error:
            if error.reason != ALL_ZERO:
                raise
        return self.table.dormant, Problem(**stand_in)
