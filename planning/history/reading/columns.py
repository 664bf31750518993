"""Step 1: say what each column holds, from all its cells. Titles play no part in this."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from finalphase.planning.history.reading.dates import at_noon, title_of
from finalphase.planning.history.reading.words import QUARTER_WORDS, WEEK_WORDS, has_word, month_names, words_in
from finalphase.planning.tables.cells import Cell, Row, text_of
from finalphase.support.arrays import Floats, Ints

UNKNOWN_MARKS = ("na", "n/a", "#n/a", "nan", "null", "none", "n.a.", "?")
_DASH = re.compile("[-–—−]+")
_WHOLE = re.compile(r"'?[-+−(]?(\d+|\d{1,3}([,. '’\u00a0\u202f]\d{3})+)([.,]0*)?[-)]?")
_PLAIN_WHOLE = re.compile(r"(?P<digits>-?\d+(,\d{3})*)([.,]0*)?")  # 3, 3.0 or 40,000
_NUMBER = re.compile(r"[-+−(€$£¥ ]*\d+([,. '’]\d{3})*([.,]\d+)?([eE][-+]\d+)?[-)€$£¥ ]*")
# The only numbers that are dates by their looks: 20240131, 01.2024 and 2024.01. A price of 12.50 is none.
_NUMBER_LIKE_A_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d|[01]\d\.(19|20)\d\d|(19|20)\d\d\.[01]\d")
_DIGITS_TO_NINES = str.maketrans("012345678", "9" * 9)


class Kind(Enum):
    """What a cell holds, or what most filled cells of a column do."""

    NOTHING = "nothing"
    DATES = "dates"
    DATE_PARTS = "parts of a date"  # March, Q1 or W07, with no year
    WHOLE_NUMBERS = "whole numbers"
    OTHER_NUMBERS = "other numbers"
    TEXT = "text"


@dataclass(frozen=True, eq=False)
class Column:
    """A column of the file. Each distinct cell is kept once, so a long column is judged quickly.

    Attributes:
        place: its position, from 0.
        heading: its cell in the header.
        cells: its distinct cells.
        codes: for each row, the place of its cell in ``cells``.
    """

    place: int
    heading: Cell
    cells: list[Cell]
    codes: Ints

    @classmethod
    def of(cls, place: int, heading: Cell, cells: Sequence[Cell]) -> "Column":
        """From the cell of each row."""
        keys: Sequence[Hashable] = cells
        if set(map(type, cells)) != {str}:  # Python takes 1, 1.0 and True for one key
            keys = list(zip(map(type, cells), cells, strict=True))
        distinct = dict(zip(keys, cells, strict=True))
        code_of = {key: code for code, key in enumerate(distinct)}
        return cls(place, heading, list(distinct.values()), np.fromiter(map(code_of.__getitem__, keys), np.int64))

    @cached_property
    def title(self) -> str:
        """Its heading as text."""
        return text_of(self.heading)

    def __str__(self) -> str:
        return self.title or f"column {self.place + 1}"

    @cached_property
    def texts(self) -> list[str]:
        """``cells`` as text."""
        return [text_of(cell) for cell in self.cells]

    def texts_by_row(self) -> list[str]:
        """The text in each row."""
        return [self.texts[code] for code in self.codes.tolist()]

    @cached_property
    def shapes(self) -> list[str]:
        """``texts`` with every digit a 9. A million invoice numbers have one shape, and are judged at one go."""
        return "\0".join(self.texts).translate(_DIGITS_TO_NINES).split("\0")

    @cached_property
    def days(self) -> "Column":
        """The column without its times of day."""
        days = Column.of(self.place, self.heading, [at_noon(cell) for cell in self.cells])
        return Column(self.place, self.heading, days.cells, days.codes[self.codes])

    @cached_property
    def kind(self) -> Kind:
        """That of most of its filled cells."""
        kind_of_shape = {shape: _kind_of_shape(shape, self.months) for shape in set(self.shapes)}
        rows_of: Counter[Kind | None] = Counter()
        for shape, rows in zip(self.shapes, np.bincount(self.codes).tolist(), strict=True):
            rows_of[kind_of_shape[shape]] += rows
        if rows_of[None]:  # only their digits show what these are
            is_open = np.array([kind_of_shape[shape] is None for shape in self.shapes])
            codes, sizes = np.unique(self.days.codes[is_open[self.codes]], return_counts=True)
            for code, rows in zip(codes.tolist(), sizes.tolist(), strict=True):
                rows_of[_kind_of_cell(self.days.cells[code], self.months)] += rows
        del rows_of[Kind.NOTHING]
        return max(Kind, key=lambda kind: rows_of[kind])

    @property
    def holds_counts(self) -> bool:
        """Whether it could hold demand, which may be left empty."""
        return self.kind in (Kind.WHOLE_NUMBERS, Kind.NOTHING)

    @property
    def is_headed_by_a_date(self) -> bool:
        """Whether its title is just one more date."""
        title = title_of(self.heading, self.months)
        return title.is_date and not title.label

    @cached_property
    def months(self) -> Mapping[str, int]:
        """The spellings of months in its language."""
        return month_names(set(self.shapes))

    def plain_numbers(self) -> Floats:
        """Each row's number, with 0 for any cell that is not plainly a whole one."""
        numbers = np.zeros(len(self.texts))
        for code, text in enumerate(self.texts):
            plain = _PLAIN_WHOLE.fullmatch(text)
            if plain:
                numbers[code] = float(plain["digits"].replace(",", ""))
        return numbers[self.codes]


