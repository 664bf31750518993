"""The periods of the result, and which of them each title of the file belongs to.

Dates give the order, and show missing periods. They never give a period's length in the problem's unit of time.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

import numpy as np

from finalphase.planning.history.reading.dates import (
    AS_WEEKS,
    DATE_ORDERS,
    DAY,
    LENGTHS,
    MONTH,
    Length,
    Stamp,
    Title,
    title_of,
)
from finalphase.planning.history.reading.questions import Flags
from finalphase.planning.history.reading.words import month_names
from finalphase.support.arrays import Ints

MAX_PERIODS = 5_000
LEAST_UNCOVERED = 0.1  # of a period, for it to be incomplete. Fewer days may be a holiday
_FEW_DATES = 8  # may lie evenly spaced by chance
_WEEKS_A_YEAR = 53
_FISCAL_MONTHS = {28, 35, 42}  # in days: four or five weeks, and six in a year of 53


@dataclass(frozen=True)
class Timeline:
    """The periods that are read, by their ``names``.

    Attributes:
        places: each title's period, from 0. A title outside ``range(span)`` is not read.
        dates: each title's date, if they are dates; ``origin`` is then the calendar's number of the first period.
        step: the spacing of those dates, if it is even.
    """

    places: Ints
    names: list[str]
    length: Length | None
    dates: list[datetime.date] = field(default_factory=list)
    origin: int | None = None
    step: Length | None = None

    @property
    def span(self) -> int:
        """The number of periods."""
        return len(self.names)

    @property
    def periods(self) -> Ints:
        """Each title's period; -1 if it is not read."""
        return np.where((self.places >= 0) & (self.places < self.span), self.places, -1)

    def between(self, start: int, stop: int) -> "Timeline":
        """With only these periods."""
        origin = None if self.origin is None else self.origin + start
        return replace(self, places=self.places - start, names=self.names[start:stop], origin=origin)


def timeline_of_periods(titles: Sequence[Title], flags: Flags) -> Timeline:
    """For titles that are one period each. They are added up only if ``--period-length`` says so."""
    dates, step = _dates_of(titles, flags) if len({title.label for title in titles}) == 1 else ([], None)
    are_sure = dates and all(t.has_century and not t.label and t.readings.keys() != {AS_WEEKS} for t in titles)
    if not are_sure and step not in LENGTHS.values() and not (dates and flags.period_length):
        return _undated(titles, flags)
    for (date, one), (later, other) in pairwise(sorted(zip(dates, (title.text for title in titles), strict=True))):
        if date == later:
            raise ValueError(f"{one!r} and {other!r} are the same period: leave one, or give --layout long")
    length = LENGTHS.get(flags.period_length or "") or step
    if length is None:
        raise ValueError("its dates break the even spacing of periods: to add up by date, give --period-length")
    timeline = _dated(dates, step, length, flags)
    return timeline.between(max(timeline.places.min(), 0), timeline.places.max() + 1)


def timeline_of_lines(titles: Sequence[Title], flags: Flags, period: float | None, lists_zeros: bool) -> Timeline:
    """For the distinct dates of a long table. ``period`` is a period's length in the problem's unit of time."""
    dates, step = _dates_of(titles, flags)
    step = step if step in LENGTHS.values() else None
    if dates:
        # A table that lists periods keeps them. Single sales get the length that ``period`` is in years, or a month.
        fitting = [one for one in LENGTHS.values() if one.years < 1 and 0.95 < (period or 0) / one.years < 1.05]
        lists_periods = step and (step != DAY or (lists_zeros and not fitting))
        if fitting == [MONTH] and step and step.in_months and len(dates) < _FEW_DATES:
            lists_periods = False
        length = LENGTHS.get(flags.period_length or "") or (step if lists_periods else None) or [*fitting, MONTH][0]
        return _dated(dates, step, length, flags)
    if all(title.is_date and not title.label for title in titles):
        raise ValueError("its dates mix the orders of day, month and year: write them all as 2024-01-31")
    if any(title.number is None and not title.lone_month for title in titles):
        raise ValueError(f"its dates, such as {titles[0].text!r}, have no known spelling: write them as 2024-01-31")
    numbers = [title.lone_month or title.number or 0 for title in titles]
    if flags.date_column is None and max(numbers) <= _WEEKS_A_YEAR:
        raise ValueError(
            f"its times, such as {titles[0].text!r}, have no year, so several years may be mixed: write whole dates. "
            "If they never start again, name their column with --date-column"
        )
    return _numbered(numbers, titles, None, flags)


