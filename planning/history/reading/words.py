"""The words in a history's titles: those that say what a column is for, and month names in any language."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from itertools import product

from babel import Locale, localedata

# Where two words are written as one: "OrderDate", and the German "Liefermenge".
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])")
_COMPOUND = re.compile(r"(?=(?:datum|menge|preis|nummer|nr|code|type?|status)\b)")
_ACCENTS = re.compile("[\u0300-\u036f]")
_LETTERS = re.compile(r"[^\W\d_]+")
_FIRST_LANGUAGES = ("en", "de", "fr", "es", "it", "nl", "pt")
_LEAST_PREFIX = 3
_MOST_WORDS_IN_DATES = 40  # the months and the weekdays, in two spellings


def folded(text: str) -> str:
    """Text without letter case or accents."""
    decomposed = unicodedata.normalize("NFKD", text)
    return unicodedata.normalize("NFC", _ACCENTS.sub("", decomposed)).casefold().strip()


def words_in(text: str) -> list[str]:
    """Its words, without letter case or accents."""
    spaced = _COMPOUND.sub(" ", folded(_CAMEL_CASE.sub(" ", text)))
    return _LETTERS.findall(spaced)


def has_word(text: str, words: Collection[str]) -> bool:
    """Whether the text holds one of these words."""
    return any(word in words for word in words_in(text))


def has_only(text: str, words: Collection[str]) -> bool:
    """Whether the text is made of these words, with no other word and no digit."""
    own = words_in(text)
    return bool(own) and all(word in words for word in own) and not has_digit(text)


def has_digit(text: str) -> bool:
    """Whether the text holds a digit."""
    return any(map(str.isdigit, text))


PART_WORDS = words_in("part parts sku item article material artikel teil product unique partno matnr artículo produit")
NUMBER_WORDS = words_in("name no nr number nummer code id ref reference stock")
QUANTITY_WORDS = words_in(
    "quantity qty demand menge anzahl quantité qté cantidad quantità qtd aantal antal ilość "
    "y units pieces pcs stück usage consumption verbrauch used issued sold shipped ordered delivered"
)
WEEK_WORDS = words_in("w wk week kw cw woche semaine")
QUARTER_WORDS = words_in("q qtr quarter quartal trimestre")
YEAR_WORDS = words_in("year fy jahr année año")
TIME_WORDS = YEAR_WORDS + words_in("date ds period month week quarter day t datum monat woche mois fecha mes periode")
TOTAL_WORDS = words_in("total totals subtotal sum summe gesamt gesamtergebnis ergebnis totaal totale suma итого 合計")
KIND_WORDS = words_in("type status state kind typ tipo estado statut auftragsart belegart bewegungsart")


def says_name(title: str) -> bool:
    """Whether a title is plainly that of the parts' names. "Customer name", "Item group" and "ID" are not."""
    says_part = has_word(title, PART_WORDS) or words_in(title) in (["name"], ["stock", "code"], ["stock", "no"])
    return says_part and has_only(title, PART_WORDS + NUMBER_WORDS)


def says_total(text: str) -> bool:
    """Whether a row or a column is called a total, as in "Grand total". A "Total control kit" is a part."""
    words = words_in(text)
    return bool(words) and (words[-1] in TOTAL_WORDS or (words[0] in TOTAL_WORDS and len(words) < 3))


def month_names(texts: Iterable[str]) -> Mapping[str, int]:
    """The month of each spelling, in English and in the one language that explains most words of these texts.

    One language at a time keeps a word such as "Set" or "Out" from being a month among English ones.
    """
    english = _months_in("en")
    words: set[str] = set()
    for text in texts:
        words.update(words_in(text))
        if len(words) > _MOST_WORDS_IN_DATES:
            return english
    words -= {*PART_WORDS, *NUMBER_WORDS, *QUANTITY_WORDS, *TIME_WORDS, *TOTAL_WORDS}
    if len(words) < 2 or words <= english.keys():
        return english

    def months_explained(language: str) -> int:
        months = _months_in(language)
        return len({months[word] for word in words if word in months})

    languages = sorted(name for name in localedata.locale_identifiers() if len(name) == 2)
    best = max([*_FIRST_LANGUAGES, *languages], key=months_explained)
    if months_explained(best) < 2:
        return english
    return {**english, **_months_in(best)}


@cache
def _months_in(language: str) -> dict[str, int]:
    """Each name of a month, and each start of one that fits no other month."""
    names = Locale(language).months
    meanings: dict[str, set[int]] = {"mrz": {3}} if language == "de" else {}  # as spreadsheets write it
    for context, width in product(("format", "stand-alone"), ("wide", "abbreviated")):
        for month, name in names[context][width].items():
            word = "" if has_digit(name) else "".join(words_in(name)[-1:])
            for length in range(_LEAST_PREFIX, len(word) + 1):
                meanings.setdefault(word[:length], set()).add(month)
    return {spelling: min(months) for spelling, months in meanings.items() if len(months) == 1}
