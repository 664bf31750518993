"""Checks of users' input, with errors that name the field and the cause."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Real

import numpy as np


class FieldError(ValueError):
    """A bad value, with the name of the field that holds it."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field = field
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.field} {self.reason}"


class KeywordError(TypeError, ValueError):
    """An unknown keyword: Python's usual TypeError, and a ValueError like all other bad input."""


def known_keywords(given: Iterable[str], known: Collection[str], what: str) -> None:
    """Refuse the first unknown name, in the words that other libraries look for."""
    for name in given:
        if name not in known:
            raise KeywordError(f"{what}: got an unexpected keyword argument {name!r}{suggestion(str(name), known)}")


def number(name: str, value: object, *, above: float | None = None, at_least: float | None = None) -> float:
    """Return ``value`` as a finite float within its bound."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise FieldError(name, f"must be a number, not {value!r}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise FieldError(name, f"must be finite, not {result}")
    if above is not None and result <= above:
        raise FieldError(name, f"must be above {above:g}, not {result:g}")
    if at_least is not None and result < at_least:
        raise FieldError(name, f"must be at least {at_least:g}, not {result:g}")
    return result


def whole(name: str, value: object, *, at_least: int = 0, at_most: int | None = None) -> int:
    """Return ``value`` as an int within its bounds."""
    checked = number(name, value, at_least=at_least)
    if not checked.is_integer():
        raise FieldError(name, f"must be a whole number, not {checked:g}")
    result = int(value) if isinstance(value, int | np.integer) else int(checked)
    if at_most is not None and result > at_most:
        raise FieldError(name, f"is {result:,}, past the limit of {at_most:,}")
    return result


def one_of(name: str, value: object, options: Collection[str]) -> str:
    """Return ``value`` if it is among ``options``."""
    if not isinstance(value, str) or value not in options:
        raise FieldError(name, f"must be one of {', '.join(options)}, not {value!r}{suggestion(str(value), options)}")
    return value


def suggestion(word: str, options: Iterable[str]) -> str:
    """A hint at the option that ``word`` may be a misspelling of, or nothing."""
    close = difflib.get_close_matches(word, list(options), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""
