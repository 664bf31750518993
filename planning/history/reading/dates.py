"""Times: what one title or cell may mean, and the periods of the result, which all titles together show.

Dates give the order, and show missing periods. They never give a period's length in the problem's unit of time.
"""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from finalphase.planning.history.reading.questions import DATE_ORDERS, LENGTH_NAMES, Flags
from finalphase.planning.history.reading.words import QUARTER_WORDS, WEEK_WORDS, folded, has_digit, month_names
from finalphase.planning.tables.rows import Cell, text_of
from finalphase.support.arrays import Ints

AS_WEEKS = "weeks"  # 2024-07 may be a week
YEARS = range(1900, 2200)
MAX_PERIODS = 5_000
LEAST_UNCOVERED = 0.1  # of a period, for it to be incomplete. Fewer days may be a holiday

_FILLERS = {"m", "x", "st", "nd", "rd", "th", "de", "of", "month", "year", "年", "月", "日", "년", "월", "일"}
_DATE_WORDS = {*_FILLERS, *QUARTER_WORDS, *WEEK_WORDS}
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
# A time of day, with any offset. That is not applied: the day is the one that is written.
_CLOCK = re.compile(r"(?<!\d)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?(?:[a-zA-Z]+ ?)?[-+]\d\d?(?::?\d\d)?$)?")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_LONGEST_TITLE = 60
_FEW_DATES = 8  # may lie evenly spaced by chance
_WEEKS_A_YEAR = 53
_FISCAL_MONTHS = {28, 35, 42}  # in days: four or five weeks, and six in a year of 53


class Length(NamedTuple):
    """The length of a period: so many days, or so many months."""

    units: int
    in_months: bool

    @property
    def years(self) -> float:
        """The same in years."""
        return self.units / (12 if self.in_months else 365.25)

    @property
    def days(self) -> float:
        """The same in days."""
        return 365.25 * self.years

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

    def fits(self, period: float) -> bool:
        """Whether ``period`` is this length in some usual unit of time, from an hour to a year."""
        working_day = 1 / 255
        units = [DAY.years / 24, working_day, self.years, *(usual.years for usual in LENGTHS.values())]
        return any(0.95 < period * unit / self.years < 1.05 for unit in units)

    def __str__(self) -> str:
        usual = {length: f"one {name}" for name, length in LENGTHS.items()}
        return usual.get(self, f"{self.units} {'months' if self.in_months else 'days'}")


DAY = Length(1, in_months=False)
WEEK = Length(7, in_months=False)
MONTH = Length(1, in_months=True)
QUARTER = Length(3, in_months=True)
YEAR = Length(12, in_months=True)
LENGTHS = dict(zip(LENGTH_NAMES, (DAY, WEEK, MONTH, QUARTER, YEAR), strict=True))


class Stamp(NamedTuple):
    """One meaning of a title.

    Attributes:
        date: the period's first day.
        length: what the title says of its period. A day says nothing.
        is_extra_week: true for a week 53 that the ISO calendar lacks. It has the date of the next year's week 1.
    """

    date: datetime.date
    length: Length
    is_extra_week: bool = False


class Title(NamedTuple):
    """A cell taken apart.

    Attributes:
        label: its words that are no part of a date, as in "Qty 03/2024".
        readings: its meaning under each order of a date that fits it.
        number: set if it holds one plain number and no month.
        lone_month: set if it holds a month and no number.
        has_century: whether its year has four digits.
    """

    text: str
    label: tuple[str, ...]
    readings: Mapping[str, Stamp]
    number: int | None = None
    lone_month: int | None = None
    has_century: bool = False

    @property
    def is_periodic(self) -> bool:
        """Whether it holds a number or a month, as one of a series of titles does."""
        return bool(self.lone_month) or has_digit(self.text)

    @property
    def is_date(self) -> bool:
        """Whether it can be a day, or a week, month or quarter of some year."""
        return bool(self.readings) and self.number is None


