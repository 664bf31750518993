"""Titles that are evenly spaced periods, put in order of time.

Dates give the order, and show missing periods. They never give a period's length in the problem's unit of time.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

from finalphase.planning.history.reading.dates import AS_WEEKS, AS_YEARS, DATE_ORDERS, Stamp, Title

_FISCAL_MONTHS = {28, 35, 42}  # in days: four or five weeks, and six in a year of 53


class Length(NamedTuple):
    """The length of a period: so many days, or so many months."""

    units: int
    in_months: bool

    @property
    def years(self) -> float:
        """The same in years."""
        return self.units / (12 if self.in_months else 365.25)

    def number_of(self, date: datetime.date) -> int:
        """The calendar period that holds this date. Weeks start on a Monday."""
        if self.in_months:
            return (12 * date.year + date.month - 1) // self.units
        return (date.toordinal() - 1) // self.units

    def start_of(self, number: int) -> datetime.date:
        """The first day of that period."""
        if self.in_months:
            year, month = divmod(number * self.units, 12)
            return datetime.date(year, month + 1, 1)
        return datetime.date.fromordinal(number * self.units + 1)

    def text_of(self, number: int) -> str:
        """That period as ``--from`` and ``--to`` take it."""
        start = self.start_of(number)
        return f"{start:%Y-%m}" if self.in_months else start.isoformat()

    def __str__(self) -> str:
        for name, length in LENGTHS.items():
            if length == self:
                return f"one {name}"
        return f"{self.units} {'months' if self.in_months else 'days'}"


DAY = Length(1, in_months=False)
WEEK = Length(7, in_months=False)
MONTH = Length(1, in_months=True)
LENGTHS = {
    "day": DAY,
    "week": WEEK,
    "month": MONTH,
    "quarter": Length(3, in_months=True),
    "year": Length(12, in_months=True),
}


@dataclass(frozen=True)
class Calendar:
    """Where some titles lie in time.

    Attributes:
        places: each title's period, from 0.
        dates: each title's date, if they are dates.
        in_file_order: true if the titles said nothing, so that they were taken as they came.
    """

    places: list[int]
    length: Length | None = None
    dates: list[datetime.date] | None = None
    in_file_order: bool = False

    @property
    def span(self) -> int:
        """The periods from the first to the last."""
        return max(self.places) + 1


class RepeatedPeriodError(ValueError):
    """Two titles are one period."""


def calendar_of(titles: Sequence[Title], date_order: str | None = None, length: str | None = None) -> Calendar:
    """Read the titles as months, dates or rising numbers. Any others keep the file's order."""
    calendar = None
    if len({title.label for title in titles}) == 1:  # or else some of their words were not understood
        readings = stamps_of(titles, date_order)
        if all(title.lone_month for title in titles):
            calendar = _months_without_years(titles)
        elif readings:
            calendar = _best_reading(titles, readings, LENGTHS.get(length or ""))
        else:
            calendar = _rising_numbers(titles)
    return calendar or Calendar(list(range(len(titles))), in_file_order=True)


def stamps_of(titles: Sequence[Title], date_order: str | None) -> dict[str, list[Stamp]]:
    """The titles' dates, under each order that fits them all."""
    orders = (date_order,) if date_order else DATE_ORDERS
    readings = {}
    for order in (*orders, AS_WEEKS, AS_YEARS):
        stamps = [_stamp_under(order, title) for title in titles]
        if all(stamps):
            readings[order] = [stamp for stamp in stamps if stamp]
    return readings


def _stamp_under(order: str, title: Title) -> Stamp | None:
    """A title with one meaning, such as 1998-01-31 or Jan 1998, keeps it under any order.

    13/01/2024 does not, since it is the evidence that its neighbours have the day first too.
    """
    if order in title.readings or order not in DATE_ORDERS:
        return title.readings.get(order)
    stamps = {stamp for other, stamp in title.readings.items() if other in DATE_ORDERS}
    if len(stamps) != 1:
        return None
    stamp = stamps.pop()
    shows_an_order = stamp.length == "day" and "ymd" not in title.readings and not title.names_month
    return None if shows_an_order else stamp


def _months_without_years(titles: Sequence[Title]) -> Calendar:
    months = [title.lone_month or 0 for title in titles]
    steps = [(later - earlier) % 12 for earlier, later in pairwise(months)]
    if set(steps) == {11}:  # the newest stands first
        steps = [-1] * len(steps)
    places, step = _evenly_spaced(list(accumulate(steps, initial=0)), titles)
    return Calendar(places, Length(step, in_months=True))


def _rising_numbers(titles: Sequence[Title]) -> Calendar | None:
    numbers = [title.number for title in titles if title.number is not None]
    if len(numbers) < len(titles) or numbers != sorted(numbers):
        return None
    places, _ = _evenly_spaced(numbers, titles)
    return Calendar(places)


