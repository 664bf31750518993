"""Part of step 2: the evidence that a column holds the parts' names, the dates or the quantities."""

from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from finalphase.planning.history.reading.columns import Column, Kind
from finalphase.planning.history.reading.dates import YEARS, Title, title_of
from finalphase.planning.history.reading.words import (
    DEMAND_WORDS,
    FACT_WORDS,
    MONEY_WORDS,
    NAME_WORDS,
    NUMBER_WORDS,
    PART_WORDS,
    QUANTITY_WORDS,
    QUARTER_WORDS,
    SURE_QUANTITY_WORDS,
    TIME_WORDS,
    TOTAL_WORDS,
    YEAR_WORDS,
    has_digit,
    has_only,
    has_word,
    words_in,
)

# Without a word such as "part", only these titles say whose name it is. "Customer name" and "ID" do not.
_PART_TITLES = ("name", "code", "stock code", "stock no", "stock number")
_VAGUE_WORDS = ("amount", "value", "number", *TOTAL_WORDS)  # alone, these may be a quantity or money
_NO_NAME_WORDS = {*FACT_WORDS, *TOTAL_WORDS, *QUANTITY_WORDS} - {*NUMBER_WORDS}
_MOST_DISTINCT_TIMES = 20_000  # plain numbers that are more varied than this are no days or periods


class Evidence(IntEnum):
    """Why a column may have a role, from the weakest reason to the strongest."""

    LAST_RESORT = 0
    CONTENT = 1
    TITLE = 2
    PARTS_TABLE = 3


class Claim(NamedTuple):
    """A column's claim to a role. Claims with the same evidence are rivals, and ``details`` ranks those."""

    evidence: Evidence
    details: tuple[int, ...] = ()


class Choice(NamedTuple):
    """The column with the strongest claim, and the others whose evidence is as good."""

    column: Column
    rivals: list[Column]


def strongest(claims: Mapping[Column, Claim]) -> Choice | None:
    """Of equal claims, that of the first column is taken."""
    if not claims:
        return None
    column = max(claims, key=claims.__getitem__)
    best = claims[column]
    rivals = [other for other, claim in claims.items() if other is not column and claim.evidence == best.evidence]
    return Choice(column, rivals)


def name_claims(columns: Sequence[Column], found: Mapping[Column, int], one_row_each: bool) -> dict[Column, Claim]:
    """``found`` says how many names of the parts table each column holds."""
    claims = {}
    for column in columns:
        says_part = has_word(column.title, PART_WORDS) or " ".join(words_in(column.title)) in _PART_TITLES
        says_name = says_part or has_word(column.title, NAME_WORDS)
        says_other = has_word(column.title, _NO_NAME_WORDS) and not says_name
        if column.kind is Kind.NOTHING or (says_other and column.kind is not Kind.TEXT):
            continue
        tells_rows_apart = not one_row_each or 2 * len(column.cells) > len(column.codes)
        counts_the_rows = all(text == str(number) for number, text in enumerate(column.texts, 1))
        details = (
            found[column],
            tells_rows_apart,
            says_part,
            len(column.cells) > 1,
            says_name and has_only(column.title, NAME_WORDS + NUMBER_WORDS),  # before "Part group"
            -_rank(column.title, NAME_WORDS),
            one_row_each or column.kind is Kind.TEXT,
            not counts_the_rows,
        )
        if found[column]:
            claims[column] = Claim(Evidence.PARTS_TABLE, details)
        elif says_part and tells_rows_apart:
            claims[column] = Claim(Evidence.TITLE, details)
        else:
            claims[column] = Claim(Evidence.CONTENT, details)
    return claims


def date_claims(columns: Sequence[Column], found: Mapping[Column, int]) -> dict[Column, Claim]:
    """Dates are known by their content. Plain numbers are times only under a title that says so."""
    candidates = [column for column in columns if _may_hold_times(column, found[column])]
    others = [column for column in columns if column not in candidates]
    names = strongest(name_claims(others, found, one_row_each=False)) if len(candidates) > 1 else None
    dated = [column for column in candidates if holds_dates(column)]
    claims = {}
    for column in candidates:
        is_helper = column not in dated and any(_follows_from(column, dates.days) for dates in dated)
        is_too_fine = column not in dated and has_word(column.title, ("day", "time"))
        if is_helper or is_too_fine or holds_years(column):
            claims[column] = Claim(Evidence.LAST_RESORT)
            continue
        details = (
            names is None or not _follows_from(column, names.column),  # a part has one launch date, and many sales
            _says_time(column),
            has_only(column.title, TIME_WORDS),  # before "Ship date"
            not has_word(column.title, QUARTER_WORDS),
            column in dated,
        )
        claims[column] = Claim(Evidence.CONTENT, details)
    return claims


