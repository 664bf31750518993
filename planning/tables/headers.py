"""Matching a table's header to the fields of a problem."""

import difflib
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from finalphase.envs.part.problem import FIELDS
from finalphase.planning.tables.cells import Cell, Row, is_blank

REQUIRED = ("demand_rate", "lead_time", "horizon", "late_price", "holding_cost", "backorder_cost")
_NEAR = 0.8


def _squashed(cell: Cell) -> str:
    """Only its letters and digits, in lower case."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", str(cell)).casefold()))


_KNOWN = {_squashed(name): name for name in ("name", *FIELDS)}


@dataclass(frozen=True)
class Header:
    """The column of each known name, and the title of each other column."""

    known: dict[str, int]
    others: dict[int, str]


def header_score(row: Row) -> int:
    """How many known names the row holds."""
    return len({_squashed(cell) for cell in row if isinstance(cell, str) and len(cell) < 100} & set(_KNOWN))


def read_header(row: Row, required: Collection[str] = REQUIRED) -> Header:
    """Match titles whatever their case, spacing and punctuation. A near miss is an error, not a guess."""
    known: dict[str, int] = {}
    others = {}
    for column, cell in enumerate(row):
        name = _KNOWN.get(_squashed(cell))
        if name in known:
            raise ValueError(f"the column {name} occurs twice (columns {known[name] + 1} and {column + 1})")
        if name is not None:
            known[name] = column
        elif not is_blank(cell):
            others[column] = str(cell).strip()
    for title in others.values():
        meant = _near_miss(title, known)
        if meant is not None:
            raise ValueError(
                f"the column {title!r} is a near miss of {meant}: "
                f"name it {meant} to use it, or something unlike that to pass it through"
            )
    missing = [name for name in required if name not in known]
    if missing:
        raise ValueError(f"required column{'s' if len(missing) > 1 else ''} missing: {', '.join(missing)}")
    return Header(known, others)


def _near_miss(title: str, present: dict[str, int]) -> str | None:
    word = _squashed(title)
    close = difflib.get_close_matches(word, _KNOWN, n=1, cutoff=_NEAR)
    if close:
        return _KNOWN[close[0]]
    # "setup", "setup cost (EUR)" or "cost setup", where leaving the field at its default would go unnoticed.
    for field in FIELDS:
        if field.startswith("demand_") and field != "demand_rate" and field.rpartition("_")[2] not in word:
            continue  # a title such as "demand" is no miss of these
        squashed = _squashed(field)
        is_shuffled = sorted(squashed) == sorted(word)
        is_cut_short = len(word) >= 5 and squashed.startswith(word)
        if (squashed in word or is_shuffled or is_cut_short) and field not in present:
            return field
    return None
