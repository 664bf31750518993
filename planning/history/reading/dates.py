"""What one title or cell may mean as a time. Which meaning holds is settled later, from all of them together."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from dateutil import parser

from finalphase.planning.history.reading.words import QUARTER_WORDS, WEEK_WORDS, folded, has_digit
from finalphase.planning.tables.cells import Cell, text_of

DATE_ORDERS = ("ymd", "dmy", "mdy")
AS_WEEKS = "weeks"  # 2024-07 may be a week
AS_YEARS = "years"  # 2010-11 may be a fiscal year
YEARS = range(1900, 2200)

_FILLERS = {"m", "x", "st", "nd", "rd", "th", "de", "of", "month", "year", "年", "月", "日", "년", "월", "일"}
_DATE_WORDS = {*_FILLERS, *QUARTER_WORDS, *WEEK_WORDS}
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_CLOCK = re.compile(r"(?<!\d)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?")
_NOON = "12:00"
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_LONGEST_TITLE = 60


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
        names_month: whether its month is a word.
    """

    text: str
    label: tuple[str, ...]
    readings: Mapping[str, Stamp]
    number: int | None = None
    lone_month: int | None = None
    has_century: bool = False
    names_month: bool = False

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
        return _CLOCK.sub(_NOON, cell)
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
    names_month = not all(map(str.isdigit, fields))
    if not fields or len(text) > _LONGEST_TITLE:
        return Title(shown, label, {})
    if _CLOCK.search(text):
        label = ()  # its other words are a weekday, a time zone or PM
        days = _timestamp_readings(text, fields, months)
        if days:  # or else the rest may still be a date in a spelling that dateutil lacks, such as 2024年1月31日
            return Title(shown, label, days, has_century=has_century, names_month=names_month)
    if len(fields) == 1 and fields[0] in months:
        return Title(shown, label, {}, lone_month=months[fields[0]])
    if len(fields) == 1 and len(fields[0]) <= 4:
        return _numbered(shown, label, fields[0], has_minus=bool(re.search(r"- ?\d", text)))
    readings = {}
    for order in (*DATE_ORDERS, AS_WEEKS, AS_YEARS):
        with suppress(ValueError, OverflowError):
            readings[order] = _stamp(fields, tokens, order, months)
    return Title(shown, label, readings, has_century=has_century, names_month=names_month)


def _numbered(shown: str, label: tuple[str, ...], digits: str, has_minus: bool) -> Title:
    """A title with one number: a year, or a period's number such as in "P7" or "t-3"."""
    number = int(digits)
    if number in YEARS:
        year = Stamp(datetime.date(number, 1, 1), "year")
        return Title(shown, label, dict.fromkeys(DATE_ORDERS, year), number, has_century=True)
    return Title(shown, label, {}, -number if has_minus else number)


def _timestamp_readings(text: str, fields: list[str], months: Mapping[str, int]) -> dict[str, Stamp]:
    """The day of a timestamp as dateutil reads it. Its time zone is not applied: the day is the one that is written."""

    def in_english(word: re.Match[str]) -> str:
        month = months.get(word[0])
        return parser.parserinfo.MONTHS[month - 1][0] if month else word[0]

    english = _TOKEN.sub(in_english, text)
    first = months.get(fields[0]) or int(fields[0][:4])
    readings = {}
    for order in DATE_ORDERS:
        try:
            moment = parser.parse(
                english,
                default=datetime.datetime.min,
                dayfirst=order == "dmy",
                yearfirst=order == "ymd",
                ignoretz=True,
                fuzzy=True,
            )
        except (ValueError, OverflowError):
            continue
        # Where the order that we ask for does not fit, dateutil takes another. The first field shows that.
        leading = {"y": (moment.year, moment.year % 100), "d": (moment.day,), "m": (moment.month,)}
        if first in leading[order[0]] and moment.year in YEARS:
            readings[order] = Stamp(moment.date(), "day")
    return readings


def _stamp(fields: list[str], tokens: list[str], order: str, months: Mapping[str, int]) -> Stamp:
    """What the numbers and months of a title mean in this order. Raises ValueError if they do not fit it."""
    if len(fields) == 1:
        digits = fields[0]
        if len(digits) == 5 and digits[0] in "23456" and order in DATE_ORDERS:  # a spreadsheet's count of days
            return Stamp(_SPREADSHEET_EPOCH + datetime.timedelta(int(digits)), "day")
        if len(digits) not in (6, 8) or order in ("dmy", "mdy"):
            raise ValueError
        fields = [field for field in (digits[:4], digits[4:6], digits[6:]) if field]
    mark = next((token for token in tokens if token in QUARTER_WORDS + WEEK_WORDS), None)
    if len(fields) == 2 and (mark or order == AS_WEEKS):
        return _week_or_quarter(fields, tokens, mark)
    if order == AS_YEARS and len(fields) == 2 and _year(fields[1]) == _year(fields[0]) + 1:
        return Stamp(datetime.date(_year(fields[0]), 1, 1), "year")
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
