"""Adding up the entries by part and whole period, and testing the result against common sense."""

import datetime
import re
from collections import defaultdict
from itertools import compress

import numpy as np
from scipy.special import bdtrc

from finalphase.planning.history.reading.columns import Column
from finalphase.planning.history.reading.dates import DAY, LEAST_UNCOVERED, MONTH, Timeline
from finalphase.planning.history.reading.entries import MAX_COUNT, Entries
from finalphase.planning.history.reading.questions import Findings, Flags
from finalphase.planning.history.reading.words import says_total
from finalphase.planning.tables.rows import listed, loose_key, rows_text
from finalphase.support.arrays import Floats, Ints

MAX_CELLS = 50_000_000
TELLING_SALES = 3  # a stretch of time with no sale is odd if so many were to be expected: its chance is under 5%
_DENSE = 0.9  # the share of its periods for which a part has a line, in a long table that lists zeros too
_TELLING_DAYS = 4  # with sales, that the other periods have in a stretch
_LEAST_FOR_A_ROUTINE = 5  # such days in all, if each period has about as many
_STRAY_SHARE = 0.1
_LEAST_STRAY_GAP = 3  # periods
_RECENT_PERIODS = 12
_LEAST_EARLIER_PERIODS = 3
_SMALL_CHANCE = 0.05
_LEAST_RISES = 8  # with no fall between them, which show running totals


def whole_periods(entries: Entries, timeline: Timeline, flags: Flags, findings: Findings) -> Timeline:
    """Without the periods that are still to come, or that the dates cover only in part. A flag's end stands."""
    periods = timeline.periods[entries.times]
    names, stop = timeline.names, timeline.span
    if timeline.length is not None and timeline.origin is not None:
        today = datetime.date.today()
        stop = min(max(timeline.length.number_of(today) - timeline.origin, 0), stop)
        is_sale = entries.counts > 0
        is_to_come = is_sale & np.array([date > today for date in timeline.dates])[entries.times]
        if flags.last:
            stop = max(stop, periods[is_sale].max(initial=-1) + 1)
        elif not stop or (entries.is_long and is_to_come.any()):
            rows = rows_text(entries.rows[is_to_come] if stop else entries.rows)  # all, if no period is over
            cure = _flag_for_end(timeline.between(0, periods[periods < stop].max(initial=0) + 1), at_end=True)
            raise ValueError(f"{rows}: that period is not over yet. Mend the dates, or give {cure}")
    if flags.last is None and (not entries.is_long or entries.is_open.any()):
        stop = min(stop, _periods_filled_in(entries, periods[~entries.is_open], timeline.span))
    if flags.last is None and stop == timeline.span and _is_covered_in_part(timeline, at_end=True):
        stop -= 1
    start = int(flags.first is None and _is_covered_in_part(timeline, at_end=False))
    if start >= stop:
        raise ValueError("its dates cover no whole period: give a shorter --period-length, or else --from and --to")
    left_out = names[:start] + names[stop:]
    findings.not_read("periods that are incomplete or still to come, unless --from or --to names them,", left_out)
    return timeline.between(start, stop)


def _periods_filled_in(entries: Entries, periods: Ints, span: int) -> int:
    """How many periods there are up to the last that has a count, if so many empty ones after it are no chance."""
    filled = int(periods.max(initial=-1)) + 1
    sales_a_period = np.count_nonzero(periods >= 0) / max(filled, 1)
    writes_zeros = (entries.counts == 0).any()
    return filled if filled and (writes_zeros or sales_a_period * (span - filled) >= TELLING_SALES) else span


def _flag_for_end(rest: Timeline, at_end: bool) -> str:
    """The flag that gives the history this timeline's end, or the period next to it if that is incomplete."""
    is_incomplete = int(rest.span > 1 and _is_covered_in_part(rest, at_end))
    return f"--to {rest.names[-1 - is_incomplete]}" if at_end else f"--from {rest.names[is_incomplete]}"


