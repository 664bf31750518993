"""Step 2: give out the roles: which columns hold the parts' names, the times and the counts.

A flag decides first, then the names of the parts table, then a title that says the role and fits the content. A column
that has a rival is taken with a warning, and position only breaks a tie. A quantity that has a rival is asked for.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from finalphase.planning.history.reading import claims
from finalphase.planning.history.reading.claims import Choice, strongest
from finalphase.planning.history.reading.columns import Column, Kind, with_years
from finalphase.planning.history.reading.dates import Title, title_of
from finalphase.planning.history.reading.remarks import Remarks, listed
from finalphase.planning.history.reading.series import Headings, period_places, says_no_period
from finalphase.planning.history.reading.stated import LONG, TALL, WIDE, Stated
from finalphase.planning.history.reading.totals import says_total
from finalphase.planning.history.reading.words import (
    NAME_WORDS,
    NUMBER_WORDS,
    QUANTITY_WORDS,
    SURE_QUANTITY_WORDS,
    YEAR_WORDS,
    has_only,
    has_word,
    month_names,
)
from finalphase.planning.tables.rows import name_key

NO_QUANTITY = "none"
_QUANTITY_CURE = f"give --quantity-column with a title, or with {NO_QUANTITY!r} to count each line as one part"
_LARGE_QUANTITY = 1_000  # a column with a higher median is more likely an odometer or an invoice's number
_FEW_VALUES = 15
_UNREAD = {
    WIDE: "columns that are no periods",
    TALL: "columns that hold no counts",
    LONG: "every line counts, so delete any that is no demand. These columns",
}


@dataclass(frozen=True, kw_only=True)
class Roles:
    """Every count has a part and a time. Each of the two stands either in the count's row or in its column's title.

    Attributes:
        names: the column of the parts' names; None if the titles of ``counts`` are the names.
        times: the column of times; None if the titles of ``counts`` are the times.
        counts: the columns of counts. If there is none, each line counts as one part.
        periods: with periods in columns or in rows, their titles.
        period_rows: with periods in rows, the places of those rows.
        unread: the columns that got no role.
    """

    layout: str
    names: Column | None = None
    times: Column | None = None
    counts: list[Column]
    periods: list[Title] = field(default_factory=list)
    period_rows: list[int] = field(default_factory=list)
    unread: list[Column] = field(default_factory=list)

    def __str__(self) -> str:
        if self.names is None:
            return "named in the header"
        if self.times is None:
            return f"named in '{self.names}'"
        quantities = f"quantities in '{self.counts[0]}'" if self.counts else "one part a line"
        return f"named in '{self.names}', dates in '{self.times}', {quantities}"


def give_roles(
    columns: list[Column], row_numbers: Sequence[int], wanted: Collection[str], stated: Stated, remarks: Remarks
) -> Roles:
    """``wanted`` has the keys of the names in the parts table, if there is one."""
    chooser = _Chooser(columns, wanted, stated, remarks)
    layout = stated.layout or chooser.layout()
    if layout == WIDE:
        roles = chooser.for_periods_in_columns()
    elif layout == TALL:
        roles = chooser.for_periods_in_rows(row_numbers)
    else:
        roles = chooser.for_lines()
    unread = [column for column in chooser.free if column.title or column.kind is not Kind.NOTHING]
    remarks.not_read(_UNREAD[layout], [_with_values(column) for column in unread])
    return replace(roles, unread=unread)


def _with_values(column: Column) -> str:
    """Its title, and its values if they are few: those show a status, a unit or a kind of movement."""
    values = [text for text in column.texts if text]
    return f"{column} ({', '.join(values)})" if 0 < len(values) <= _FEW_VALUES else str(column)


@dataclass(frozen=True)
class _Times:
    """A column with each row's time, and the choices of the one or two columns that it was made from."""

    column: Column
    choices: list[Choice]


