"""Finding a history's header and its layout, and what a user can say about both."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from typing import Any

import numpy as np

from finalphase.planning.history.counts import is_count, is_number
from finalphase.planning.history.dates import DATE_ORDERS, Title, title_of
from finalphase.planning.history.periods import LENGTHS
from finalphase.planning.history.words import (
    FACT_WORDS,
    NAME_WORDS,
    QUANTITY_WORDS,
    TIME_WORDS,
    has_word,
    month_names,
    words_in,
)
from finalphase.planning.tables.files import HEADER_SEARCH_ROWS, Row, is_blank
from finalphase.planning.tables.rows import cell_at, name_in, name_key
from finalphase.support.arrays import Floats
from finalphase.support.checks import one_of

WIDE, TALL, LONG = LAYOUTS = ("periods-in-columns", "periods-in-rows", "long")
_SAMPLE_ROWS = 400


@dataclass(frozen=True, kw_only=True)
class Stated:
    """What a user says of a history, in place of what would be inferred. A column is a title, or a number from 1.

    Attributes:
        layout: ``"periods-in-columns"``, ``"periods-in-rows"`` or ``"long"``.
        period_length: day, week, month, quarter or year. Shorter periods are added up.
        first: the first period to read, as a title or a date; ``last`` is the last.
        empty: ``"zero"`` or ``"unknown"``.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``.
    """

    layout: str | None = None
    name_column: str | None = None
    date_column: str | None = None
    quantity_column: str | None = None
    period_length: str | None = None
    first: str | None = None
    last: str | None = None
    empty: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        choices = {"layout": LAYOUTS, "period_length": LENGTHS, "empty": ("zero", "unknown"), "date_order": DATE_ORDERS}
        for name, known in choices.items():
            if (value := getattr(self, name)) is not None:
                one_of(f"--{name.replace('_', '-')}", value, known)


@dataclass(frozen=True)
class Table:
    """A header, the rows below it by their number, and the names of the parts that are wanted, if those are known."""

    header: Row
    body: dict[int, Row]
    wanted: Collection[str]

    @cached_property
    def sample(self) -> list[Row]:
        """Rows from all over the table, which show what each column holds."""
        return list(islice(self.body.values(), 0, None, len(self.body) // _SAMPLE_ROWS + 1))

    def cells(self, column: int) -> list[Any]:
        """The sample's filled cells."""
        return [cell for row in self.sample if not is_blank(cell := cell_at(row, column))]

    @cached_property
    def count_columns(self) -> list[int]:
        """Those whose cells are mostly whole numbers, or empty."""
        columns = range(len(self.header))
        return [column for column in columns if _mostly([is_count(cell) for cell in self.cells(column)], 0.5)]

    @cached_property
    def sample_counts(self) -> Floats:
        """The sample as numbers, with 0 for any cell that is not plainly one."""
        texts = [[name_in(cell_at(row, column)) for column in range(len(self.header))] for row in self.sample]
        return np.array([[float(text) if re.fullmatch(r"-?[0-9]+", text) else 0 for text in row] for row in texts])

    @cached_property
    def titles(self) -> list[Title]:
        """The header's cells, taken apart."""
        months = month_names(self.header[column] for column in self.count_columns)
        return [title_of(cell, months) for cell in self.header]

    def title(self, column: int) -> str:
        """A column in words."""
        return name_in(cell_at(self.header, column)) or f"column {column + 1}"

    def find(self, flag: str, given: str) -> int:
        """The column that a user names."""
        for column, title in enumerate(self.titles):
            if name_key(title.text) == name_key(str(given)):
                return column
        if str(given).isdecimal() and 1 <= int(given) <= len(self.header):
            return int(given) - 1
        known = ", ".join(map(self.title, range(min(len(self.header), 12))))
        raise ValueError(f"{flag} is {given!r}, but the columns are {known}")

    def name_column(self, stated: Stated, candidates: Sequence[int], distinct: bool) -> int:
        """The one that holds most of the wanted names; else by its title; else the first that could hold names."""
        if stated.name_column is not None:
            return self.find("--name-column", stated.name_column)
        amounts = set(FACT_WORDS) - {*NAME_WORDS, "no", "nr", "number"}
        priced = [column for column in candidates if has_word(self.header[column], amounts)]
        priced = [column for column in priced if not has_word(self.header[column], NAME_WORDS)]
        candidates = [column for column in candidates if self.cells(column) and column not in priced]
        if not candidates:
            raise ValueError("it has no column of part names: give --name-column")

        def merit(column: int) -> tuple[Any, ...]:
            names = {name_key(name_in(cell_at(row, column))) for row in self.body.values()}
            ranks = [NAME_WORDS.index(word) for word in words_in(self.header[column]) if word in NAME_WORDS]
            is_counter = names == {str(number + 1) for number in range(len(names))}
            repeats = distinct and len(names) <= len(self.body) / 2
            found = sum(name in self.wanted for name in names)
            return found, not repeats, -min(ranks, default=len(NAME_WORDS)), not is_counter

        return max(candidates, key=merit)

    @cached_property
    def date_columns(self) -> list[int]:
        """Those that hold dates. Plain numbers count only under a title such as "month"."""
        columns = []
        for column, title in enumerate(self.titles):
            cells = list(dict.fromkeys(self.cells(column)))
            says_time = has_word(title.text, TIME_WORDS) and not title.is_periodic and "lead" not in title.label
            if not cells or (column in self.count_columns and not says_time) or has_word(title.text, NAME_WORDS):
                continue
            months = month_names(cells if says_time or len(cells) <= 12 or any(map(_has_digit, cells)) else ())
            titles = [title_of(cell, months) for cell in cells]
            if says_time:
                is_date = [title.is_periodic for title in titles]
            else:
                is_date = [bool(title.lone_month or (title.readings and not title.label)) for title in titles]
            if _mostly(is_date, 0.65):
                columns.append(column)
        return columns

    def date_parts(self, columns: list[int]) -> list[int]:
        """Of some date columns, the first; or a column of years with one of months, quarters or weeks."""
        years = [column for column in columns if has_word(self.header[column], ("year", "jahr"))]
        rest = [column for column in columns if column not in years]
        if years and rest and not any(title_of(cell, month_names(())).readings for cell in self.cells(rest[0])):
            return [years[0], rest[0]]
        return (rest or years)[:1]

    def dates_in(self, columns: list[int]) -> list[Any]:
        """Each row's date, from some date columns."""
        first, *second = self.date_parts(columns)
        if not second:
            return [cell_at(row, first) for row in self.body.values()]
        mark = next((word for word in words_in(self.header[second[0]]) if word in ("week", "woche", "quarter")), "")
        dates, year = [], ""
        for row in self.body.values():
            year = name_in(cell_at(row, first)) or year  # a pivot table gives it once
            dates.append(f"{year} {mark} {name_in(cell_at(row, second[0]))}".replace("  ", " "))
        return dates

    def layout(self) -> str:
        """Dates in the header make it wide. Dates in a column make it long, unless each row is one period."""
        counts = [self.titles[column] for column in self.count_columns]
        dated = [title for title in counts if (title.readings or title.lone_month) and not title.text.isdigit()]
        series = [title for title in counts if title.is_periodic]
        if len(dated) > 1 or not self.date_columns:
            return TALL if len(dated) < 2 and self._header_has_wanted_names() else WIDE
        dates = [tuple(cell_at(row, column) for column in self.date_columns) for row in self.body.values()]
        others = [column for column in range(len(self.header)) if column not in self.date_columns]
        texts = [column for column in others if column not in self.count_columns and self.cells(column)]
        titled = [column for column in others if has_word(self.header[column], NAME_WORDS)]
        if len(series) > 2 and min([*texts, *titled, len(self.header)]) < self.date_columns[0]:
            return WIDE  # with a date among the facts of each part
        names_quantity = any(has_word(self.header[column], QUANTITY_WORDS) for column in others)
        if self._header_has_wanted_names() or (len(set(dates)) == len(dates) and not (texts and len(counts) < 3)):
            return LONG if titled and names_quantity and len(others) > 1 and not series else TALL
        return LONG

    def _header_has_wanted_names(self) -> bool:
        """Whether the header holds them, and no column does."""
        in_header = {name_key(title.text) for title in self.titles[1:]} & set(self.wanted)
        facts = [column for column, title in enumerate(self.titles) if not title.is_periodic]
        in_columns = (name_key(name_in(cell_at(row, column))) for column in facts for row in self.body.values())
        if not in_header or (all(map(str.isdigit, in_header)) and not self.date_columns):  # numbered periods, then
            return False
        return not any(name in self.wanted and not name.isdigit() for name in in_columns)


