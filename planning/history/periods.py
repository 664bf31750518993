"""Putting the periods of a history in order of time.

Dates give the order, and show missing periods. They never give a period's length in the problem's unit of time.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from finalphase.planning.history.dates import AS_WEEKS, AS_YEARS, DATE_ORDERS, Stamp, Title
from finalphase.planning.history.words import words_in

MAX_PERIODS = 5_000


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
        return (12 * date.year + date.month - 1 if self.in_months else date.toordinal() - 1) // self.units

    def text_of(self, number: int) -> str:
        """The start of that period."""
        if self.in_months:
            return f"{number * self.units // 12}-{number * self.units % 12 + 1:02}"
        return datetime.date.fromordinal(number * self.units + 1).isoformat()

    def __str__(self) -> str:
        usual = next((f"one {name}" for name, length in LENGTHS.items() if length == self), None)
        return usual or f"{self.units} {'months' if self.in_months else 'days'}"


LENGTHS = {
    "day": Length(1, False),
    "week": Length(7, False),
    "month": Length(1, True),
    "quarter": Length(3, True),
    "year": Length(12, True),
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
    """Of the ways to read the titles, the one with the fewest gaps. One that is in doubt never moves a period."""
    as_they_come = Calendar(list(range(len(titles))), in_file_order=True)
    if len({title.label for title in titles}) > 1:  # some of their words were not understood
        return as_they_come
    if all(title.lone_month for title in titles):
        steps = [((later.lone_month or 0) - (earlier.lone_month or 0)) % 12 for earlier, later in pairwise(titles)]
        numbers = list(accumulate([step - 12 for step in steps] if set(steps) == {11} else steps, initial=0))
        calendar, step = _spaced(numbers, titles)
        return replace(calendar, length=Length(step, True))
    ways = stamps_of(titles, date_order)
    if not ways:
        return _numbered(titles) or as_they_come
    found: list[Calendar] = []
    errors: list[ValueError] = []
    for order, stamps in ways.items():
        is_sure = all(title.has_century and not title.label for title in titles) and order in DATE_ORDERS
        try:
            calendar = _dated(stamps, titles)
        except ValueError as error:
            errors += [error] if is_sure or isinstance(error, RepeatedPeriodError) else []
            continue
        if is_sure or _is_plausible(calendar, strictly=bool(titles[0].label) or order not in DATE_ORDERS):
            found.append(calendar)
    if not found and errors:
        raise errors[0]
    if not found:
        return as_they_come
    wanted = LENGTHS.get(length or "")
    found.sort(key=lambda one: (one.length not in LENGTHS.values(), one.span, one.length != wanted, _is_short(one)))
    if any(other.span == found[0].span and other.places != found[0].places for other in found):
        raise ValueError("the order of its dates depends on whether the day comes first: give --date-order dmy or mdy")
    return found[0]


def stamps_of(titles: Sequence[Title], date_order: str | None) -> dict[str, list[Stamp]]:
    """The titles' dates, under each order that fits them all."""
    ways = {}
    for order in (*((date_order,) if date_order else DATE_ORDERS), AS_WEEKS, AS_YEARS):
        stamps = [
            title.readings.get(order) or (_only_date(title) if order in DATE_ORDERS else None) for title in titles
        ]
        if all(stamps):
            ways[order] = [stamp for stamp in stamps if stamp]
    return ways


def _only_date(title: Title) -> Stamp | None:
    """A title such as 1998-01 or Jan 1998 keeps its one reading among titles of another order. 13/01/2024 does not."""
    stamps = {stamp for order, stamp in title.readings.items() if order in DATE_ORDERS}
    if len(stamps) != 1 or ("ymd" not in title.readings and min(stamps).length == "day" and not words_in(title.text)):
        return None
    return stamps.pop()


def _is_short(calendar: Calendar) -> bool:
    return not (calendar.length and calendar.length.in_months)


def _is_plausible(calendar: Calendar, strictly: bool) -> bool:
    """Whether dates that we may have misread form an ordinary series."""
    places = calendar.places
    falling, rising = places == sorted(places, reverse=True), places == sorted(places)
    if calendar.length not in LENGTHS.values():
        return False
    if calendar.span == len(places):
        return rising or falling or calendar.length != LENGTHS["day"]
    most = len(places) + len(places) // 20 if strictly and rising else 2 * len(places)
    return (rising or falling) and calendar.span <= most


def _dated(stamps: list[Stamp], titles: Sequence[Title]) -> Calendar:
    dates = [stamp.date for stamp in stamps]
    in_months = are_whole_months(dates) and stamps[0].length != "week"
    calendar, step = _spaced([Length(1, in_months).number_of(date) for date in dates], titles)
    said = LENGTHS[stamps[0].length]
    length = said if len(dates) == 1 and stamps[0].length != "day" else Length(step, in_months)
    return replace(calendar, length=length, dates=dates)


def are_whole_months(dates: Sequence[datetime.date]) -> bool:
    """Whether the dates are one day of each month, or the months' ends."""
    days = {date.day for date in dates}
    return len(days) == 1 or (min(days) >= 28 and len({(date.year, date.month) for date in dates}) == len(set(dates)))


def _numbered(titles: Sequence[Title]) -> Calendar | None:
    numbers = [title.number for title in titles if title.number is not None]
    if len(numbers) < len(titles):
        return None
    if numbers[:2] == [-1, -2] and titles[0].label in (("period",), ("p",), ()):  # a hyphen, as in period-1
        numbers = [-number for number in numbers]
    steps = {later - earlier for earlier, later in pairwise(numbers)}
    if 1 in steps and all(later in (1, earlier + 1) for earlier, later in pairwise(numbers)) and min(steps) < 0:
        return None  # they start again, as months do each year
    if min(steps, default=1) < 0:
        if max(numbers) <= 0:
            return None
        raise ValueError("its numbered periods do not rise, so their order is unclear: put the oldest first")
    return _spaced(numbers, titles)[0]


def _spaced(numbers: list[int], titles: Sequence[Title]) -> tuple[Calendar, int]:
    """Evenly spaced numbers as places, and their spacing."""
    ranks = sorted(range(len(numbers)), key=numbers.__getitem__)
    unit = min(filter(None, (numbers[later] - numbers[earlier] for earlier, later in pairwise(ranks))), default=1)
    for earlier, later in pairwise(ranks):
        pair, step = f"{titles[earlier].text!r} and {titles[later].text!r}", numbers[later] - numbers[earlier]
        if not step:
            raise RepeatedPeriodError(f"{pair} are the same period")
        if step % unit:
            raise ValueError(f"{pair} break the even spacing of periods: to add up by date, give --period-length")
    first = numbers[ranks[0]]
    check_span((numbers[ranks[-1]] - first) // unit + 1)
    return Calendar([(number - first) // unit for number in numbers]), unit


def check_span(periods: int) -> None:
    """Refuse too long a history."""
    if periods > MAX_PERIODS:
        raise ValueError(f"it spans {periods:,} periods, past the limit of {MAX_PERIODS:,}")


def misfit_of(period: float, length: Length | None) -> str | None:
    """A warning if ``period`` is the length of these periods in no usual unit of time."""
    if length is None:
        return None
    units = [1 / 365.25 / 24, 1 / 255, length.years, *(usual.years for usual in LENGTHS.values())]  # hours; work days
    if any(0.9 < period * unit / length.years < 1.1 for unit in units):
        return None
    return (
        f"the history's periods are {length} long, and --period {period:.4g} is that in no usual unit of time. "
        f"It is {length.years:.4g} if costs are per year, and {12 * length.years:.4g} if they are per month"
    )
