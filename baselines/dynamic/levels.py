"""Reading a stretch of V as reorder and order-up-to levels, and as exceptions where those are not the best order.

The compiled functions work with columns, and -1 stands for no order at any column. They write into arrays that their
callers made, as numba takes seconds to compile lists and sorting.
"""

import math

import numpy as np

from finalphase.baselines.dynamic.equation import Stretch, Targets
from finalphase.baselines.schedule import NEVER
from finalphase.support.arrays import Floats, Ints
from finalphase.support.compiling import compiled

CHANGE_COLUMNS = 4  # count, time, reorder level, level. The levels hold before that time.
EXCEPTION_COLUMNS = 5  # count, position, from time, to time, position to order up to
_MOST_MOVES_IN_A_STEP = 8  # of the reorder level. If it passes more columns, it takes several at a move.


def read_levels(price: float, setup: float, stretch: Stretch) -> tuple[Floats, Floats]:
    """The changes of the levels within a stretch, and the exceptions to them: a row for each."""
    shape = (len(stretch.lows), len(stretch.times))
    reorders = np.empty(shape, np.int64)
    levels = np.empty(shape, np.int64)
    _find_levels(stretch.targets, stretch.widths, reorders, levels)

    changes = np.empty((math.prod(shape) * (1 + _MOST_MOVES_IN_A_STEP), CHANGE_COLUMNS))
    change_count = _list_changes(price, setup, stretch, reorders, levels, changes)

    # Most problems have no exception, so the first pass only counts them.
    exceptions = np.empty((0, EXCEPTION_COLUMNS))
    exception_count = _list_exceptions(price, setup, stretch, reorders, levels, exceptions)
    if exception_count:
        exceptions = np.empty((exception_count, EXCEPTION_COLUMNS))
        _list_exceptions(price, setup, stretch, reorders, levels, exceptions)
    return changes[:change_count].copy(), exceptions


@compiled
def _find_levels(targets: Targets, widths: Ints, reorders: Ints, levels: Ints) -> None:
    """For each count and time, the highest column that orders, and the column that it orders up to."""
    for count in range(len(widths)):
        for step in range(len(targets)):
            column = widths[count] - 1
            while column >= 0 and targets[step, count, column] <= column:
                column -= 1
            reorders[count, step] = column
            levels[count, step] = targets[step, count, column] if column >= 0 else -1


@compiled
def _list_exceptions(price: float, setup: float, stretch: Stretch, reorders: Ints, levels: Ints, rows: Floats) -> int:
    """Count the states below the reorder level in which the level is not the best, and write those that fit."""
    times, lows, _, values, _, targets = stretch
    found = 0
    for count in range(len(lows)):
        for step in range(len(times)):
            level = levels[count, step]
            for column in range(reorders[count, step]):
                # Both costs leave out the set-up cost and the price of the parts up to the level.
                target = targets[step, count, column]
                best = values[step, count, target] + price * (target - level) - setup * (target == column)
                if values[step, count, level] - best <= 1e-9 * (abs(best) + price):
                    continue
                if found < len(rows):
                    rows[found, 0] = count
                    rows[found, 1] = lows[count] + column
                    rows[found, 2] = (times[step] + times[min(step + 1, len(times) - 1)]) / 2
                    rows[found, 3] = (times[step] + times[max(step - 1, 0)]) / 2
                    rows[found, 4] = lows[count] + target
                found += 1
    return found


@compiled
def _list_changes(price: float, setup: float, stretch: Stretch, reorders: Ints, levels: Ints, rows: Floats) -> int:
    """Write each count's levels at the latest time, and then each change at its own moment. Returns their number.

    Between two grid times the level changes once, and the reorder level passes each column in turn. Each such event
    happens where two orders cost the same, which is found by interpolation.
    """
    times, lows, _, values, _, _ = stretch
    # Event 0 is the change of the level, and the others are the moves of the reorder level.
    shares = np.empty(1 + _MOST_MOVES_IN_A_STEP)  # how far into the step each happens
    written = 0
    for count in range(len(lows)):
        _write_change(rows[written], count, times[0], lows[count], reorders[count, 0], levels[count, 0])
        written += 1
        for step in range(1, len(times)):
            old_reorder = reorders[count, step - 1]
            old_level = levels[count, step - 1]
            new_level = levels[count, step]
            rise = reorders[count, step] - old_reorder
            if rise == 0 and new_level == old_level:
                continue

            # When does each event happen?
            late = values[step - 1, count]
            early = values[step, count]
            moves = min(abs(rise), _MOST_MOVES_IN_A_STEP)
            shares[0] = 0.0
            if old_level >= 0 and new_level >= 0:
                shares[0] = _break_even(late, early, price, 0.0, old_level, new_level)
            for move in range(1, moves + 1):
                column = old_reorder + rise * move // moves
                if rise > 0:  # this column starts to order
                    shares[move] = _break_even(late, early, price, setup, column, new_level)
                else:  # the column above it stops ordering
                    shares[move] = _break_even(late, early, price, -setup, old_level, column + 1)

            # Take them in that order.
            reorder = old_reorder
            level = old_level if old_level >= 0 else new_level
            for _ in range(1 + moves):
                event = _first_smallest(shares, 1 + moves)
                if event > 0:
                    column = old_reorder + rise * event // moves
                    reorder = max(reorder, column) if rise > 0 else min(reorder, column)
                elif new_level >= 0:
                    level = new_level
                time = times[step - 1] + shares[event] * (times[step] - times[step - 1])
                _write_change(rows[written], count, time, lows[count], reorder, level)
                written += 1
                shares[event] = math.inf
    return written


@compiled
def _break_even(late: Floats, early: Floats, price: float, extra: float, old: int, new: int) -> float:
    """The share of a step after which reaching column ``new``, at ``extra`` more, is as dear as reaching ``old``."""
    excess_before = extra + price * (new - old) + late[new] - late[old]
    excess_after = extra + price * (new - old) + early[new] - early[old]
    share = excess_before / max(excess_before - excess_after, 1e-300)
    return float(min(max(share, 0.0), 1.0))


@compiled
def _first_smallest(numbers: Floats, length: int) -> int:
    smallest = 0
    for place in range(1, length):
        if numbers[place] < numbers[smallest]:
            smallest = place
    return smallest


@compiled
def _write_change(row: Floats, count: int, time: float, low: int, reorder: int, level: int) -> None:
    row[0] = count
    row[1] = time
    if reorder < 0:
        row[2] = NEVER
        row[3] = NEVER
    else:
        row[2] = low + reorder
        row[3] = low + max(level, reorder + 1)
