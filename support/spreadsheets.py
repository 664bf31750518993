"""Keeping users' text as text in a CSV file."""

import re

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")  # how a cell begins that a spreadsheet would run
_PLAIN_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?")


def never_a_formula(cell: object) -> object:
    """The cell, with an apostrophe before it if it is text that a spreadsheet would run."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
