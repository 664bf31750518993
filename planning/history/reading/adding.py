"""Step 3: add up the entries by part and period."""

from dataclasses import dataclass

import numpy as np

from finalphase.planning.history.reading.entries import Entries
from finalphase.planning.history.reading.remarks import Remarks
from finalphase.planning.history.reading.stated import Stated
from finalphase.planning.history.reading.timeline import Timeline, timeline_of_lines, timeline_of_periods
from finalphase.support.arrays import Floats, Ints

MAX_CELLS = 50_000_000
_MANY_ZEROS = 0.1  # the share of parts × dates from which a table lists every day, and not only the sales
_DENSE = 0.9  # the share of its periods for which a part has a line, in a long table that lists zeros too


@dataclass(frozen=True)
class Demand:
    """The counts by part and period, with NaN where they are unknown.

    Attributes:
        periods: each entry's period; -1 if it is not read.
        empty_is_zero: whether a period without an entry is 0, or else unknown.
    """

    counts: Floats
    timeline: Timeline
    periods: Ints
    empty_is_zero: bool


def add_up(entries: Entries, is_long: bool, stated: Stated, period: float | None, remarks: Remarks) -> Demand:
    """``period`` is the length of a period in the problem's unit of time. Returns are netted within their period."""
    timeline = _timeline_of(entries, is_long, stated, period)
    shape = (len(entries.names), timeline.span)
    if shape[0] * shape[1] > MAX_CELLS:
        raise ValueError(
            f"its {shape[0]:,} parts and {shape[1]:,} periods, from {timeline.names[0]} to {timeline.names[-1]}, are "
            f"past the limit of {MAX_CELLS:,} parts × periods: split it, or give --from and --to"
        )
    places = np.array(timeline.places)
    is_inside = (places >= 0) & (places < timeline.span)
    periods = np.where(is_inside, places, -1)[entries.times]
    is_read = periods >= 0
    cells = (entries.parts[is_read], periods[is_read])
    counts = np.zeros(shape)
    np.add.at(counts, cells, entries.counts[is_read])
    filled = np.zeros(shape, np.int64)
    np.add.at(filled, cells, 1)
    titles_in = np.bincount(places[is_inside], minlength=timeline.span)

    if stated.empty is not None:
        empty_is_zero = stated.empty == "zero"
    else:
        empty_is_zero = _leaves_zeros_out(entries, is_long, titles_in, filled)
    if not empty_is_zero:
        counts[filled < (1 if is_long else titles_in.clip(min=1))] = np.nan
    if not is_long:
        _settle_gaps(counts, titles_in, entries, empty_is_zero, stated, remarks)
    counts[counts < 0] = 0
    return Demand(counts, timeline, periods, empty_is_zero)


def _timeline_of(entries: Entries, is_long: bool, stated: Stated, period: float | None) -> Timeline:
    if not entries.titles:
        raise ValueError("it has no periods")
    if not is_long:
        return timeline_of_periods(entries.titles, stated)
    zeros = np.count_nonzero(entries.counts == 0)
    lists_zeros = zeros > _MANY_ZEROS * len(entries.names) * len(entries.titles)
    return timeline_of_lines(entries.titles, stated, period, bool(lists_zeros))


def _leaves_zeros_out(entries: Entries, is_long: bool, titles_in: Ints, filled: Ints) -> bool:
    """A file that writes no zeros leaves them out. So does a list of sales, even with a few lines of 0."""
    if not (entries.counts == 0).any():
        return True
    if not is_long:
        return False
    has_line = filled > 0
    lifetimes = has_line.shape[1] - has_line.argmax(axis=1) - has_line[:, ::-1].argmax(axis=1)
    return bool(titles_in.max() > 1 or has_line.sum() < _DENSE * lifetimes.sum())


def _settle_gaps(
    counts: Floats, titles_in: Ints, entries: Entries, empty_is_zero: bool, stated: Stated, remarks: Remarks
) -> None:
    """Say what empty cells are taken for, and fill in the periods that have no title."""
    empty_cells = len(entries.names) * len(entries.titles) - len(entries.counts)
    unknown_cells = 0 if empty_is_zero else empty_cells
    is_missing = titles_in == 0
    if is_missing.any():
        # A pivot table, which leaves its zeros out, also leaves out a period in which nothing was sold.
        are_zero = empty_is_zero and (empty_cells > 0 or stated.empty is not None)
        counts[:, is_missing] = 0 if are_zero else np.nan
        unknown_cells += 0 if are_zero else counts[:, is_missing].size
        remarks.note(f"{is_missing.sum():,} period(s) are not in it, and count as {'0' if are_zero else 'unknown'}")
    if stated.empty is None and unknown_cells > np.count_nonzero(entries.counts == 0):
        remarks.warn("more counts are empty or missing than are 0: if they mean no demand, give --empty zero")
