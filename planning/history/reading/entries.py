"""The lines that are demand, in any layout, as one list of entries, each with a part, a time and a count."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from finalphase.planning.history.reading import words
from finalphase.planning.history.reading.columns import DASH, UNKNOWN_MARKS, Column, Kind
from finalphase.planning.history.reading.questions import ALL, LONG, Findings, Flags
from finalphase.planning.history.reading.roles import Roles, column_named
from finalphase.planning.history.reading.words import TOTAL_WORDS, has_digit, has_only, has_word, says_total
from finalphase.planning.tables.numbers import NumberReader
from finalphase.planning.tables.rows import BadRow, Cell, Table, listed, name_key, rows_text
from finalphase.support.arrays import Bools, Floats, Ints

MAX_COUNT = 1_000_000
_EMPTY = math.inf  # it is not yet known whether an empty cell is 0 or unknown
_ROUNDED_NAME = re.compile(r"\d([.,]\d+)?E\+\d\d")  # what a spreadsheet makes of a long part number
_PROOF_OF_A_TOTAL = 6  # periods with demand. With fewer, sums may agree by chance
_NO_SALE = re.compile(
    r"\b(refund|return|retour|cancel|void|storn|gutschrift|forecast|receipt|scrap|quot|rma\b)\w*"
    r"|^credit(ed| ?note| ?memo)?$"
)
_MARKER_WORDS = words.words_in("refund refunded return returned cancelled canceled void voided storno is on date flag")
# These titles may also be those of a line's number, or of a fact about the part.
_VAGUE_KINDS = words.words_in("transaction movement art category class reason action event stage direction unit uom")
_NO_NUMBERING = (*TOTAL_WORDS, "price", "cost", "amount", "value", "net", "revenue", "customer", "client", "kunde")
_LINE_WORDS = ("line", "pos", "position")
_FEW_VALUES = 15
_LEAST_NUMBERED = 4  # lines. Fewer may all differ by chance


class Lines:
    """The file's rows, or its columns if those are the parts. Totals and repeated sales are passed over.

    Attributes:
        names: the part of each line that is read, by the line's place.
        counts: a row for each line. ``times`` and ``rows`` broadcast to its shape, and are as in `Entries`.
        faults: those of each line that has any.
        open_rows: the rows whose entries are open.
    """

    def __init__(self, body: Table, roles: Roles, flags: Flags, findings: Findings) -> None:
        self.body = body
        self.flags = flags
        self.roles = roles
        self.findings = findings
        self.faults: dict[int, list[BadRow]] = defaultdict(list)
        self.open_rows: list[int] = []
        self.titles = roles.periods
        self.times = np.arange(len(roles.periods))[None, :]
        self.rows = np.array(body.numbers)[:, None]
        self.counts = self._read_counts()
        self.names = dict(enumerate(roles.names.texts_by_row() if roles.names else map(str, roles.counts)))
        if roles.names is None:
            self.counts = self.counts[roles.period_rows].T
            self.rows = self.rows[roles.period_rows].T
        for row, fault in body.long_rows().items():
            if roles.names is not None:
                self.faults[row] = [fault]
            elif row in roles.period_rows:  # such a row has a wrong count for every part
                raise ValueError(str(fault))
        if roles.names is not None and roles.times is not None:
            self._sort_out_sales(roles.names, roles.times)
        else:
            self._sort_out_parts()
        self._check_names()
        self._check_short_rows()

    def _read_counts(self) -> Floats:
        """By the file's rows and its columns of counts."""
        prices = [column for column in self.roles.unread if column.kind is Kind.OTHER_NUMBERS]  # they show the mark
        cells = (cell for column in self.roles.counts + prices for cell in column.cells)
        numbers = NumberReader(cells, self.flags.decimal, self.body.delimiter)
        counts = np.ones((len(self.body.rows), max(len(self.roles.counts), 1)))
        for place, column in enumerate(self.roles.counts):
            values = np.full(len(column.cells), np.nan)
            reasons = {}
            for code, (cell, text) in enumerate(zip(column.cells, column.texts, strict=True)):
                try:
                    values[code] = _count_in(cell, text, numbers)
                except ValueError as error:
                    reasons[code] = str(error)
            counts[:, place] = values[column.codes]
            for row in np.flatnonzero(np.isin(column.codes, list(reasons))).tolist():
                if self.roles.names or row in self.roles.period_rows:
                    fault = BadRow(self.body.numbers[row], str(column), reasons[int(column.codes[row])])
                    self.faults[row if self.roles.names else place].append(fault)
        return counts

    def _row_of(self, line: int) -> int:
        return int(self.rows[line if self.roles.names else 0, 0])

    def _sort_out_parts(self) -> None:
        """Where each part has one line: skip the totals, and find the lines whose name is repeated."""
        known = np.nan_to_num(self.counts, nan=0, posinf=0)
        since_total = whole = np.zeros(known.shape[1])
        totals = []
        for line, counts in enumerate(known):
            name = self.names[line]
            sums = [since_total, whole] if line else [known[1:].sum(axis=0)]  # a total may also stand on top
            is_sum = not self.flags.wants(name) and any(np.array_equal(counts, one) for one in sums)
            # A copy of the only part with demand is no total.
            is_proved = is_sum and np.count_nonzero(counts) >= _PROOF_OF_A_TOTAL and (known == counts).all(1).sum() < 2
            is_named = (has_word(name, TOTAL_WORDS) or not name) if is_sum else says_total(name)
            is_footnote = self.roles.names is not None and len(self.body.rows[line]) == 1
            if ((is_named or is_footnote) and not self.flags.wants(name)) or (is_proved and self.flags.wanted):
                if not is_sum and not is_footnote:
                    self.findings.doubt(f"{name!r} is not the sum of the parts above it: delete any subtotals")
                totals.append(self.names.pop(line) or "(no name)")
                since_total = np.zeros(known.shape[1])
                continue
            if is_proved:
                self.findings.doubt(f"{name!r} adds up other parts: if it is a total, call it 'Total' or delete it")
            since_total = since_total + counts
            whole = whole + counts
        self.findings.not_read("totals and footnotes", totals)
        occurrences = Counter(map(name_key, self.names.values()))
        for line, name in self.names.items():
            if name and occurrences[name_key(name)] > 1:
                reason = f"{name!r} is on several {'rows' if self.roles.names else 'columns'}: add them up"
                self.faults[line] = [BadRow(self._row_of(line), "name", reason)]

    def _sort_out_sales(self, names: Column, times: Column) -> None:
        """Where each sale has a line: skip the totals and the repeats, and find the lines that lack a date."""
        filled = [time for time in times.times if time.text]
        are_dates = 2 * sum(time.is_date for time in filled) >= len(filled)
        is_time = np.array([time.is_date if are_dates else time.is_periodic for time in times.times])
        is_time &= [not has_word(time.text, TOTAL_WORDS) for time in times.times]
        has_time = is_time[times.codes]
        has_name = names.rows_with(lambda text: text and not has_only(text, TOTAL_WORDS))
        counts = self.counts[:, 0]
        for line in np.flatnonzero(~has_name | ~has_time).tolist():
            time = times.texts[times.codes[line]]
            # Among the other cells, "Total Energies" may be a customer.
            is_total = any(has_only(cell, TOTAL_WORDS) for cell in self.body.rows[line] if isinstance(cell, str))
            is_total |= says_total(self.names[line]) or has_word(time, TOTAL_WORDS)
            if is_total or not (has_name[line] or has_time[line]) or counts[line] in (0, _EMPTY):
                del self.names[line]
            elif has_name[line] and line not in self.faults:
                reason = f"is no date: {time!r}" if time else "is empty"
                self.faults[line] = [BadRow(self.body.numbers[line], str(times), reason)]
        self.findings.not_read("rows that are totals or hold no sale", np.delete(self.rows, list(self.names)).tolist())
        is_sale = has_name & has_time
        for line in repeated_lines(self.roles, np.flatnonzero(is_sale), self.rows[:, 0], self.findings):
            del self.names[line]
        is_empty = is_sale & (counts == _EMPTY)
        counts[is_empty] = 0 if self.flags.empty == "zero" else math.nan
        if self.flags.empty is None:
            self.open_rows = self.rows[is_empty, 0].tolist()
        self.titles = [time for time, is_real in zip(times.times, is_time, strict=True) if is_real]
        self.times = (np.cumsum(is_time) - 1)[times.codes][:, None]

    def _check_names(self) -> None:
        """Merged cells and pivot tables give a name once for a group of lines. Spreadsheets round long numbers."""
        unusable = {name for name in set(self.names.values()) if not name or _ROUNDED_NAME.fullmatch(name)}
        for line, name in self.names.items():
            if name in unusable:
                reason = f"{name!r} was rounded, and may be several parts: export it as text" if name else "is empty"
                self.faults[line] = [BadRow(self._row_of(line), "name", reason)]
        nameless = [self._row_of(line) for line, name in self.names.items() if not name]
        if nameless:
            self.findings.doubt(
                f"{rows_text(nameless)}: no part is named. If such lines belong to the part above them, repeat its "
                "name on each; if they are no demand, delete them"
            )

    def _check_short_rows(self) -> None:
        reasons = {fault.row: fault.reason for fault in self.body.short_rows()}
        doubtful = np.intersect1d(list(reasons), self.rows[list(self.names)] if self.roles.names else self.rows)
        if len(doubtful):
            self.findings.doubt(f"{rows_text(doubtful)}: it {reasons[doubtful[0]]}")


