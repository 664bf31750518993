"""Step 4: test the result against common sense, whatever the layout, and name the row and the cure.

A check refuses the file if its counts cannot be right, and warns if they may be wrong. None changes a count.
"""

import datetime
import re
from collections.abc import Collection
from itertools import pairwise

import numpy as np
from scipy.special import bdtrc

from finalphase.planning.history.reading.adding import Demand
from finalphase.planning.history.reading.claims import holds_dates, holds_years
from finalphase.planning.history.reading.columns import Kind
from finalphase.planning.history.reading.entries import Entries
from finalphase.planning.history.reading.periods import DAY
from finalphase.planning.history.reading.remarks import Remarks, listed
from finalphase.planning.history.reading.roles import Roles
from finalphase.planning.history.reading.stated import LONG, TALL, WIDE, Stated
from finalphase.planning.history.reading.words import NAME_WORDS, TOTAL_WORDS, has_digit, has_word
from finalphase.planning.tables.rows import name_key, rows_text
from finalphase.support.arrays import Ints

# A stretch of time with no sale is odd if so many were to be expected in it: its chance is then under 5%.
_TELLING_SALES = 3
_STRAY_SHARE = 0.1
_LEAST_STRAY_GAP = 3  # periods
_RECENT_PERIODS = 12
_LEAST_EARLIER_PERIODS = 3
_SMALL_CHANCE = 0.05
_LEAST_DISTINCT_TITLES = 7  # fewer, if they repeat, are no weekdays or months
_BACKWARD_WORDS = ("ago", "lag", "last", "latest", "prev", "previous", "prior", "back", "minus", "vor")
_HYPHENATED = re.compile(r"(\w\w|p)-0*1$", re.IGNORECASE)  # "period-1" more likely holds a hyphen, and "t-1" a minus


def check_header(roles: Roles, wanted: Collection[str]) -> None:
    """Refuse a header that is a row of data, which would be lost."""
    if roles.times is not None and roles.times.is_headed_by_a_date:
        raise ValueError(f"this row holds the date {roles.times.title!r}: put a header row above it")
    if roles.names is None or roles.times is not None or not all(title.text.isdecimal() for title in roles.periods):
        return
    # Plain numbers are titles only if they count up or down, or if the row says that it is a header.
    corner = roles.names.title
    steps = {int(later.text) - int(earlier.text) for earlier, later in pairwise(roles.periods)}
    is_series = steps <= {1} or steps == {-1} or all(title.readings for title in roles.periods)
    is_titled = not corner or (has_word(corner, NAME_WORDS) and not has_digit(corner))
    if name_key(corner) in wanted or not (is_series or is_titled):
        raise ValueError(f"this row holds the counts of {corner!r}: put a header row above it")


def check(
    entries: Entries, demand: Demand, roles: Roles, wanted: Collection[str], stated: Stated, remarks: Remarks
) -> None:
    """Run every check of the counts."""
    _lines_with_no_name(entries, roles.layout, remarks)
    _negative_quantities(entries, remarks)
    _totals_among_the_parts(entries, wanted, remarks)
    if roles.layout == WIDE and demand.timeline.dates is None:
        _rows_that_are_no_parts(entries, roles, stated, remarks)
    if roles.layout == LONG:
        _times_with_no_year(entries, demand, remarks)
        _dates_that_a_spreadsheet_changed(entries, demand, roles, remarks)
    elif not (stated.first and stated.last):
        _titles_that_count_backwards(entries, remarks)
    _order_of_titles(entries, demand, roles.layout, stated, remarks)
    has_gap = _stray_dates(entries, demand, remarks)
    if not has_gap and demand.timeline.length != DAY:  # weekends are empty
        _empty_periods(demand, remarks)
    is_cut_short = _incomplete_ends(entries, demand, stated, remarks)
    if not is_cut_short:
        _empty_last_periods(demand, remarks)


