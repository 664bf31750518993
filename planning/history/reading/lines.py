"""Which lines are demand: those of the kind that the user keeps, and of a line that was exported twice only one."""

from collections import defaultdict

import numpy as np

from finalphase.planning.history.reading.columns import Column, Kind
from finalphase.planning.history.reading.questions import ALL, Findings, Flags
from finalphase.planning.history.reading.roles import Roles, column_named
from finalphase.planning.history.reading.words import KIND_WORDS, TOTAL_WORDS, has_digit, has_word, words_in
from finalphase.planning.tables.rows import listed, name_key, rows_text
from finalphase.support.arrays import Bools, Ints

_NO_SALE = words_in("refund refunded return returned cancelled canceled void voided credit storno receipt forecast")
_MONEY = (*TOTAL_WORDS, "price", "cost", "amount", "value")
_FEW_VALUES = 15
_LEAST_NUMBERED = 4  # lines. Fewer may all differ by chance


def kept_rows(columns: list[Column], flags: Flags) -> tuple[Bools, set[int]]:
    """Which rows ``--keep`` keeps, and the places of the columns that it speaks of."""
    kept_values = defaultdict(set)
    for given in flags.kept:
        title, equals, value = given.partition("=")
        if equals:
            kept_values[column_named(columns, "--keep", title)].add(name_key(value))
        elif given != ALL:
            raise ValueError(f"--keep is {given!r}: give a column and a value, as in Type=Invoice, or {ALL}")
    is_kept = np.ones(len(columns[0].codes), bool)
    for column, values in kept_values.items():
        keys = [name_key(text) for text in column.texts]
        if values == {ALL} and ALL not in keys:
            continue
        for value in values - set(keys):
            raise ValueError(f"--keep asks for {value!r}, but '{column}' holds {listed(column.texts, _FEW_VALUES)}")
        is_kept &= np.array([key in values for key in keys])[column.codes]
    if not is_kept.any():
        raise ValueError("no line has all the values that --keep asks for")
    return is_kept, {column.place for column in kept_values}


def ask_about_kinds(roles: Roles, is_read: Bools, answered: set[int], findings: Findings) -> None:
    """We do not know what a type or a status means. One with another title shows by a value such as "Refund"."""
    for column in roles.unread:
        is_titled = has_word(column.title, KIND_WORDS) and column.kind is not Kind.DATES
        if column.place in answered or not (is_titled or len(column.cells) <= _FEW_VALUES):
            continue
        texts = (column.texts[code] for code in np.unique(column.codes[is_read]))
        values = list({name_key(text): text for text in texts}.values())
        is_fact_of_part = roles.names is not None and column.follows_from(roles.names)  # such as "return spring"
        shows_no_sale = not is_fact_of_part and has_word(" ".join([column.title, *values]), _NO_SALE)
        if len(values) > 1 and (is_titled or shows_no_sale):
            findings.doubt(
                f"the column '{column}' has several values ({listed([*map(repr, values)], _FEW_VALUES)}), and some "
                f"lines may be no demand. Give --keep '{column}=VALUE' for each value that is"
            )


def repeated_lines(roles: Roles, lines: Ints, rows: Ints, findings: Findings) -> list[int]:
    """Those of these lines that repeat an earlier one. Equal lines are separate sales, unless their number repeats."""
    assert roles.names is not None and roles.times is not None
    sale = [roles.names, roles.times, *roles.counts]
    for column in roles.unread:
        has_numbers = column.kind in (Kind.TEXT, Kind.WHOLE_NUMBERS) and any(map(has_digit, column.texts))
        if not has_numbers or has_word(column.title, _MONEY):
            continue
        numbered = lines[np.array([bool(text) for text in column.texts])[column.codes[lines]]]
        numbers = len(np.unique(column.codes[numbered]))
        if not _LEAST_NUMBERED <= numbers < len(numbered):
            continue
        if len(numbered) - len(_repeats([column, roles.times], numbered)) > numbers:
            continue  # an invoice has one date, and a customer has many
        repeats = _repeats([column, *sale], numbered)
        copies = _repeats([*roles.unread, *sale], numbered)
        if len(numbered) - len(copies) == numbers:
            findings.notes.append(f"{rows_text(rows[copies].tolist())}: a repeated line and '{column}' counts once")
            return [int(line) for line in copies]
        if len(copies) or len(numbered) - len(repeats) == numbers:
            findings.doubt(
                f"{rows_text(rows[repeats].tolist())}: the part, date, quantity and '{column}' repeat an earlier "
                "line. If lines were exported twice, delete the repeats"
            )
    return []


def _repeats(columns: list[Column], lines: Ints) -> Ints:
    """Those of these lines that equal an earlier one in all these columns."""
    groups = np.zeros(len(lines), np.int64)
    for column in columns:
        _, firsts, groups = np.unique(groups * len(column.cells) + column.codes[lines], True, True)
    return np.delete(lines, firsts)
