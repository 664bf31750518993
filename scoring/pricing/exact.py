"""The exact expected cost of a policy that depends on remaining time and position alone."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.shortages import fill_stock
from finalphase.envs.part.problem import PROFILE
from finalphase.envs.part.records import COST_KINDS, parameter_record
from finalphase.scoring.pricing.propagation import DISPOSAL, FILLED, PURCHASE, SCRAPPED, SETUP, TOTALS, Span, propagate
from finalphase.scoring.pricing.switching import NotExactError, OrderFunction, OrderTable, tabulate
from finalphase.scoring.result import Service
from finalphase.support.arrays import Floats, Ints

SUPPORTED = frozenset({PROFILE, "setup_cost", "initial_setup_cost", "discount_rate", "review_interval", "demand_size"})
MAX_DEMAND = 10_000
MAX_POSITIONS = 50_000
MAX_SIZE = 1_500  # the policy is asked about every position that one customer may lead to
_CELLS = 4_096
_CELLS_PER_DEMAND = 8
_BLOCKS = 16
_DEMAND_PER_BLOCK = 16
_FULL_RESOLUTION_POSITIONS = 128
_MOST_THINNING = 8
_LEAST_CELLS = 8
_NEGLIGIBLE = 1e-14
_RARE_SIZE = _NEGLIGIBLE / _DEMAND_PER_BLOCK / 2


def evaluate(order: OrderFunction, problem: Problem) -> Service:
    """Follow the distribution of the position from time 0 to the horizon, a block of time at a go."""
    _check_limits(problem)
    law = DemandLaw(problem)
    positions = _Distribution(order, problem)
    decisions = {0.0, *law.reviews().tolist()}
    last = problem.horizon - problem.lead_time
    # Time starts at -L: charged a lead time ahead, that stretch is the cost which no order can change.
    for start, end in pairwise(sorted({*law.knots().tolist(), *decisions})):
        if start in decisions:
            positions.decide(start)
        demand = float(law.until(end) - law.until(start))
        blocks = math.ceil(max(_BLOCKS * (end - start) / problem.horizon, demand / _DEMAND_PER_BLOCK)) if demand else 1
        for block_start, block_end in pairwise(np.linspace(start, end, blocks + 1).tolist()):
            positions.advance(law, block_start, block_end)
        if end == last:
            positions.scrap(float(law.in_lead_time(last)))
    totals = positions.totals.tolist()
    fill_rate = totals[FILLED] / (problem.total_demand * problem.mean_size)
    return Service(dict(zip(COST_KINDS, totals, strict=False)), fill_rate, totals[SCRAPPED])


def _check_limits(problem: Problem) -> None:
    unsupported = sorted(problem.extensions - SUPPORTED)
    if unsupported:
        raise NotExactError(f"the exact method does not support {' or '.join(unsupported)}")
    if problem.total_demand > MAX_DEMAND:
        raise NotExactError(
            f"expected demand is {problem.total_demand:,.0f}, past the exact method's limit of {MAX_DEMAND:,}"
        )
    size = problem.sizes.largest(_RARE_SIZE)
    if size > MAX_SIZE:
        raise NotExactError(f"one customer may take {size:,} parts, past the exact method's limit of {MAX_SIZE:,}")


class _Distribution:
    """The probability of each position from ``lowest`` up. The policy is asked only about likely enough ones."""

    def __init__(self, order: OrderFunction, problem: Problem) -> None:
        self._order = order
        self._problem = problem
        self._parameters = parameter_record(problem)
        self._sizes = problem.sizes
        self.lowest = problem.initial_stock
        self.mass: Floats = np.ones(1)
        self.totals: Floats = np.zeros(TOTALS)

    @property
    def positions(self) -> Ints:
        return np.arange(self.lowest, self.lowest + len(self.mass))

    def decide(self, time: float) -> None:
        """The order at time 0 or at a review."""
        problem = self._problem
        initial = time == 0
        quantity = self._order(np.full(len(self.mass), problem.horizon - time), self.positions, initial)
        weight = math.exp(-problem.discount_rate * time)
        price = problem.initial_price if initial else problem.late_price
        setup = problem.initial_setup_cost if initial else problem.setup_cost
        self.totals[PURCHASE] += weight * price * (self.mass @ quantity)
        self.totals[SETUP] += weight * setup * (self.mass @ (quantity > 0))
        reached = self.positions + quantity
        self.lowest = int(reached.min())
        _check_range(self.lowest, int(reached.max()))
        self.mass = np.bincount(reached - self.lowest, self.mass).astype(np.float64)

    def scrap(self, mean: float) -> None:
        """Charge for what will be left at the horizon."""
        problem = self._problem
        on_hand, backorders = np.empty((2, len(self.mass)))
        fill_stock(self._sizes, mean, 0.0, self.lowest, on_hand, backorders)
        left = self.mass @ on_hand
        self.totals[SCRAPPED] = left
        self.totals[DISPOSAL] = left * problem.disposal_cost * math.exp(-problem.discount_rate * problem.horizon)

    def advance(self, law: DemandLaw, start: float, end: float) -> None:
        """Run over one block, widening the range of positions until next to no probability leaves it."""
        middle = (start + end) / 2
        rate, rate_ahead = law.rate([middle, middle + self._problem.lead_time]).tolist()
        start_mean, end_mean = law.in_lead_time([start, end]).tolist()
        span = Span(float(start), float(end), rate, rate_ahead, start_mean, end_mean)

        # A customer's filled parts follow from the stock at lower positions, so those must be within the range.
        bottom = self.lowest - self._sizes.largest(_RARE_SIZE)
        highest = self.lowest + len(self.mass) - 1
        top = highest
        margin = math.ceil(4 * self._problem.mean_size)
        table = self._table(span, top - bottom, bottom, top)
        while True:
            mass = np.pad(self.mass, (self.lowest - bottom, top - highest))
            totals, escaped = propagate(self._parameters, self._sizes, span, bottom, mass, _by_time(table, bottom))
            if escaped.max() <= _NEGLIGIBLE:
                break
            new_top = max(top, bottom + _highest_column_reached(table, bottom, escaped[1:]))
            new_bottom = bottom
            if escaped[0] > _NEGLIGIBLE:
                new_bottom -= margin
                margin = margin * 3 // 2
            _check_range(new_bottom, new_top)
            table_of = partial(self._table, span, new_top - new_bottom)
            table = table_of(new_bottom, bottom - 1).joined(table).joined(table_of(top + 1, new_top))
            bottom = new_bottom
            top = new_top

        self.totals += totals
        likely = np.flatnonzero(mass > _NEGLIGIBLE / 10)
        self.lowest = bottom + int(likely[0])
        self.mass = mass[likely[0] : likely[-1] + 1]

    def _table(self, span: Span, spread: int, low: int, high: int) -> OrderTable:
        """The policy at the positions from ``low`` to ``high``. The wider the whole range, the coarser the grid."""
        length = span.end - span.start
        demand = span.rate * length
        if not demand or high < low:
            none = np.empty(0, np.int64)
            return OrderTable(np.zeros(max(high - low + 1, 0), np.int64), np.empty(0), none, none)
        cells = max(_CELLS * length / self._problem.horizon, _CELLS_PER_DEMAND * demand, _LEAST_CELLS)
        thinning = min(max(spread / _FULL_RESOLUTION_POSITIONS, 1), _MOST_THINNING)
        grid = np.linspace(span.start, span.end, math.ceil(cells / thinning) + 1)
        grid[0] += 1e-9 * length  # a demand never falls on the very edge
        grid[-1] -= 1e-9 * length
        return tabulate(self._order, self._problem.horizon, grid, np.arange(low, high + 1))


def _by_time(table: OrderTable, bottom: int) -> OrderTable:
    """The table as `propagate` takes it: its changes in order of time, and by column rather than position."""
    ranks = np.argsort(table.times, kind="stable")
    return OrderTable(table.first.copy(), table.times[ranks], table.positions[ranks] - bottom, table.quantities[ranks])


def _highest_column_reached(table: OrderTable, bottom: int, escaped_upwards: Floats) -> int:
    """How far the orders go that took some probability past the top of the range."""
    largest_order = table.first.copy()
    np.maximum.at(largest_order, table.positions - bottom, table.quantities)
    columns = np.flatnonzero(escaped_upwards > _NEGLIGIBLE)
    return int(np.max(columns + largest_order[columns], initial=0))


def _check_range(low: int, high: int) -> None:
    if high - low > MAX_POSITIONS:
        raise NotExactError(
            f"the policy spreads over more than the exact method's limit of {MAX_POSITIONS:,} positions"
        )