def _rows_that_are_no_parts(entries: Entries, roles: Roles, stated: Stated, remarks: Remarks) -> None:
    """Titles with no date are weak evidence of the layout, which the rows may contradict."""
    if not entries.names:
        has_dates = any(holds_dates(column) or holds_years(column) for column in roles.counts)
        cure = "If each row is a sale, name its dates with --date-column" if has_dates else "Mend the bad rows"
        remarks.warn(f"no row could be read as a part. {cure}")
    elif stated.layout is None and roles.names is not None and roles.names.kind is Kind.DATES:
        remarks.warn(f"the names, such as {entries.names[0]!r}, look like dates. If they are, give --layout {TALL}")


def _totals_among_the_parts(entries: Entries, wanted: Collection[str], remarks: Remarks) -> None:
    """A pivot table's grand total does not add up if each group has its subtotal above it, under the group's name."""
    names = [name for name in entries.names + entries.left_out if has_word(name, TOTAL_WORDS)]
    names = [name for name in names if name_key(name) not in wanted]
    if names:
        remarks.warn(
            f"{listed(names, most=3)}: it is called a total, but was not found to be one. Subtotals may then have been "
            "read as parts: delete them, and every total"
        )


def _lines_with_no_name(entries: Entries, layout: str, remarks: Remarks) -> None:
    """Merged cells and pivot tables give a name once for a group of lines."""
    if not entries.nameless_rows:
        return
    text = (
        f"{rows_text(entries.nameless_rows)}: no part is named. If such lines belong to the part above them, "
        "repeat its name on each; if they are no demand, delete them"
    )
    each_name_stands_once = layout == LONG and entries.named_lines <= len(entries.names) + len(entries.left_out)
    if each_name_stands_once or len(entries.nameless_rows) >= max(entries.named_lines, 2):
        raise ValueError(text)
    remarks.warn(text)


def _negative_quantities(entries: Entries, remarks: Remarks) -> None:
    """They are returns. But a stock ledger has its demand as negative numbers, among positive receipts."""
    returns = entries.counts[entries.counts < 0]
    sales = entries.counts[entries.counts > 0]
    if not len(returns):
        return
    rows = _rows_of(entries, np.flatnonzero(entries.counts < 0))
    cure = "give demand as positive numbers and returns as negative, and leave receipts out"
    if len(returns) > 1 and (len(returns) > len(sales) or -returns.sum() > sales.sum()):
        raise ValueError(f"most of its quantities are negative ({rows}): {cure}")
    remarks.warn(
        f"{rows}: negative quantities are netted as returns, and a negative period is set to 0. In a ledger, {cure}"
    )


def _titles_that_count_backwards(entries: Entries, remarks: Remarks) -> None:
    """Numbered periods are read from the oldest to the newest. "3, 2, 1" and "last -1, last -2" may not run so."""
    titles = [title for title in entries.titles if title.number is not None and not title.readings]
    numbers = [title.number or 0 for title in titles]
    if len(titles) < 2 or 2 * len(titles) <= len(entries.titles):
        return
    counts_ago = any(has_word(title.text, _BACKWARD_WORDS) for title in titles) and abs(numbers[0]) < abs(numbers[-1])
    starts_again = all(later in (1, earlier + 1) for earlier, later in pairwise(numbers)) and numbers != [2, 1]
    if not counts_ago and (numbers == sorted(numbers) or starts_again):
        return
    text = (
        f"its titles, {titles[0].text!r} to {titles[-1].text!r}, may count backwards in time: put the oldest first, "
        "or give the oldest title as --from and the newest as --to"
    )
    if not counts_ago and _HYPHENATED.search(titles[0].text):
        remarks.warn(text)
    else:
        raise ValueError(text)


