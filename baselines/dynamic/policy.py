"""The optimal policy of any problem with a fixed lead time.

The dynamic program tries every order at every position. Its answer is stored as reorder and order-up-to levels, with a
list of any states in which those levels are not the best order. So no shape of the policy is assumed.

The compiled functions work with columns, and -1 stands for no order at any column. They write into arrays that their
callers made, as numba takes seconds to compile lists and sorting.
"""

import math
import warnings

import numpy as np

from finalphase.baselines.dynamic.equation import Stretch, Targets
from finalphase.baselines.dynamic.values import ValueSweep
from finalphase.baselines.schedule import NEVER, OPTIMAL, Schedule, SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.support.arrays import Bools, Floats, Ints
from finalphase.support.compiling import compiled

# Both are shares of the horizon.
_ROUNDING = 2e-7  # the best order jumps at a review, and a float32 observation of one may round to just before it
_BRIEFEST_ENTRY = 1e-6

CHANGE_COLUMNS = 4  # count, time, reorder level, level. The levels hold before that time.
EXCEPTION_COLUMNS = 5  # count, position, from time, to time, position to order up to
_MOST_MOVES_IN_A_STEP = 8  # of the reorder level. If it passes more columns, it takes several at a move.


class DynamicPolicy(Solution):
    """The best order for each time and position and, with an uncertain rate, each number of demands so far.

    Attributes:
        exceptions: rows of (count, position, from time, to time, position to order up to) that overrule the levels.
    """

    def __init__(self, sweep: ValueSweep, changes: Floats, exceptions: Floats, solved_from: Floats) -> None:
        """Takes a finished sweep, what `read_levels` found in it, and the earliest time solved for each count."""
        problem = sweep.problem
        schedules = [_schedule(problem.horizon, rows) for rows in _split_by_count(changes, len(solved_from))]
        initial_level, initial_reorder_level = sweep.first_levels()
        expected_cost = sweep.total_costs(np.array([sweep.best_first_order()]))[0]
        super().__init__(
            SchedulePolicy(problem, schedules, initial_level, initial_reorder_level), OPTIMAL, expected_cost
        )
        self.exceptions = exceptions
        self._solved_from = solved_from
        self._positions = sweep.positions
        self._first_targets = sweep.first_targets()

    def _order_by_count(self, remaining: Floats, position: Ints, initial: Bools, demands: Ints) -> Ints:
        parts = super()._order_by_count(remaining, position, initial, demands)
        time = self.problem.horizon - remaining
        count = np.minimum(demands, len(self.schedules) - 1)
        for at_count, at_position, start, end, target in self.exceptions:
            overruled = (count == at_count) & (position == at_position) & (start <= time) & (time < end)
            parts[overruled] = target - at_position
        parts[initial] = self._first_orders(position[initial])
        return parts

    def _first_orders(self, position: Ints) -> Ints:
        """The best order at time 0, which is stored for every position."""
        column = np.clip(position - self._positions[0], 0, len(self._positions) - 1)
        target = self._first_targets[column]
        return np.where(target > self._positions[column], target - position, 0)

    def _levels(self, remaining: Floats, demands: Ints) -> tuple[Floats, Floats]:
        if self.reads_count and self._any_unsolved(remaining, demands):
            warnings.warn(
                "so many demands so soon have a probability below one in a million, and were not solved for: "
                "the levels given are those of the nearest state that was",
                stacklevel=3,
            )
        return super()._levels(remaining, demands)

    def _any_unsolved(self, remaining: Floats, demands: Ints) -> bool:
        if (demands >= len(self.schedules)).any():
            return True
        horizon = self.problem.horizon
        elapsed = np.maximum(horizon - remaining, 0)  # more time than the horizon gets the levels of time 0
        return bool((elapsed < self._solved_from[demands] - _ROUNDING * horizon).any())


def dynamic_program(problem: Problem) -> DynamicPolicy:
    """Solve a problem over the environment's own decision moments. With an uncertain rate, it is Bayes-optimal.

    Args:
        problem: a `Problem` with a fixed lead time.
    """
    return policy_of(ValueSweep(Problem.expect(problem, "dynamic_program")))


def policy_of(sweep: ValueSweep) -> DynamicPolicy:
    """Run a sweep, and read the best orders from it."""
    all_changes = [np.empty((0, CHANGE_COLUMNS))]
    all_exceptions = [np.empty((0, EXCEPTION_COLUMNS))]
    solved_from = np.zeros(1)
    for number, stretch in enumerate(sweep):
        counts = len(stretch.lows)
        if number == 0:  # the latest stretch has the most counts
            solved_from = np.zeros(counts)
        solved_from[:counts] = stretch.times[-1]
        changes, exceptions = read_levels(sweep.problem.late_price, sweep.problem.setup_cost, stretch)
        all_changes.append(changes)
        all_exceptions.append(exceptions)
    return DynamicPolicy(sweep, np.concatenate(all_changes), np.concatenate(all_exceptions), solved_from)


def _split_by_count(changes: Floats, counts: int) -> list[Floats]:
    in_order = changes[np.argsort(changes[:, 0], kind="stable")]
    return np.split(in_order, np.searchsorted(in_order[:, 0], np.arange(1, counts)))


def _schedule(horizon: float, changes: Floats) -> Schedule:
    """One count's changes as a schedule, without those that are undone at once or change nothing."""
    _, times, reorder_levels, levels = changes.T
    switches = horizon * (1 + _ROUNDING) - times

    lasts = np.diff(switches, append=np.inf) > _BRIEFEST_ENTRY * horizon
    switches = switches[lasts]
    levels = np.append(NEVER, levels[lasts])
    reorder_levels = np.append(NEVER, reorder_levels[lasts])

    is_new = (levels[1:] != levels[:-1]) | (reorder_levels[1:] != reorder_levels[:-1])
    kept_entries = np.append(True, is_new)
    return Schedule(switches[is_new], levels[kept_entries], reorder_levels[kept_entries])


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
