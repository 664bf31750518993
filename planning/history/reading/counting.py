"""Adding up the entries by part and period, without the periods that are not whole."""

import datetime
from dataclasses import dataclass

import numpy as np

from finalphase.planning.history.reading.dates import DAY
from finalphase.planning.history.reading.entries import MAX_COUNT, Entries
from finalphase.planning.history.reading.questions import Findings, Flags
from finalphase.planning.history.reading.timeline import Timeline
from finalphase.planning.tables.rows import rows_text
from finalphase.support.arrays import Floats, Ints

MAX_CELLS = 50_000_000
TELLING_SALES = 3  # a stretch of time with no sale is odd if so many were to be expected: its chance is under 5%
_DENSE = 0.9  # the share of its periods for which a part has a line, in a long table that lists zeros too
_LEAST_UNCOVERED = 0.1  # of a period. Fewer days may be a holiday
_TELLING_DAYS = 4  # with sales, that the other periods have in a stretch
_LEAST_FOR_A_ROUTINE = 5  # such days in all, if each period has about as many


@dataclass(frozen=True)
class Demand:
    """The counts by part and period, with NaN where they are unknown. A period with more returns than sales is below 0.

    Attributes:
        periods: each entry's period; -1 if it is not read.
        empty_is_zero: whether a period without an entry is 0, or else unknown.
    """

    counts: Floats
    timeline: Timeline
    periods: Ints
    empty_is_zero: bool


def whole_periods(timeline: Timeline, entries: Entries, is_long: bool, flags: Flags, findings: Findings) -> Timeline:
    """Without the periods that are still to come, or that the dates cover only in part. A flag's end stands."""
    periods = timeline.periods[entries.times]
    stop = timeline.span
    if timeline.length is not None and timeline.origin is not None:
        today = datetime.date.today()
        over = min(max(timeline.length.number_of(today) - timeline.origin, 0), stop)
        is_early_sale = (periods >= over) & (entries.counts > 0)
        stop = stop if flags.last and is_early_sale.any() else over
        is_early_sale &= np.array([date > today for date in timeline.dates])[entries.times]
        if not flags.last and (not over or (is_long and is_early_sale.any())):
            rows = rows_text(entries.rows[is_early_sale | (not over)].tolist())
            raise ValueError(
                f"{rows}: that period is not over yet: mend the dates, or give --to {timeline.names[over - 1]}"
            )
    if flags.last is None and not is_long:
        stop = min(stop, _periods_filled_in(entries, periods, timeline.span))
    if flags.last is None and stop == timeline.span and _is_covered_in_part(timeline, at_end=True):
        stop -= 1
    start = int(flags.first is None and _is_covered_in_part(timeline, at_end=False))
    if start >= stop:
        raise ValueError("its dates cover no whole period: give a shorter --period-length, or else --from and --to")
    left_out = timeline.names[:start] + timeline.names[stop:]
    findings.not_read("periods that are incomplete or still to come, unless --from or --to names them,", left_out)
    return timeline.between(start, stop)


def _periods_filled_in(entries: Entries, periods: Ints, span: int) -> int:
    """How many periods there are up to the last that has a count, if so many empty ones after it are no chance."""
    filled = int(periods.max(initial=-1)) + 1
    sales_a_period = np.count_nonzero(periods >= 0) / max(filled, 1)
    writes_zeros = (entries.counts == 0).any()
    return filled if filled and (writes_zeros or sales_a_period * (span - filled) >= TELLING_SALES) else span


def _is_covered_in_part(timeline: Timeline, at_end: bool) -> bool:
    """Whether the dates stop short of an end of the timeline, by a stretch in which the other periods have dates."""
    length, step, origin = timeline.length, timeline.step, timeline.origin
    if length is None or origin is None or step == length:
        return False
    dates = sorted(set(timeline.dates))
    period, outermost, sign = (origin + timeline.span - 1, dates[-1], 1) if at_end else (origin, dates[0], -1)
    if step is not None and step != DAY:  # weeks or months are added up: is one more due within the period?
        middle = outermost.replace(day=15) if step.in_months else outermost
        return length.number_of(middle + sign * datetime.timedelta(step.days)) == period
    day = (outermost - length.start_of(period)).days
    uncovered = length.days - 1 - day if at_end else day
    if uncovered <= _LEAST_UNCOVERED * length.days:
        return False
    if timeline.span == 1:
        return (len(dates) - 1) / ((dates[-1] - dates[0]).days + 1) * uncovered >= _TELLING_DAYS
    numbers = list(map(length.number_of, dates))
    beyond = [n for n, date in zip(numbers, dates, strict=True) if sign * ((date - length.start_of(n)).days - day) > 0]
    others = np.array([beyond.count(other) for other in range(origin, origin + timeline.span) if other != period])
    is_routine = others.sum() >= _LEAST_FOR_A_ROUTINE and others.mean() > 3 * others.std()
    return bool(others.mean() >= _TELLING_DAYS or is_routine)


def add_up(entries: Entries, timeline: Timeline, is_long: bool, flags: Flags, findings: Findings) -> Demand:
    """Returns are netted within their period."""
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
    return Demand(counts, timeline, periods, empty_is_zero)


def _lists_sales(titles_in: Ints, filled: Ints) -> bool:
    """Whether a long table has a line for each sale, and not one for each part and period."""
    has_line = filled > 0
    lifetimes = has_line.shape[1] - has_line.argmax(axis=1) - has_line[:, ::-1].argmax(axis=1)
    return bool(titles_in.max() > 1 or has_line.sum() < _DENSE * lifetimes.sum())