def ask_for_ends(titles: Sequence[Title]) -> ValueError:
    """The error for titles that do not show which are the periods, or their order."""
    named = f"the titles {titles[0].text!r} to {titles[-1].text!r}" if titles else "its titles"
    return ValueError(
        f"{named} do not show the periods and their order: write them as 2024-01, or give the oldest title as --from "
        "and the newest as --to. If each row is a sale, name its dates with --date-column. If this row holds counts, "
        "put a header row above it"
    )


def _dates_of(titles: Sequence[Title], flags: Flags) -> tuple[list[datetime.date], Length | None]:
    """The titles' dates under the one order that fits them best, and their spacing. There are none if no order fits."""
    orders = [order for order in (*DATE_ORDERS, AS_WEEKS) if all(order in title.readings for title in titles)]
    orders = [order for order in orders if order == AS_WEEKS or flags.date_order in (None, order)]
    if AS_WEEKS in orders and (flags.period_length == "week" or len(orders) == 1):
        orders = [AS_WEEKS]
    elif AS_WEEKS in orders:
        orders.remove(AS_WEEKS)
    steps = dict(_spaced([title.readings[order] for title in titles]) for order in orders)
    if not steps:
        return [], None
    # Whole weeks or months settle the order. A day that is taken for a year scatters the dates over decades.
    even = [dates for dates, step in steps.items() if step in (LENGTHS["week"], MONTH, LENGTHS["quarter"])]
    years = {dates: max(dates).year - min(dates).year + 1 for dates in even or steps}
    likely = [dates for dates in years if years[dates] <= 2 * min(years.values()) + 1]
    if len(likely) > 1:
        raise ValueError("its dates depend on whether the day comes first: give --date-order dmy, mdy or ymd")
    return list(likely[0]), steps[likely[0]]


def _spaced(stamps: list[Stamp]) -> tuple[tuple[datetime.date, ...], Length | None]:
    """Their dates, and the length of which all their distances are multiples, if that is the least of them."""
    extra_weeks = {stamp.date for stamp in stamps if stamp.is_extra_week}  # each moves all later weeks on by one
    shifts = [sum(date <= stamp.date for date in extra_weeks) - stamp.is_extra_week for stamp in stamps]
    dates = tuple(stamp.date + datetime.timedelta(weeks=shift) for stamp, shift in zip(stamps, shifts, strict=True))
    ordered = sorted(set(dates))
    if len(ordered) == 1:
        return dates, MONTH if stamps[0].length == "day" else LENGTHS[stamps[0].length]
    if {28, 35} <= {(later - earlier).days for earlier, later in pairwise(ordered)} <= _FISCAL_MONTHS:
        return dates, MONTH
    days = {date.day for date in ordered}
    are_month_ends = min(days) >= 28 and len(set(map(MONTH.number_of, ordered))) == len(ordered)
    unit = MONTH if len(days) == 1 or are_month_ends else DAY
    distances = np.diff([unit.number_of(date) for date in ordered])
    return dates, None if (distances % distances.min()).any() else Length(int(distances.min()), unit.in_months)


