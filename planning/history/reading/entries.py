"""Part of step 3: the cells of any layout as one list of entries, each with a part, a time and a count."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from finalphase.planning.history.reading.claims import says_money
from finalphase.planning.history.reading.columns import UNKNOWN_MARKS, Column, is_dash
from finalphase.planning.history.reading.dates import Title, title_of
from finalphase.planning.history.reading.remarks import Remarks, listed
from finalphase.planning.history.reading.roles import Roles
from finalphase.planning.history.reading.totals import total_lines
from finalphase.planning.history.reading.words import TOTAL_WORDS, has_only, has_word
from finalphase.planning.tables.cells import Cell
from finalphase.planning.tables.numbers import NumberReader
from finalphase.planning.tables.rows import BadRow, Body, name_key, rows_text, total_fault
from finalphase.support.arrays import Bools, Floats, Ints

_EMPTY = math.inf  # it is not yet known whether an empty cell is 0 or unknown


@dataclass(frozen=True, kw_only=True)
class Entries:
    """The filled cells of the good parts. ``parts``, ``times``, ``counts`` and ``rows`` have an item for each.

    Attributes:
        names: the good parts, which ``parts`` points into.
        titles: the times, which ``times`` points into.
        counts: negative for a return, and NaN where a cell says that it is unknown.
        rows: where each entry stands in the file.
        left_out: the parts of the bad rows.
        nameless_rows: the rows that have no name and are no totals.
        named_lines: how many lines have a name.
    """

    names: list[str]
    titles: list[Title]
    parts: Ints
    times: Ints
    counts: Floats
    rows: Ints
    bad_rows: list[BadRow]
    left_out: list[str]
    nameless_rows: list[int]
    named_lines: int


@dataclass(kw_only=True)
class _Lines:
    """The counts that belong to one part, side by side: the file's rows, or its columns if those are the parts.

    ``times`` and ``rows`` broadcast to the shape of ``counts``. ``skipped`` and ``faults`` go by a line's place.
    """

    names: list[str]
    counts: Floats
    titles: list[Title]
    times: Ints
    rows: Ints
    faults: dict[int, list[BadRow]]
    skipped: set[int] = field(default_factory=set)

    def row_of(self, line: int) -> int:
        """Where a line starts in the file."""
        return int(np.broadcast_to(self.rows, self.counts.shape)[line, 0])


def entries_of(body: Body, roles: Roles, wanted: Collection[str], decimal: str | None, remarks: Remarks) -> Entries:
    """Totals are passed over. A part that has a bad cell or a bad line is left out whole."""
    lines = _lines_of(body, roles, decimal)
    if roles.names is not None and roles.times is not None:
        _sort_out_sales(lines, roles.names, roles.times, body, remarks)
    else:
        _sort_out_parts(lines, wanted, "rows" if roles.names else "columns", remarks)
    if any(is_dash(text) for column in roles.counts for text in column.texts):
        remarks.note("a dash is read as 0")
    return _good_entries(lines)


def _lines_of(body: Body, roles: Roles, decimal: str | None) -> _Lines:
    prices = [column for column in roles.unread if says_money(column.title)]  # they show the decimal mark
    cells = (cell for column in roles.counts + prices for cell in column.cells)
    numbers = NumberReader(cells, decimal, body.delimiter)
    misshapen = body.misshapen()
    rows = np.array(body.numbers)
    counts = np.ones((len(rows), max(len(roles.counts), 1)))
    by_row = defaultdict(list)
    by_column = defaultdict(list)
    period_rows = set(roles.period_rows)
    for place, column in enumerate(roles.counts):
        counts[:, place], reasons = _counts_in(column, numbers)
        for row, reason in reasons.items():
            by_row[row].append(BadRow(body.numbers[row], str(column), reason))
            if row in period_rows:
                by_column[place].append(by_row[row][-1])
    periods = np.arange(len(roles.periods))[None, :]
    if roles.names is None:
        shifted = period_rows & misshapen.keys()
        if shifted:  # such a row has a wrong count for every part
            raise ValueError(str(misshapen[min(shifted)]))
        return _Lines(
            names=[column.title for column in roles.counts],
            counts=counts[roles.period_rows].T,
            titles=roles.periods,
            times=periods,
            rows=rows[None, roles.period_rows],
            faults=dict(by_column),
        )
    faults = dict(by_row)
    for row, fault in misshapen.items():
        faults[row] = [fault]
    names = roles.names.texts_by_row()
    if roles.times is None:
        return _Lines(
            names=names, counts=counts, titles=roles.periods, times=periods, rows=rows[:, None], faults=faults
        )
    titles = [title_of(cell, roles.times.months) for cell in roles.times.cells]
    times = roles.times.codes[:, None]
    return _Lines(names=names, counts=counts, titles=titles, times=times, rows=rows[:, None], faults=faults)


def _counts_in(column: Column, numbers: NumberReader) -> tuple[Floats, dict[int, str]]:
    """Each row's count, and for each row that has none, the reason."""
    counts = np.full(len(column.cells), np.nan)
    reasons = {}
    for code, (cell, text) in enumerate(zip(column.cells, column.texts, strict=True)):
        try:
            counts[code] = _count_in(cell, text, numbers)
        except ValueError as error:
            reasons[code] = str(error)
    bad_rows = np.flatnonzero(np.isin(column.codes, list(reasons))).tolist()
    return counts[column.codes], {row: reasons[int(column.codes[row])] for row in bad_rows}