def _times_with_no_year(entries: Entries, demand: Demand, remarks: Remarks) -> None:
    """The lines of one time are added up, so a month or a week needs its year."""
    timeline = demand.timeline
    times = f"{timeline.names[0]!r} to {timeline.names[-1]!r}"
    if timeline.dates is None:
        remarks.warn(
            f"the times {times} have no year. If they start again each year, the years were added up: "
            "name a column of whole dates with --date-column"
        )
    elif not any(title.has_century for title in entries.titles) and np.ptp([d.year for d in timeline.dates]) > 10:
        # "15 Jan" is read as January 2015.
        remarks.warn(f"its dates are read as {times}. If that is wrong, write their years with four digits")


def _dates_that_a_spreadsheet_changed(entries: Entries, demand: Demand, roles: Roles, remarks: Remarks) -> None:
    """A spreadsheet swaps day and month where it can, and leaves the other dates as text. It makes 2024.10 2024.1."""
    cells = roles.times.cells if roles.times else []
    days = [cell.day for cell in cells if isinstance(cell, datetime.date)]
    dates = demand.timeline.dates or []
    if days and max(days) <= 12 and len(days) < len(entries.titles):
        remarks.warn(
            "some dates are text, and the others have no day past 12, so a spreadsheet may have swapped their day and "
            "month. Import them again, in the right order"
        )
    twins = [title.text for title in entries.titles if re.fullmatch(r"\d{4}\.1", title.text)]
    if twins and len(set(dates)) < len(dates):
        remarks.warn(f"{twins[0]!r} is read as January. If it is October, write the months as 2024-10")


def _order_of_titles(entries: Entries, demand: Demand, layout: str, stated: Stated, remarks: Remarks) -> None:
    timeline = demand.timeline
    texts = [title.text for title in entries.titles]
    if timeline.in_file_order:
        are_few = len(set(texts)) < min(len(texts), _LEAST_DISTINCT_TITLES)
        if are_few and not any(title.is_periodic for title in entries.titles):
            raise ValueError(f"its titles repeat ({listed(texts)}): give each period one column, with its date on top")
        if layout == LONG or not (stated.first and stated.last):  # or else the flags gave the order
            remarks.warn(
                f"the titles {timeline.names[0]!r} to {timeline.names[-1]!r} are no dates that are known here, "
                "so they are taken in the file's order, oldest first"
            )
    elif entries.titles[0].lone_month and len(set(texts)) < len(texts):
        remarks.warn(
            f"its months have no calendar year, so its {timeline.names[0]!r} is taken for the oldest. If the years "
            "stand in another order, write each month as 2024-01"
        )
    elif layout != LONG and timeline.places != sorted(timeline.places):
        remarks.note("the periods were put in order of time")


def _stray_dates(entries: Entries, demand: Demand, remarks: Remarks) -> bool:
    """A stray date or a lost part of the file stretches every part's history. Returns whether it warned of one."""
    has_gap = False
    periods = demand.periods
    used, sizes = np.unique(periods[periods >= 0], return_counts=True)
    few = max(_STRAY_SHARE * sizes.sum(), 1)
    before = np.cumsum(sizes)[:-1]
    after = sizes.sum() - before
    for place, gap in enumerate(np.diff(used) - 1):
        are_few = min(before[place], after[place]) <= few
        is_long = gap > _STRAY_SHARE * demand.timeline.span
        if gap < _LEAST_STRAY_GAP or not (are_few or is_long):
            continue
        is_early = before[place] <= after[place]
        others = slice(place + 1, None) if is_early else slice(place + 1)
        usual = sizes[others].sum() / (np.ptp(used[others]) + 1)
        if usual * gap < 2 * _TELLING_SALES and gap < np.ptp(used[others]):  # twice, as any gap could have been long
            continue
        is_stray = (periods >= 0) & (periods <= used[place]) if is_early else periods > used[place]
        titles = [entries.titles[time].text for time in np.unique(entries.times[is_stray])]
        cure = f"--from {_name(demand, used[place + 1])}" if is_early else f"--to {_name(demand, used[place])}"
        remarks.warn(
            f"{_rows_of(entries, np.flatnonzero(is_stray))}: {listed(titles, most=3)} lies {gap:,} periods from the "
            f"other dates, which adds those periods to every part's history. Mend the dates, or give {cure}"
        )
        has_gap = True
    return has_gap


