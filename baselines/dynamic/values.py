"""The sweep that finds V, a stretch of time at a go, from the last useful order back to time 0."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from finalphase.baselines.dynamic.equation import (
    CHOOSE_BEST,
    Stretch,
    StretchDemand,
    decide,
    disposal_values,
    integrate,
    move_window,
)
from finalphase.baselines.dynamic.grid import (
    FINE_STEPS,
    SHALLOW_BACKLOG,
    TimeGrid,
    Window,
    counts_by,
    highest_positions,
    most_parts,
    negligible_depth,
    require_solvable,
)
from finalphase.baselines.schedule import NEVER
from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.part.lookahead import first_lead_time_cost
from finalphase.envs.part.records import parameter_record
from finalphase.support.arrays import Floats, Ints

ANY_POSITION = 2**40  # none is so high or so low, so it stands for infinity
_SPARE_POSITIONS_BELOW = 32  # room for the reorder level to fall during a stretch
_SENTINEL_COLUMN = 2  # if this column of a window does not order, the reorder level is about to leave the window
_remembered_first_lead_time = lru_cache(maxsize=1)(first_lead_time_cost)  # a heuristic sweeps once for each level


class ValueSweep:
    """Iterate to get the stretches of V, latest first. The methods about time 0 hold after that.

    Args:
        problem: a problem with a fixed lead time.
        base_stock: a level, or minus infinity. V is then the value of keeping that level, and not the optimum.
        steps: the least number of steps in time.
        highest: a position that no order passes, if one is known. V is not followed above it.

    Attributes:
        positions: every position that can matter at time 0.
        start_values: V at time 0, for each of those.
    """

    def __init__(
        self, problem: Problem, base_stock: float | None = None, steps: int = FINE_STEPS, highest: int = ANY_POSITION
    ) -> None:
        require_solvable(problem)
        self.problem = problem
        self._steps = steps
        self._highest = highest
        self._law = DemandLaw(problem)
        self._parameters = parameter_record(problem)
        self._first_lead_time = _remembered_first_lead_time(problem)
        self._forced = CHOOSE_BEST if base_stock is None else int(max(base_stock, -ANY_POSITION))
        self._spare_above = max(self._forced, 0) + 2  # two positions give the slope of V's straight end
        # Only a set-up cost makes the best order depend on how deep a backlog is.
        self._backlog_matters = bool(problem.setup_cost) and base_stock is None
        all_demand = int(most_parts(self._law, problem.total_demand))
        self._deepest = -all_demand
        self.positions: Ints = np.arange(self._deepest, all_demand + self._spare_above + 1)
        self.start_values: Floats = np.zeros(len(self.positions))

    def run(self) -> Self:
        """Integrate without keeping the stretches."""
        for _ in self:
            pass
        return self

    def __iter__(self) -> Iterator[Stretch]:
        last_order = self.problem.horizon - self.problem.lead_time
        if last_order <= 0:
            return
        reviews = set(self._law.reviews().tolist())
        memory: list[np.ndarray] = [np.empty(0), np.empty(0), np.empty(0, np.int32)]
        lowest = self._deepest
        window = self._window(last_order, last_order, lowest)
        values = disposal_values(self._parameters, self._demand(0.0, np.array([last_order])), *window)

        for rate, times in TimeGrid(self._law, self._steps, len(self.positions), self._forced == CHOOSE_BEST):
            stretch = _stretch_in(memory, times, self._window(times[0], times[-1], lowest))
            self._fill(stretch, rate, values, window)
            if lowest > self._deepest and _reorder_level_left(stretch):
                stretch = _stretch_in(memory, times, self._window(times[0], times[-1], self._deepest))
                self._fill(stretch, rate, values, window)
            values = stretch.values[-1].copy()
            window = Window(stretch.lows, stretch.widths)
            lowest = self._lowest_needed(stretch)
            yield stretch
            if times[-1] in reviews:
                self._order_at_review(values, stretch)

        all_positions = Window(self.positions[:1], np.array([len(self.positions)]))
        move_window(values, *window, self.start_values[None], *all_positions)

    def _fill(self, stretch: Stretch, rate: float, late_values: Floats, late_window: Window) -> None:
        """Integrate a stretch, from V at its latest time."""
        move_window(late_values, *late_window, stretch.values[0], stretch.lows, stretch.widths)
        integrate(self._parameters, self._forced, self._demand(rate, stretch.times), stretch)

    def _demand(self, rate: float, times: Floats) -> StretchDemand:
        return StretchDemand(rate, self._law.in_lead_time(times), self._law.until(times), self._law.sizes)

    def _order_at_review(self, values: Floats, stretch: Stretch) -> None:
        """Turn V just after a review, at the stretch's earliest time, into V just before it."""
        for row, all_targets, width in zip(values, stretch.targets[-1], stretch.widths, strict=True):
            targets = all_targets[:width]
            bought = targets - np.arange(width)
            row[:width] = row[targets] + self.problem.late_price * bought + self.problem.setup_cost * (bought > 0)

    def _window(self, late: float, early: float, lowest: int) -> Window:
        """The states that a stretch needs. ``lowest`` is for a set-up cost with a known rate."""
        counts = np.arange(counts_by(self._law, late))
        highest = np.minimum(highest_positions(self._law, counts, early), self._highest) + self._spare_above
        if not self._backlog_matters:
            lows = np.full(len(counts), -SHALLOW_BACKLOG)
        elif len(counts) == 1:
            lows = np.array([lowest])
        else:  # no backlog is deeper than the parts that the customers so far took
            lows = -SHALLOW_BACKLOG - self._law.parts_bound_of(counts, negligible_depth(self.problem))
        return Window(lows, highest + 1 - lows)

    def _lowest_needed(self, stretch: Stretch) -> int:
        """Far below the reorder level, V soon becomes linear, and the next stretch can do without those positions."""
        values = stretch.values[-1, 0]
        targets = stretch.targets[-1, 0]
        if not self._backlog_matters or len(stretch.lows) > 1 or targets[_SENTINEL_COLUMN] == _SENTINEL_COLUMN:
            return self._deepest
        is_bent = np.abs(np.diff(values, 2)) > 1e-11 * (np.abs(values[1:-1]) + self.problem.late_price)
        orders_nothing = targets[1:-1] == np.arange(1, len(values) - 1)
        first_needed = int(stretch.lows[0]) + int(np.argmax(is_bent | orders_nothing))
        return max(min(first_needed, 0) - _SPARE_POSITIONS_BELOW, self._deepest)

    @cached_property
    def _first_targets(self) -> Ints:
        """The position that the best order at time 0 reaches, from each of ``positions``."""
        problem = self.problem
        decided = np.empty_like(self.start_values)
        targets = np.empty(len(self.positions), np.int32)
        decide(self.start_values, problem.initial_price, problem.initial_setup_cost, CHOOSE_BEST, decided, targets)
        return self.positions[targets]

    def first_levels(self) -> tuple[float, float]:
        """The order-up-to and reorder levels at time 0; minus infinity if an empty shelf is worth no order."""
        targets = self._first_targets
        ordering = np.flatnonzero(targets > self.positions)
        if not len(ordering) or self.positions[ordering[-1]] < -1:
            return NEVER, NEVER
        return targets[ordering[-1]], self.positions[ordering[-1]]

    def first_orders(self, position: Ints) -> Ints:
        """The best order at time 0, from each of these positions."""
        column = np.clip(position - self._deepest, 0, len(self.positions) - 1)
        target = self._first_targets[column]
        return np.where(target > self.positions[column], target - position, 0)

    def total_costs(self, quantity: Ints) -> Floats:
        """The expected cost of a whole episode that begins by ordering each of these quantities."""
        problem = self.problem
        column = problem.initial_stock + quantity - self._deepest
        kept_column = np.minimum(column, len(self.positions) - 1)
        top_slope = self.start_values[-1] - self.start_values[-2]
        value = self.start_values[kept_column] + (column - kept_column) * top_slope
        purchase = problem.initial_price * quantity
        return np.asarray(self._first_lead_time + value + purchase + problem.initial_setup_cost * (quantity > 0))


def _reorder_level_left(stretch: Stretch) -> bool:
    """Whether the reorder level fell to the bottom of the window, so that the window was too small."""
    return bool((stretch.targets[:, 0, _SENTINEL_COLUMN] == _SENTINEL_COLUMN).any())


def _stretch_in(memory: list[np.ndarray], times: Floats, window: Window) -> Stretch:
    """A stretch that is yet to be filled in. It reuses three arrays, as fresh memory costs more than the sums in it."""
    shape = (len(times), len(window.lows), int(window.widths.max()))
    size = math.prod(shape)
    if len(memory[0]) < size:
        memory[:] = [np.empty(2 * size, array.dtype) for array in memory]
    values, slopes, targets = (array[:size].reshape(shape) for array in memory)
    return Stretch(times, window.lows, window.widths, values, slopes, targets)