def _best_reading(titles: Sequence[Title], readings: dict[str, list[Stamp]], wanted: Length | None) -> Calendar | None:
    """The reading with the fewest gaps. One that is in doubt counts only if it gives an ordinary series."""
    are_plain = all(title.has_century and not title.label for title in titles)
    calendars = []
    errors = []
    for order, stamps in readings.items():
        is_sure = are_plain and order in DATE_ORDERS
        try:
            calendar = _dated(stamps, titles)
        except ValueError as error:
            if is_sure or isinstance(error, RepeatedPeriodError):
                errors.append(error)
            continue
        if is_sure or _is_ordinary(calendar, strictly=bool(titles[0].label) or order not in DATE_ORDERS):
            calendars.append(calendar)
    if errors and not calendars:
        raise errors[0]
    if not calendars:
        return None

    def oddness(calendar: Calendar) -> tuple[int, ...]:
        length = calendar.length
        in_months = length is not None and length.in_months
        return length not in LENGTHS.values(), calendar.span, length != (wanted or MONTH), not in_months

    best = min(calendars, key=oddness)
    if any(other.span == best.span and other.places != best.places for other in calendars):
        raise ValueError("the order of its dates depends on whether the day comes first: give --date-order dmy or mdy")
    return best


def _is_ordinary(calendar: Calendar, strictly: bool) -> bool:
    """Whether the periods have a usual length, and are complete or at least in order with few gaps."""
    places = calendar.places
    rising = places == sorted(places)
    in_order = rising or places == sorted(places, reverse=True)
    if calendar.length not in LENGTHS.values():
        return False
    if calendar.span == len(places):
        return in_order or calendar.length != DAY
    most_gaps = len(places) // 20 if strictly and rising else len(places)
    return in_order and calendar.span <= len(places) + most_gaps


def _dated(stamps: list[Stamp], titles: Sequence[Title]) -> Calendar:
    dates = [stamp.date for stamp in stamps]
    if len(stamps) == 1:
        return Calendar([0], MONTH if stamps[0].length == "day" else LENGTHS[stamps[0].length], dates)
    if stamps[0].length == "week":
        places, weeks = _evenly_spaced(_week_numbers(stamps), titles)
        return Calendar(places, Length(7 * weeks, in_months=False), dates)
    ordered = sorted(dates)
    steps = {(later - earlier).days for earlier, later in pairwise(ordered)}
    if {28, 35} <= steps <= _FISCAL_MONTHS:
        return Calendar([ordered.index(date) for date in dates], MONTH, dates)
    unit = MONTH if _are_whole_months(dates) else DAY
    places, step = _evenly_spaced([unit.number_of(date) for date in dates], titles)
    return Calendar(places, Length(step, unit.in_months), dates)


def _week_numbers(stamps: list[Stamp]) -> list[int]:
    """A week 53 that the ISO calendar lacks moves all later weeks on by one."""
    extra_weeks = {stamp.date for stamp in stamps if stamp.is_extra_week}
    numbers = []
    for stamp in stamps:
        earlier_extras = sum(date <= stamp.date for date in extra_weeks) - stamp.is_extra_week
        numbers.append(WEEK.number_of(stamp.date) + earlier_extras)
    return numbers


def _are_whole_months(dates: Sequence[datetime.date]) -> bool:
    """Whether the dates are one day of each month, or the months' ends."""
    days = {date.day for date in dates}
    months = {(date.year, date.month) for date in dates}
    return len(days) == 1 or (min(days) >= 28 and len(months) == len(set(dates)))


def _evenly_spaced(numbers: list[int], titles: Sequence[Title]) -> tuple[list[int], int]:
    """The numbers as places from 0, and their spacing. Raises ValueError if they are not evenly spaced."""
    in_order = sorted(zip(numbers, (title.text for title in titles), strict=True))
    steps = [later - earlier for earlier, later in pairwise(sorted(set(numbers)))]
    spacing = min(steps, default=1)
    for (earlier, one), (later, other) in pairwise(in_order):
        if later == earlier:
            raise RepeatedPeriodError(f"{one!r} and {other!r} are the same period: leave one in the header")
        if (later - earlier) % spacing:
            raise ValueError(
                f"{one!r} and {other!r} break the even spacing of periods: to add up by date, give --period-length"
            )
    first = min(numbers)
    return [(number - first) // spacing for number in numbers], spacing


def misfit_of(period: float, length: Length | None) -> str | None:
    """A warning if ``period`` is the length of these periods in no usual unit of time."""
    if length is None:
        return None
    hour = DAY.years / 24
    working_day = 1 / 255
    units = [hour, working_day, length.years, *(usual.years for usual in LENGTHS.values())]
    if any(0.95 < period * unit / length.years < 1.05 for unit in units):
        return None
    return (
        f"the history's periods are {length} long, and --period {period:.4g} is that in no usual unit of time. "
        f"It is {length.years:.4g} if costs are per year, and {12 * length.years:.4g} if they are per month"
    )