def year_claims(columns: Sequence[Column]) -> dict[Column, Claim]:
    """For the years that go with a column of months, quarters or weeks."""
    years = filter(holds_years, columns)
    return {column: Claim(Evidence.CONTENT, (has_only(column.title, YEAR_WORDS),)) for column in years}


def likeliest_quantities(columns: Sequence[Column]) -> list[Column]:
    """The columns that the quantities may be in. A plain "Qty" has no rival in "Pack qty", but "Sold" has."""
    counts = [column for column in columns if _may_hold_quantities(column)]
    plain = [column for column in counts if plainly_says_quantity(column.title)]
    if not plain:
        return counts
    if any(has_word(column.title, SURE_QUANTITY_WORDS) for column in plain):
        return plain
    titled = [column for column in counts if has_word(column.title, QUANTITY_WORDS)]
    return [column for column in titled if not has_word(column.title, FACT_WORDS)]


def says_fact(title: str) -> bool:
    """Whether a title names something else than demand, as "Qty in stock" does and "Number sold" does not."""
    return has_word(title, set(FACT_WORDS) - set(_VAGUE_WORDS))


def plainly_says_quantity(title: str) -> bool:
    """Whether every word of a title agrees that it is the demand. "Sales" alone may be money."""
    if has_word(title, SURE_QUANTITY_WORDS):
        return has_only(title, QUANTITY_WORDS + DEMAND_WORDS)
    return has_only(title, QUANTITY_WORDS) and words_in(title) != ["sales"]


def says_money(title: str) -> bool:
    """Whether a title is that of a price, or holds a currency."""
    return has_word(title, MONEY_WORDS) or any(sign in title for sign in "€$£¥")


def holds_dates(column: Column) -> bool:
    """Whether it holds whole dates, perhaps written as numbers such as 202401."""
    if column.kind in (Kind.WHOLE_NUMBERS, Kind.OTHER_NUMBERS):
        return _most_cells_are(column, lambda title: title.is_date and title.has_century)
    return column.kind is Kind.DATES


def holds_years(column: Column) -> bool:
    """Whether it holds only years. Those such as 24 or FY24 need a title that says so."""
    if len(column.cells) > len(YEARS):
        return False
    texts = [text for text in column.texts if has_digit(text) and not has_word(text, TOTAL_WORDS)]
    if not texts:
        return False
    if has_word(column.title, YEAR_WORDS) and _says_time(column):
        return not holds_dates(column)
    return all(text.isdecimal() and int(text) in YEARS for text in texts)


def _may_hold_quantities(column: Column) -> bool:
    """Whole numbers do, unless their title says that they are something else."""
    title = column.title
    # A title such as "Qty" holds even over odd cells such as "3 pcs", which are then named as bad rows.
    is_sure = has_word(title, SURE_QUANTITY_WORDS) and any(map(has_digit, column.texts))
    if says_money(title) or not (is_sure or column.kind is Kind.WHOLE_NUMBERS):
        return False
    says_other = has_word(title, FACT_WORDS + TOTAL_WORDS + NAME_WORDS + TIME_WORDS)
    return has_word(title, QUANTITY_WORDS) or has_only(title, _VAGUE_WORDS) or not says_other


def _may_hold_times(column: Column, names_found: int) -> bool:
    if column.kind in (Kind.DATES, Kind.DATE_PARTS):
        return _says_time(column) or not (names_found or has_word(column.title, NAME_WORDS))
    if not _says_time(column) or column.kind is Kind.NOTHING:
        return False
    if column.kind is Kind.OTHER_NUMBERS:
        return holds_dates(column)  # such as 001.2024
    return _most_cells_are(column, lambda title: bool(title.readings) or title.number is not None)


def _says_time(column: Column) -> bool:
    """The title "Month" does. "Month 3" is one of a series, and "Lead time" and "Units per month" are amounts."""
    if has_digit(column.title) or has_word(column.title, ("lead", "per")):
        return False
    return has_word(column.title, TIME_WORDS)


def _most_cells_are(column: Column, test: Callable[[Title], bool]) -> bool:
    if len(column.cells) > _MOST_DISTINCT_TIMES:
        return False
    rows = np.bincount(column.codes)
    filled = [bool(text) for text in column.texts]
    passing = [test(title_of(cell, column.months)) for cell in column.cells]
    return bool(2 * rows[passing].sum() > rows[filled].sum())


def _follows_from(column: Column, source: Column) -> bool:
    """Whether each cell of ``source`` always has the same cell in this column, as a date has the same month."""
    pairs = source.codes * len(column.cells) + column.codes
    return len(np.unique(pairs)) == len(source.cells)


def _rank(title: str, words: Sequence[str]) -> int:
    """The place in ``words`` of the title's surest word."""
    return min((words.index(word) for word in words_in(title) if word in words), default=len(words))