def _is_covered_in_part(timeline: Timeline, at_end: bool) -> bool:
    """Whether the dates stop short of an end of the timeline, by a stretch in which the other periods have dates."""
    length, step, origin = timeline.length, timeline.step, timeline.origin
    dates = sorted(set(compress(timeline.dates, timeline.periods >= 0)))
    if length is None or origin is None or step == length or not dates:
        return False
    period, outermost, sign = (origin + timeline.span - 1, dates[-1], 1) if at_end else (origin, dates[0], -1)
    if step is not None and step != DAY:  # weeks or months are added up: is one more due within the period?
        middle = outermost.replace(day=15) if step.in_months else outermost
        return length.number_of(middle + sign * datetime.timedelta(step.days)) == period
    day = (outermost - length.start_of(period)).days
    uncovered = length.days - 1 - day if at_end else day
    if uncovered <= LEAST_UNCOVERED * length.days:
        return False
    if timeline.span == 1:
        return (len(dates) - 1) / ((dates[-1] - dates[0]).days + 1) * uncovered >= _TELLING_DAYS
    numbers = list(map(length.number_of, dates))
    beyond = [n for n, date in zip(numbers, dates, strict=True) if sign * ((date - length.start_of(n)).days - day) > 0]
    others = np.array([beyond.count(other) for other in range(origin, origin + timeline.span) if other != period])
    is_routine = others.all() and others.sum() >= _LEAST_FOR_A_ROUTINE and others.mean() > 3 * others.std()
    return bool(others.mean() >= _TELLING_DAYS or is_routine)


def add_up(entries: Entries, timeline: Timeline, flags: Flags, findings: Findings) -> tuple[Floats, bool]:
    """The demand by part and period, with NaN where it is unknown; and whether a period without an entry is 0.

    Returns are netted within their period, which may leave it below 0.
    """
    is_long = entries.is_long
    shape = (len(entries.names), timeline.span)
    if shape[0] * shape[1] > MAX_CELLS:
        raise ValueError(
            f"its {shape[0]:,} parts and {shape[1]:,} periods, from {timeline.names[0]} to {timeline.names[-1]}, are "
            f"past the limit of {MAX_CELLS:,} parts × periods: split it, or give --from and --to"
        )
    title_periods = timeline.periods
    periods = title_periods[entries.times]
    is_read = periods >= 0
    cells = (entries.parts[is_read], periods[is_read])
    counts = np.zeros(shape)
    np.add.at(counts, cells, entries.counts[is_read])
    for part in np.flatnonzero((counts > MAX_COUNT).any(axis=1)):
        raise ValueError(f"{entries.names[part]!r} has a count past the limit of {MAX_COUNT:,} in one period")
    filled = np.zeros(shape, np.int64)
    np.add.at(filled, cells, 1)
    titles_in = np.bincount(title_periods[title_periods >= 0], minlength=timeline.span)
    zeros = np.count_nonzero(entries.counts == 0)
    # A file that writes no zeros leaves them out. So does a list of sales, even with a few lines of 0.
    empty_is_zero = flags.empty == "zero" if flags.empty else not zeros or (is_long and _lists_sales(titles_in, filled))
    empty_is_zero |= is_long and timeline.step != timeline.length  # single sales have no cell that could be empty
    if not empty_is_zero:
        counts[filled < (1 if is_long else titles_in.clip(min=1))] = np.nan
    # A pivot table, which leaves its zeros out, also leaves out a period in which nothing was sold.
    has_empty_cells = len(entries.counts) < len(entries.names) * len(entries.titles)
    if not is_long and not (empty_is_zero and (has_empty_cells or flags.empty)):
        step, length = timeline.step, timeline.length
        titles_due = length.units // step.units if step and length and step.in_months else 1
        counts[:, titles_in < max(titles_due, 1)] = np.nan
    unknown = np.count_nonzero(np.isnan(counts) & (filled == 0))
    if flags.empty is None and not is_long and unknown > zeros:
        findings.questions.append(
            f"{unknown:,} counts are empty or missing, and only {zeros:,} are 0. If they mean no demand, give "
            "--empty zero, and otherwise --empty unknown"
        )
    if (entries.is_open & is_read).any():
        rows = rows_text(entries.rows[entries.is_open & is_read])
        findings.questions.append(f"{rows}: the quantity is empty. Fill it in, or give --empty zero or --empty unknown")
    return counts, empty_is_zero


def _lists_sales(titles_in: Ints, filled: Ints) -> bool:
    """Whether a long table has a line for each sale, and not one for each part and period."""
    has_line = filled > 0
    lifetimes = has_line.shape[1] - has_line.argmax(axis=1) - has_line[:, ::-1].argmax(axis=1)
    return bool(titles_in.max() > 1 or has_line.sum() < _DENSE * lifetimes.sum())


