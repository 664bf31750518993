"""The optimal policy of any problem with a fixed lead time.

The dynamic program tries every order at every position. Its answer is stored as reorder and order-up-to levels, with a
list of any states in which those levels are not the best order. So no shape of the policy is assumed.
"""

import warnings

import numpy as np

from finalphase.baselines.dynamic.levels import CHANGE_COLUMNS, EXCEPTION_COLUMNS, read_levels
from finalphase.baselines.dynamic.values import ValueSweep
from finalphase.baselines.schedule import NEVER, OPTIMAL, Schedule, SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.support.arrays import Bools, Floats, Ints

# Both are shares of the horizon.
_ROUNDING = 2e-7  # the best order jumps at a review, and a float32 observation of one may round to just before it
_BRIEFEST_ENTRY = 1e-6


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