def at_noon(cell: Cell) -> Cell:
    """The cell with its time of day made the same for all, so that a million timestamps are a few thousand days."""
    if isinstance(cell, datetime.datetime):
        return cell.date()
    if isinstance(cell, str) and ":" in cell:
        return _CLOCK.sub("12:00", cell)
    return cell


def title_of(cell: Cell, months: Mapping[str, int]) -> Title:
    """Take a cell apart, with these spellings of the months."""
    if isinstance(cell, datetime.date):
        day = datetime.date(cell.year, cell.month, cell.day)
        return Title(day.isoformat(), (), dict.fromkeys(DATE_ORDERS, Stamp(day, DAY)), has_century=True)
    shown = text_of(cell)
    text = folded(shown).replace("–", "-").replace("−", "-")
    tokens = _TOKEN.findall(_CLOCK.sub(" ", text))
    fields = [token for token in tokens if token.isdigit() or token in months]
    label = tuple(token for token in tokens if token not in fields and token not in _DATE_WORDS)
    has_century = any(field.isdigit() and len(field) >= 4 for field in fields)
    if not fields or len(text) > _LONGEST_TITLE:
        return Title(shown, label, {})
    if _CLOCK.search(text):
        label = ()  # its other words are a weekday, a time zone or PM
    if len(fields) == 1 and fields[0] in months:
        return Title(shown, label, {}, lone_month=months[fields[0]])
    if len(fields) == 1 and len(fields[0]) <= 4:  # a year, or a period's number such as in "P7" or "t-3"
        number = int(fields[0])
        if number not in YEARS:
            return Title(shown, label, {}, -number if re.search(r"- ?\d", text) else number)
        year = Stamp(datetime.date(number, 1, 1), YEAR)
        return Title(shown, label, dict.fromkeys(DATE_ORDERS, year), number, has_century=True)
    readings = {}
    for order in (*DATE_ORDERS, AS_WEEKS):
        with suppress(ValueError, OverflowError):
            readings[order] = _stamp(fields, tokens, order, months)
    # A title with one meaning, such as 1998-01-31 or Jan 1998, keeps it under any order. 13/01/2024 does not, since it
    # is the evidence that its neighbours have the day first too.
    stamps = {stamp for order, stamp in readings.items() if order in DATE_ORDERS}
    shows_an_order = len(fields) == 3 and "ymd" not in readings and all(map(str.isdigit, fields))
    if len(stamps) == 1 and not shows_an_order:
        readings.update(dict.fromkeys(DATE_ORDERS, stamps.pop()))
    return Title(shown, label, readings, has_century=has_century)


def _stamp(fields: list[str], tokens: list[str], order: str, months: Mapping[str, int]) -> Stamp:
    """What the numbers and months of a title mean in this order. Raises ValueError if they do not fit it."""
    if len(fields) == 1:
        digits = fields[0]
        if len(digits) == 5 and digits[0] in "23456" and order in DATE_ORDERS:  # a spreadsheet's count of days
            return Stamp(_SPREADSHEET_EPOCH + datetime.timedelta(int(digits)), DAY)
        if len(digits) not in (6, 8) or order in ("dmy", "mdy"):
            raise ValueError
        fields = [field for field in (digits[:4], digits[4:6], digits[6:]) if field]
    if any(len(field) > 3 and field[0] == "0" for field in fields):  # an invoice's number, such as 2024-0007
        raise ValueError
    mark = next((token for token in tokens if token in QUARTER_WORDS + WEEK_WORDS), None)
    if len(fields) == 2 and (mark or order == AS_WEEKS):
        return _week_or_quarter(fields, tokens, mark)
    if order not in DATE_ORDERS or len(fields) not in (2, 3):
        raise ValueError
    letters = order if len(fields) == 3 else order.replace("d", "")
    field_of = dict(zip(letters, fields, strict=True))
    month = months.get(field_of["m"]) or int(field_of["m"])
    date = datetime.date(_year(field_of["y"]), month, int(field_of.get("d", 1)))
    return Stamp(date, DAY if "d" in field_of else MONTH)