class Entries:
    """The filled cells of the good parts. ``parts``, ``times``, ``counts`` and ``rows`` have an item for each.

    Attributes:
        names: the good parts, which ``parts`` points into.
        titles: the times, which ``times`` points into.
        counts: negative for a return, and NaN where a cell says that it is unknown.
        rows: where each entry stands in the file.
        is_open: true for a sale with an empty quantity, if no flag says what that means.
        left_out: the parts of the bad rows. One bad cell or line leaves a part out whole.
    """

    def __init__(self, lines: Lines) -> None:
        key_of = {name: name_key(name) for name in set(lines.names.values())}
        bad_lines = sorted(line for line in lines.faults if line in lines.names)
        left_out = {key_of[lines.names[line]]: lines.names[line] for line in bad_lines}
        self.bad_rows = [fault for line in bad_lines for fault in lines.faults[line]]
        self.left_out = [name for name in left_out.values() if name]
        self.names: list[str] = []
        part_of_key = dict.fromkeys(left_out, -1)
        parts = np.full((len(lines.counts), 1), -1)
        for line, name in lines.names.items():
            if key_of[name] not in part_of_key:
                part_of_key[key_of[name]] = len(self.names)
                self.names.append(name)
            parts[line] = part_of_key[key_of[name]]
        is_entry = (parts >= 0) & (lines.counts != _EMPTY)
        grids = np.broadcast_arrays(parts, lines.times, lines.rows, lines.counts)
        self.parts, self.times, self.rows, self.counts = (grid[is_entry] for grid in grids)
        self.titles = lines.titles
        self.is_open = np.isin(self.rows, lines.open_rows)
        self.is_long = lines.roles.layout == LONG