class _Chooser:
    """Takes columns for one role after another. ``free`` has those that are left."""

    def __init__(self, columns: list[Column], wanted: Collection[str], stated: Stated, remarks: Remarks) -> None:
        self.columns = columns
        self.wanted = wanted
        self.stated = stated
        self.remarks = remarks
        self.free = list(columns)
        self.found = {column: _names_found(column, wanted) for column in columns}
        self.counts_lines = str(stated.quantity_column or "").casefold() == NO_QUANTITY
        self.stated_names = self._flagged("--name-column", stated.name_column)
        self.stated_dates = self._flagged("--date-column", stated.date_column)
        self.stated_quantity = self._flagged("--quantity-column", None if self.counts_lines else stated.quantity_column)
        self.date_claims = claims.date_claims(self.free, self.found)

    def layout(self) -> str:
        """Dates in the header make it wide. Dates in a column make it long, unless each row is one period."""
        if self.stated.quantity_column is not None:
            return LONG
        if self._header_has_the_names():
            return TALL
        counts = [column for column in self.columns if column.holds_counts]
        titles = [self._titles[column.place] for column in counts]
        series = [title for title in titles if title.is_periodic and not says_no_period(title)]
        dated = [title for title in series if (title.readings or title.lone_month) and not title.text.isdigit()]
        if len(dated) > 1 or self._times is None:
            return WIDE
        times = self._times.column
        others = [column for column in self.columns if column.place != times.place and column not in self.date_claims]
        names = [column for column in others if self._plainly_holds_names(column)]
        texts = [column for column in others if column.kind is Kind.TEXT]
        before = [column for column in others if column.place < times.place]
        names_come_first = any(column in names + texts or has_word(column.title, NAME_WORDS) for column in before)
        if self._has_lines_of_sales(others):
            return LONG
        if len(series) > 2 and names_come_first:
            return WIDE  # with a date among the facts of each part
        repeated = [times.texts[code] for code in np.flatnonzero(np.bincount(times.codes) > 1)]
        times_repeat = not all(map(says_total, repeated))
        return LONG if names or times_repeat or (texts and len(counts) < 3) else TALL

    def for_periods_in_columns(self) -> Roles:
        """The periods first, and then the names from the columns that are left."""
        titles = list(self._titles)
        if self.stated_names is not None:
            titles[self.stated_names.place] = Title("", (), {})
        headings = Headings(
            titles=titles,
            holds_counts=[column.holds_counts for column in self.columns],
            numbers=np.column_stack([column.plain_numbers() for column in self.columns]),
            noun="column",
            labels=range(1, len(self.columns) + 1),
        )
        places = period_places(headings, self.stated)
        counts = [self.columns[place] for place in places]
        self._take(*counts)
        leading = [column for column in self.free if column.place < min(places) or has_word(column.title, NAME_WORDS)]
        names = self._names(leading or [column for column in self.free if not column.holds_counts], one_row_each=True)
        return Roles(layout=WIDE, names=names, counts=counts, periods=[titles[place] for place in places])

    def for_periods_in_rows(self, row_numbers: Sequence[int]) -> Roles:
        """Every column of counts is a part."""
        times = self._taken_times() or self.columns[0]
        self._take(times)
        counts = [column for column in self.free if column.holds_counts and column.title]
        counts = [column for column in counts if column not in self.date_claims or self._is_wanted(column)]
        if not counts:
            raise ValueError("it has no column of counts")
        self._take(*counts)
        distinct = [title_of(cell, times.months) for cell in times.cells]
        titles = [distinct[code] for code in times.codes.tolist()]
        numbers = np.array([column.plain_numbers() for column in counts])
        headings = Headings(titles, [True] * len(titles), numbers, "row", row_numbers)
        rows = period_places(headings, self.stated)
        others = [titles[row].text or f"row {row_numbers[row]}" for row in sorted(set(range(len(titles))) - set(rows))]
        self.remarks.not_read("rows that are no periods", others)
        return Roles(layout=TALL, times=times, counts=counts, periods=[titles[row] for row in rows], period_rows=rows)

    def for_lines(self) -> Roles:
        """The dates, the names and the quantities, in that order."""
        times = self._taken_times()
        if times is None:
            raise ValueError("it has no column of dates: name one with --date-column")
        names = self._names(self.free, one_row_each=False)
        return Roles(layout=LONG, names=names, times=times, counts=self._quantity())

    @cached_property
    def _titles(self) -> list[Title]:
        months = month_names(column.title for column in self.columns if column.holds_counts)
        return [title_of(column.heading, months) for column in self.columns]

    def _is_wanted(self, column: Column) -> bool:
        return name_key(column.title) in self.wanted

    def _header_has_the_names(self) -> bool:
        """Whether the header holds names of the parts table, and no column does, except for counts by chance."""
        in_header = [column.title for column in self.columns[1:] if self._is_wanted(column)]
        if not in_header or (self._times is None and all(map(str.isdigit, in_header))):  # numbered periods, then
            return False
        return not any(self.found[column] for column in self.columns if not column.holds_counts)

    def _has_lines_of_sales(self, columns: list[Column]) -> bool:
        """Whether a title says "Qty", and the parts repeat. No other title is then a period or a part."""
        titled = [column for column in columns if len(column.title) > 1]  # parts may be called x, y and z
        quantities = [column for column in titled if claims.plainly_says_quantity(column.title)]
        if not quantities:
            return False
        others = [column for column in columns if column not in quantities]
        names = strongest(claims.name_claims(others, self.found, one_row_each=False))
        return names is not None and 2 * len(names.column.cells) <= len(names.column.codes)

    def _plainly_holds_names(self, column: Column) -> bool:
        says_name = has_word(column.title, NAME_WORDS)
        if column.kind is Kind.TEXT:
            return says_name or self.found[column] > 0 or column is self.stated_names
        return (says_name and has_only(column.title, NAME_WORDS + NUMBER_WORDS)) or column is self.stated_names

    def _names(self, candidates: list[Column], one_row_each: bool) -> Column:
        if self.stated_names is not None:
            return self.stated_names
        choice = strongest(claims.name_claims(candidates, self.found, one_row_each))
        if choice is None:
            raise ValueError("it has no column of part names: give --name-column")
        self._accept(choice, "parts' names", "--name-column")
        return choice.column

    @cached_property
    def _times(self) -> _Times | None:
        """From a column of dates, or from one of years with one of months, quarters or weeks."""
        choice = strongest(self.date_claims)
        if self.stated_dates is not None:
            choice = Choice(self.stated_dates, rivals=[])
        if choice is None:
            return None
        if not claims.holds_dates(choice.column) and not claims.holds_years(choice.column):
            years = strongest(claims.year_claims(self.free))
            if years is not None:
                return _Times(with_years(choice.column, years.column), [choice, years])
        return _Times(choice.column.days, [choice])

    def _taken_times(self) -> Column | None:
        if self._times is None:
            return None
        for choice in self._times.choices:
            self._accept(choice, "dates", "--date-column")
            column = choice.column
            is_plain = column is self.stated_dates or has_only(column.title, YEAR_WORDS)
            if not is_plain and claims.holds_years(column):
                self.remarks.warn(f"'{column}' is taken for the year of the demand. To be sure, give whole dates")
        return self._times.column

    def _quantity(self) -> list[Column]:
        """Its column, or none if each line is one part."""
        if self.stated_quantity is not None:
            return [self.stated_quantity]
        if self.counts_lines:
            return []
        candidates = claims.likeliest_quantities(self.free)
        if not candidates:
            self.remarks.warn(
                "no column holds quantities, so each line counts as one part. If one does, give --quantity-column"
            )
            return []
        column, *rivals = candidates
        is_titled = has_word(column.title, SURE_QUANTITY_WORDS) or has_only(column.title, QUANTITY_WORDS)
        is_large = not is_titled and np.median(column.plain_numbers()) >= _LARGE_QUANTITY
        if rivals or is_large or claims.says_fact(column.title):
            columns = listed(candidates)
            raise ValueError(f"it is unclear which column holds the quantities, if any ({columns}): {_QUANTITY_CURE}")
        self._take(column)
        if not claims.plainly_says_quantity(column.title):
            self.remarks.warn(
                f"the quantities are taken from '{column}', whose title does not plainly say so. "
                f"If that is wrong, {_QUANTITY_CURE}"
            )
        return [column]

    def _flagged(self, flag: str, given: str | None) -> Column | None:
        """Take the column that a flag names, by its title or its number."""
        if given is None:
            return None
        matches = [column for column in self.columns if name_key(column.title) == name_key(str(given))]
        matches += [column for column in self.columns if str(column.place + 1) == str(given)]
        if not matches:
            raise ValueError(f"{flag} is {given!r}, but the columns are {listed(self.columns, most=12)}")
        self._take(matches[0])
        return matches[0]

    def _accept(self, choice: Choice, role: str, flag: str) -> None:
        self._take(choice.column)
        if choice.rivals:
            self.remarks.warn(
                f"the {role} are taken from '{choice.column}', but could also be in {listed(choice.rivals)}: "
                f"{flag} settles that"
            )

    def _take(self, *columns: Column) -> None:
        places = {column.place for column in columns}
        self.free = [column for column in self.free if column.place not in places]


def _names_found(column: Column, wanted: Collection[str]) -> int:
    """How many names of the parts table a column holds."""
    if not wanted:
        return 0
    return len({key for key in map(name_key, column.texts) if key in wanted})
