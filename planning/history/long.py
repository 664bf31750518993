"""Reading a long table: a line for each sale, with a part, a date and a quantity."""

import math
from typing import Any

import numpy as np

from finalphase.planning.history.counts import EMPTY, count_in
from finalphase.planning.history.dates import title_of
from finalphase.planning.history.layouts import Stated, Table
from finalphase.planning.history.record import MAX_CELLS, Record
from finalphase.planning.history.words import FACT_WORDS, NAME_WORDS, QUANTITY_WORDS, TOTAL_WORDS, has_word, month_names
from finalphase.planning.tables.files import Grid, is_blank
from finalphase.planning.tables.numbers import NumberReader
from finalphase.planning.tables.rows import BadRow, cell_at, name_in, name_key, shape_fault


def read_long(table: Table, grid: Grid, stated: Stated, decimal: str | None) -> Record:
    """Lines of one part and date are added up. A part with a bad line is left out whole."""
    dates = [table.find("--date-column", stated.date_column)] if stated.date_column else table.date_columns
    if not dates:
        raise ValueError("it has no column of dates: name one with --date-column")
    others = [column for column in range(len(table.header)) if column not in dates]
    no_quantity = [column for column in others if not has_word(table.header[column], QUANTITY_WORDS)]
    name_column = table.name_column(stated, no_quantity or others, distinct=False)
    quantity = _quantity_column(table, stated, [column for column in others if column != name_column])
    stamps, width = table.dates_in(dates), len(table.header)
    months = month_names(set(stamps))
    titles = {stamp: title_of(stamp, months) for stamp in dict.fromkeys(stamps)}
    are_dates = 2 * sum(bool(title.readings) for title in titles.values()) > len(titles)
    periods = [stamp for stamp, title in titles.items() if title.readings or (title.is_periodic and not are_dates)]
    period_of = {stamp: place for place, stamp in enumerate(periods)}
    numbers = NumberReader((cell_at(row, quantity) for row in table.body.values()), decimal, grid.delimiter)
    longest = max(width, min(map(len, table.body.values())))
    parts: dict[str, tuple[str, int]] = {}
    lines: dict[tuple[str, int], float] = {}
    bad_rows, left_out, notes, sums = [], {}, [], {"": 0.0}
    for (number, row), stamp in zip(table.body.items(), stamps, strict=True):
        name = name_in(cell_at(row, name_column))
        key, fault = name_key(name), shape_fault(number, row, width, longest, grid.delimiter)
        try:
            count = count_in(cell_at(row, quantity), numbers)
        except ValueError as error:
            count, fault = math.nan, fault or BadRow(number, table.title(quantity), str(error))
        if not fault and (stamp not in period_of or not name):
            if count in (EMPTY, sums[""], sums.get(key), sums[next(reversed(sums))]) or has_word(row, TOTAL_WORDS):
                notes = ["lines with no part or no date that only add up others, or hold no quantity, are not read"]
                continue
            fault = _missing(number, table.title(dates[0] if name else name_column), stamp if name else None)
        if fault:
            bad_rows.append(fault)
            left_out[key] = name
            continue
        parts.setdefault(key, (name, number))
        cell = key, period_of[stamp]
        if count != EMPTY:
            lines[cell] = lines.get(cell, 0.0) + count
            sums[""], sums[key] = sums[""] + count, sums.pop(key, 0.0) + count
    good = {key: place for place, key in enumerate(key for key in parts if key not in left_out)}
    if len(good) * len(periods) > MAX_CELLS:
        raise ValueError(f"it is past the limit of {MAX_CELLS:,} parts × dates: split it")
    counts = np.full((len(good), len(periods)), EMPTY)
    for (key, period), count in lines.items():
        if key in good:
            counts[good[key], period] = count
    used = ", ".join(repr(table.title(column)) for column in table.date_parts(dates))
    return Record(
        names=[parts[key][0] for key in good],
        rows=[parts[key][1] for key in good],
        titles=[titles[stamp] for stamp in periods],
        counts=counts,
        bad_rows=bad_rows,
        left_out=list(left_out.values()),
        names_from=f"{table.title(name_column)!r}, dates in {used}, quantities in {table.title(quantity)!r}",
        notes=notes,
        by_date=True,
    )


def _missing(number: int, column: str, cell: Any) -> BadRow:
    return BadRow(number, column, "is empty" if is_blank(cell) else f"is no date: {cell!r}")


def _quantity_column(table: Table, stated: Stated, candidates: list[int]) -> int:
    if stated.quantity_column is not None:
        return table.find("--quantity-column", stated.quantity_column)
    counts = [column for column in candidates if column in table.count_columns and table.cells(column)]
    plain = [column for column in counts if not has_word(table.header[column], (*FACT_WORDS, *NAME_WORDS))]
    # "Quantity" is surer than "sales", which may be money.
    for word in QUANTITY_WORDS:
        titled = [column for column in candidates if has_word(table.header[column], [word])]
        found = [column for column in titled if column in plain]
        if not found and word in ("quantity", "qty"):  # such a title holds even if the cells look odd
            found = titled[:1]
        if len(found) == 1:
            return found[0]
        if found:
            break
    if len(only := plain or counts) == 1:
        return only[0]
    choices = ", ".join(map(table.title, counts or candidates))
    raise ValueError(f"it is unclear which column holds the quantities ({choices}): give --quantity-column")
