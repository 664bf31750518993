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

_MANY_ZEROS, _FEW_DATES = 0.1, 8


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
    if record.by_date and all(
        (title.number is not None or title.lone_month) and not title.readings for title in titles
    ):
        return _between(_by_number(titles), titles, stated)
    if (record.by_date or wanted) and (dated := _dates_of(titles, stated)):
        dates, spacing = dated
        if wanted and spacing and wanted.years < spacing.years and not record.by_date:
            raise ValueError(f"its periods are {spacing} long, so they cannot be read as shorter ones")
        return _by_date(dates, wanted or _length_of_lines(record, spacing, period), stated)
    calendar = calendar_of(titles, stated.date_order, stated.period_length)
    if record.by_date and calendar.in_file_order and any(title.readings for title in titles[1:] if not title.label):
        raise ValueError("its dates mix the orders of day, month and year")
    return _between(calendar, titles, stated)


def _dates_of(titles: Sequence[Title], stated: Stated) -> tuple[Sequence[datetime.date], Length | None] | None:
    """The titles' dates, and their spacing if that is even. Only whole weeks or months settle their order."""
    spacing = None
    with suppress(ValueError):
        calendar = calendar_of(titles, stated.date_order, stated.period_length)
        spacing = calendar.length if calendar.length in LENGTHS.values() else None
        if calendar.dates and spacing and spacing != LENGTHS["day"]:
            return calendar.dates, spacing
    ways = stamps_of(titles, stated.date_order)
    dates = {tuple(stamp.date for stamp in stamps) for order, stamps in ways.items() if order in DATE_ORDERS}
    if len(dates) > 1:
        raise ValueError("its dates depend on whether the day comes first: give --date-order dmy or mdy")
    return (dates.pop(), spacing) if dates else None


def _length_of_lines(record: Record, spacing: Length | None, period: float | None) -> Length:
    """A table that lists periods keeps them. One of single sales gets the length that ``period`` is in years."""
    lists_every_day = (record.counts == 0).mean() > _MANY_ZEROS
    shorter = [length for length in LENGTHS.values() if length.years < 1]
    usual = next((length for length in shorter if period and 0.95 < period / length.years < 1.05), None)
    if spacing is None or spacing == LENGTHS["day"]:
        return usual or (spacing if spacing and lists_every_day else LENGTHS["month"])
    # A few sales may lie a quarter apart by chance.
    return usual if usual == LENGTHS["month"] and spacing.in_months and len(record.titles) < _FEW_DATES else spacing


def _by_number(titles: Sequence[Title]) -> Calendar:
    numbers = [title.lone_month or title.number or 0 for title in titles]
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
