"""What one title or cell may mean as a period."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from finalphase.planning.history.words import folded

DATE_ORDERS = ("ymd", "dmy", "mdy")
AS_WEEKS, AS_YEARS = "weeks", "years"  # 2024-07 may be a week, and 2010-11 a fiscal year
_QUARTER_MARKS = {"q", "qtr", "quarter", "quartal", "trimestre"}
_WEEK_MARKS = {"w", "wk", "week", "kw", "cw", "woche", "semaine"}
_FILLERS = {"m", "x", "st", "nd", "rd", "th", "de", "of", "month", "year", "年", "月", "日", "년", "월", "일"}
_CLOCK = re.compile(r"[ t]\d\d?:\d\d(:\d\d(\.\d+)?)?\s*([ap]m|z|utc|[+-]\d\d:?\d\d)?$")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_YEARS = range(1900, 2200)
_LONGEST_TITLE = 60


class Stamp(NamedTuple):
    """A period's date. ``length`` is what the title says of it: day (which says nothing), week, month and so on."""

    date: datetime.date
    length: str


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
        return bool(self.lone_month or re.search(r"\d", self.text))


def title_of(cell: Any, months: Mapping[str, int]) -> Title:
    """Take a cell apart, with these spellings of the months."""
    if isinstance(cell, datetime.date):
        day = datetime.date(cell.year, cell.month, cell.day)
        return Title(day.isoformat(), (), dict.fromkeys(DATE_ORDERS, Stamp(day, "day")), has_century=True)
    shown = str(int(cell) if isinstance(cell, float) and cell.is_integer() else "" if cell is None else cell).strip()
    text = _CLOCK.sub("", folded(shown).replace("–", "-").replace("−", "-"))
    tokens = re.findall(r"[0-9]+|[^\W\d_]+", text)
    label = tuple(
        token
        for token in tokens
        if not token.isdigit() and token not in months and token not in _FILLERS | _QUARTER_MARKS | _WEEK_MARKS
    )
    parts = [token for token in tokens if token.isdigit() or token in months]
    if not parts or len(text) > _LONGEST_TITLE:
        return Title(shown, label, {})
    if len(parts) == 1 and parts[0] in months:
        return Title(shown, label, {}, lone_month=months[parts[0]])
    if len(parts) == 1 and len(parts[0]) <= 4:
        number = int(parts[0]) * (-1 if re.search(r"- ?\d", text) and len(parts[0]) < 4 else 1)
        year = dict.fromkeys(DATE_ORDERS, Stamp(datetime.date(number, 1, 1), "year")) if number in _YEARS else {}
        return Title(shown, label, year, number, has_century=bool(year))
    readings: dict[str, Stamp] = {}
    for order in (*DATE_ORDERS, AS_WEEKS, AS_YEARS):
        with suppress(ValueError, OverflowError):
            readings[order] = _stamp(parts, tokens, order, months)
    return Title(shown, label, readings, has_century=any(len(part) >= 4 and part.isdigit() for part in parts))


def _stamp(parts: list[str], tokens: list[str], order: str, months: Mapping[str, int]) -> Stamp:
    if len(parts) == 1:
        digits = parts[0]
        if len(digits) == 5 and digits[0] in "23456" and order in DATE_ORDERS:
            return Stamp(_SPREADSHEET_EPOCH + datetime.timedelta(int(digits)), "day")
        if len(digits) not in (6, 8) or order in ("dmy", "mdy"):
            raise ValueError
        parts = [part for part in (digits[:4], digits[4:6], digits[6:]) if part]
    marks = [place for place, token in enumerate(tokens) if token in _QUARTER_MARKS | _WEEK_MARKS]
    if len(parts) == 2 and (marks or order == AS_WEEKS):
        # A week or a quarter follows its mark, as in "24 W07", or has one digit before it, as in "3Q24".
        before_mark = bool(marks) and parts[0] in tokens[: marks[0]]
        year_first = len(parts[0]) == 4 or (before_mark and len(parts[0]) == 2 and len(parts[1]) < 4)
        year, index = (_year(parts[0]), int(parts[1])) if year_first else (_year(parts[1]), int(parts[0]))
        if marks and tokens[marks[0]] in _QUARTER_MARKS:
            return Stamp(datetime.date(year, 3 * index - 2, 1), "quarter")
        return Stamp(datetime.date.fromisocalendar(year, index, 1), "week")
    if order == AS_YEARS and len(parts) == 2 and _year(parts[1]) == _year(parts[0]) + 1:
        return Stamp(datetime.date(_year(parts[0]), 1, 1), "year")
    if order not in DATE_ORDERS or len(parts) not in (2, 3):
        raise ValueError
    named = dict(zip(order if len(parts) == 3 else order.replace("d", ""), parts, strict=True))
    date = datetime.date(_year(named["y"]), months.get(named["m"]) or int(named["m"]), int(named.get("d", 1)))
    return Stamp(date, "day" if "d" in named else "month")


def _year(digits: str) -> int:
    year = int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) > 68 else 2000)
    if len(digits) not in (2, 4) or year not in _YEARS:
        raise ValueError
    return year