def _dated(dates: list[datetime.date], step: Length | None, length: Length, flags: Flags) -> Timeline:
    """Periods of this length. ``--from`` and ``--to`` may lie outside the dates."""
    if step and length.years < step.years and len(dates) >= _FEW_DATES:
        raise ValueError(f"its periods are {step} long, so they cannot be read as shorter ones")
    numbers = [length.number_of(date) for date in dates]
    if step == length:  # two fiscal months may end in one month of the calendar
        earliest = min(dates)
        numbers = [length.number_of(earliest) + round((date - earliest).days / length.days) for date in dates]

    def number_of(flag: str, given: str) -> int:
        """Among months, ``--to 2023`` means December."""
        readings = title_of(given, month_names([given])).readings
        orders = [order for order in readings if order == flags.date_order] or set(readings) - {AS_WEEKS} or readings
        meanings = {readings[order] for order in orders}
        if len(meanings) != 1:
            raise ValueError(f"{flag} is {given!r}, which is no clear date: write it as 2024-01 or 2024-01-31")
        date, named = next((stamp.date, LENGTHS[stamp.length]) for stamp in meanings)
        if flag == "--to" and named.years > length.years:
            date = named.start_of(named.number_of(date) + 1) - datetime.timedelta(days=1)
        elif named == DAY and length.in_months and step != length:  # a period that this day cuts is left out
            inwards = datetime.timedelta((1 - LEAST_UNCOVERED) * length.days - 1)
            return length.number_of(date - inwards if flag == "--to" else date + inwards)
        return numbers[dates.index(date)] if date in dates else length.number_of(date)

    first = number_of("--from", flags.first) if flags.first else min(numbers)
    last = number_of("--to", flags.last) if flags.last else max(numbers)
    _check_span(numbers, first, last, f"{length.text_of(first)} to {length.text_of(last)}")
    names = [length.text_of(number) for number in range(first, last + 1)]
    return Timeline(np.array(numbers) - first, names, length, dates, first, step)


def _undated(titles: Sequence[Title], flags: Flags) -> Timeline:
    """Numbers that count up and the months of one year show their order. Others need ``--from`` and ``--to``."""
    months = [title.lone_month for title in titles if title.lone_month]
    numbers = [title.number for title in titles if title.number is not None]
    are_months = len(months) == len(titles)
    if are_months:
        numbers = list(accumulate(((later - earlier) % 12 for earlier, later in pairwise(months)), initial=0))
    are_rising = len(numbers) == len(titles) and numbers == sorted(set(numbers))
    is_clear = are_rising and numbers[-1] - numbers[0] < (12 if are_months else len(titles))
    if not is_clear and not (flags.first and flags.last):
        raise ask_for_ends(titles)
    is_monthly = are_months and 1 in np.diff(numbers)
    keeps_gaps = are_rising and 1 in np.diff(numbers)
    return _numbered(numbers if keeps_gaps else list(range(len(titles))), titles, MONTH if is_monthly else None, flags)


def _numbered(numbers: list[int], titles: Sequence[Title], length: Length | None, flags: Flags) -> Timeline:
    """Periods that have numbers and no dates, from the title of ``--from`` to that of ``--to``."""

    def named(flag: str, given: str | None) -> list[int]:
        pairs = zip(numbers, titles, strict=True)
        matches = [number for number, title in pairs if given is None or title.text.casefold() == given.casefold()]
        if not matches:
            raise ValueError(f"{flag} is {given!r}, which is none of its periods")
        return matches

    first, last = min(named("--from", flags.first)), max(named("--to", flags.last))
    text_of = {number: title.text for number, title in zip(numbers, titles, strict=True)}
    _check_span(numbers, first, last, f"{text_of[first]} to {text_of[last]}")
    names = [text_of.get(number, f"period {number}") for number in range(first, last + 1)]
    return Timeline(np.array(numbers) - first, names, length or LENGTHS.get(flags.period_length or ""))


def _check_span(numbers: list[int], first: int, last: int, span: str) -> None:
    if not any(first <= number <= last for number in numbers):
        raise ValueError("no period lies between --from and --to")
    if last - first >= MAX_PERIODS:
        raise ValueError(
            f"it spans {last - first + 1:,} periods, from {span}, past the limit of {MAX_PERIODS:,}: "
            "mend a stray date, or give --from and --to"
        )
