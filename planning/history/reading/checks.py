"""Tests of common sense. None changes a count: each names the rows that make one doubtful, and the cure."""

import datetime
import re
from collections import defaultdict
from collections.abc import Collection

import numpy as np
from scipy.special import bdtrc

from finalphase.planning.history.reading.columns import Column
from finalphase.planning.history.reading.counting import TELLING_SALES, Demand
from finalphase.planning.history.reading.dates import DAY
from finalphase.planning.history.reading.entries import Entries
from finalphase.planning.history.reading.questions import Findings, Flags
from finalphase.planning.history.reading.timeline import Timeline
from finalphase.planning.history.reading.words import says_total
from finalphase.planning.tables.rows import listed, loose_key, name_key, rows_text

_STRAY_SHARE = 0.1
_LEAST_STRAY_GAP = 3  # periods
_RECENT_PERIODS = 12
_LEAST_EARLIER_PERIODS = 3
_SMALL_CHANCE = 0.05
_LEAST_RISES = 8  # with no fall between them, which show running totals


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


def check_for_stray_dates(entries: Entries, timeline: Timeline, is_long: bool, flags: Flags) -> bool:
    """A stray date stretches every part's history. Returns whether a flag has taken one in."""
    is_confirmed = False
    title_periods = timeline.periods
    periods = title_periods[entries.times] if is_long else title_periods
    used, sizes = np.unique(periods[periods >= 0], return_counts=True)
    before = np.cumsum(sizes)[:-1]
    after = sizes.sum() - before
    for place, gap in enumerate(np.diff(used) - 1):
        are_few = min(before[place], after[place]) <= max(_STRAY_SHARE * sizes.sum(), 1)
        is_early = before[place] <= after[place]
        if gap < _LEAST_STRAY_GAP or not are_few:
            continue
        others = slice(place + 1, None) if is_early else slice(place + 1)
        usual = sizes[others].sum() / (np.ptp(used[others]) + 1)
        if usual * gap < 2 * TELLING_SALES and gap < np.ptp(used[others]):  # twice, as any gap could have been long
            continue
        if flags.first if is_early else flags.last:
            is_confirmed = True
            continue
        is_stray = (title_periods >= 0) & ((title_periods <= used[place]) == is_early)
        titles = [entries.titles[time].text for time in np.flatnonzero(is_stray)]
        rows = f"{rows_text(entries.rows[is_stray[entries.times]].tolist())}: " if is_long else ""
        cure = f"--from {timeline.names[used[place + 1]]}" if is_early else f"--to {timeline.names[used[place]]}"
        raise ValueError(
            f"{rows}{listed(titles, most=3)} lies {gap:,} periods from the other dates, which would add those periods "
            f"to every part's history: mend the dates, or give {cure}"
        )
    return is_confirmed


def check_counts(entries: Entries, demand: Demand, wanted: Collection[str], flags: Flags, findings: Findings) -> None:
    """Run every check of what was added up."""
    _returns(entries, demand, findings)
    _running_totals(entries, demand.timeline, findings)
    _names(entries.names, wanted, findings)
    if flags.last is None:
        _quiet_last_periods(demand, findings)


def _returns(entries: Entries, demand: Demand, findings: Findings) -> None:
    """Negative quantities are returns. But a stock ledger has its demand as negative numbers, among receipts."""
    is_return = (entries.counts < 0) & (demand.periods >= 0)
    returns = entries.counts[is_return]
    sales = entries.counts[entries.counts > 0]
    rows = rows_text(entries.rows[is_return].tolist())
    cure = "give demand as positive numbers and returns as negative, and leave receipts out"
    if len(returns) > 1 and (len(returns) > len(sales) or -returns.sum() > sales.sum()):
        raise ValueError(f"most of its quantities are negative ({rows}): {cure}")
    exceeds_sales = is_return & (demand.counts[entries.parts, demand.periods] < 0)
    if exceeds_sales.any():
        findings.doubt(
            f"{rows_text(entries.rows[exceeds_sales].tolist())}: more is returned than was sold in that period, which "
            f"would count as 0. Date each return as its sale. In a stock ledger, {cure}"
        )
    if len(returns):
        findings.notes.append(f"{rows}: negative quantities are netted as returns")


