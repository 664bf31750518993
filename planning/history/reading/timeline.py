"""The periods of the result, and which of them each title of the file belongs to."""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from finalphase.planning.history.reading.dates import DATE_ORDERS, Title, title_of
from finalphase.planning.history.reading.periods import DAY, LENGTHS, MONTH, Calendar, Length, calendar_of, stamps_of
from finalphase.planning.history.reading.stated import Stated
from finalphase.planning.history.reading.words import month_names

MAX_PERIODS = 5_000
_FEW_DATES = 8
_DIGITS_OF_A_DATE = 6


@dataclass(frozen=True)
class Timeline:
    """The periods that are read.

    Attributes:
        places: each title's period, from 0. A title outside ``range(span)`` is not read.
        names: each period, in words; empty for one that has no title and no date.
        dates: each title's date, if they are dates.
        origin: if shorter periods were added up, the calendar's number of the first period.
        in_file_order: true if the titles said nothing, so that they were taken as they came.
    """

    places: list[int]
    names: list[str]
    length: Length | None
    dates: list[datetime.date] | None = None
    origin: int | None = None
    in_file_order: bool = False

    @property
    def span(self) -> int:
        """The number of periods."""
        return len(self.names)


def timeline_of_periods(titles: Sequence[Title], stated: Stated) -> Timeline:
    """For titles that are one period each. They are added up only if ``--period-length`` says so."""
    wanted = LENGTHS.get(stated.period_length or "")
    dates, even = _dates_of(titles, stated) if wanted else (None, None)
    if wanted is None or dates is None:
        return _as_titled(calendar_of(titles, stated.date_order, stated.period_length), titles, stated)
    if even and even.length and wanted.years < even.length.years:
        raise ValueError(f"its periods are {even.length} long, so they cannot be read as shorter ones")
    return _by_date(dates, even, wanted, stated)


def timeline_of_lines(titles: Sequence[Title], stated: Stated, period: float | None, lists_zeros: bool) -> Timeline:
    """For the distinct dates of a long table. ``period`` is a period's length in the problem's unit of time."""
    numbers = [title.lone_month or title.number for title in titles]
    if None not in numbers and not any(title.readings for title in titles):
        least = min(number or 0 for number in numbers)
        return _as_titled(Calendar([(number or 0) - least for number in numbers]), titles, stated)
    dates, even = _dates_of(titles, stated)
    if dates is not None:
        length = LENGTHS.get(stated.period_length or "") or _length_for_lines(even, period, lists_zeros)
        return _by_date(dates, even, length, stated)
    if all(title.is_date and not title.label for title in titles):
        raise ValueError("its dates mix the orders of day, month and year: write them all as 2024-01-31")
    if all(not title.readings and sum(map(str.isdigit, title.text)) >= _DIGITS_OF_A_DATE for title in titles):
        raise ValueError(f"its dates, such as {titles[0].text!r}, have no known spelling: write them as 2024-01-31")
    return _as_titled(calendar_of(titles, stated.date_order, stated.period_length), titles, stated)


def _dates_of(titles: Sequence[Title], stated: Stated) -> tuple[list[datetime.date] | None, Calendar | None]:
    """The titles' dates, if they are dates; and their calendar, if they are spaced by a usual length."""
    even = None
    with suppress(ValueError):
        calendar = calendar_of(titles, stated.date_order, stated.period_length)
        if calendar.length in LENGTHS.values():
            even = calendar
    if even and even.dates and even.length != DAY:  # whole weeks or months settle the order of day and month
        return even.dates, even
    readings = stamps_of(titles, stated.date_order)
    orders = [order for order in readings if order in DATE_ORDERS] or list(readings)[:1]
    choices = {tuple(stamp.date for stamp in readings[order]) for order in orders}
    if not choices:
        return None, None
    # A day that is taken for a year of two digits scatters the dates over decades.
    fewest_years = min(map(_years_spanned, choices))
    likely = [dates for dates in choices if _years_spanned(dates) <= 2 * fewest_years + 1]
    if len(likely) > 1:
        raise ValueError("its dates depend on whether the day comes first: give --date-order dmy, mdy or ymd")
    return list(likely[0]), even


def _years_spanned(dates: Sequence[datetime.date]) -> int:
    return max(dates).year - min(dates).year + 1


