"""Reading a history that has a cell for each part and period: periods in columns, or in rows."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from finalphase.planning.history.counts import EMPTY, count_in, is_count, total_rows
from finalphase.planning.history.dates import Title
from finalphase.planning.history.layouts import Stated, Table
from finalphase.planning.history.record import Record
from finalphase.planning.history.words import FACT_WORDS, NAME_WORDS, QUANTITY_WORDS, TOTAL_WORDS, has_word
from finalphase.planning.tables.files import Grid
from finalphase.planning.tables.numbers import NumberReader
from finalphase.planning.tables.rows import (
    BadRow,
    cell_at,
    name_in,
    name_key,
    shape_fault,
    short_row_notes,
    total_fault,
)

_LEAST_UNTITLED_RUN = 3


def read_wide(table: Table, grid: Grid, stated: Stated, decimal: str | None) -> Record:
    """Periods in columns."""
    width, longest = len(table.header), max(len(table.header), min(map(len, table.body.values())))
    faults = (shape_fault(number, row, width, longest, grid.delimiter) for number, row in table.body.items())
    misshapen = {fault.row: fault for fault in faults if fault}
    record = _read(table, grid, stated, decimal, misshapen, lambda row, column, _, reason: BadRow(row, column, reason))
    record.notes.extend(short_row_notes(table.body, width if grid.delimiter else 0))
    return record


def read_tall(table: Table, grid: Grid, stated: Stated, decimal: str | None, top: int) -> Record:
    """Periods in rows, which are read as the same table on its side. ``top`` is the header's row number."""
    dates = [table.find("--date-column", stated.date_column)] if stated.date_column else table.date_columns or [0]
    parts = [column for column in table.count_columns if column not in dates and name_in(table.header[column])]
    if not parts:
        raise ValueError("it has no column of counts")
    stamps = table.dates_in(dates)
    on_its_side = Table(
        ["name", *stamps],
        {
            column + 1: [table.header[column], *(cell_at(row, column) for row in table.body.values())]
            for column in parts
        },
        table.wanted,
    )
    row_of = dict(zip((title.text for title in on_its_side.titles[1:]), table.body, strict=True))

    def fault(_: int, period: str, name: str, reason: str) -> BadRow:
        return BadRow(row_of.get(period, top), name, reason)

    record = _read(on_its_side, grid, replace(stated, name_column="1"), decimal, {}, fault, "rows")
    if others := [table.title(column) for column in range(len(table.header)) if column not in (*dates, *parts)]:
        record.notes.append(f"columns that hold no counts are not read: {', '.join(others)}")
    return replace(record, names_from="the header")


def _read(
    table: Table,
    grid: Grid,
    stated: Stated,
    decimal: str | None,
    misshapen: dict[int, BadRow],
    fault: Callable[[int, str, str, str], BadRow],
    lines: str = "columns",
) -> Record:
    """``fault`` makes a bad row from a row's number, a column's title, a part's name and a reason."""
    columns = _period_columns(table, stated)
    facts = [column for column in range(len(table.header)) if column not in columns]
    before = [column for column in facts if column < columns[0] or has_word(table.header[column], NAME_WORDS)]
    name_column = table.name_column(stated, before or [c for c in facts if c not in table.count_columns], True)
    _refuse_a_row_of_data(table, name_column, [table.titles[column] for column in columns])
    rows = table.body.values()
    numbers = NumberReader((cell_at(row, column) for row in rows for column in columns), decimal, grid.delimiter)
    names = [name_in(cell_at(row, name_column)) for row in rows]
    counts, faults = np.full((len(names), len(columns)), EMPTY), defaultdict(list)
    for place, (number, row) in enumerate(table.body.items()):
        for period, column in enumerate(columns):
            try:
                counts[place, period] = count_in(cell_at(row, column), numbers)
            except ValueError as error:
                faults[place].append(fault(number, table.titles[column].text, names[place], str(error)))
    totals = total_rows(names, counts)
    occurrences = Counter(name_key(name) for place, name in enumerate(names) if place not in totals)
    for place, (number, name) in enumerate(zip(table.body, names, strict=True)):
        if found := misshapen.get(number) or total_fault(number, name):
            faults[place] = [found if number in misshapen else fault(number, "name", name, found.reason)]
        elif not name or occurrences[name_key(name)] > 1:
            reason = f"{name!r} is on several {'rows' if lines == 'columns' else 'columns'}: add them up"
            faults[place] = [fault(number, "name", name, reason if name else "is empty")]
    good = [place for place in range(len(names)) if place not in totals and place not in faults]
    notes = []
    if others := [table.titles[column].text for column in facts if column != name_column and table.titles[column].text]:
        notes.append(f"{lines} that are no periods are not read: {', '.join(others)}")
    if totals:
        listed = ", ".join(names[place] or "(no name)" for place in sorted(totals)[:5])
        notes.append(f"{len(totals):,} total(s) add up other parts, and are not read: {listed}")
    row_numbers = list(table.body)
    return Record(
        names=[names[place] for place in good],
        rows=[row_numbers[place] for place in good],
        titles=[table.titles[column] for column in columns],
        counts=counts[good],
        bad_rows=[bad for place in sorted(faults) if place not in totals for bad in faults[place]],
        left_out=[names[place] for place in faults if place not in totals],
        names_from=repr(table.title(name_column)),
        notes=notes,
    )


