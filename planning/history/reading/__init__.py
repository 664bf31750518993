"""Reading a history of demand. Every layout goes the same way:

1. `columns` finds the header, and says what each column holds.
2. `roles` says which columns are the names, the times and the counts, and `entries` reads their cells.
3. `dates` finds the periods, and `counts` adds up the entries and tests the result.

Where a count may be wrong, a step takes the one right reading, or else asks for a flag.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from finalphase.planning.history.reading import counts
from finalphase.planning.history.reading.columns import columns_of, find_header, header_score, texts_beside
from finalphase.planning.history.reading.dates import Length, timeline_of_lines, timeline_of_periods
from finalphase.planning.history.reading.entries import Entries, Lines, ask_about_kinds, kept_rows
from finalphase.planning.history.reading.questions import ALL, Findings, Flags
from finalphase.planning.history.reading.roles import Roles
from finalphase.planning.tables.files import read_table
from finalphase.planning.tables.rows import BadRow, Limits, Table, listed, name_key
from finalphase.support.arrays import Floats
from finalphase.support.checks import number
from finalphase.support.files import StrPath

LIMITS = Limits(rows=2_000_000, megabytes=250)
_MANY_ZEROS = 0.1  # the share of parts × dates from which a table lists every day, and not only the sales
_MULTIPLES = re.compile(r"\b(dozens?|hundreds|thousands|millions|000s)\b|['’x]\s?1?,?000\b", re.IGNORECASE)


@dataclass(frozen=True)
class History:
    """Parts demanded, by part and period, oldest first. An unknown count is NaN.

    Attributes:
        bad_rows: these are left out of the rest; ``left_out`` has their parts' names.
        warnings: what else of the file was not read.
        understood: one line on how the file was read.
        length: that of a period, if the file shows it.
        length_is_stated: whether the user gave that length.
    """

    names: list[str]
    counts: Floats
    bad_rows: list[BadRow]
    warnings: list[str]
    understood: str = ""
    length: Length | None = None
    left_out: list[str] = field(default_factory=list)
    length_is_stated: bool = False

    def checked_period(self, period: float) -> float:
        """``period``, unless it is the length of these periods in no usual unit of time."""
        period = number("period", period, above=0)
        if self.length is None or self.length_is_stated or self.length.fits(period):
            return period
        raise ValueError(
            f"the history's periods are {self.length} long, and --period {period:.4g} is that in no usual unit. "
            f"It is {self.length.years:.4g} if costs are per year, and {12 * self.length.years:.4g} if they are per "
            "month. If it is right, give its length as --period-length: shorter periods are then added up"
        )


def read_history(
    path: StrPath,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    names: Iterable[str] = (),
    period: float | None = None,
    **flags: Any,
) -> History:
    """Read a CSV, TSV, xlsx or xls file. If a count is in doubt, a ValueError names the flag that settles it.

    Args:
        path: the file. ``encoding``, ``decimal`` and ``sheet`` are as for `read_parts`.
        names: parts that it should hold, which show where its names stand.
        period: a period's length in years. Single sales are added up by that, and otherwise by month.
        flags: those of the command line: ``layout``, ``name_column``, ``date_column``, ``quantity_column``, ``keep``
            (one value or a list), ``period_length``, ``empty``, ``date_order``, and ``first`` and ``last`` for
            ``--from`` and ``--to``.
    """
    keep = flags.pop("keep", None)
    flags = {key: None if given is None else str(given) for key, given in flags.items()}
    flags["keep"] = [keep] if isinstance(keep, str) else list(keep or ())
    stated = Flags(wanted=set(map(name_key, names)), period=period, decimal=decimal, **flags)
    file = read_table(Path(path), header_score, encoding, sheet, LIMITS)
    top, header = find_header(file)
    body = file.below(top, header, LIMITS)
    findings = Findings(keeps_all=ALL in stated.keep, notes=file.notes)
    captions = texts_beside(header, file.rows[: top + 1])
    findings.not_read("texts above the table", captions)
    for caption in filter(_MULTIPLES.search, captions):
        findings.doubt(f"{caption} stands above the table: write the counts as single parts")
    try:
        history = _read(body, stated, findings)
    except ValueError as error:
        findings.questions.append(str(error))  # an earlier question may be its cause
    if findings.questions:
        raise ValueError(f"{path}, with its header in row {top + 1}: " + "\n".join(findings.questions))
    if period is not None:
        history.checked_period(period)
    return history


def _read(body: Table, flags: Flags, findings: Findings) -> History:
    columns = columns_of(body)
    is_kept, answered = kept_rows(columns, flags)
    if not is_kept.all():
        findings.notes.append(f"--keep leaves out {np.count_nonzero(~is_kept):,} of {len(is_kept):,} rows")
        body = body.only(np.flatnonzero(is_kept).tolist())
        columns = columns_of(body)

    roles = Roles(columns, flags)
    findings.not_read("these columns", roles.unread)
    if roles.period_rows:
        findings.not_read("rows that are no periods", np.delete(body.numbers, roles.period_rows).tolist())
    entries = Entries(Lines(body, roles, flags, findings))
    ask_about_kinds(roles, np.isin(body.numbers, entries.rows) | (not entries.names), answered, findings)
    if not entries.names or not entries.titles:
        raise ValueError(f"no part could be read: {listed(entries.bad_rows, 3)}")

    if entries.is_long and roles.times is not None:
        lists_zeros = np.count_nonzero(entries.counts == 0) > _MANY_ZEROS * len(entries.names) * len(entries.titles)
        timeline = timeline_of_lines(entries.titles, flags, bool(lists_zeros))
        counts.check_dates_of_sales(roles.times, entries, timeline, flags)
    else:
        timeline = timeline_of_periods(entries.titles, flags)
    has_known_gap = counts.check_for_stray_dates(entries, timeline, flags)
    timeline = counts.whole_periods(entries, timeline, flags, findings)
    demand, empty_is_zero = counts.add_up(entries, timeline, flags, findings)

    counts.check_returns(entries, timeline, demand, findings)
    counts.check_running_totals(entries, timeline, findings)
    counts.check_names(entries.names, flags, findings)
    counts.check_last_periods(demand, timeline, flags, findings)
    if not has_known_gap:
        counts.check_empty_periods(demand, timeline, flags, findings)
    layout = "a long table" if entries.is_long else roles.layout.replace("-", " ")
    gap = "a period with no line" if entries.is_long else "an empty cell"
    understood = (
        f"{layout}; {len(entries.names):,} parts, {roles}; {timeline.span:,} periods of "
        f"{timeline.length or 'no stated length'}, from {timeline.names[0]} to {timeline.names[-1]}; "
        f"{gap} is {'0' if empty_is_zero else 'unknown'}"
    )
    return History(
        names=entries.names,
        counts=demand.clip(min=0),
        bad_rows=entries.bad_rows,
        warnings=findings.notes,
        understood=understood,
        length=timeline.length,
        left_out=entries.left_out,
        length_is_stated=flags.period_length is not None,
    )