def check_dates_of_sales(times: Column, entries: Entries, timeline: Timeline, flags: Flags) -> None:
    """A spreadsheet swaps day and month where it can, and leaves the other dates as text. It makes 2024.10 2024.1."""
    dates = timeline.dates
    converted = [cell for cell in times.cells if isinstance(cell, datetime.date)]
    could_be_swapped = all(date.day <= 12 for date in converted) and any(date.day > 1 for date in converted)
    if could_be_swapped and sum(date.day > 12 for date in dates) >= max(len(dates) - len(converted), 1):
        raise ValueError(
            f"in '{times}', only the dates with a day past 12 are text, so a spreadsheet seems to have swapped day and "
            "month in the others: import them again, in the right order"
        )
    twins = [title.text for title in entries.titles if re.fullmatch(r"\d{4}\.1", title.text)]
    if twins:
        raise ValueError(f"in '{times}', {twins[0]!r} may be January or October: write the months as 2024-10")
    has_short_years = bool(dates) and not any(title.has_century for title in entries.titles)
    if has_short_years and flags.first is None and max(dates).year - min(dates).year > 10:  # "15 Jan" may be of 2015
        raise ValueError(
            f"the dates in '{times}' read as {min(dates)} to {max(dates)}: write their years with four digits, or give "
            f"--from {timeline.names[0]} if that is right"
        )


def check_for_stray_dates(entries: Entries, timeline: Timeline, flags: Flags) -> bool:
    """A stray date stretches every part's history. Returns whether a flag has taken one in."""
    is_confirmed = False
    start, stop = 0, timeline.span
    strays: dict[bool, str] = {}  # for each end, all that lies beyond the gap which is nearest to the other dates
    title_periods = timeline.periods
    periods = title_periods[entries.times] if entries.is_long else title_periods
    used, sizes = np.unique(periods[periods >= 0], return_counts=True)
    before = np.cumsum(sizes)[:-1]
    after = sizes.sum() - before
    for place, gap in enumerate(np.diff(used) - 1):
        are_few = min(before[place], after[place]) <= max(_STRAY_SHARE * sizes.sum(), 1)
        is_early = before[place] <= after[place]
        others = slice(place + 1, None) if is_early else slice(place + 1)
        reach = np.ptp(used[others])
        is_telling = sizes[others].sum() / (reach + 1) * gap >= 2 * TELLING_SALES  # as any gap could have been long
        is_far = gap >= _LEAST_STRAY_GAP and (is_telling or gap >= reach)
        if not are_few or not (is_far or (is_telling and entries.is_long and timeline.length != DAY and reach > gap)):
            continue
        if flags.first if is_early else flags.last:
            is_confirmed = True
            continue
        is_stray = (title_periods >= 0) & ((title_periods <= used[place]) == is_early)
        titles = [entries.titles[time].text for time in np.flatnonzero(is_stray)]
        rows = f"{rows_text(entries.rows[is_stray[entries.times]])}: " if entries.is_long else ""
        strays[not is_early] = f"{rows}{listed(titles, most=3)} lies {gap:,} periods from the other dates"
        if not is_early:
            stop = used[place] + 1
            break
        start = used[place + 1]
    if strays:
        cure = " ".join(_flag_for_end(timeline.between(start, stop), at_end) for at_end in strays)
        raise ValueError(
            f"{', and '.join(strays.values())}, which would add those periods to every part's history: "
            f"mend the dates, or give {cure}"
        )
    return is_confirmed


def check_returns(entries: Entries, timeline: Timeline, demand: Floats, findings: Findings) -> None:
    """Negative quantities are returns. But a stock ledger has its demand as negative numbers, among receipts."""
    periods = timeline.periods[entries.times]
    is_return = (entries.counts < 0) & (periods >= 0)
    returns = entries.counts[is_return]
    sales = entries.counts[entries.counts > 0]
    rows = rows_text(entries.rows[is_return])
    cure = "give demand as positive numbers and returns as negative, and leave receipts out"
    if len(returns) > 1 and (len(returns) > len(sales) or -returns.sum() > sales.sum()):
        raise ValueError(f"most of its quantities are negative ({rows}): {cure}")
    exceeds_sales = is_return & (demand[entries.parts, periods] < 0)
    if exceeds_sales.any():
        findings.doubt(
            f"{rows_text(entries.rows[exceeds_sales])}: more is returned than was sold in that period, which "
            f"would count as 0. Date each return as its sale. In a stock ledger, {cure}"
        )
    if len(returns):
        findings.notes.append(f"{rows}: negative quantities are netted as returns")