def _count_in(cell: Cell, text: str, numbers: NumberReader) -> float:
    if not text:
        return _EMPTY
    if is_dash(text):
        return 0.0
    if text.casefold() in UNKNOWN_MARKS:
        return math.nan
    count = numbers.read(cell)
    if not count.is_integer():
        raise ValueError(f"is fractional ({count:g}): a count of parts is a whole number")
    return count


def _sort_out_parts(lines: _Lines, wanted: Collection[str], noun: str, remarks: Remarks) -> None:
    """Where each part has one line: skip the totals, and find the lines whose name is missing or repeated."""
    sums = total_lines(lines.names, lines.counts, wanted)
    lines.skipped = {line for line in sums if name_key(lines.names[line]) not in wanted}
    totals = [lines.names[line] or "(no name)" for line in sorted(lines.skipped)]
    lookalikes = [lines.names[line] for line in sums if line not in lines.skipped]
    remarks.not_read("totals, which add up other parts and are not in the parts table,", totals)
    if lookalikes:
        remarks.warn(
            f"{listed(lookalikes)}: it adds up other parts as a total does, but the parts table names it, so it is "
            "planned as a part. If it is a total, delete it there"
        )
    kept = [line for line in range(len(lines.names)) if line not in lines.skipped]
    occurrences = Counter(name_key(lines.names[line]) for line in kept)
    for line in kept:
        name = lines.names[line]
        row = lines.row_of(line)
        fault = total_fault(row, name)
        if not name:
            fault = BadRow(row, "name", "is empty")
        elif occurrences[name_key(name)] > 1:
            fault = fault or BadRow(row, "name", f"{name!r} is on several {noun}: add them up")
        if fault is not None:
            lines.faults[line] = [fault]


