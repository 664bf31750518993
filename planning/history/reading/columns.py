"""What each column holds, judged from all its cells. Titles play no part in this."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from finalphase.planning.history.reading.dates import Title, at_noon, title_of
from finalphase.planning.history.reading.words import QUARTER_WORDS, WEEK_WORDS, has_word, month_names
from finalphase.planning.tables.rows import Cell, Row, text_of
from finalphase.support.arrays import Ints

UNKNOWN_MARKS = ("na", "n/a", "#n/a", "nan", "null", "none", "n.a.", "?")
_DASH = re.compile("[-–—−]+")
_WHOLE = re.compile(r"'?[-+−(]?(\d+|\d{1,3}([,. '’\u00a0\u202f]\d{3})+)([.,]0*)?[-)]?")
_NUMBER = re.compile(r"[-+−(€$£¥ ]*\d+([,. '’]\d{3})*([.,]\d+)?([eE][-+]\d+)?[-)€$£¥ ]*")
# The only numbers that are dates by their looks: 20240131, 01.2024 and 2024.01. A price of 12.50 is none.
_NUMBER_LIKE_A_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d|[01]\d\.(19|20)\d\d|(19|20)\d\d\.[01]\d")
_SAMPLE = 1_000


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
    def sample(self) -> Counter[Cell]:
        """The filled cells of rows that are spread over the column. A million lines are judged by these."""
        codes = self.codes[np.array([bool(text) for text in self.texts])[self.codes]]
        return Counter(self.cells[code] for code in codes[:: len(codes) // _SAMPLE + 1].tolist())

    @cached_property
    def days(self) -> "Column":
        """The column without its times of day."""
        days = Column.of(self.place, self.heading, [at_noon(cell) for cell in self.cells])
        return Column(self.place, self.heading, days.cells, days.codes[self.codes])

    @cached_property
    def kind(self) -> Kind:
        """That of most of its filled cells."""
        kinds: Counter[Kind] = Counter()
        for cell, rows in self.sample.items():
            kinds[_kind_of(cell, self.months)] += rows
        return max(Kind, key=kinds.__getitem__)

    @property
    def holds_counts(self) -> bool:
        """Whether it could hold demand, which may be left empty."""
        return self.kind in (Kind.WHOLE_NUMBERS, Kind.NOTHING)

    @cached_property
    def times(self) -> list[Title]:
        """``cells`` as times."""
        return [title_of(cell, self.months) for cell in self.cells]

    @cached_property
    def months(self) -> Mapping[str, int]:
        """The spellings of months in its language."""
        return month_names(map(text_of, self.sample))

    def follows_from(self, source: "Column") -> bool:
        """Whether each cell of ``source`` always has the same cell in this column, as a date has the same month."""
        return len(np.unique(source.codes * len(self.cells) + self.codes)) == len(source.cells)


def columns_of(header: Row, rows: Sequence[Row]) -> list[Column]:
    """The columns below a header."""
    padding = [None] * len(header)
    full_rows = [row if len(row) >= len(header) else [*row, *padding] for row in rows]
    return [Column.of(place, heading, [row[place] for row in full_rows]) for place, heading in enumerate(header)]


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


def _kind_of(cell: Cell, months: Mapping[str, int]) -> Kind:
    text = text_of(cell)
    if is_number(cell):
        return _kind_of_number(text) or Kind.OTHER_NUMBERS
    title = title_of(cell, months)
    if title.label:  # it has words that are no part of a date
        return Kind.TEXT
    if title.is_date:
        return Kind.DATES
    if title.lone_month or (title.number and has_word(text, QUARTER_WORDS + WEEK_WORDS)):
        return Kind.DATE_PARTS
    return _kind_of_number(text) or Kind.TEXT