def _running_totals(entries: Entries, timeline: Timeline, findings: Findings) -> None:
    """Running totals never fall, unless they start again each year."""
    moments = np.array([date.toordinal() for date in timeline.dates] if timeline.dates else timeline.places)
    order = np.lexsort((moments[entries.times], entries.parts))
    is_next = np.diff(entries.parts[order]) == 0
    if timeline.dates and timeline.length and timeline.length.years < 1:
        is_next &= np.diff(np.array([date.year for date in timeline.dates])[entries.times[order]]) == 0
    steps = np.diff(entries.counts[order])[is_next]
    if np.count_nonzero(steps > 0) >= _LEAST_RISES and not (steps < 0).any():
        findings.doubt("no part's count ever falls, as in running totals: write the demand of each period alone")


def _names(names: list[str], wanted: Collection[str], findings: Findings) -> None:
    """One part may stand under two names, and a subtotal among the sales."""
    spellings = defaultdict(list)
    for name in names:
        spellings[loose_key(name)].append(name)
    wanted_loosely = set(map(loose_key, wanted))
    twins = [
        " and ".join(map(repr, alike))
        for key, alike in spellings.items()
        if len(alike) > 1 and (key in wanted_loosely or not wanted) and not all(name_key(n) in wanted for n in alike)
    ]
    if twins:
        findings.doubt(f"{listed(twins)} may be one part: spell its name in one way")
    totals = [repr(name) for name in names if says_total(name) and name_key(name) not in wanted]
    if totals:
        findings.doubt(f"{listed(totals)} may be a total, and no part: delete it")


def check_empty_periods(demand: Demand, flags: Flags, findings: Findings) -> None:
    """Periods before the last sale in which no part sold may be lost data, if chance would seldom leave so many."""
    names = demand.timeline.names
    sold = demand.counts > 0
    selling = np.flatnonzero(sold.any(axis=0))
    known = np.flatnonzero(~np.isnan(demand.counts).all(axis=0))
    start = selling.min(initial=len(names)) if flags.first else 0  # that flag vouches for a quiet start
    known = known[(known <= selling.max(initial=-1)) & (known >= start)]
    empty = np.setdiff1d(known, selling)
    if not len(empty) or flags.empty or demand.timeline.length == DAY:  # weekends are empty
        return
    longest = max(map(len, np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1)))
    usual = sold.sum() / (len(known) - longest)
    is_long_gap = longest >= max(_LEAST_STRAY_GAP, _STRAY_SHARE * len(known)) and usual * longest >= 2 * TELLING_SALES
    if is_long_gap or bdtrc(len(empty) - 1, len(known), np.prod(1 - sold[:, known].mean(axis=1))) < _SMALL_CHANCE:
        findings.questions.append(
            f"no part has any demand in {listed([names[period] for period in empty])}. If the data are missing, "
            f"write NA or give --from {names[empty[-1] + 1]}. If nothing was sold, give --empty zero"
        )


def _quiet_last_periods(demand: Demand, findings: Findings) -> None:
    """Columns for months that are not over would pass for a collapse of demand."""
    names = demand.timeline.names
    known = np.flatnonzero(~np.isnan(demand.counts).all(axis=0))
    totals = np.nansum(demand.counts.clip(min=0), axis=0)[known]
    selling = np.count_nonzero(demand.counts > 0, axis=0)[known]
    if not totals.any():
        return
    full = int(np.flatnonzero(totals)[-1]) + 1  # how many periods seem to be complete
    if full > _LEAST_EARLIER_PERIODS:
        for figures in (totals, selling):
            recent = figures[max(full - 1 - _RECENT_PERIODS, 0) : full - 1]
            least_by_chance = recent.mean() - 3.5 * max(recent.std(), np.sqrt(recent.mean()))
            if figures[full - 1] < max(recent.min() / 2, least_by_chance):  # it was cut short
                full -= 1
                break
    expected = selling[max(full - _RECENT_PERIODS, 0) : full].mean() * (len(known) - full)
    if expected >= TELLING_SALES or totals[full:].any():
        findings.questions.append(
            f"from {names[known[full]]} on, the parts have little or no demand. If those periods are not over, "
            f"give --to {names[known[full - 1]]}, and otherwise --to {names[known[-1]]}"
        )
