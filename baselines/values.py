"""The value function V(t, y) of any problem with a fixed lead time, integrated backwards in time.

V(t, y) is the expected cost still to be charged, in money of time t, at position y just after a decision. It is
produced a stretch of time at a go, so memory grows with the number of positions and not with the horizon.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from finalphase.envs import Problem
from finalphase.envs.demand import DemandCurve, demand_ceiling
from finalphase.envs.lookahead import cost_rate, lead_time_demand_table, opening_cost, stock_after
from finalphase.envs.modes import highest_useful_level
from finalphase.envs.records import parameter_record
from finalphase.support.arrays import Floats, Ints, Record, Records
from finalphase.support.compiling import compiled, compiled_in_place

MAX_DEMAND = 10_000
FINE_STEPS = 4_000
_STEPS_PER_DEMAND = 4
_STEPS_PER_STRETCH = 128
_GRADED_STEPS = 32
_CHOOSE_BEST = -1


@dataclass(frozen=True)
class Stretch:
    """V on falling ``times``, with no review strictly inside. Rows are times, and columns are positions.

    ``slopes`` is -dV/dt, and ``targets`` is the column that the best order reaches.
    """

    times: Floats
    values: Floats
    slopes: Floats
    targets: Ints


class ValueSweep:
    """Iterate to get the stretches from P - L back to time 0; the methods about time 0 hold after that.

    With ``base_stock`` (a level, or minus infinity), V is the value of keeping that level and not the optimum.
    """

    def __init__(self, problem: Problem, base_stock: float | None = None, steps: int = FINE_STEPS) -> None:
        problem.require_fixed_lead_time("the dynamic program", "solve gives the best known policy")
        if problem.total_demand > MAX_DEMAND:
            raise ValueError(
                f"expected demand is {problem.total_demand:,.0f}, past the dynamic program's limit of {MAX_DEMAND:,}"
            )
        self.problem = problem
        # Demand cannot take the position further down, and V is linear further up.
        self.lowest = -demand_ceiling(problem.total_demand)
        self.positions = np.arange(self.lowest, max(-self.lowest, highest_useful_level(problem) + 2) + 1)
        self._forced = _CHOOSE_BEST if base_stock is None else int(max(base_stock - self.lowest, 0))
        self._steps = steps
        self._curve = DemandCurve(problem)
        self._parameters = parameter_record(problem, by_level=False)
        self.start_values: Floats = np.zeros(len(self.positions))

    def __iter__(self) -> Iterator[Stretch]:
        problem, curve = self.problem, self._curve
        last = problem.horizon - problem.lead_time
        if last <= 0:
            return
        reviews = set(curve.reviews().tolist())
        graded = self._graded_times(last)
        edges = sorted({0.0, last, *(t for t in (*curve.knots(), *reviews, *graded) if 0 < t < last)}, reverse=True)
        values = _disposal_values(self._parameters, self.positions, float(curve.in_lead_time(last)))
        for end, start in pairwise(edges):
            rate = float(curve.rate((start + end) / 2))
            pace = max(rate, float(curve.rate((start + end) / 2 + problem.lead_time))) + problem.discount_rate
            density = max(self._steps / last, pace * max(_STEPS_PER_DEMAND, self._steps / max(problem.total_demand, 1)))
            least = _GRADED_STEPS if graded and start >= graded[-1] else 1
            grid = np.linspace(end, start, max(math.ceil(density * (end - start)), least) + 1)
            for first in range(0, len(grid) - 1, _STEPS_PER_STRETCH):
                times = grid[first : first + _STEPS_PER_STRETCH + 1]
                means = curve.in_lead_time(times)
                stretch = Stretch(
                    times, *_integrate(self._parameters, self.positions, self._forced, rate, times, means, values)
                )
                values = stretch.values[-1]
                yield stretch
            if start in reviews:
                targets = stretch.targets[-1]
                bought = targets - np.arange(len(targets))
                values = values[targets] + problem.late_price * bought + problem.setup_cost * (bought > 0)
        self.start_values = values

    def _graded_times(self, last: float) -> list[float]:
        """V bends sharply c/p before the last useful order. If a step would span that, close in on it by halves."""
        break_even_wait, step = self.problem.late_price / self.problem.backorder_cost, last / self._steps
        if break_even_wait >= 8 * step or self._forced != _CHOOSE_BEST:
            return []
        return [
            last - break_even_wait * 2**k
            for k in range(math.ceil(math.log2(2 * _GRADED_STEPS * step / break_even_wait)))
        ]

    def run(self) -> "ValueSweep":
        """Integrate without keeping the stretches."""
        for _ in self:
            pass
        return self

    def first_targets(self) -> Ints:
        """The position that the best order at time 0 reaches, from each position."""
        problem = self.problem
        best, targets = np.empty_like(self.start_values), np.empty_like(self.positions)
        _decide(self.start_values, problem.initial_price, problem.initial_setup_cost, _CHOOSE_BEST, best, targets)
        return targets + self.lowest

    def first_levels(self) -> tuple[float, float]:
        """The order-up-to and reorder levels at time 0; minus infinity if an empty shelf is worth no order."""
        targets = self.first_targets()
        ordering = np.flatnonzero(targets > self.positions)
        if not len(ordering) or self.positions[ordering[-1]] < -1:
            return -math.inf, -math.inf
        return targets[ordering[-1]], self.positions[ordering[-1]]

    def best_first_order(self) -> int:
        """The parts to buy at time 0."""
        column = self.problem.initial_stock - self.lowest
        return int(self.first_targets()[column]) - self.problem.initial_stock if column < len(self.positions) else 0

    def total_costs(self, quantity: Ints) -> Floats:
        """The expected cost of a whole episode that begins by ordering each of these quantities."""
        problem = self.problem
        position = problem.initial_stock + quantity
        column = np.minimum(position - self.lowest, len(self.positions) - 1)
        top_slope = self.start_values[-1] - self.start_values[-2]
        value = self.start_values[column] + (position - self.lowest - column) * top_slope
        opening = opening_cost(self._parameters, lead_time_demand_table(self._curve))
        return np.asarray(
            opening + value + problem.initial_price * quantity + problem.initial_setup_cost * (quantity > 0)
        )


@compiled
def _disposal_values(parameter_rows: Records, positions: Ints, mean: float) -> Floats:
    parameters = parameter_rows[0]
    values = np.empty(len(positions))
    for column in range(len(positions)):
        values[column] = stock_after(positions[column], mean)[0]
        values[column] *= parameters.disposal_cost * math.exp(-parameters.discount_rate * parameters.lead_time)
    return values


@compiled_in_place
def _decide(values: Floats, price: float, setup: float, forced: int, best: Floats, targets: Ints) -> None:
    """Fill in each position's value just before a decision, and its target. Any order is allowed."""
    target = len(values) - 1
    for column in range(len(values) - 1, -1, -1):
        if forced != _CHOOSE_BEST:
            target = max(column, forced)
        ordering = values[target] + price * (target - column)
        # Smaller orders win ties, so that rounding noise cannot make the policy flicker.
        tie = 1e-13 * (abs(ordering) + price)
        if target > column and (forced != _CHOOSE_BEST or ordering + setup < values[column] - tie):
            best[column], targets[column] = ordering + setup, target
        else:
            best[column], targets[column] = values[column], column
        if values[column] <= ordering + tie:
            target = column


