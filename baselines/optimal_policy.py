"""The optimal policy of any problem with a fixed lead time, read from the dynamic program.

The program tries every order at every position. Its answer is stored as reorder and order-up-to levels, with a list
of any states in which those levels are not the best order, so no policy shape is assumed.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from finalphase.baselines.integration import Stretch, Targets
from finalphase.baselines.schedule import NEVER, OPTIMAL, Schedule, SchedulePolicy, Solution
from finalphase.baselines.values import ValueSweep
from finalphase.envs import Problem
from finalphase.support.arrays import Bools, Floats, Ints
from finalphase.support.compiling import compiled, compiled_in_place

# The best order jumps at a review, and a float32 observation of one may round to just before it.
_ROUNDING = 2e-7
_BRIEFEST_ENTRY = 1e-6
_MOST_CHANGES_IN_A_STEP = 8


class DynamicPolicy(Solution):
    """The best order for each time and position and, with an uncertain rate, each number of demands so far.

    Attributes:
        exceptions: rows of (count, position, from time, to time, position to order up to) that overrule the levels.
    """

    def __init__(self, sweep: ValueSweep, changes: Floats, exceptions: Floats, solved_from: Floats) -> None:
        problem = sweep.problem
        by_count = changes[np.argsort(changes[:, 0], kind="stable")]
        edges = np.searchsorted(by_count[:, 0], np.arange(1, len(solved_from)))
        schedules = [_schedule(problem.horizon, rows) for rows in np.split(by_count, edges)]
        summary = SchedulePolicy(problem, schedules, *sweep.first_levels())
        super().__init__(summary, OPTIMAL, sweep.total_costs(np.array([sweep.best_first_order()]))[0])
        self.exceptions, self._solved_from = exceptions, solved_from
        self._positions, self._first_targets = sweep.positions, sweep.first_targets()

    def _levels(self, remaining: Floats, demands: Ints) -> tuple[Floats, Floats]:
        if self.reads_count:
            known = self._solved_from[np.minimum(demands, len(self.schedules) - 1)]
            if (
                (demands >= len(self.schedules))
                | (self.problem.horizon - remaining < known - _ROUNDING * self.problem.horizon)
            ).any():
                warnings.warn(
                    "so many demands so soon have a probability below one in a million, and were not solved for: "
                    "the levels given are those of the nearest state that was",
                    stacklevel=3,
                )
        return super()._levels(remaining, demands)

    def _order_by_count(self, remaining: Floats, position: Ints, initial: Bools, demands: Ints) -> Ints:
        parts = super()._order_by_count(remaining, position, initial, demands)
        time, count = self.problem.horizon - remaining, np.minimum(demands, len(self.schedules) - 1)
        for at_count, at_position, start, end, target in self.exceptions:
            overruled = (count == at_count) & (position == at_position) & (start <= time) & (time < end)
            parts[overruled] = target - at_position
        column = np.clip(position[initial] - self._positions[0], 0, len(self._positions) - 1)
        target = self._first_targets[column]
        parts[initial] = np.where(target > self._positions[column], target - position[initial], 0)
        return parts


def dynamic_program(problem: Problem) -> DynamicPolicy:
    """Solve a problem over the environment's own decision moments. With an uncertain rate, it is Bayes-optimal."""
    return policy_of(ValueSweep(Problem.expect(problem, "dynamic_program")))


def policy_of(sweep: ValueSweep) -> DynamicPolicy:
    """Run a sweep, and read the best orders from it."""
    problem = sweep.problem
    changes, exceptions, solved_from = [np.empty((0, 4))], [np.empty((0, 5))], np.zeros(1)
    for stretch in sweep:
        if len(changes) == 1:
            solved_from = np.zeros(len(stretch.lows))
        solved_from[: len(stretch.lows)] = stretch.times[-1]
        found = _read(problem.late_price, problem.setup_cost, stretch)
        changes.append(found[0])
        exceptions.append(found[1])
    return DynamicPolicy(sweep, np.concatenate(changes), np.concatenate(exceptions), solved_from)


