"""Reading a history of demand. Every layout goes the same way, once `header` has found the titles:

1. `columns` says what each column holds.
2. `roles` says which columns are the names, the times and the counts.
3. `adding` adds up the `entries` by part and period.
4. `checks` tests the result against common sense.

Whatever a step leaves out, it names in a warning. No list of words could tell what of that matters.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from finalphase.planning.history.reading.adding import Demand, add_up
from finalphase.planning.history.reading.checks import check, check_header
from finalphase.planning.history.reading.columns import columns_of
from finalphase.planning.history.reading.entries import Entries, entries_of
from finalphase.planning.history.reading.header import find_header, header_score, texts_beside
from finalphase.planning.history.reading.periods import Length
from finalphase.planning.history.reading.remarks import Remarks
from finalphase.planning.history.reading.roles import Roles, give_roles
from finalphase.planning.history.reading.stated import LONG, WIDE, Stated
from finalphase.planning.tables.files import Limits, read_grid
from finalphase.planning.tables.rows import BadRow, Body, body_of, name_key
from finalphase.support.arrays import Floats
from finalphase.support.files import StrPath

LIMITS = Limits(rows=2_000_000, megabytes=250)
MAX_COUNT = 1_000_000


@dataclass(frozen=True)
class History:
    """Parts demanded, by part and period, oldest first. An unknown count is NaN.

    Attributes:
        bad_rows: these are left out of the rest; ``left_out`` has their parts' names.
        notes: every remark on the file.
        understood: one line on how the file was read.
        length: that of a period, if the file shows it.
        warnings: those of the notes that mean that the counts may be wrong.
    """

    names: list[str]
    counts: Floats
    bad_rows: list[BadRow]
    notes: list[str]
    understood: str = ""
    length: Length | None = None
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_history(
    path: StrPath,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    names: Iterable[str] = (),
    period: float | None = None,
    **stated: str | None,
) -> History:
    """Read a CSV, TSV, xlsx or xls file. A fault of the whole file raises ValueError; check ``warnings`` for doubts.

    Args:
        path: the file. ``encoding``, ``decimal`` and ``sheet`` are as for `read_parts`.
        names: parts that it should hold, which show where its names stand.
        period: a period's length in years. Single sales are added up by that, and otherwise by month.
        stated: in place of what is inferred: ``layout``, ``name_column``, ``date_column``, ``quantity_column``,
            ``period_length``, ``first``, ``last``, ``empty`` and ``date_order``, as the command line's flags.
    """
    flags = Stated(**stated)
    grid = read_grid(Path(path), header_score, encoding, sheet, LIMITS)
    try:
        top, header = find_header(grid.rows)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    body = body_of(path, grid, top, header, LIMITS).without_repeated_header()
    remarks = Remarks(list(grid.notes))
    remarks.not_read("sheets that seem to hold no history", grid.other_sheets if sheet is None else [])
    remarks.not_read("texts above the table", texts_beside(header, grid.rows[: top + 1]))
    try:
        return _read(body, {name_key(name) for name in names}, flags, decimal, period, remarks)
    except ValueError as error:
        raise ValueError(f"{path}, with its header in row {top + 1}: {error}") from None


def _read(
    body: Body, wanted: Collection[str], stated: Stated, decimal: str | None, period: float | None, remarks: Remarks
) -> History:
    columns = columns_of(body.header, body.rows)
    roles = give_roles(columns, body.numbers, wanted, stated, remarks)
    check_header(roles, wanted)
    entries = entries_of(body, roles, wanted, decimal, remarks)
    demand = add_up(entries, roles.layout == LONG, stated, period, remarks)
    check(entries, demand, roles, wanted, stated, remarks)
    if roles.layout == WIDE:
        remarks.notes.extend(body.short_row_notes())
    return _history(roles, entries, demand, remarks)


def _history(roles: Roles, entries: Entries, demand: Demand, remarks: Remarks) -> History:
    """The result, without the parts whose counts are past the limit."""
    is_too_large = np.asarray((demand.counts > MAX_COUNT).any(axis=1))
    bad_rows = list(entries.bad_rows)
    left_out = list(entries.left_out)
    for part in np.flatnonzero(is_too_large).tolist():
        own = np.flatnonzero(entries.parts == part)
        row = int(entries.rows[own[np.nanargmax(entries.counts[own])]])
        bad_rows.append(BadRow(row, None, f"{entries.names[part]!r} has a count past the limit of {MAX_COUNT:,}"))
        left_out.append(entries.names[part])
    names = [name for name, is_out in zip(entries.names, is_too_large, strict=True) if not is_out]
    return History(
        names=names,
        counts=demand.counts[~is_too_large],
        bad_rows=bad_rows,
        notes=remarks.notes,
        understood=_understood(roles, len(names), demand),
        length=demand.timeline.length,
        left_out=left_out,
        warnings=remarks.warnings,
    )


def _understood(roles: Roles, parts: int, demand: Demand) -> str:
    timeline = demand.timeline
    layout = "a long table" if roles.layout == LONG else roles.layout.replace("-", " ")
    periods = f"{timeline.span:,} periods of {timeline.length or 'no stated length'}"
    gap = "a period with no line" if roles.layout == LONG else "an empty cell"
    return (
        f"{layout}; {parts:,} parts, {roles}; {periods}, from {timeline.names[0]} to {timeline.names[-1]}; "
        f"{gap} is {'0' if demand.empty_is_zero else 'unknown'}"
    )
