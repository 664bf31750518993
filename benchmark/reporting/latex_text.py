"""Users' text for plain LaTeX, with no package."""

import string
import unicodedata

# Unicode names these letters as LaTeX does, but for its spelling of lambda.
_GREEK = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθικμνξπρστυφχψω"} | {"λ": "lambda"}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030a": "r", "\u0327": "c"}
_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{letter: f"$\\{name}$" for letter, name in _GREEK.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "–": "--",
    "≥": r"$\geq$",
}

# Of a letter at \scriptsize.
_USUAL_POINTS = 4.2
_POINTS = {
    **dict.fromkeys(".,:;'il[]", 2.3),
    **dict.fromkeys(" -fj", 2.7),
    **dict.fromkeys("()rst", 3.15),
    **dict.fromkeys(string.digits + "–aceoz", 4.0),
    **dict.fromkeys(string.ascii_uppercase + "mw%&#@=+<>≥", 6.6),
}


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is. A character that its fonts lack is given by its number, as in U+5B66."""
    return "".join(map(_escaped_character, " ".join(text.split())))


def width_in_points(text: str) -> float:
    """About how wide a line of the card's table is when it is printed."""
    printed = "".join(character if _is_known(character) else _number_of(character) for character in text)
    return sum(_POINTS.get(character, _USUAL_POINTS) for character in printed)


def _escaped_character(character: str) -> str:
    if not _is_known(character):
        return _number_of(character)
    if character in _ESCAPES or character.isascii():
        return _ESCAPES.get(character, character)
    letter, accent = list(unicodedata.normalize("NFD", character))
    return f"\\{_ACCENTS[accent]}{{{letter}}}"


def _is_known(character: str) -> bool:
    if character in _ESCAPES or character in string.printable:
        return True
    parts = unicodedata.normalize("NFD", character)
    return parts[0] in string.ascii_letters and parts[1:] in _ACCENTS


def _number_of(character: str) -> str:
    return f"U+{ord(character):04X}"
