"""Lengths of time, and what one title or cell may mean as a time. All titles together show which meaning holds."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from finalphase.planning.history.reading.words import QUARTER_WORDS, WEEK_WORDS, folded, has_digit
from finalphase.planning.tables.rows import Cell, text_of

DATE_ORDERS = ("ymd", "dmy", "mdy")
AS_WEEKS = "weeks"  # 2024-07 may be a week
YEARS = range(1900, 2200)

_FILLERS = {"m", "x", "st", "nd", "rd", "th", "de", "of", "month", "year", "年", "月", "日", "년", "월", "일"}
_DATE_WORDS = {*_FILLERS, *QUARTER_WORDS, *WEEK_WORDS}
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
# A time of day, with any offset. That is not applied: the day is the one that is written.
_CLOCK = re.compile(r"(?<!\d)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?(?:[a-zA-Z]+ ?)?[-+]\d\d?(?::?\d\d)?$)?")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_LONGEST_TITLE = 60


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
LENGTHS = {
    "day": DAY,
    "week": WEEK,
    "month": MONTH,
    "quarter": Length(3, in_months=True),
    "year": Length(12, in_months=True),
}


class Stamp(NamedTuple):
    """One meaning of a title.

    Attributes:
        date: the period's first day.
        length: what the title says of its period: day (which says nothing), week, month, quarter or year.
        is_extra_week: true for a week 53 that the ISO calendar lacks. It has the date of the next year's week 1.
    """

    date: datetime.date
    length: str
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
        return Title(day.isoformat(), (), dict.fromkeys(DATE_ORDERS, Stamp(day, "day")), has_century=True)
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
        year = Stamp(datetime.date(number, 1, 1), "year")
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
            return Stamp(_SPREADSHEET_EPOCH + datetime.timedelta(int(digits)), "day")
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
    return Stamp(date, "day" if "d" in field_of else "month")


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
        return Stamp(datetime.date(year, 3 * number - 2, 1), "quarter")
    if not 1 <= number <= 53:
        raise ValueError
    monday = datetime.date.fromisocalendar(year, 1, 1) + datetime.timedelta(weeks=number - 1)
    return Stamp(monday, "week", is_extra_week=monday.isocalendar().year > year)


def _year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 2:
        year += 1900 if year > 68 else 2000
    if len(digits) not in (2, 4) or year not in YEARS:
        raise ValueError
    return year