def _incomplete_ends(entries: Entries, demand: Demand, stated: Stated, remarks: Remarks) -> bool:
    """Where days or months are added up, the file may cover only some of the first or the last period.

    Returns whether it warned of the last.
    """
    timeline = demand.timeline
    if timeline.origin is None or timeline.length is None or timeline.dates is None or timeline.span < 2:
        return False
    days = sorted(set(timeline.dates))
    step = min((later - earlier for earlier, later in pairwise(days)), default=datetime.timedelta(days=1))
    sales_a_day = len(entries.counts) / (days[-1] + step - days[0]).days
    start = timeline.length.start_of(timeline.origin)
    end = timeline.length.start_of(timeline.origin + timeline.span)
    least_days = 365 * timeline.length.years / 4 + 1  # a week's weekend and a month's last days are no sign

    def is_telling(uncovered: datetime.timedelta) -> bool:
        return uncovered.days > least_days and uncovered.days * sales_a_day >= _TELLING_SALES

    if stated.first is None and is_telling(days[0] - start):
        remarks.warn(
            f"the dates start on {days[0]}, yet {timeline.names[0]} counts as a whole period. "
            f"If it is incomplete, give --from {timeline.names[1]}"
        )
    is_cut_short = stated.last is None and is_telling(end - days[-1] - step)
    if is_cut_short:
        remarks.warn(
            f"the dates end on {days[-1]}, yet {timeline.names[-1]} counts as a whole period. "
            f"If it is incomplete, give --to {timeline.names[-2]}"
        )
    return is_cut_short


def _empty_periods(demand: Demand, remarks: Remarks) -> None:
    """Periods before the last sale in which no part sold may be lost data, if chance would seldom leave so many."""
    sold = demand.counts > 0
    is_before_a_sale = np.arange(sold.shape[1]) <= np.flatnonzero(sold.any(axis=0)).max(initial=-1)
    known = np.flatnonzero(is_before_a_sale & ~np.isnan(demand.counts).all(axis=0))
    empty = [_name(demand, period) for period in known.tolist() if not sold[:, period].any()]
    if empty and bdtrc(len(empty) - 1, len(known), np.prod(1 - sold[:, known].mean(axis=1))) < _SMALL_CHANCE:
        remarks.warn(f"no part has any demand in {listed(empty)}. If the data are missing, write NA or give --from")


def _empty_last_periods(demand: Demand, remarks: Remarks) -> None:
    """Columns for months that are not over, or still to come, would pass for a collapse of demand."""
    known = np.flatnonzero(~np.isnan(demand.counts).all(axis=0))
    totals = np.nansum(demand.counts, axis=0)[known]
    selling = np.count_nonzero(demand.counts > 0, axis=0)[known]
    if not totals.any():
        return
    full = int(np.flatnonzero(totals)[-1]) + 1  # how many periods seem to be complete
    recent = slice(max(full - 1 - _RECENT_PERIODS, 0), full - 1)
    if full > _LEAST_EARLIER_PERIODS:
        few_sold = totals[full - 1] < totals[recent].min() / 2
        few_selling = selling[full - 1] < selling[recent].min() / 2
        if few_sold or few_selling:  # it was cut short
            full -= 1
    expected = selling[max(full - _RECENT_PERIODS, 0) : full].mean() * (len(known) - full)
    if expected >= _TELLING_SALES or totals[full:].any():
        remarks.warn(
            f"from {_name(demand, known[full])} on, the parts have little or no demand. "
            f"If those periods are not over, give --to {_name(demand, known[full - 1])}"
        )


def _name(demand: Demand, period: int) -> str:
    return demand.timeline.names[period] or f"period {period + 1}"


def _rows_of(entries: Entries, places: Ints) -> str:
    return rows_text(np.unique(entries.rows[places]).tolist())
