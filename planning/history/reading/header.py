"""Finding a history's header, which may stand below a banner and may take two rows."""

from collections.abc import Sequence
from itertools import pairwise, zip_longest

from finalphase.planning.history.reading.columns import is_number
from finalphase.planning.history.reading.dates import YEARS, title_of
from finalphase.planning.history.reading.words import has_digit, has_only, month_names, says_name
from finalphase.planning.tables.files import HEADER_SEARCH_ROWS
from finalphase.planning.tables.rows import Cell, Row, is_blank, text_of

_MOST_CELLS_SCORED = 200
_NOT_YET_SOLD = ("forecast", "budget", "plan", "planned")


def header_score(row: Row) -> int:
    """How much a row looks like one of a history, split at the right delimiter."""
    texts = [text_of(cell) for cell in _filled(row[:_MOST_CELLS_SCORED])]
    clean = [text for text in texts if not any(delimiter in text for delimiter in ";\t|")]
    return len(clean) if len(clean) > 1 and any(map(has_digit, clean)) else 0


def find_header(rows: Sequence[Row]) -> tuple[int, Row]:
    """The place of the header's last row, and the columns' titles.

    The header is the first row that is about as wide as the table. If more rows of titles follow, it is the last.
    """
    widths = [len(_filled(row)) for row in rows[:HEADER_SEARCH_ROWS]]
    widest = max(widths, default=0)
    if widest < 2:
        raise ValueError("it has no header row with a column of names and a column for each period")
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
    if any(map(is_number, cells)):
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
    dates = [stamp.date for stamp in stamps if stamp and stamp.length == "month"]
    return any(one.year == other.year and one.month - other.month == 11 for one, other in pairwise(dates))


def _filled(row: Row) -> list[Cell]:
    return [cell for cell in row if not is_blank(cell)]


def _repeats(texts: list[str]) -> bool:
    return len(set(texts)) < len(texts)


def _is_date(cell: Cell) -> bool:
    title = title_of(cell, month_names(()))
    return title.is_date or bool(title.lone_month) or (title.is_periodic and title.number is None)
