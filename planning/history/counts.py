"""The cells of a history as counts, and the rows that only add up others."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from finalphase.planning.history.words import TOTAL_WORDS, has_word
from finalphase.planning.tables.files import is_blank
from finalphase.planning.tables.numbers import NumberReader
from finalphase.support.arrays import Floats

MAX_COUNT = 1_000_000
EMPTY = math.inf  # until the whole file shows whether an empty cell is 0 or unknown
_UNKNOWN = ("na", "n/a", "#n/a", "nan", "null", "none", "n.a.", "?")
_DASH = re.compile("[-–—−]+")
_WHOLE = re.compile(r"'?[-+−(]?(\d+|\d{1,3}([,. '’\u00a0\u202f]\d{3})+)([.,]0+)?[-)]?")
_NUMBER = re.compile(r"[-+−(€$£¥ ]*\d+([,. '’]\d{3})*([.,]\d+)?[-)€$£¥ ]*")
_LEAST_PROOF = 4  # periods with demand; with fewer, a part may equal the sum of others by chance


def is_count(cell: Any) -> bool:
    """Whether a filled cell could be a count."""
    if isinstance(cell, str):
        text = cell.strip()
        return bool(_WHOLE.fullmatch(text) or _DASH.fullmatch(text) or text.casefold() in _UNKNOWN)
    return type(cell) is int or (type(cell) is float and cell.is_integer())


def is_number(cell: Any) -> bool:
    """Whether it could be a count or a price."""
    return is_count(cell) or isinstance(cell, float) or bool(isinstance(cell, str) and _NUMBER.fullmatch(cell.strip()))


def is_dash(cell: Any) -> bool:
    """Whether it is an accountant's zero."""
    return isinstance(cell, str) and bool(_DASH.fullmatch(cell.strip()))


def count_in(cell: Any, numbers: NumberReader) -> float:
    """A whole number, which is negative for a return; `EMPTY`; or NaN if the cell says that it is unknown."""
    if isinstance(cell, str) and cell.isascii() and cell.isdigit():
        count = float(cell)
    elif is_blank(cell):
        return EMPTY
    elif is_dash(cell):
        return 0.0
    elif isinstance(cell, str) and cell.strip().casefold() in _UNKNOWN:
        return math.nan
    else:
        count = numbers.read(cell)
    if not count.is_integer():
        raise ValueError(f"is fractional ({count:g}): a count of parts is a whole number")
    return count


def total_rows(names: Sequence[str], counts: Floats) -> set[int]:
    """The rows that are the sum of all others, or of those since the last such row."""
    known = np.nan_to_num(counts, nan=0, posinf=0)
    named = [not name or has_word(name, TOTAL_WORDS) for name in names]

    def adds_up(row: int, total: Floats, summands: int) -> bool:
        has_proof = named[row] or (summands > 1 and np.count_nonzero(total) >= _LEAST_PROOF)
        return bool(has_proof and summands > 0 and np.array_equal(known[row], total))

    totals: set[int] = set()
    block, in_block, running, so_far = np.zeros(known.shape[1]), 0, np.zeros(known.shape[1]), 0
    for row, values in enumerate(known):
        is_last = row == len(known) - 1
        # In a long run of parts, a third one that equals the first two is more likely chance than a subtotal.
        may_be_total = named[row] or is_last or np.count_nonzero(values) >= 2 * _LEAST_PROOF
        if may_be_total and (adds_up(row, block, in_block) or adds_up(row, running, so_far)):
            totals.add(row)
            block, in_block = np.zeros_like(block), 0
        else:
            block, running = block + values, running + values
            in_block, so_far = in_block + bool(values.any()), so_far + bool(values.any())
    if len(known) and adds_up(0, running - known[0], so_far - 1):
        totals.add(0)
    return totals