def check_running_totals(entries: Entries, timeline: Timeline, findings: Findings) -> None:
    """Running totals never fall, unless they start again each year, which may be a fiscal one."""
    moments = np.array([date.toordinal() for date in timeline.dates] if timeline.dates else timeline.places)
    order = np.lexsort((moments[entries.times], entries.parts))
    steps = np.diff(entries.counts[order]) * (np.diff(entries.parts[order]) == 0)
    falls = np.flatnonzero(steps < 0)
    is_running = not len(falls)
    if timeline.dates and timeline.length and timeline.length.years < 1:
        months = np.array([MONTH.number_of(date) for date in timeline.dates])[entries.times[order]]
        before, after = months[falls], months[falls + 1]
        is_running = any(((before - start) // 12 < (after - start) // 12).all() for start in range(12))
    if is_running and np.count_nonzero(steps > 0) >= max(_LEAST_RISES, len(falls)):
        findings.doubt("no part's count ever falls, as in running totals: write the demand of each period alone")


def check_names(names: list[str], flags: Flags, findings: Findings) -> None:
    """One part may stand under two names, and a subtotal among the sales."""
    spellings = defaultdict(list)
    for name in names:
        spellings[loose_key(name)].append(name)
    wanted_loosely = set(map(loose_key, flags.wanted))
    alike = [same for key, same in spellings.items() if len(same) > 1 and (key in wanted_loosely or not flags.wanted)]
    twins = [" and ".join(map(repr, same)) for same in alike if not all(map(flags.wants, same))]
    if twins:
        findings.doubt(f"{listed(twins)} may be one part: spell its name in one way")
    for total in (name for name in names if says_total(name) and not flags.wants(name)):
        findings.doubt(f"{total!r} may be a total, and no part: delete it")


def check_empty_periods(demand: Floats, timeline: Timeline, flags: Flags, findings: Findings) -> None:
    """Periods before the last sale in which no part sold may be lost data, if chance would seldom leave so many.

    ``--empty unknown`` makes them unknown.
    """
    names = timeline.names
    sold = demand > 0
    selling = np.flatnonzero(sold.any(axis=0))
    known = np.flatnonzero(~np.isnan(demand).all(axis=0))
    start = selling.min(initial=len(names)) if flags.first else 0  # that flag vouches for a quiet start
    known = known[(known <= selling.max(initial=-1)) & (known >= start)]
    empty = np.setdiff1d(known, selling)
    if not len(empty) or flags.empty == "zero":
        return
    longest = max(map(len, np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1)))
    usual = sold.sum() / (len(known) - longest)
    is_long_gap = longest >= max(_LEAST_STRAY_GAP, _STRAY_SHARE * len(known)) and usual * longest >= 2 * TELLING_SALES
    chance = bdtrc(len(empty) - 1, len(known), np.prod(1 - sold[:, known].mean(axis=1)))
    if not is_long_gap and (chance >= _SMALL_CHANCE or timeline.length == DAY):  # weekends are empty
        return
    shown = listed([names[period] for period in empty])
    if flags.empty:
        demand[:, empty] = np.nan
        findings.notes.append(f"no part has any demand in {shown}, so those periods are unknown")
        return
    has_most_before = sold[:, : empty[0]].sum() > sold[:, empty[-1] :].sum()
    end = f" or --to {names[empty[0] - 1]}" if has_most_before else ""
    findings.questions.append(
        f"no part has any demand in {shown}. If the data are missing, write NA or give --from "
        f"{names[empty[-1] + 1]}{end}. If nothing was sold, give --empty zero"
    )


def check_last_periods(demand: Floats, timeline: Timeline, flags: Flags, findings: Findings) -> None:
    """Columns for months that are not over would pass for a collapse of demand."""
    names = timeline.names
    known = np.flatnonzero(~np.isnan(demand).all(axis=0))
    totals = np.nansum(demand.clip(min=0), axis=0)[known]
    selling = np.count_nonzero(demand > 0, axis=0)[known]
    if flags.last or not totals.any():
        return
    full = int(np.flatnonzero(totals)[-1]) + 1  # how many periods seem to be complete
    activity = np.array([totals, selling])
    for cut in range(max(full // 2, _LEAST_EARLIER_PERIODS), full):
        recent = activity[:, max(cut - _RECENT_PERIODS, 0) : cut]
        least_by_chance = recent.mean(1) - 3.5 * np.maximum(recent.std(1), np.sqrt(recent.mean(1)))
        # The last period alone is often cut short. A longer stretch, such as of open orders, must fail both tests.
        least = (np.maximum if cut == full - 1 else np.minimum)(recent.min(1) / 2, least_by_chance)
        if (activity[:, cut:full].max(1) < least).any():
            full = cut
            break
    lately = demand[:, known[:full][-2 * _RECENT_PERIODS :]] > 0
    expected = -np.log1p(-lately.sum(axis=1) / (lately.shape[1] + 1)).sum() * (len(known) - full)  # customers
    if expected >= TELLING_SALES or totals[full:].any():
        findings.questions.append(
            f"from {names[known[full]]} on, the parts have little or no demand. If those periods are not over, "
            f"give --to {names[known[full - 1]]}, and otherwise --to {names[known[-1]]}"
        )