def _schedule(horizon: float, changes: Floats) -> Schedule:
    """One count's changes, without those that are undone at once or change nothing."""
    _, times, reorder_levels, levels = changes.T
    remaining = horizon * (1 + _ROUNDING) - times
    lasting = np.diff(remaining, append=np.inf) > _BRIEFEST_ENTRY * horizon
    levels, reorder_levels = (np.append(NEVER, column[lasting]) for column in (levels, reorder_levels))
    new = (levels[1:] != levels[:-1]) | (reorder_levels[1:] != reorder_levels[:-1])
    return Schedule(remaining[lasting][new], levels[np.append(True, new)], reorder_levels[np.append(True, new)])


@compiled_in_place
def _highest_order(targets: Targets) -> tuple[int, int]:
    """The highest column that orders, and its target; -1 for both if none does."""
    for column in range(len(targets) - 1, -1, -1):
        if targets[column] > column:
            return column, targets[column]
    return -1, -1


@compiled_in_place
def _crossing(late: Floats, early: Floats, price: float, extra: float, old: int, new: int) -> float:
    """The share of a step after which reaching column ``new``, at ``extra`` more, is as dear as reaching ``old``."""
    before = extra + price * (new - old) + late[new] - late[old]
    after = extra + price * (new - old) + early[new] - early[old]
    return float(min(max(before / max(before - after, 1e-300), 0.0), 1.0))


@compiled
def _read(price: float, setup: float, stretch: Stretch) -> tuple[Floats, Floats]:
    """Rows of (count, time, reorder level, level) that hold below that time, and the exceptions to them."""
    times, lows, widths, values, _, targets = stretch
    changes, exceptions = [(0.0, 0.0, 0.0, 0.0)][:0], [(0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    for count in range(len(lows)):
        low, old_reorder, old_level = lows[count], -2, -2
        for step in range(len(times)):
            later = max(step - 1, 0)
            late, early, row = values[later, count], values[step, count], targets[step, count, : widths[count]]
            reorder, level = _highest_order(row)
            for column in range(reorder):
                best = early[row[column]] + price * (row[column] - level) - setup * (row[column] == column)
                if early[level] - best > 1e-9 * (abs(best) + price):
                    start, end = (
                        (times[step] + times[min(step + 1, len(times) - 1)]) / 2,
                        (times[step] + times[later]) / 2,
                    )
                    exceptions.append((float(count), float(low + column), start, end, float(low + row[column])))
            if reorder == old_reorder and level == old_level:
                continue
            # Between two grid times, the level changes once, and the reorder level passes each column in turn.
            turn = _crossing(late, early, price, 0.0, old_level, level) if min(level, old_level) >= 0 else 0.0
            moves = min(abs(reorder - old_reorder), _MOST_CHANGES_IN_A_STEP) if step else 0
            shares, reached = [turn if level >= 0 else 0.0], [old_reorder if step else reorder]
            for move in range(1, moves + 1):
                column = old_reorder + (reorder - old_reorder) * move // moves
                if reorder > old_reorder:
                    shares.append(_crossing(late, early, price, setup, column, level))
                else:
                    shares.append(_crossing(late, early, price, -setup, old_level, column + 1))
                reached.append(column)
            current, target = old_reorder, old_level if old_level >= 0 else level
            for event in np.argsort(np.array(shares), kind="mergesort"):
                if event == 0 and level >= 0:
                    target = level
                current = max(current, reached[event]) if reorder > old_reorder else min(current, reached[event])
                time = times[later] + shares[event] * (times[step] - times[later])
                if current < 0:
                    changes.append((float(count), time, NEVER, NEVER))
                else:
                    changes.append((float(count), time, float(low + current), float(low + max(target, current + 1))))
            old_reorder, old_level = reorder, level
    return _table(changes, 4), _table(exceptions, 5)


@compiled
def _table(rows: Sequence[tuple[float, ...]], width: int) -> Floats:
    table = np.empty((len(rows), width))
    for row in range(len(rows)):
        for column in range(width):
            table[row, column] = rows[row][column]
    return table
