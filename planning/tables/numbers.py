"""Numbers and demand profiles as people type them."""

import json
import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property

from finalphase.planning.tables.rows import Cell
from finalphase.support.checks import one_of

# A number, or a demand profile or a list of sizes as pairs of numbers.
FieldValue = float | list[tuple[float, float]]

DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_PERCENTAGES = ("discount_rate", "lead_time_cv", "demand_rate_cv")
_PAIRS = {"demand_rate": "start:rate pairs such as '0:8 2:5'", "demand_size": "size:chance pairs such as '1:0.9 5:0.1'"}
_OTHER = {".": ",", ",": "."}
_CURRENCY = re.compile(r"^([+-]?)\s*[€$£¥]\s*|\s*[€$£¥]$")
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?|#+")
_WELL_FORMED = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}


class Percentage(float):
    """A workbook's number that is shown as a percentage; 8% is 0.08."""


class Money(float):
    """A workbook's number that is shown with a currency."""

    currency = ""


class Uncalculated(str):
    """The text of a workbook's formula that has no result which can be trusted."""


def currencies_in(cell: Cell) -> set[str]:
    """The signs of currencies that a cell shows."""
    if isinstance(cell, Money):
        return {cell.currency}
    return {sign for sign in "€$£¥" if sign in unicodedata.normalize("NFKC", cell)} if isinstance(cell, str) else set()


def _tidy(text: str) -> str:
    """Without padding or a currency sign, and with any minus in front."""
    if not text.isascii():
        # Only width and spacing are folded: a superscript 2 must not become a digit.
        text = "".join(unicodedata.normalize("NFKC", c) if c.isspace() or "！" <= c <= "～" else c for c in text)
    text = text.replace("−", "-").replace("–", "-").strip().removeprefix("'")
    if text[:1] == "(" and text[-1:] == ")":  # accounting style
        text = "-" + text[1:-1].strip()
    elif text[-1:] == "-":
        text = "-" + text[:-1]
    return _CURRENCY.sub(r"\1", text)


def _readings(text: str) -> dict[str, float]:
    """The value of tidy text under each decimal mark that fits it."""
    return {
        mark: float(re.sub(rf"[{_OTHER[mark]} '’]", "", text).replace(",", "."))
        for mark, pattern in _WELL_FORMED.items()
        if pattern.fullmatch(text)
    }


class NumberReader:
    """Reads the numbers of one file. Only a form like 1,250 depends on the others: it has two readings."""

    def __init__(self, cells: Iterable[Cell], decimal: str | None, delimiter: str | None) -> None:
        self._stated = decimal and DECIMAL_MARKS[one_of("decimal", decimal, DECIMAL_MARKS)]
        self._cells = cells
        self._delimiter = delimiter

    def read(self, cell: Cell, percent: bool = False) -> float:
        """The cell's value. With ``percent``, 8% is 0.08."""
        if isinstance(cell, bool):
            raise ValueError(f"holds a truth value ({cell}), not a number")
        if isinstance(cell, Percentage) and not percent:
            raise ValueError(f"holds a percentage ({100 * cell:g}%): give the amount itself")
        if isinstance(cell, int | float):
            return float(cell)
        if not isinstance(cell, str):
            raise ValueError(f"holds a date or a time ({cell}), not a number")
        if isinstance(cell, Uncalculated):
            cure = "recalculate the workbook and save it, or paste the value"
            raise ValueError(f"holds a formula that seems never to have been calculated ({cell}): {cure}")
        if cell.lstrip().startswith("="):
            raise ValueError(f"holds a formula as text ({cell.strip()}): give its value")
        text = _tidy(cell)
        if text.endswith("%") and _readings(_tidy(text[:-1])):
            if not percent:
                raise ValueError(f"holds a percentage ({cell.strip()}): give the amount itself")
            return self.read(text[:-1]) / 100
        readings = _readings(text)
        if not readings:
            kind = "holds a spreadsheet's error" if _SHEET_ERROR.fullmatch(text) else "is not a number"
            raise ValueError(f"{kind}: {cell!r}")
        return self._choose(readings, cell)

    def _choose(self, readings: dict[str, float], cell: str) -> float:
        """The value under the file's decimal mark."""
        if self._stated:
            if self._stated not in readings:
                raise ValueError(f"holds {cell!r}, which does not fit the decimal mark given with --decimal")
            return readings[self._stated]
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        mark = "," if "," in cell or "，" in cell else "."
        # Take it as a decimal mark if the file agrees. As thousands it needs proof: 1,250.5, or commas as delimiters.
        marks, thousands_shown = self._conventions
        if marks == {mark} or (mark == "." and self._delimiter == "," and "," not in marks):
            return readings[mark]
        if marks == {_OTHER[mark]} and (thousands_shown or self._delimiter == mark):
            return readings[_OTHER[mark]]
        raise ValueError(
            f"is ambiguous: {cell.strip()} is {readings[',']:.10g} with --decimal comma, "
            f"and {readings['.']:.10g} with --decimal point"
        )

    def read_field(self, name: str, cell: Cell) -> FieldValue:
        """The value of a problem's field. A profile is ``0:8 2:5``, and sizes are ``1:0.95 20:5%`` or ``4:1``."""
        if name not in _PAIRS:
            return self.read(cell, name in _PERCENTAGES)
        certain = re.fullmatch(r"\s*(\d+)\s*:\s*(1|1[.,]0|100%)\s*", str(cell))
        if certain and name == "demand_size":
            return [(int(certain[1]), 1.0)]
        text = cell.strip() if isinstance(cell, str) else ""
        if text.startswith("["):
            try:
                listed: FieldValue = json.loads(text.replace("(", "[").replace(")", "]"))
            except (ValueError, RecursionError):
                raise ValueError(f"is not a list of pairs in brackets: {cell!r}") from None
            return listed  # the problem checks that these are pairs
        if ":" not in text or text.startswith("="):
            return self.read(cell)
        pieces = re.split(r"\s*[;|]\s*|,?\s+", re.sub(r"\s*:\s*", ":", text))
        pairs = [piece.split(":") for piece in (text.split(",") if len(pieces) == 1 else pieces)]
        # One pair alone is more likely a clock time.
        if len(pairs) < 2 or any(len(pair) != 2 for pair in pairs):
            raise ValueError(f"is not a number, nor two or more {_PAIRS[name]}: {cell!r}")
        return [(self.read(first), self.read(second, name == "demand_size")) for first, second in pairs]

    @cached_property
    def _conventions(self) -> tuple[set[str], bool]:
        """The decimal marks of the file's unambiguous numbers, and whether any uses the other mark for thousands."""
        marks = set()
        thousands_shown = False
        for text in (_tidy(cell) for cell in self._cells if isinstance(cell, str)):
            readings = _readings(text)
            if len(readings) == 1:
                (mark,) = readings
                marks.add(mark)
                thousands_shown |= _OTHER[mark] in text
        return marks, thousands_shown
