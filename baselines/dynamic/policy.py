"""The optimal policy of any problem with a fixed lead time.

The dynamic program tries every order at every position. Its answer is stored as reorder and order-up-to levels, with a
list of any states in which those levels are not the best order. So no shape of the policy is assumed.

The compiled functions work with columns, and -1 stands for no order at any column.
"""

import math
import warnings
from array import array
from collections import defaultdict
from itertools import pairwise

import numpy as np

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.dynamic.equation import Stretch
from finalphase.baselines.dynamic.values import ValueSweep
from finalphase.baselines.schedule import NEVER, OPTIMAL, Schedule, SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.support.arrays import Bools, Floats, Ints
from finalphase.support.compiling import compiled

# Both are shares of the horizon.
_ROUNDING = 2e-7  # the best order jumps at a review, and a float32 observation of one may round to just before it
_BRIEFEST_ENTRY = 1e-6

_MOST_MOVES_IN_A_STEP = 8  # of the reorder level. If it passes more columns, it takes several at a move.

_Change = tuple[int, float, float, float]  # count, time, reorder level, level. The levels hold before that time.
_Exception = tuple[int, int, float, float, int]


class DynamicPolicy(Solution):
    """The best order for each time and position and, with an uncertain rate, each number of demands so far.

    Attributes:
        exceptions: rows of (count, position, from time, to time, position to order up to) that overrule the levels.
    """

    def __init__(self, sweep: ValueSweep) -> None:
        """Run a sweep, and read the best orders from it."""
        problem = sweep.problem
        # Flat arrays, since millions of tuples would take far more memory.
        changes_by_count: dict[int, array[float]] = defaultdict(lambda: array("d"))
        exceptions: list[_Exception] = []
        solved_from = {0: 0.0}  # the earliest time for each count
        for stretch in sweep:
            solved_from.update(dict.fromkeys(range(len(stretch.lows)), stretch.times[-1]))
            changes, its_exceptions = _read_levels(problem.late_price, problem.setup_cost, stretch)
            for count, *change in changes:
                changes_by_count[count].extend(change)
            exceptions += its_exceptions
        self.exceptions = np.reshape(exceptions, (-1, 5))
        self._solved_from = np.array(list(solved_from.values()))
        self._sweep = sweep
        schedules = []
        for count in solved_from:
            rows = np.reshape(changes_by_count[count], (-1, 3))  # each has a time, a reorder level and a level
            schedules.append(_schedule(problem.horizon, rows))
        first_order = sweep.first_orders(np.array([problem.initial_stock]))
        (expected_cost,) = sweep.total_costs(first_order)
        super().__init__(SchedulePolicy(problem, schedules, *sweep.first_levels()), OPTIMAL, expected_cost)

    def _order_by_count(self, remaining: Floats, position: Ints, initial: Bools, demands: Ints) -> Ints:
        parts = super()._order_by_count(remaining, position, initial, demands)
        time = self.problem.horizon - remaining
        count = np.minimum(demands, len(self.schedules) - 1)
        for at_count, at_position, start, end, target in self.exceptions:
            overruled = (count == at_count) & (position == at_position) & (start <= time) & (time < end)
            parts[overruled] = target - at_position
        parts[initial] = self._sweep.first_orders(position[initial])
        return parts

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
    return DynamicPolicy(ValueSweep(Problem.expect(problem, "dynamic_program")))


def optimum(problem: Problem) -> Solution:
    """The optimum of a problem with a fixed lead time: by the closed form if that holds, which is faster."""
    return closed_form(problem) if problem.is_paper_model else dynamic_program(problem)


