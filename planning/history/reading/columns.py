"""A history's columns: what each holds, and their header, which may stand below a banner and may take two rows."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import pairwise, zip_longest

import numpy as np

from finalphase.planning.history.reading import words
from finalphase.planning.history.reading.dates import MONTH, YEARS, Title, at_noon, title_of
from finalphase.planning.history.reading.words import has_digit, has_only, has_word, month_names, says_name
from finalphase.planning.tables.rows import HEADER_SEARCH_ROWS, Cell, Row, Table, is_blank, text_of
from finalphase.support.arrays import Bools, Ints

UNKNOWN_MARKS = ("na", "n/a", "#n/a", "nan", "null", "none", "n.a.", "?")
DASH = re.compile("[-–—−]+")  # an accountant's zero
_WHOLE = re.compile(r"'?[-+−(]?(\d+|\d{1,3}([,. '’\u00a0\u202f]\d{3})+)([.,]0*)?[-)]?")
_NUMBER = re.compile(r"[-+−(€$£¥ ]*\d+([,. '’]\d{3})*([.,]\d+)?([eE][-+]\d+)?[-)€$£¥ ]*")
# The only numbers that are dates by their looks: 20240131, 01.2024 and 2024.01. A price of 12.50 is none.
_NUMBER_LIKE_A_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d|[01]\d\.(19|20)\d\d|(19|20)\d\d\.[01]\d")
_SAMPLE = 1_000
_MOST_CELLS_SCORED = 200
_NOT_YET_SOLD = ("forecast", "budget", "plan", "planned")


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
        keys = list(zip(map(type, cells), cells, strict=True))  # Python takes 1, 1.0 and True for one key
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

    def rows_with(self, test: Callable[[str], object]) -> Bools:
        """Which rows have a text that passes the test."""
        return np.array([bool(test(text)) for text in self.texts])[self.codes]

    @cached_property
    def sample(self) -> Counter[Cell]:
        """The filled cells of rows that are spread over the column. A million lines are judged by these."""
        codes = self.codes[self.rows_with(bool)]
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


def columns_of(table: Table) -> list[Column]:
    """The columns below a header."""
    rows = table.full_rows()
    return [Column.of(place, heading, [row[place] for row in rows]) for place, heading in enumerate(table.header)]


def _kind_of(cell: Cell, months: Mapping[str, int]) -> Kind:
    text = text_of(cell)
    if _NUMBER_LIKE_A_DATE.fullmatch(text) and title_of(cell, months).is_date:
        return Kind.DATES
    if _WHOLE.fullmatch(text) or DASH.fullmatch(text) or text.casefold() in UNKNOWN_MARKS:
        return Kind.WHOLE_NUMBERS
    if _NUMBER.fullmatch(text):
        return Kind.OTHER_NUMBERS
    title = title_of(cell, months)
    if title.label:  # it has words that are no part of a date
        return Kind.TEXT
    if title.is_date:
        return Kind.DATES
    if title.lone_month or (title.number and has_word(text, words.QUARTER_WORDS + words.WEEK_WORDS)):
        return Kind.DATE_PARTS
    return Kind.TEXT


def header_score(row: Row) -> int:
    """How much a row looks like one of a history, split at the right delimiter."""
    texts = [text_of(cell) for cell in _filled(row[:_MOST_CELLS_SCORED])]
    clean = [text for text in texts if not any(delimiter in text for delimiter in ";\t|")]
    return len(clean) if len(clean) > 1 and any(map(has_digit, clean)) else 0


def find_header(file: Table) -> tuple[int, Row]:
    """The place of the header's last row, and the columns' titles.

    The header is the first row that is about as wide as the table. If more rows of titles follow, it is the last.
    """
    rows = file.rows
    widths = [len(_filled(row)) for row in rows[:HEADER_SEARCH_ROWS]]
    widest = max(widths, default=0)
    if widest < 2:
        raise ValueError(f"{file.path}: it has no header row with a column of names and a column for each period")
    least_width = max(min(widest - 1, 0.6 * widest), 2)
    places = [place for place, width in enumerate(widths) if width >= least_width]
    top = places[0]
    for place, following in zip_longest(places[1:], places[2:]):
        if not _holds_titles(rows[place], rows[top], () if following is None else rows[following]):
            break
        top = place
    if top == 0 or widths[top - 1] < 2:
        return top, rows[top]
    return top, _joined(rows[top - 1], rows[top])


def texts_beside(header: Row, rows: Sequence[Row]) -> list[str]:
    """What these rows say that the titles do not, such as a banner, a caption or a unit."""
    titles = "\n".join(map(text_of, header))
    texts = dict.fromkeys(text_of(cell) for row in rows for cell in row)
    return [repr(text) for text in texts if text not in titles]


def _holds_titles(row: Row, above: Row, below: Row) -> bool:
    """Whether a row that follows a row of titles is one too, and not the first row of data."""
    years_above = [text for text in map(text_of, above) if text.isdecimal() and int(text) in YEARS]
    if _repeats(years_above):  # a year over several columns needs months below it
        return not _repeats([f"{year} {cell}" for year, cell in zip(above, row, strict=False) if not is_blank(cell)])
    cells = _filled(row)
    growth = len(cells) - len(_filled(above))
    if growth > 0 and says_name(text_of(cells[0])):
        return True
    if any(_kind_of(cell, {}) in (Kind.WHOLE_NUMBERS, Kind.OTHER_NUMBERS) for cell in cells):
        return False
    if any(_is_date(cell) and _is_date(lower) for cell, lower in zip(row, below, strict=False)):
        return False
    return bool(below) and growth >= 0


def _joined(upper: Row, lower: Row) -> Row:
    """The titles of two rows as one. The upper row fills gaps, and tells titles apart that the lower one repeats."""
    upper_texts = [text_of(cell) for cell in upper]
    lower_texts = [text_of(cell) for cell in lower]
    upper_months = month_names(upper_texts)
    periods = [text for text in upper_texts if title_of(text, upper_months).is_periodic]
    needs_both = len(periods) > 1 and _repeats([text for text in lower_texts if text])
    titles: list[Cell] = []
    spanning = ""  # a merged cell holds for the columns to its right
    for over, own, cell in zip_longest(upper_texts, lower_texts, lower, fillvalue=""):
        spanning = text_of(over) or spanning
        if not own:
            titles.append(over)
        elif (needs_both and spanning in periods) or (has_only(spanning, _NOT_YET_SOLD) and not says_name(own)):
            titles.append(f"{spanning} {own}")
        else:
            titles.append(cell)
    if needs_both and _has_fiscal_years(titles):
        return [own or over for over, own in zip_longest(upper_texts, lower_texts, fillvalue="")]
    return titles


def _has_fiscal_years(titles: Row) -> bool:
    """Whether January follows December within one year. Such a year says nothing of a month's date."""
    months = month_names(map(text_of, titles))
    stamps = [title_of(title, months).readings.get("ymd") for title in titles]
    dates = [stamp.date for stamp in stamps if stamp and stamp.length == MONTH]
    return any(one.year == other.year and one.month - other.month == 11 for one, other in pairwise(dates))


def _filled(row: Row) -> list[Cell]:
    return [cell for cell in row if not is_blank(cell)]


def _repeats(texts: list[str]) -> bool:
    return len(set(texts)) < len(texts)


def _is_date(cell: Cell) -> bool:
    title = title_of(cell, month_names(()))
    return title.is_date or bool(title.lone_month) or (title.is_periodic and title.number is None)
