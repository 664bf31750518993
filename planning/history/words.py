"""The words in a history's titles: month names in any language, and the usual titles of other columns."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import Any

from babel import Locale, localedata


def folded(cell: Any) -> str:
    """A cell as text without letter case or accents."""
    decomposed = unicodedata.normalize("NFKD", "" if cell is None else str(cell))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", decomposed)).casefold().strip()


def words_in(cell: Any) -> list[str]:
    """Its runs of letters."""
    return re.findall(r"[^\W\d_]+", folded(cell))


def _words(text: str) -> tuple[str, ...]:
    return tuple(words_in(text))


NAME_WORDS = _words(
    "name part sku item article material artikel artikelnummer materialnummer teil teilenummer product unique "
    "partno partnumber itemcode matnr reference ref code id"
)  # the surest first
QUANTITY_WORDS = _words(
    "quantity qty demand y units pieces pcs menge anzahl stück quantité cantidad aantal antal ilość usage consumption "
    "verbrauch issued sold shipped sales count"
)
TIME_WORDS = _words("date ds period month week quarter year day time t datum monat woche jahr mois fecha mes periode")
TOTAL_WORDS = _words(
    "total totals subtotal sum summe gesamt gesamtergebnis ergebnis totaal totale totalt suma razem итого 合計 合计"
)
# Columns of whole numbers that are no demand.
FACT_WORDS = TOTAL_WORDS + _words(
    "price preis prix precio cost value amount eur usd stock bestand inventory lead time horizon rate min max mean "
    "average avg no nr number id code plant weight moq"
)
_FIRST_LANGUAGES = ("en", "de", "fr", "es", "it", "nl", "pt")
_LEAST_PREFIX = 3


def has_word(cell: Any, words: Collection[str]) -> bool:
    """Whether a cell holds one of these words."""
    return any(word in words for word in words_in(cell))


def month_names(cells: Iterable[Any]) -> Mapping[str, int]:
    """The month of each spelling, in the one language that explains most words of these cells.

    One language for a file keeps a word such as "Set" or "Out" from being a month among English ones.
    """
    words = {word for cell in cells if isinstance(cell, str) for word in words_in(cell)}
    words -= {*NAME_WORDS, *QUANTITY_WORDS, *TIME_WORDS, *FACT_WORDS}
    english = _months_in("en")
    if len(words) < 2 or words <= english.keys():
        return english

    def months_explained(language: str) -> int:
        return len({_months_in(language)[word] for word in words & _months_in(language).keys()})

    others = sorted(name for name in localedata.locale_identifiers() if len(name) == 2)
    best = max((*_FIRST_LANGUAGES, *others), key=months_explained)
    return {**english, **_months_in(best)} if months_explained(best) > 1 else english


@cache
def _months_in(language: str) -> dict[str, int]:
    names = Locale(language).months
    meanings: dict[str, set[int]] = {"mrz": {3}} if language == "de" else {}  # as spreadsheets write it
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for month, name in names[context][width].items():
                if (words := words_in(name)) and not re.search(r"\d", name):
                    for length in range(_LEAST_PREFIX, len(words[-1]) + 1):
                        meanings.setdefault(words[-1][:length], set()).add(month)
    return {spelling: min(months) for spelling, months in meanings.items() if len(months) == 1}