def _week_or_quarter(fields: list[str], tokens: list[str], mark: str | None) -> Stamp:
    """A week or a quarter follows its mark, as in "24 W07", or has one digit before it, as in "3Q24"."""
    first, second = fields
    stands_before_mark = mark is not None and tokens.index(first) < tokens.index(mark)
    if len(first) == 4 or (stands_before_mark and len(first) == 2 and len(second) < 4):
        year = _year(first)
        number = int(second)
    else:
        year = _year(second)
        number = int(first)
    if mark in QUARTER_WORDS:
        return Stamp(datetime.date(year, 3 * number - 2, 1), QUARTER)
    if not 1 <= number <= 53:
        raise ValueError
    monday = datetime.date.fromisocalendar(year, 1, 1) + datetime.timedelta(weeks=number - 1)
    return Stamp(monday, WEEK, is_extra_week=monday.isocalendar().year > year)


def _year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 2:
        year += 1900 if year > 68 else 2000
    if len(digits) not in (2, 4) or year not in YEARS:
        raise ValueError
    return year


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


def timeline_of_lines(titles: Sequence[Title], flags: Flags, lists_zeros: bool) -> Timeline:
    """For the distinct dates of a long table."""
    dates, step = _dates_of(titles, flags)
    step = step if step in LENGTHS.values() else None
    if dates:
        # A table that lists periods keeps them. Single sales get the length that --period is in years, or a month.
        fitting = [one for one in LENGTHS.values() if one.years < 1 and 0.95 < (flags.period or 0) / one.years < 1.05]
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


def are_complete(titles: list[Title], flags: Flags) -> bool:
    """Whether no period is missing among these, so that whatever stands between them is none."""
    with suppress(ValueError):
        timeline = timeline_of_periods(titles, Flags(date_order=flags.date_order))
        return timeline.span == len(titles) and timeline.length in (None, *LENGTHS.values())
    return False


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
    fitting = [order for order in (*DATE_ORDERS, AS_WEEKS) if all(order in title.readings for title in titles)]
    orders = [order for order in fitting if order != AS_WEEKS and flags.date_order in (None, order)]
    if AS_WEEKS in fitting and (flags.period_length == "week" or not orders):
        orders = [AS_WEEKS]
    steps = dict(_spaced([title.readings[order] for title in titles]) for order in orders)
    if not steps:
        return [], None
    # Whole weeks or months settle the order. A day that is taken for a year scatters the dates over decades.
    even = [dates for dates, step in steps.items() if step in (WEEK, MONTH, QUARTER)]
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
        return dates, MONTH if stamps[0].length == DAY else stamps[0].length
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
        date, named, _ = meanings.pop()
        if flag == "--to" and named.years > length.years:
            date = named.start_of(named.number_of(date) + 1) - datetime.timedelta(days=1)
        elif named == DAY and length.in_months and step != length:  # a period that this day cuts is left out
            inwards = datetime.timedelta((1 - LEAST_UNCOVERED) * length.days - 1)
            return length.number_of(date - inwards if flag == "--to" else date + inwards)
        return numbers[dates.index(date)] if date in dates else length.number_of(date)

    first = number_of("--from", flags.first) if flags.first else min(numbers)
    last = number_of("--to", flags.last) if flags.last else max(numbers)
    return Timeline(*_between_ends(numbers, first, last, length.text_of), length, dates, first, step)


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
    places, names = _between_ends(numbers, first, last, lambda number: text_of.get(number, f"period {number}"))
    return Timeline(places, names, length or LENGTHS.get(flags.period_length or ""))


def _between_ends(numbers: list[int], first: int, last: int, name_of: Callable[[int], str]) -> tuple[Ints, list[str]]:
    """The place of each number among the periods from the first to the last, and the names of those."""
    if not any(first <= number <= last for number in numbers):
        raise ValueError("no period lies between --from and --to")
    if last - first >= MAX_PERIODS:
        raise ValueError(
            f"it spans {last - first + 1:,} periods, from {name_of(first)} to {name_of(last)}, past the limit of "
            f"{MAX_PERIODS:,}: mend a stray date, or give --from and --to"
        )
    return np.array(numbers) - first, list(map(name_of, range(first, last + 1)))