def _period_columns(table: Table, stated: Stated) -> list[int]:
    """The largest family of like titles; if there is none, the longest run of count columns."""
    titles = table.titles
    named = table.find("--name-column", stated.name_column) if stated.name_column else None
    families = defaultdict(list)
    for column, title in enumerate(titles):
        is_fact = any(word in FACT_WORDS for word in title.label)
        if title.is_periodic and column != named and not is_fact:
            families[title.label, title.number is not None].append(column)

    def merit(columns: list[int]) -> tuple[int, bool]:
        return sum(column in table.count_columns for column in columns), has_word(
            titles[columns[0]].text, QUANTITY_WORDS
        )

    ranked = sorted(families.values(), key=merit, reverse=True)
    run = _longest_run([c for c in table.count_columns if c != named and titles[c].text and not _is_fact(table, c)])
    family = ranked[0] if ranked else []
    if len(ranked) > 1 and len(ranked[1]) > 1 and merit(ranked[1]) == merit(family) and len(family) > 2:
        raise ValueError(f"{titles[family[0]].text!r} and {titles[ranked[1][0]].text!r} start two series: delete one")
    is_dated = len(family) > 1 and all(titles[column].readings or titles[column].lone_month for column in family)
    if not is_dated and 2 * len(family) <= len(run) and len(run) >= _LEAST_UNTITLED_RUN:
        periodic = [column for column in run if titles[column].is_periodic]
        family = periodic if 2 * len(periodic) > len(run) else run
    if not family:
        raise ValueError("it has no header row with a column of names and a column for each period")
    other_series = {column for others in ranked[1:] if len(others) > len(family) / 2 for column in others}
    for column in sorted(set(range(family[0], family[-1])) - set(family) - other_series):
        if column in run and _shape(titles[column]) == _shape(titles[family[0]]):  # months of an unknown language
            family = [other for other in run if _shape(titles[other]) == _shape(titles[column])]
        elif table.cells(column) and not _is_fact(table, column):
            raise ValueError(f"column {column + 1}, {titles[column].text!r}, stands among the periods, but is none")
    # A user can name a column beside the family as the first or last period.
    ends = [c for c in table.count_columns if titles[c].text and titles[c].text in (stated.first, stated.last)]
    beyond = [*range(min([*ends, family[0]]), family[0]), *range(family[-1] + 1, max([*ends, family[-1]]) + 1)]
    return sorted([*family, *beyond])


def _longest_run(columns: list[int]) -> list[int]:
    runs = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)
    return [int(column) for column in max(runs, key=len)]


def _shape(title: Title) -> tuple[bool, ...]:
    """Which of its pieces are numbers."""
    return tuple(piece.isdigit() for piece in title.text.replace("-", " ").replace(".", " ").replace("/", " ").split())


def _is_fact(table: Table, column: int) -> bool:
    """Whether a column is a price, a total or the like: by its title, or as the sum of some columns before it."""
    title = table.titles[column]
    if any(word in (*FACT_WORDS, *NAME_WORDS) for word in title.label) or has_word(title.text, TOTAL_WORDS):
        return True
    totals = table.sample_counts
    earlier = [
        other for other in table.count_columns if other < column and _shape(table.titles[other]) != _shape(title)
    ]
    earlier = [other for other in earlier if table.titles[other].is_periodic]
    if not title.is_periodic and not earlier:
        earlier = [other for other in table.count_columns if other < column]
    sums = np.cumsum(totals[:, earlier[::-1]], axis=1)[:, 1:]
    return bool(totals[:, column].sum() > len(totals) and (sums == totals[:, [column]]).all(axis=0).any())


def _refuse_a_row_of_data(table: Table, name_column: int, titles: list[Title]) -> None:
    """Plain numbers are titles only if they count up, or if the row says that it is a header."""
    if not all(is_count(title.text) for title in titles):
        return
    corner = name_in(table.header[name_column])
    steps = set(np.diff([title.number or 0 for title in titles]).tolist())
    is_series = steps <= {1} or steps == {-1} or all(title.readings for title in titles)
    is_titled = not corner or (has_word(corner, NAME_WORDS) and not any(map(str.isdigit, corner)))
    if name_key(corner) in table.wanted or not (is_series or is_titled):
        raise ValueError(f"this row holds the counts of {corner!r}: put a header row above it")
