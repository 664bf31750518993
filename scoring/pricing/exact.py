"""The exact expected cost of a policy that depends on remaining time and position alone."""

import math
from itertools import pairwise

import numpy as np

from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.shortages import fill_stock
from finalphase.envs.part.problem import PROFILE
from finalphase.envs.part.records import COST_KINDS, parameter_record
from finalphase.scoring.pricing.propagation import DISPOSAL, FILLED, PURCHASE, SCRAPPED, SETUP, Span, propagate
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
_NEGLIGIBLE = 1e-14
_RARE_SIZE = _NEGLIGIBLE / _DEMAND_PER_BLOCK / 2


def evaluate(order: OrderFunction, problem: Problem) -> Service:
    """Follow the distribution of the position from time 0 to the horizon, a block of time at a go."""
    if unsupported := sorted(problem.extensions - SUPPORTED):
        raise NotExactError(f"it does not support {' or '.join(unsupported)}")
    if problem.total_demand > MAX_DEMAND:
        raise NotExactError(f"expected demand is {problem.total_demand:,.0f}, past its limit of {MAX_DEMAND:,}")
    if (size := problem.sizes.largest(_RARE_SIZE)) > MAX_SIZE:
        raise NotExactError(f"one customer may take {size:,} parts, past its limit of {MAX_SIZE:,}")
    law, positions = DemandLaw(problem), _Distribution(order, problem)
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


class _Distribution:
    """The probability of each position from ``lowest`` up. The policy is asked only about likely enough ones."""

    def __init__(self, order: OrderFunction, problem: Problem) -> None:
        self._order, self._problem = order, problem
        self._parameters = parameter_record(problem)
        self._sizes = problem.sizes
        self.lowest = problem.initial_stock
        self.mass: Floats = np.ones(1)
        self.totals: Floats = np.zeros(7)

    @property
    def positions(self) -> Ints:
        return np.arange(self.lowest, self.lowest + len(self.mass))

    def decide(self, time: float) -> None:
        """The order at time 0 or at a review."""
        problem, initial = self._problem, time == 0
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
        problem, middle = self._problem, (start + end) / 2
        rates = law.rate([middle, middle + problem.lead_time])
        span = Span(*map(float, (start, end, *rates, *law.in_lead_time([start, end]))))
        demand = float(rates[0]) * (end - start)
        cells = max(_CELLS * (end - start) / problem.horizon, _CELLS_PER_DEMAND * demand, 8)

        def table_of(low: int, high: int) -> OrderTable:
            if not demand or high < low:
                none = np.empty(0, np.int64)
                return OrderTable(np.zeros(max(high - low + 1, 0), np.int64), np.empty(0), none, none)
            thinning = min(max((top - bottom) / _FULL_RESOLUTION_POSITIONS, 1), 8)
            grid = np.linspace(start, end, math.ceil(cells / thinning) + 1)
            grid[[0, -1]] += np.array([1, -1]) * 1e-9 * (end - start)  # a demand never falls on the very edge
            return tabulate(self._order, problem.horizon, grid, np.arange(low, high + 1))

        # A customer's filled parts follow from the stock at lower positions, so those must be within the range.
        size = self._sizes.largest(_RARE_SIZE)
        bottom, top, margin = self.lowest - size, self.lowest + len(self.mass) - 1, math.ceil(4 * problem.mean_size)
        table = table_of(bottom, top)
        while True:
            mass = np.pad(self.mass, (self.lowest - bottom, top + 1 - self.lowest - len(self.mass)))
            ranks = np.argsort(table.times, kind="stable")
            switches = table.times[ranks], table.positions[ranks] - bottom, table.quantities[ranks]
            ranked = OrderTable(table.first.copy(), *switches)
            totals, escaped = propagate(self._parameters, self._sizes, span, bottom, mass, ranked)
            if escaped.max() <= _NEGLIGIBLE:
                break
            largest = table.first.copy()
            np.maximum.at(largest, switches[1], switches[2])
            overshooting = np.flatnonzero(escaped[1:] > _NEGLIGIBLE)
            old_bottom, old_top = bottom, top
            top = max(top, bottom + int(np.max(overshooting + largest[overshooting], initial=0)))
            if escaped[0] > _NEGLIGIBLE:
                bottom, margin = bottom - margin, margin * 3 // 2
            _check_range(bottom, top)
            table = table_of(bottom, old_bottom - 1).joined(table).joined(table_of(old_top + 1, top))
        self.totals += totals
        likely = np.flatnonzero(mass > _NEGLIGIBLE / 10)
        self.lowest, self.mass = bottom + int(likely[0]), mass[likely[0] : likely[-1] + 1]


def _check_range(low: int, high: int) -> None:
    if high - low > MAX_POSITIONS:
        raise NotExactError(f"the policy spreads over more than its limit of {MAX_POSITIONS:,} positions")
