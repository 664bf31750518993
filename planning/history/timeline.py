"""From a record's titles to a count for each period, oldest first."""

import datetime
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from finalphase.planning.history.counts import EMPTY
from finalphase.planning.history.dates import DATE_ORDERS, Title, title_of
from finalphase.planning.history.layouts import Stated
from finalphase.planning.history.periods import LENGTHS, Calendar, Length, calendar_of, check_span, stamps_of
from finalphase.planning.history.record import MAX_CELLS, Record
from finalphase.planning.history.words import month_names
from finalphase.support.arrays import Floats


@dataclass(frozen=True)
class Timeline:
    """The place of each title among ``span`` periods. A title outside them is not read."""

    places: list[int]
    span: int
    length: Length | None
    first: str
    last: str
    in_file_order: bool = False

    def added_up(self, counts: Floats) -> Floats:
        """The counts by period. One with no filled cell is `EMPTY`."""
        if len(counts) * self.span > MAX_CELLS:
            raise ValueError(f"it is past the limit of {MAX_CELLS:,} parts × periods: split it")
        sums, filled = np.zeros((len(counts), self.span)), np.zeros((len(counts), self.span), np.bool_)
        for column, place in zip(counts.T, self.places, strict=True):
            if 0 <= place < self.span:
                sums[:, place] += np.where(column == EMPTY, 0, column)
                filled[:, place] |= column != EMPTY
        return np.where(filled, sums, EMPTY)


def timeline_of(record: Record, stated: Stated, period: float | None) -> Timeline:
    """``period``, a length in the problem's unit of time, chooses the periods of single sales if it is a usual one."""
    titles, wanted = record.titles, LENGTHS.get(stated.period_length or "")
    if record.by_date and all(title.number is not None and not title.readings for title in titles):
        return _between(_by_number(titles), titles, stated)
    if (record.by_date or wanted) and (ways := stamps_of(titles, stated.date_order)):
        regular = None
        with suppress(ValueError):
            regular = calendar_of(titles, stated.date_order, stated.period_length)
        if regular and regular.dates and regular.length and (regular.length != LENGTHS["day"] or not record.by_date):
            if wanted and wanted.years < regular.length.years and not record.by_date:
                raise ValueError(f"its periods are {regular.length} long, so they cannot be read as shorter ones")
            if regular.length in LENGTHS.values() or not record.by_date:
                return _by_date(regular.dates, wanted or _length_of_lines(regular.length, titles, period), stated)
        dates = {tuple(stamp.date for stamp in stamps) for order, stamps in ways.items() if order in DATE_ORDERS}
        if len(dates) > 1:
            raise ValueError("its dates depend on whether the day comes first: give --date-order dmy or mdy")
        if dates:
            return _by_date(dates.pop(), wanted or _usual_length(period) or LENGTHS["month"], stated)
    calendar = calendar_of(titles, stated.date_order, stated.period_length)
    if record.by_date and calendar.in_file_order and any(title.readings for title in titles[1:] if not title.label):
        raise ValueError("its dates mix the orders of day, month and year")
    return _between(calendar, titles, stated)


def _usual_length(period: float | None) -> Length | None:
    """The length that ``period`` is in years, if it is less than one."""
    usual = (length for length in LENGTHS.values() if length.years < 1)
    return next((length for length in usual if period and 0.95 < period / length.years < 1.05), None)


def _length_of_lines(spacing: Length, titles: Sequence[Title], period: float | None) -> Length:
    """A few sales that happen to lie a quarter apart are still of months, if the user counts in those."""
    usual = _usual_length(period)
    on_days = all(stamp.length in ("day", "month") for stamp in titles[0].readings.values())
    return usual if usual == LENGTHS["month"] and on_days and spacing.in_months and len(titles) < 8 else spacing


def _by_number(titles: Sequence[Title]) -> Calendar:
    numbers = [title.number or 0 for title in titles]
    check_span(max(numbers) - (first := min(numbers)) + 1)
    return Calendar([number - first for number in numbers])


def _by_date(dates: Sequence[datetime.date], length: Length, stated: Stated) -> Timeline:
    numbers = [length.number_of(date) for date in dates]
    first = length.number_of(_date_of("--from", stated.first, stated)) if stated.first else min(numbers)
    last = length.number_of(_date_of("--to", stated.last, stated)) if stated.last else max(numbers)
    if not any(first <= number <= last for number in numbers):
        raise ValueError("no period lies between --from and --to")
    check_span(last - first + 1)
    places = [number - first for number in numbers]
    return Timeline(places, last - first + 1, length, length.text_of(first), length.text_of(last))


def _between(calendar: Calendar, titles: Sequence[Title], stated: Stated) -> Timeline:
    """The calendar's periods from the stated first one to the last."""
    places = calendar.places

    def place_of(flag: str, given: str, choose: Callable[[list[int]], int]) -> int:
        same = [place for place, title in zip(places, titles, strict=True) if title.text.casefold() == given.casefold()]
        if not same and calendar.dates and calendar.length:
            number_of, date = calendar.length.number_of, _date_of(flag, given, stated)
            same = [
                place for place, day in zip(places, calendar.dates, strict=True) if number_of(day) == number_of(date)
            ]
        if not same:
            raise ValueError(f"{flag} is {given!r}, which is none of its periods")
        return choose(same)

    first = place_of("--from", stated.first, min) if stated.first else 0
    last = place_of("--to", stated.last, max) if stated.last else calendar.span - 1
    if last < first:
        raise ValueError("no period lies between --from and --to")
    length = calendar.length or LENGTHS.get(stated.period_length or "")
    texts = titles[places.index(first)].text, titles[places.index(last)].text
    return Timeline([place - first for place in places], last - first + 1, length, *texts, calendar.in_file_order)


def _date_of(flag: str, given: str, stated: Stated) -> datetime.date:
    title = title_of(given, month_names([given]))
    ways = stamps_of([title], stated.date_order)
    dates = {stamps[0].date for order, stamps in ways.items() if order in DATE_ORDERS or len(ways) == 1}
    if len(dates) != 1:
        raise ValueError(f"{flag} is {given!r}, which is no clear date: write it as 2024-01 or 2024-01-31")
    return dates.pop()