def _length_for_lines(even: Calendar | None, period: float | None, lists_zeros: bool) -> Length:
    """A table that lists periods keeps them. Single sales get the length that ``period`` is in years, or a month."""
    asked = None
    for length in LENGTHS.values():
        if period and length.years < 1 and 0.95 < period / length.years < 1.05:
            asked = length
    if even is None or even.length is None:
        return asked or MONTH
    if even.length == DAY:
        return asked or (DAY if lists_zeros else MONTH)
    if asked == MONTH and even.length.in_months and len(even.places) < _FEW_DATES:
        return MONTH  # a few sales may lie a quarter apart by chance
    return even.length


def _by_date(dates: list[datetime.date], even: Calendar | None, length: Length, stated: Stated) -> Timeline:
    """Periods of this length. ``--from`` and ``--to`` may lie outside the dates."""
    numbers = [length.number_of(date) for date in dates]
    keeps_periods = even is not None and even.length == length
    if even is not None and keeps_periods:  # two fiscal months may end in one month of the calendar
        earliest = min(numbers)
        numbers = [earliest + place for place in even.places]

    def number_of(flag: str, given: str) -> int:
        date = _date_of(flag, given, stated, length)
        return numbers[dates.index(date)] if date in dates else length.number_of(date)

    first = number_of("--from", stated.first) if stated.first else min(numbers)
    last = number_of("--to", stated.last) if stated.last else max(numbers)
    if not any(first <= number <= last for number in numbers):
        raise ValueError("no period lies between --from and --to")
    _check_span(last - first + 1, length.text_of(first), length.text_of(last))
    names = [length.text_of(number) for number in range(first, last + 1)]
    places = [number - first for number in numbers]
    return Timeline(places, names, length, dates, origin=None if keeps_periods else first)


def _as_titled(calendar: Calendar, titles: Sequence[Title], stated: Stated) -> Timeline:
    """The calendar's own periods, from ``--from`` to ``--to``."""
    first = min(_places_named("--from", stated.first, calendar, titles, stated)) if stated.first else 0
    last = max(_places_named("--to", stated.last, calendar, titles, stated)) if stated.last else calendar.span - 1
    if last < first:
        raise ValueError("no period lies between --from and --to")
    text_at = {place: title.text for place, title in zip(calendar.places, titles, strict=True)}
    _check_span(last - first + 1, text_at[first], text_at[last])
    return Timeline(
        places=[place - first for place in calendar.places],
        names=[text_at.get(place, "") for place in range(first, last + 1)],
        length=calendar.length or LENGTHS.get(stated.period_length or ""),
        dates=calendar.dates,
        in_file_order=calendar.in_file_order,
    )


def _places_named(flag: str, given: str, calendar: Calendar, titles: Sequence[Title], stated: Stated) -> list[int]:
    """The periods that have this title, or else hold this date."""
    matches = [title.text.casefold() == given.casefold() for title in titles]
    if not any(matches) and calendar.dates and calendar.length:
        number = calendar.length.number_of(_date_of(flag, given, stated, calendar.length))
        matches = [calendar.length.number_of(date) == number for date in calendar.dates]
    if not any(matches):
        raise ValueError(f"{flag} is {given!r}, which is none of its periods")
    return [place for place, is_match in zip(calendar.places, matches, strict=True) if is_match]


def _date_of(flag: str, given: str, stated: Stated, length: Length) -> datetime.date:
    """A day in the period that a flag means. Among months, ``--to 2023`` means December."""
    readings = stamps_of([title_of(given, month_names([given]))], stated.date_order)
    meanings = {stamps[0] for order, stamps in readings.items() if order in DATE_ORDERS or len(readings) == 1}
    if len(meanings) != 1:
        raise ValueError(f"{flag} is {given!r}, which is no clear date: write it as 2024-01 or 2024-01-31")
    stamp = meanings.pop()
    named = LENGTHS[stamp.length]
    if flag == "--to" and named.years > length.years:
        return named.start_of(named.number_of(stamp.date) + 1) - datetime.timedelta(days=1)
    return stamp.date


def _check_span(periods: int, first: str, last: str) -> None:
    if periods > MAX_PERIODS:
        raise ValueError(
            f"it spans {periods:,} periods, from {first} to {last}, past the limit of {MAX_PERIODS:,}: "
            "mend a stray date, or give --from and --to"
        )
