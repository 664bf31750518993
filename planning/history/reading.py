"""Reading a history of demand, and saying what was understood."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from finalphase.planning.history.counts import EMPTY, MAX_COUNT, is_dash
from finalphase.planning.history.layouts import LONG, TALL, Stated, Table, header_row, header_score
from finalphase.planning.history.long import read_long
from finalphase.planning.history.periods import Length
from finalphase.planning.history.record import Record
from finalphase.planning.history.timeline import Timeline, timeline_of
from finalphase.planning.history.wide import read_tall, read_wide
from finalphase.planning.tables.files import read_grid
from finalphase.planning.tables.rows import BadRow, body_of, name_key
from finalphase.support.arrays import Floats
from finalphase.support.files import StrPath

_DENSE = 0.9  # the share of its periods for which a part has a line, in a long table that lists zeros too
_MOST_NAMED = 3


@dataclass(frozen=True)
class History:
    """Parts demanded, by part and period, oldest first. An unknown count is NaN.

    Attributes:
        bad_rows: these are left out of the rest; ``left_out`` has their parts' names.
        understood: one line on how the file was read.
        length: that of a period, if the file shows it.
    """

    names: list[str]
    counts: Floats
    bad_rows: list[BadRow]
    notes: list[str]
    understood: str = ""
    length: Length | None = None
    left_out: list[str] = field(default_factory=list)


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
    """Read a CSV, TSV, xlsx or xls file. A fault of the whole file raises ValueError.

    Args:
        path: the file. ``encoding``, ``decimal`` and ``sheet`` are as for `read_parts`.
        names: parts that it should hold, which show where its names stand.
        period: a period's length in years. Single sales are added up by that, and otherwise by month.
        stated: in place of what is inferred: ``layout``, ``name_column``, ``date_column``, ``quantity_column``,
            ``period_length``, ``first``, ``last``, ``empty`` and ``date_order``, as the command line's flags.
    """
    said, grid, where = Stated(**stated), read_grid(Path(path), header_score, encoding, sheet), str(path)
    try:
        top = header_row(grid.rows)
        where += f", row {top + 1}"
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    table = Table(grid.rows[top], body_of(path, grid, top), {name_key(name) for name in names})
    try:
        layout = said.layout or (LONG if said.quantity_column else table.layout())
        if layout == TALL:
            record = read_tall(table, grid, said, decimal, top + 1)
        else:
            record = (read_long if layout == LONG else read_wide)(table, grid, said, decimal)
        if not record.titles:
            raise ValueError("it has no periods")
        timeline = timeline_of(record, said, period)
        has_dashes = any(is_dash(cell) for row in table.sample for cell in row)
        return _history(record, timeline, layout, said.empty, has_dashes, grid.notes)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None


def _history(
    record: Record, timeline: Timeline, layout: str, empty: str | None, has_dashes: bool, notes: list[str]
) -> History:
    notes = [*notes, *record.notes]
    is_zero = empty == "zero" if empty else _empty_is_zero(record, timeline)
    has_empties = bool((record.counts == EMPTY).any())
    counts = timeline.added_up(record.counts if record.by_date else _filled(record.counts, is_zero))
    missing = timeline.span - len({place for place in timeline.places if 0 <= place < timeline.span})
    # A pivot table also leaves out a period in which nothing was sold.
    missing_is_zero = is_zero and bool(has_empties or record.by_date or empty)
    counts = _filled(counts, missing_is_zero)
    if missing and not record.by_date:
        notes.append(f"{missing:,} period(s) have no column, and count as {'0' if missing_is_zero else 'unknown'}")
    if timeline.in_file_order:
        notes.append(
            f"the titles {timeline.first!r} to {timeline.last!r} are no dates that are known here, "
            "so they are taken in the file's order, oldest first"
        )
    elif timeline.places != sorted(timeline.places) and not record.by_date:
        notes.append("the columns were put in order of time")
    if not is_zero and not empty and (record.counts == EMPTY).sum() > (record.counts == 0).sum():
        notes.append("there are more empty cells than zeros: if they mean no demand, give --empty zero")
    if has_dashes:
        notes.append("a dash is read as 0")
    notes += _set_returns_to_zero(counts, record)
    too_many = np.flatnonzero((counts > MAX_COUNT).any(axis=1)).tolist()
    reason = f"has a count past the limit of {MAX_COUNT:,}"
    bad_rows = [
        *record.bad_rows,
        *(BadRow(record.rows[row], None, f"{record.names[row]!r} {reason}") for row in too_many),
    ]
    names = [name for row, name in enumerate(record.names) if row not in too_many]
    understood = (
        f"{'a long table' if layout == LONG else layout.replace('-', ' ')}; {len(names):,} parts, named in "
        f"{record.names_from}; {timeline.span:,} periods of {timeline.length or 'no stated length'}, from "
        f"{timeline.first} to {timeline.last}; "
        f"{'a period with no line' if record.by_date else 'an empty cell'} is {'0' if is_zero else 'unknown'}"
    )
    left_out = [*record.left_out, *(record.names[row] for row in too_many)]
    return History(names, np.delete(counts, too_many, axis=0), bad_rows, notes, understood, timeline.length, left_out)


def _empty_is_zero(record: Record, timeline: Timeline) -> bool:
    """A file that writes no zeros leaves them out. So does a list of sales, even with a few lines of 0."""
    if not (record.counts == 0).any():
        return True
    if not record.by_date:
        return False
    filled = timeline.added_up(record.counts) != EMPTY
    lifetimes = filled.shape[1] - filled.argmax(axis=1) - filled[:, ::-1].argmax(axis=1)
    return len(set(timeline.places)) < len(timeline.places) or bool(filled.sum() < _DENSE * lifetimes.sum())


def _filled(counts: Floats, is_zero: bool) -> Floats:
    return np.where(counts == EMPTY, 0.0 if is_zero else np.nan, counts)


def _set_returns_to_zero(counts: Floats, record: Record) -> list[str]:
    """Returns a note, if there are any."""
    returned = record.counts < 0
    if returned.sum() > 1 and -record.counts[returned].sum() > np.nan_to_num(record.counts[~returned], posinf=0).sum():
        raise ValueError(
            "most of its quantities are negative: give demand as positive numbers, and returns as negative"
        )
    counts[counts < 0] = 0
    parts = [record.names[row] for row in np.flatnonzero(returned.any(axis=1))]
    if not parts:
        return []
    listed = ", ".join(parts[:_MOST_NAMED]) + (", ..." if len(parts) > _MOST_NAMED else "")
    return [f"{len(parts):,} part(s) have returns ({listed}): a period whose net count is negative is set to 0"]
