"""Reading the periods of a history from its header: dates in any usual spelling, or numbered columns.

Dates give the order of the columns and show missing ones, but never the length of a period in the problem's unit.
"""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

MAX_PERIODS = 5_000

# The starts of each month's name in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    "jan ene gen", "feb fev", "mar mrz mrt maa", "apr avr abr", "may mai mei mag", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
# "Margin" begins like a month, but does not end like one.
_MONTH_ENDING = re.compile("(ry|ber|bre|bro|ar|ari|ier|ro|io|ch|zo|co|rt|il|ile|ho|let|gno|ust|sto|tus)$")
_QUARTER = re.compile(r"(?:(\d{4}|\d\d)\W*)?(?:q|qtr|quarter)\W*([1-4])(?:\W+(\d{4}|\d\d))?")
_WEEK = re.compile(r"(?:(\d{4})\W*)?(?:w|wk|week|kw|cw)\W*(\d\d?)(?:\W+(\d{4}))?")
_LABEL = re.compile(r"(?:p|t|m|d|q|w|y|x|per|period|month|week|wk|day|quarter|year|demand|sales)?[ _]*(-?\d{1,4})")
_CLOCK = re.compile(r"[ t]\d\d?:\d\d(:\d\d(\.\d+)?)?\s*([ap]m|z|[+-]\d\d:?\d\d)?$")
_ORDERS = ("ymd", "dmy", "mdy")

Period = datetime.date | int


def readings(cell: Any) -> dict[str, Period]:
    """What a header cell may mean, under each order of year, month and day that fits it; nothing if it is no period."""
    if isinstance(cell, datetime.date):
        return dict.fromkeys(_ORDERS, datetime.date(cell.year, cell.month, cell.day))
    if cell is None or isinstance(cell, bool) or len(text := str(cell)) > 40:
        return {}
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).casefold().strip().removeprefix("'")
    text = _CLOCK.sub("", text.replace("–", "-").replace("−", "-"))
    try:
        if (plain := _unambiguous(text)) is not None:
            return dict.fromkeys(_ORDERS, plain)
    except ValueError:
        return {}
    found: dict[str, Period] = {}
    for order in _ORDERS:
        with suppress(ValueError):
            found[order] = _date(re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th|m(?=\d))", " ", text)), order)
    return found


def _unambiguous(text: str) -> Period | None:
    if (quarter := _QUARTER.fullmatch(text)) and (quarter[1] or quarter[3]):
        return datetime.date(_year(quarter[1] or quarter[3]), 3 * int(quarter[2]) - 2, 1)
    if (week := _WEEK.fullmatch(text)) and (week[1] or week[3]):
        return datetime.date.fromisocalendar(int(week[1] or week[3]), int(week[2]), 1)
    if compact := re.fullmatch(r"x?([12]\d{3})(\d\d)(\d\d)?", text):
        return datetime.date(int(compact[1]), int(compact[2]), int(compact[3] or 1))
    if re.fullmatch(r"[2-6]\d{4}", text):  # a spreadsheet's day number
        return datetime.date(1899, 12, 30) + datetime.timedelta(int(text))
    if text.rstrip(".").isalpha():  # a month alone; `positions` counts the years
        return datetime.date(1, _month(text.rstrip(".")), 1)
    return int(label[1]) if (label := _LABEL.fullmatch(text)) else None


def _date(words: list[str], order: str) -> datetime.date:
    if len(words) == 2:
        order = "ym" if order == "ymd" else "my"
    if len(words) != len(order):
        raise ValueError
    parts = dict(zip(order, words, strict=True))
    return datetime.date(_year(parts["y"]), _month(parts["m"]), int(parts.get("d", 1)))


def _year(word: str) -> int:
    if len(word) not in (2, 4):
        raise ValueError
    return int(word) + (0 if len(word) == 4 else 1900 if int(word) > 68 else 2000)


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    for number, starts in enumerate(_MONTHS, 1):
        if word.startswith(tuple(starts.split())) and (len(word) <= 4 or _MONTH_ENDING.search(word)):
            return number
    raise ValueError


def positions(titles: Sequence[Any]) -> list[int]:
    """Each column's place in time, from 0. Of the ways to read the dates, the one with the fewest gaps holds."""
    options = [readings(title) for title in titles]
    # A cell that fits one order only, such as 1998-01, keeps that reading among cells of another.
    sequences = [
        [own.get(order, next(iter(own.values()))) for own in options]
        for order in _ORDERS
        if all(order in own or len(set(own.values())) == 1 for own in options)
    ]
    found, errors = [], []
    for periods in sequences:
        try:
            found.append(_places(periods, titles))
        except ValueError as error:
            errors.append(error)
    if not found:
        raise errors[0] if errors else ValueError("its dates mix the orders of day, month and year")
    found.sort(key=max)
    if any(max(other) == max(found[0]) and other != found[0] for other in found):
        raise ValueError("the order of its dates depends on whether the day comes first: write them as 2024-01-31")
    return found[0]


def _places(periods: list[Any], titles: Sequence[Any]) -> list[int]:
    if all(isinstance(own, int) for own in periods):
        numbers = [-own for own in periods] if periods[:2] == [-1, -2] else periods  # a hyphen: period-1
        if numbers != sorted(numbers) and min(numbers) < 1_000 and len(set(numbers)) == len(numbers):
            raise ValueError("its numbered periods do not rise, so their order is unclear: put the oldest first")
    elif any(isinstance(own, int) for own in periods):
        odd = next(title for title, own in zip(titles, periods, strict=True) if isinstance(own, int))
        raise ValueError(f"the column {str(odd)!r} is a plain number among dates")
    else:
        numbers, days = [12 * own.year + own.month for own in periods], {own.day for own in periods}
        if periods[0].year == 1:
            numbers = np.cumsum([0, *((later - earlier) % 12 for earlier, later in pairwise(numbers))]).tolist()
        elif len(days) > 1 and (min(days) < 28 or len(set(numbers)) < len(numbers)):  # not months, nor their ends
            numbers = [own.toordinal() for own in periods]
    ranks = np.argsort(numbers, kind="stable")
    steps = np.diff(np.array(numbers)[ranks])
    unit = int(steps[steps > 0].min()) if steps.any() else 1
    for earlier, later, step in zip(ranks, ranks[1:], steps, strict=False):
        if not step or step % unit:
            pair = f"the columns {str(titles[earlier])!r} and {str(titles[later])!r}"
            raise ValueError(f"{pair} are the same period" if not step else f"{pair} break the even spacing of periods")
    if (span := (max(numbers) - min(numbers)) // unit + 1) > MAX_PERIODS:
        raise ValueError(f"it spans {span:,} periods, past the limit of {MAX_PERIODS:,}")
    return [(own - min(numbers)) // unit for own in numbers]
