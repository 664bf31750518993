"""The optimal policy of any problem with a fixed lead time. No policy shape is assumed."""

import numpy as np

from finalphase.baselines.schedule import NEVER, OPTIMAL, Schedule, SchedulePolicy, Solution
from finalphase.baselines.values import Stretch, ValueSweep
from finalphase.envs import Problem
from finalphase.support.arrays import Bools, Floats, Ints

# The best order jumps at a review, and a float32 observation of one may round to just before it.
_ROUNDING = 2e-7
_BRIEFEST_ENTRY = 1e-6

# Each switch says: below this time, the position in this column orders up to that column.
Switches = tuple[Floats, Ints, Ints]


class DynamicPolicy(Solution):
    """The best order for each time and position. ``schedule`` sums it up as reorder and order-up-to levels."""

    def __init__(self, sweep: ValueSweep, switches: Switches) -> None:
        problem = sweep.problem
        times, columns, targets = switches
        remaining = problem.horizon * (1 + _ROUNDING) - times
        self._lowest = sweep.lowest
        self._first_targets = sweep.first_targets()
        summary = SchedulePolicy(problem, _summarise(sweep, remaining, columns, targets), *sweep.first_levels())
        super().__init__(summary, OPTIMAL, sweep.total_costs(np.array([sweep.best_first_order()]))[0])
        # Sorted by column and then by remaining time; each column opens with "order nothing".
        every = np.arange(len(sweep.positions))
        keys = np.concatenate([every - 0.25, self._key(columns, remaining)])
        ranks = np.argsort(keys, kind="stable")
        self._keys, self._targets = keys[ranks], np.concatenate([every, targets])[ranks] + sweep.lowest

    def _key(self, columns: Ints, remaining: Floats) -> Floats:
        return columns + np.clip(remaining / self.problem.horizon, 0, 1.2) / 2

    def _order(self, remaining: Floats, position: Ints, initial: Bools) -> Ints:
        column = np.clip(position - self._lowest, 0, len(self._first_targets) - 1)
        later = self._targets[np.searchsorted(self._keys, self._key(column, remaining)) - 1]
        target = np.where(initial, self._first_targets[column], later)
        return np.where(target > column + self._lowest, target - position, 0)


def dynamic_program(problem: Problem) -> DynamicPolicy:
    """Solve a problem over the environment's own decision moments."""
    sweep = ValueSweep(problem)
    current = np.arange(len(sweep.positions))
    found: list[Switches] = [(np.empty(0), current[:0], current[:0])]
    for stretch in sweep:
        jumped = np.flatnonzero(stretch.targets[0] != current)
        found.append((np.full(len(jumped), stretch.times[0]), jumped, stretch.targets[0, jumped]))
        found.append(_switches_within(problem, stretch))
        current = stretch.targets[-1]
    times, columns, targets = (np.concatenate(part) for part in zip(*found, strict=True))
    return DynamicPolicy(sweep, (times, columns, targets))


def _switches_within(problem: Problem, stretch: Stretch) -> Switches:
    """Where the best order changes between two grid times, find when the two orders cost the same."""
    rows, columns = np.nonzero(stretch.targets[1:] != stretch.targets[:-1])
    old, new = stretch.targets[rows, columns], stretch.targets[rows + 1, columns]
    extra = problem.late_price * (new - old) + problem.setup_cost * ((new > columns) * 1.0 - (old > columns))
    before, after = (extra + stretch.values[row, new] - stretch.values[row, old] for row in (rows, rows + 1))
    share = np.clip(before / np.maximum(before - after, 1e-300), 0, 1)
    return stretch.times[rows] + share * (stretch.times[rows + 1] - stretch.times[rows]), columns, new


def _summarise(sweep: ValueSweep, remaining: Floats, columns: Ints, targets: Ints) -> Schedule:
    """The highest position that orders, and what it orders up to, over time."""
    ranks = np.argsort(remaining, kind="stable")
    remaining, columns, targets = remaining[ranks], columns[ranks], targets[ranks]
    ends = np.flatnonzero(np.diff(remaining, append=np.inf) > _BRIEFEST_ENTRY * sweep.problem.horizon) + 1
    every = np.arange(len(sweep.positions))
    current = every.copy()
    switches, entries = [], [(NEVER, NEVER)]
    for start, end in zip([0, *ends], ends, strict=False):
        current[columns[start:end]] = targets[start:end]
        ordering = np.flatnonzero(current > every)
        entry = (current[ordering[-1]], ordering[-1]) if len(ordering) else (NEVER, NEVER)
        if entry != entries[-1]:
            switches.append(remaining[end - 1])
            entries.append(entry)
    levels, reorder_levels = np.array(entries, np.float64).T + sweep.lowest
    return Schedule(np.array(switches, np.float64), levels, reorder_levels)
