"""Which columns hold the parts' names, the times and the counts.

A flag decides first, then the names of the parts table, then a plain title. If several columns remain, we ask.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

from finalphase.planning.history.reading import words
from finalphase.planning.history.reading.columns import Column, Kind
from finalphase.planning.history.reading.dates import YEARS, Title, are_complete, ask_for_ends, title_of
from finalphase.planning.history.reading.questions import LONG, TALL, WIDE, Flags
from finalphase.planning.history.reading.words import has_digit, has_only, has_word, says_name, says_total
from finalphase.planning.tables.rows import listed, name_key

# Beside "Qty" or a date, these words leave it the demand. Any other may not, as in "Pack qty" or "Stock 2024-01".
_DEMAND_WORDS = (*words.QUANTITY_WORDS, "order", "invoiced", "actual", "total", "sales", "of", "liefer")


def column_named(columns: Sequence[Column], flag: str, given: str | None) -> Column | None:
    """The column that a flag names, by its title or its number; None without the flag."""
    if given is None:
        return None
    matches = [column for column in columns if name_key(str(column)) == name_key(given)]
    matches += [column for column in columns if str(column.place + 1) == given]
    if not matches:
        raise ValueError(f"{flag} is {given!r}, but the columns are {listed(columns, most=12)}")
    return matches[0]


class Roles:
    """Every count has a part and a time. Each of the two stands either in the count's row or in its column's title.

    Attributes:
        layout: the stated one, or else the one that the dates show.
        names: the column of the parts' names; None if the titles of ``counts`` are the names.
        times: the column of times; None if the titles of ``counts`` are the times.
        counts: the columns of counts. If there is none, each line counts as one part.
        unread: the columns that have no role. They are taken from here for one role after another.
        periods: with periods in columns or in rows, their titles.
        period_rows: with periods in rows, the places of those rows.
    """

    def __init__(self, columns: list[Column], flags: Flags) -> None:
        self.columns = columns
        self.flags = flags
        self.names = column_named(columns, "--name-column", flags.name_column)
        self.times = column_named(columns, "--date-column", flags.date_column)
        counts_lines = (flags.quantity_column or "").casefold() == "none"
        quantity = None if counts_lines else column_named(columns, "--quantity-column", flags.quantity_column)
        self.counts = [quantity] if quantity else []
        self.unread = [column for column in columns if column.title or column.kind is not Kind.NOTHING]
        self._take(self.names, self.times, quantity)
        self.periods: list[Title] = []
        self.period_rows: list[int] = []
        self.time_columns = [column for column in self.unread if self._may_hold_times(column)]
        months = words.month_names(column.title for column in columns if column.holds_counts)
        self.titles = {column: title_of(column.heading, months) for column in columns}
        self.layout = flags.layout or self._layout()
        if self.layout == WIDE:
            self._periods_in_columns()
        elif self.layout == TALL:
            self._periods_in_rows()
        else:
            self._lines()

    def __str__(self) -> str:
        if self.layout == TALL:
            return "named in the header"
        if self.layout == WIDE:
            return f"named in '{self.names}'"
        quantities = f"quantities in '{self.counts[0]}'" if self.counts else "one part a line"
        return f"named in '{self.names}', dates in '{self.times}', {quantities}"

    def _layout(self) -> str:
        """Dates in the header make it wide. Dates in a column make it long, unless each row is one period."""
        if self.flags.quantity_column is not None:
            return LONG
        if not self.time_columns and self.times is None:
            return WIDE
        others = [column for column in self.unread if column not in self.time_columns]
        counts = [column for column in others if column.holds_counts]
        texts = [column for column in others if column.kind is Kind.TEXT]
        has_names = self.names or any(map(self._holds_wanted, texts)) or any(says_name(c.title) for c in others)
        if not has_names and any(self.flags.wants(column.title) for column in counts):
            return TALL
        series = [self.titles[column] for column in counts if self.titles[column].is_periodic]
        if sum(bool(title.readings or title.lone_month) and not title.text.isdigit() for title in series) > 1:
            return WIDE
        if len(others) > 1 and any(len(column.title) > 1 and _says_quantity(column) for column in others):
            return LONG  # parts may be called x, y and z
        if has_names:
            return WIDE if len(series) > 2 else LONG  # a wide table may have a date among the facts of each part
        times = self.times or self.time_columns[0]
        if says_name(times.title) or (len(counts) < 3 and texts and len(times.cells) == len(times.codes)):
            raise ValueError(
                f"'{times}' looks like dates, but the layout is unclear: give --layout {TALL} if each row is a "
                f"period, {LONG} if it is a sale, or {WIDE} if it is a part"
            )
        return LONG if texts and len(counts) < 3 else TALL

    def _periods_in_columns(self) -> None:
        columns = [column for column in self.unread if column.holds_counts or self.titles[column].readings]
        places = _period_places([self.titles[column] for column in columns], self.flags)
        self.counts = [columns[place] for place in places]
        self._take(*self.counts)
        self.periods = [self.titles[column] for column in self.counts]
        self.times = None
        self.names = self.names or self._names()
        if self.flags.wants(self.names.title):
            raise ValueError(f"this row holds the counts of {self.names.title!r}: put a header row above it")

    def _periods_in_rows(self) -> None:
        """Every column of counts is a part."""
        self.names = None
        self.times = self._times() if self.time_columns or self.times else self.unread.pop(0)
        counts = [column for column in self.unread if column.title and column not in self.time_columns]
        counts = [column for column in counts if column.holds_counts or self.flags.wants(column.title)]
        self.counts = [column for column in counts if not has_only(column.title, words.KIND_WORDS)]
        if not self.counts:
            raise ValueError("it has no column of counts")
        self._take(*self.counts)
        titles = [self.times.times[code] for code in self.times.codes.tolist()]
        self.period_rows = _period_places(titles, self.flags)
        self.periods = [titles[row] for row in self.period_rows]

    def _lines(self) -> None:
        self.times = self._times()
        self.names = self.names or self._names()
        if self.flags.quantity_column is None:
            self.counts = self._quantity()
            self._take(*self.counts)

    def _names(self) -> Column:
        candidates = [
            column for column in self.unread if column.kind is not Kind.NOTHING and not _says_quantity(column)
        ]
        candidates = _preferring(candidates, self._holds_wanted)
        candidates = _preferring(candidates, lambda column: says_name(column.title))
        candidates = _preferring(candidates, lambda column: column.kind is not Kind.OTHER_NUMBERS)
        candidates = _preferring(candidates, lambda column: not says_total(column.title))
        return self._only(candidates, "parts' names", "--name-column")

    def _quantity(self) -> list[Column]:
        """Its column, or none if no column has numbers."""
        titled = list(filter(_may_be_quantity, self.unread))
        if len(titled) == 1 and _says_quantity(titled[0]):
            return titled
        others = [column for column in self.unread if column not in self.time_columns and column.kind is not Kind.DATES]
        candidates = titled or list(filter(_has_numbers, others))
        if candidates:
            raise ValueError(
                f"it is unclear which column holds the quantities, if any ({listed(candidates)}): give "
                "--quantity-column with a title, or with 'none' to count each line as one part"
            )
        return []

    def _times(self) -> Column:
        """From a column of dates, or from one of years with one of months, quarters or weeks."""
        years = [column for column in self.unread if _holds_years(column)]
        years = _preferring(years, lambda column: has_only(column.title, words.YEAR_WORDS))
        column = self.times or self._only(self._rival_times(), "dates", "--date-column")
        if self.titles[column].is_date and not self.titles[column].label:
            raise ValueError(f"this row holds the date {column.title!r}: put a header row above it")
        if _holds_dates(column) or _holds_years(column) or not years:
            return column.days
        if len(years) > 1 or not (self.times or has_only(years[0].title, words.YEAR_WORDS)):
            cure = "delete the others" if len(years) > 1 else f"give --date-column '{column}'"
            raise ValueError(f"the year of '{column}' is unclear. If it is in '{years[0]}', {cure}")
        self._take(years[0])
        return _with_years(column, years[0])

    def _rival_times(self) -> list[Column]:
        """Without the columns that only repeat a part of a date, and those of years beside one of months."""
        dated = [column.days for column in self.time_columns if _holds_dates(column)]
        helpers = [column for column in self.time_columns if any(map(column.follows_from, dated))]
        rivals = [column for column in self.time_columns if _holds_dates(column) or column not in helpers]
        return _preferring(rivals, lambda column: not _holds_years(column))

    def _may_hold_times(self, column: Column) -> bool:
        """Dates are known by their content. Plain numbers are times only under a title that says so."""
        if column.kind in (Kind.DATES, Kind.DATE_PARTS):
            is_alone = sum(other.kind is column.kind for other in self.columns) == 1
            return not (self._holds_wanted(column) or (says_name(column.title) and not is_alone))
        # "Month 3" is one of a series, and "Units per month" is an amount.
        says_time = has_word(column.title, words.TIME_WORDS) and not has_word(column.title, words.QUANTITY_WORDS)
        if not says_time or has_digit(column.title) or self.flags.wants(column.title):
            return False
        return _mostly(column, lambda time: bool(time.readings) or time.number is not None)

    def _holds_wanted(self, column: Column) -> bool:
        return bool(self.flags.wanted) and any(map(self.flags.wants, column.texts))

    def _only(self, candidates: list[Column], role: str, flag: str) -> Column:
        """Take the one column that can have a role, or ask."""
        if len(candidates) != 1:
            cause = f"the {role} could be in {listed(candidates)}" if candidates else f"it has no column of {role}"
            raise ValueError(f"{cause}: name the column with {flag}")
        self._take(candidates[0])
        return candidates[0]

    def _take(self, *columns: Column | None) -> None:
        taken = set(columns)
        self.unread = [column for column in self.unread if column not in taken]


def _preferring(columns: list[Column], test: Callable[[Column], bool]) -> list[Column]:
    """Those that pass the test, or all if none does."""
    return list(filter(test, columns)) or columns


def _may_be_quantity(column: Column) -> bool:
    """A title such as "Qty" holds even over odd cells such as "3 pcs", which are then bad rows."""
    return has_word(column.title, words.QUANTITY_WORDS) and (column.holds_counts or _has_numbers(column))


def _has_numbers(column: Column) -> bool:
    return any(text.lstrip("-+(")[:1].isdigit() for text in column.texts)


def _says_quantity(column: Column) -> bool:
    return _may_be_quantity(column) and has_only(column.title, _DEMAND_WORDS)


def _mostly(column: Column, test: Callable[[Title], bool]) -> bool:
    passing = sum(rows for cell, rows in column.sample.items() if test(title_of(cell, column.months)))
    return 2 * passing > column.sample.total()


def _holds_dates(column: Column) -> bool:
    """Whether it holds whole dates, perhaps written as numbers such as 202401."""
    return column.kind is Kind.DATES or _mostly(column, lambda time: time.is_date and time.has_century)


def _holds_years(column: Column) -> bool:
    """Years such as 24 or FY24 need a title that says so."""
    texts = [text for text in column.texts[: len(YEARS)] if has_digit(text) and not says_total(text)]
    if texts and has_word(column.title, words.YEAR_WORDS):
        return not _holds_dates(column)
    return bool(texts) and all(text.isdecimal() and int(text) in YEARS for text in texts)


def _with_years(parts: Column, years: Column) -> Column:
    """A column of months, quarters or weeks, with each row's year put before it."""
    marks = [word for word in words.words_in(parts.title) if word in words.WEEK_WORDS + words.QUARTER_WORDS]
    dates = []
    year = ""
    for own_year, part in zip(years.texts_by_row(), parts.texts_by_row(), strict=True):
        year = own_year or year  # a pivot table gives it once
        dates.append(" ".join([year, *marks, part]) if part else "")
    return Column.of(parts.place, f"{years} and {parts}", dates)