def _count_in(cell: Cell, text: str, numbers: NumberReader) -> float:
    if not text:
        return _EMPTY
    if DASH.fullmatch(text):
        return 0.0
    if text.casefold() in UNKNOWN_MARKS:
        return math.nan
    count = numbers.read(cell)
    if not count.is_integer():
        raise ValueError(f"is fractional ({count:g}): a count of parts is a whole number")
    if count > MAX_COUNT:
        raise ValueError(f"is past the limit of {MAX_COUNT:,}")
    return count


def kept_rows(columns: list[Column], flags: Flags) -> tuple[Bools, set[int]]:
    """Which rows ``--keep`` keeps, and the places of the columns that it speaks of."""
    kept_values = defaultdict(set)
    for given in flags.keep:
        title, equals, value = given.partition("=")
        column = column_named(columns, "--keep", title if equals else None)
        if column is not None:
            kept_values[column].add(name_key(value))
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
        is_titled = has_word(column.title, words.KIND_WORDS) and column.kind is not Kind.DATES
        if column.place in answered or not (is_titled or _may_tell_the_kind(column, roles.names)):
            continue
        texts = (column.texts[code] for code in np.unique(column.codes[is_read]))
        values = list({name_key(text): repr(text) for text in texts}.values())
        if len(values) > 1 and not findings.keeps_all:
            findings.questions.append(
                f"the column '{column}' has several values ({listed(values, _FEW_VALUES)}), and some lines may not be "
                f"parts demanded. Give --keep '{column}=VALUE' for each value to count, or --keep '{column}={ALL}'"
            )