def _schedule(horizon: float, changes: Floats) -> Schedule:
    """One count's changes as a schedule, without those that are undone at once or change nothing."""
    all_switches = [horizon * (1 + _ROUNDING) - time for time in changes[:, 0].tolist()] + [math.inf]
    switches = []
    levels = [NEVER]
    reorder_levels = [NEVER]
    for (switch, next_switch), (_, reorder_level, level) in zip(pairwise(all_switches), changes.tolist(), strict=True):
        lasts = next_switch - switch > _BRIEFEST_ENTRY * horizon
        if lasts and (level != levels[-1] or reorder_level != reorder_levels[-1]):
            switches.append(switch)
            levels.append(level)
            reorder_levels.append(reorder_level)
    return Schedule(np.array(switches), np.array(levels), np.array(reorder_levels))


@compiled
def _read_levels(price: float, setup: float, stretch: Stretch) -> tuple[list[_Change], list[_Exception]]:
    """Each count's levels at the stretch's latest time and then each change of them, and the exceptions to them."""
    times, lows, widths, values, _, targets = stretch
    changes = []
    exceptions = []
    for count in range(len(lows)):
        low = lows[count]
        old = (-1, -1)
        for step in range(len(times)):
            # The highest column that orders, and the column that it orders up to.
            reorder = widths[count] - 1
            while reorder >= 0 and targets[step, count, reorder] <= reorder:
                reorder -= 1
            level = int(targets[step, count, reorder]) if reorder >= 0 else -1
            if step == 0:
                changes.append(_change(count, times[0], low, reorder, level))
            elif (reorder, level) != old:
                _add_changes(price, setup, stretch, count, step, old, (reorder, level), changes)
            old = (reorder, level)

            # Below that column, another order may be better. Both costs leave out that of ordering up to the level.
            for column in range(reorder):
                target = targets[step, count, column]
                best = values[step, count, target] + price * (target - level) - setup * (target == column)
                if values[step, count, level] - best > 1e-9 * (abs(best) + price):
                    start = (times[step] + times[min(step + 1, len(times) - 1)]) / 2
                    end = (times[step] + times[max(step - 1, 0)]) / 2
                    exceptions.append((count, low + column, start, end, low + target))
    return changes, exceptions


@compiled
def _add_changes(
    price: float,
    setup: float,
    stretch: Stretch,
    count: int,
    step: int,
    old: tuple[int, int],
    new: tuple[int, int],
    changes: list[_Change],
) -> None:
    """Add each change that leads from the ``old`` reorder level and level to the ``new`` ones, at its own moment.

    Between two grid times the level changes once, and the reorder level passes each column in turn. Each such event
    happens where two orders cost the same, which is found by interpolation.
    """
    times, lows, _, values, _, _ = stretch
    old_reorder, old_level = old
    new_reorder, new_level = new
    rise = new_reorder - old_reorder
    moves = min(abs(rise), _MOST_MOVES_IN_A_STEP)

    # How far into the step does each event happen? Event 0 is the change of the level, and the others are the moves.
    late = values[step - 1, count]
    early = values[step, count]
    shares = np.zeros(1 + moves)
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
    for _ in range(len(shares)):
        event = int(shares.argmin())
        if event > 0:
            column = old_reorder + rise * event // moves
            reorder = max(reorder, column) if rise > 0 else min(reorder, column)
        elif new_level >= 0:
            level = new_level
        time = times[step - 1] + shares[event] * (times[step] - times[step - 1])
        changes.append(_change(count, time, lows[count], reorder, level))
        shares[event] = math.inf


@compiled
def _break_even(late: Floats, early: Floats, price: float, extra: float, old: int, new: int) -> float:
    """The share of a step after which reaching column ``new``, at ``extra`` more, is as dear as reaching ``old``."""
    excess_before = extra + price * (new - old) + late[new] - late[old]
    excess_after = extra + price * (new - old) + early[new] - early[old]
    share = excess_before / max(excess_before - excess_after, 1e-300)
    return float(min(max(share, 0.0), 1.0))


@compiled
def _change(count: int, time: float, low: int, reorder: int, level: int) -> _Change:
    """A change to the positions of these columns. Column 0 is the position ``low``."""
    if reorder < 0:
        return count, time, NEVER, NEVER
    return count, time, float(low + reorder), float(low + max(level, reorder + 1))