def _period_places(titles: list[Title], flags: Flags) -> list[int]:
    """Which titles are the periods: a series that differs only in its date or number, or else as the flags say."""
    series = defaultdict(list)
    for place, title in enumerate(titles):
        if title.is_periodic:
            series[title.label, title.number is None, has_word(title.text, words.QUARTER_WORDS)].append(place)
    plain = [places for (label, *_), places in series.items() if all(map(_is_plain, label))]
    periods, rival, *_ = sorted([*plain, [], []], key=len, reverse=True)
    is_dated = all(titles[place].readings or titles[place].lone_month for place in periods)
    is_clear = len(periods) >= max(2 * len(rival), 1) and (is_dated or 2 * len(periods) >= len(titles))
    between = (
        [titles[place].text for place in sorted({*range(periods[0], periods[-1])} - {*periods})] if periods else []
    )
    odd = [text for text in between if text and not says_total(text)]
    is_broken = odd and not are_complete([titles[place] for place in periods], flags)
    texts = [title.text.casefold() for title in titles]
    first, last = (str(end).casefold() for end in (flags.first, flags.last))
    if first in texts and last in texts:
        start, end = texts.index(first), len(texts) - 1 - texts[::-1].index(last)
        if is_broken or not (is_clear and {start, end} <= {*periods}):
            label = titles[start].label if titles[start].label == titles[end].label and has_digit(first) else ()
            stated = range(min(start, end), max(start, end) + 1)
            periods = [place for place in stated if titles[place].label == label or not label]
        return periods if start <= end else periods[::-1]
    if is_clear and is_broken:
        cure = "mend or delete it, or give the oldest title as --from and the newest as --to"
        raise ValueError(f"{odd[0]!r} stands among the periods, but is no date: {cure}")
    if not is_clear:
        raise ask_for_ends([title for title in titles if title.text and not says_total(title.text)])
    return periods


def _is_plain(word: str) -> bool:
    """Whether a word beside a period's date or number says nothing new, as in "Qty 2024-01" or "P7"."""
    return len(word) == 1 or (word in (*_DEMAND_WORDS, *words.TIME_WORDS) and word != "total")