def columns_of(header: Row, rows: Sequence[Row]) -> list[Column]:
    """The columns below a header."""
    padding = [None] * len(header)
    full_rows = [row if len(row) >= len(header) else [*row, *padding] for row in rows]
    return [Column.of(place, heading, [row[place] for row in full_rows]) for place, heading in enumerate(header)]


def with_years(parts: Column, years: Column) -> Column:
    """A column of months, quarters or weeks, with each row's year put before it."""
    marks = [word for word in words_in(parts.title) if word in WEEK_WORDS + QUARTER_WORDS]
    dates = []
    year = ""
    for own_year, part in zip(years.texts_by_row(), parts.texts_by_row(), strict=True):
        year = own_year or year  # a pivot table gives it once
        dates.append(" ".join([year, *marks, part]) if part else "")
    return Column.of(parts.place, f"{years} and {parts}", dates)


def is_number(cell: Cell) -> bool:
    """Whether it could be a count or a price."""
    text = text_of(cell)
    return _kind_of_number(text) is not None and not _NUMBER_LIKE_A_DATE.fullmatch(text)


def is_dash(text: str) -> bool:
    """Whether it is an accountant's zero."""
    return bool(_DASH.fullmatch(text))


def _kind_of_number(text: str) -> Kind | None:
    if _WHOLE.fullmatch(text) or is_dash(text) or text.casefold() in UNKNOWN_MARKS:
        return Kind.WHOLE_NUMBERS
    return Kind.OTHER_NUMBERS if _NUMBER.fullmatch(text) else None


def _kind_of_shape(shape: str, months: Mapping[str, int]) -> Kind | None:
    """The kind of all cells of this shape; None if it depends on their digits, as with 3.0, 3.5 and any date."""
    if not shape:
        return Kind.NOTHING
    kind = _kind_of_number(shape)
    if kind is Kind.OTHER_NUMBERS or shape == "99999999":
        return None
    if kind is None and title_of(shape, months).label:  # it has words that are no part of a date
        return Kind.TEXT
    return kind


def _kind_of_cell(cell: Cell, months: Mapping[str, int]) -> Kind:
    text = text_of(cell)
    if is_number(cell):
        return _kind_of_number(text) or Kind.OTHER_NUMBERS
    title = title_of(cell, months)
    if title.is_date:
        return Kind.DATES
    if title.lone_month or (title.number and has_word(text, QUARTER_WORDS + WEEK_WORDS)):
        return Kind.DATE_PARTS
    return _kind_of_number(text) or Kind.TEXT