def _sort_out_sales(lines: _Lines, names: Column, times: Column, body: Body, remarks: Remarks) -> None:
    """Where each sale has a line: skip the totals, and find the lines that lack a name or a date."""
    is_time = _real_times(lines.titles)
    has_time = is_time[times.codes]
    is_name = np.array([bool(text) and not has_only(text, TOTAL_WORDS) for text in names.texts])
    has_name = is_name[names.codes]
    counts = lines.counts[:, 0]
    sales = np.where(has_time & np.isfinite(counts), counts, 0)
    sales_of_name = np.bincount(names.codes, weights=sales)
    for line in np.flatnonzero(~has_name | ~has_time).tolist():
        name = lines.names[line]
        time = lines.titles[times.codes[line]].text
        texts = [cell for cell in body.rows[line] if isinstance(cell, str)]
        # Among the other cells, "Total Energies" may be a customer.
        is_total = has_word(f"{name} {time}", TOTAL_WORDS) or any(has_only(text, TOTAL_WORDS) for text in texts)
        is_stray = not has_name[line] and not has_time[line]
        sums_its_part = not time and counts[line] == sales_of_name[names.codes[line]]
        if is_total or is_stray or sums_its_part or counts[line] in (0, _EMPTY):
            lines.skipped.add(line)
        elif not has_name[line]:
            lines.faults.setdefault(line, [BadRow(body.numbers[line], str(names), "is empty")])
        else:
            reason = f"is no date: {time!r}" if time else "is empty"
            lines.faults.setdefault(line, [BadRow(body.numbers[line], str(times), reason)])
    if lines.skipped:
        skipped = rows_text([body.numbers[line] for line in lines.skipped])
        remarks.warn(f"{skipped}: a total, or a line with no part or no date that holds no sale, is not read")
    empty = np.flatnonzero(has_name & has_time & (counts == _EMPTY)).tolist()
    if empty:
        rows = rows_text([body.numbers[line] for line in empty])
        remarks.warn(f"{rows}: the quantity is empty, so nothing is counted. If parts were taken, fill it in")
    lines.titles = [title for title, is_real in zip(lines.titles, is_time, strict=True) if is_real]
    lines.times = (np.cumsum(is_time) - 1)[lines.times]


def _real_times(titles: list[Title]) -> Bools:
    """Where most titles are dates, the others are no times. Elsewhere any with a number or a month is one."""
    filled = [title for title in titles if title.text]
    are_dates = 2 * sum(title.is_date for title in filled) >= len(filled)

    def is_time(title: Title) -> bool:
        fits = title.is_date if are_dates else title.is_periodic
        return fits and not has_word(title.text, TOTAL_WORDS)

    return np.array([is_time(title) for title in titles])


def _good_entries(lines: _Lines) -> Entries:
    key_of = {name: name_key(name) for name in dict.fromkeys(lines.names)}
    faults = {line: found for line, found in sorted(lines.faults.items()) if line not in lines.skipped}
    left_out = {key_of[lines.names[line]]: lines.names[line] for line in faults}
    names, part_of_line = _parts_of(lines, key_of, left_out)
    is_entry = (part_of_line >= 0)[:, None] & (lines.counts != _EMPTY)
    nameless = [line for line in faults if not lines.names[line]]

    def of_entries(values: Ints) -> Ints:
        return np.asarray(np.broadcast_to(values, is_entry.shape)[is_entry])

    return Entries(
        names=names,
        titles=lines.titles,
        parts=of_entries(part_of_line[:, None]),
        times=of_entries(lines.times),
        counts=lines.counts[is_entry],
        rows=of_entries(lines.rows),
        bad_rows=[fault for found in faults.values() for fault in found],
        left_out=[name for name in left_out.values() if name],
        nameless_rows=[lines.row_of(line) for line in nameless],
        named_lines=len(lines.names) - len(lines.skipped) - len(nameless),
    )


def _parts_of(lines: _Lines, key_of: Mapping[str, str], left_out: Collection[str]) -> tuple[list[str], Ints]:
    """The good parts in the order of their first lines, and each line's part; -1 for a line that is not read."""
    names: list[str] = []
    part_of_key: dict[str, int] = {}
    parts = []
    for line, name in enumerate(lines.names):
        key = key_of[name]
        if key in left_out or line in lines.skipped:
            parts.append(-1)
            continue
        if key not in part_of_key:
            part_of_key[key] = len(names)
            names.append(name)
        parts.append(part_of_key[key])
    return names, np.array(parts)