def header_score(row: Row) -> int:
    """How much a row looks like one of a history, split at the right delimiter."""
    texts = [str(cell) for cell in row[:200] if not is_blank(cell)]
    clean = [text for text in texts if not any(mark in text for mark in ";\t|")]
    return len(clean) if len(clean) > 1 and any(map(_has_digit, clean)) else 0


def header_row(rows: Sequence[Row]) -> int:
    """The first row that is about as wide as the table. If rows of titles follow it, the last of those."""
    filled = [[cell for cell in row if not is_blank(cell)] for row in rows[:HEADER_SEARCH_ROWS]]
    if (widest := max(map(len, filled), default=0)) < 2:
        raise ValueError("it has no header row with a column of names and a column for each period")
    places = [place for place, cells in enumerate(filled) if len(cells) >= min(widest - 1, 0.6 * widest)]
    places = [place for place in places if len(filled[place]) > 1] or places
    for top, below in pairwise(places):
        first = filled[below][0]
        names_a_column = isinstance(first, str) and set(words_in(first)) <= set(NAME_WORDS) and not _has_digit(first)
        is_wider = len(filled[below]) > len(filled[top])
        only_titles = len(filled[below]) >= len(filled[top]) and not any(map(is_number, filled[below]))
        if not (only_titles or (is_wider and names_a_column)):
            return top
    return places[-1]


def _has_digit(cell: Any) -> bool:
    return any(map(str.isdigit, str(cell)))


def _mostly(truths: Sequence[bool], share: float) -> bool:
    return sum(truths) >= share * len(truths)