def _may_tell_the_kind(column: Column, names: Column | None) -> bool:
    """Whether its title or a value hints at lines that are no sales."""
    if has_only(column.title, _MARKER_WORDS):
        return True
    if names is not None and column.follows_from(names):  # a fact about the part, such as "return spring"
        return False
    values = [text.casefold() for text in column.texts]
    if len(values) > _FEW_VALUES:  # remarks or customers, where only a whole cell tells
        return any(map(_NO_SALE.fullmatch, values))
    return has_only(column.title, [*_VAGUE_KINDS, "code", "of", "measure"]) or any(map(_NO_SALE.search, values))


def repeated_lines(roles: Roles, lines: Ints, rows: Ints, findings: Findings) -> list[int]:
    """Those of these lines that repeat an earlier one. Equal lines are separate sales, unless their number repeats."""
    assert roles.names is not None and roles.times is not None
    keys = Column.of(roles.names.place, roles.names.heading, [name_key(name) for name in roles.names.texts])
    sale = [replace(keys, codes=keys.codes[roles.names.codes]), roles.times, *roles.counts]
    places = [column for column in roles.unread if has_only(column.title, (*_LINE_WORDS, *words.NUMBER_WORDS))]
    places = [column for column in places if has_word(column.title, _LINE_WORDS)]  # of a line within its invoice
    for column in roles.unread:
        has_numbers = column.kind in (Kind.TEXT, Kind.WHOLE_NUMBERS) and any(map(has_digit, column.texts))
        has_numbers |= has_word(column.title, ("invoice", "order", *_LINE_WORDS)) and column.kind is Kind.OTHER_NUMBERS
        if not has_numbers or has_word(column.title, _NO_NUMBERING):
            continue
        numbered = lines[column.rows_with(bool)[lines]]
        numbers = len(np.unique(column.codes[numbered]))
        if not _LEAST_NUMBERED <= numbers < len(numbered):
            continue
        if len(numbered) - len(_repeats([column, roles.times], numbered)) > numbers:
            continue  # an invoice has one date, and a customer has many
        repeats = _repeats([column, *sale], numbered)
        copies = _repeats([*roles.unread, *sale], numbered)
        if len(copies) and len(copies) == len(_repeats([column, *places], numbered)):
            findings.notes.append(f"{rows_text(rows[copies])}: a repeated line and '{column}' counts once")
            return list(copies)
        if len(copies) or len(numbered) - len(repeats) == numbers:
            findings.doubt(
                f"{rows_text(rows[repeats])}: the part, date, quantity and '{column}' repeat an earlier "
                "line. If lines were exported twice, delete the repeats"
            )
    return []


def _repeats(columns: list[Column], lines: Ints) -> Ints:
    """Those of these lines that equal an earlier one in all these columns."""
    groups = np.zeros(len(lines), np.int64)
    for column in columns:
        _, firsts, groups = np.unique(groups * len(column.cells) + column.codes[lines], True, True)
    return np.delete(lines, firsts)