@compiled_in_place
def _slope(
    parameters: Record, forced: int, rate: float, costs: Floats, values: Floats, slopes: Floats, targets: Ints
) -> None:
    _decide(values, parameters.late_price, parameters.setup_cost, forced, slopes, targets)
    below = 2 * slopes[0] - slopes[1]
    for column in range(len(values)):
        after_demand, below = below, slopes[column]
        slopes[column] = (
            costs[column] + rate * (after_demand - values[column]) - parameters.discount_rate * values[column]
        )


@compiled_in_place
def _fill_costs(parameters: Record, positions: Ints, mean: float, costs: Floats) -> None:
    weight = math.exp(-parameters.discount_rate * parameters.lead_time)
    for column in range(len(positions)):
        costs[column] = weight * cost_rate(parameters, positions[column], mean)


@compiled
def _integrate(
    parameter_rows: Records, positions: Ints, forced: int, rate: float, times: Floats, means: Floats, first: Floats
) -> tuple[Floats, Floats, Ints]:
    """The classical Runge-Kutta method."""
    parameters, size = parameter_rows[0], len(positions)
    values, slopes = np.empty((len(times), size)), np.empty((len(times), size))
    targets, spare_targets = np.empty((len(times), size), np.int64), np.empty(size, np.int64)
    costs, trial, slope = np.empty(size), np.empty(size), np.empty(size)
    drifting = abs(means[-1] - means[0]) > 1e-12 * means[0]
    _fill_costs(parameters, positions, means[0], costs)
    for column in range(size):
        values[0, column] = first[column]
    for row in range(len(times)):
        _slope(parameters, forced, rate, costs, values[row], slopes[row], targets[row])
        if row == len(times) - 1:
            break
        span = times[row] - times[row + 1]
        for column in range(size):
            slope[column] = slopes[row, column]
            values[row + 1, column] = values[row, column] + span / 6 * slope[column]
        for stage in range(3):
            reach, weight = (1.0, 1 / 6) if stage == 2 else (0.5, 1 / 3)
            if drifting and stage != 1:
                _fill_costs(parameters, positions, means[row] + reach * (means[row + 1] - means[row]), costs)
            for column in range(size):
                trial[column] = values[row, column] + reach * span * slope[column]
            _slope(parameters, forced, rate, costs, trial, slope, spare_targets)
            for column in range(size):
                values[row + 1, column] += weight * span * slope[column]
    return values, slopes, targets
