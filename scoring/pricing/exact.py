"""The exact expected cost of a policy that depends on remaining time and position alone.

`evaluate` goes through time in blocks. In each, `tabulate` finds when the policy changes its order, and `propagate`
moves the distribution of the position forward and adds up what it costs.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.shortages import fill_stock
from finalphase.envs.demand.sizes import Sizes, average_after_demand, spread_by_demand
from finalphase.envs.part.lookahead import NODES, WEIGHTS
from finalphase.envs.part.problem import PROFILE
from finalphase.envs.part.records import COST_KINDS, parameter_record
from finalphase.scoring.pricing.episodes import joined
from finalphase.support.arrays import Floats, Ints, Records
from finalphase.support.compiling import compiled, compiled_inline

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
_SPLITS = 8
_REFINEMENTS = 5
_MAX_SWITCHES = 1_000_000
# Entries of the totals. The first five are the kinds of cost, in the order of COST_KINDS.
TOTALS = 7
PURCHASE, SETUP, HOLDING, BACKORDER, DISPOSAL, FILLED, SCRAPPED = range(TOTALS)

# The parts to order, from flat arrays of remaining time and position, and whether it is time 0.
OrderFunction = Callable[[Floats, Ints, bool], Ints]


class NotExactError(ValueError):
    """The exact method does not apply to this agent."""


class OrderTable(NamedTuple):
    """A policy over a span of time: each position's order at the start, and every later change."""

    first: Ints
    times: Floats
    positions: Ints
    quantities: Ints


class Span(NamedTuple):
    """A stretch of time with constant rates, over which the mean of lead-time demand is linear."""

    start: float
    end: float
    rate: float
    rate_ahead: float  # one lead time later
    start_mean: float
    end_mean: float


def why_not_exact(problem: object) -> str | None:
    """Why no policy has an exact score on the problem, if none has."""
    if not isinstance(problem, Problem):
        return "the exact method does not support kits"
    if problem.has_random_lead_time:
        return "lead times are random, and the exact method needs a fixed lead time"
    return None


def evaluate(order: OrderFunction, problem: Problem) -> tuple[dict[str, float], float, float]:
    """The expected cost by kind, the fill rate and the parts scrapped. Past the method's limits, a `NotExactError`.

    It follows the distribution of the position from time 0 to the horizon, a block of time at a go.
    """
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
    return dict(zip(COST_KINDS, totals, strict=False)), fill_rate, totals[SCRAPPED]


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

    def decide(self, time: float) -> None:
        """The order at time 0 or at a review."""
        problem = self._problem
        initial = time == 0
        positions = np.arange(self.lowest, self.lowest + len(self.mass))
        quantity = self._order(np.full(len(self.mass), problem.horizon - time), positions, initial)
        weight = math.exp(-problem.discount_rate * time)
        price = problem.initial_price if initial else problem.late_price
        setup = problem.initial_setup_cost if initial else problem.setup_cost
        self.totals[PURCHASE] += weight * price * (self.mass @ quantity)
        self.totals[SETUP] += weight * setup * (self.mass @ (quantity > 0))
        reached = positions + quantity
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
            table = joined([table_of(new_bottom, bottom - 1), table, table_of(top + 1, new_top)])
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


def tabulate(order: OrderFunction, horizon: float, grid: Floats, positions: Ints) -> OrderTable:
    """Ask for the order at every grid time, then narrow down each cell whose two ends differ."""

    def ask(times: Floats, rows: Ints) -> Ints:
        return order(horizon - times.ravel(), np.repeat(rows, times.shape[1]), False).reshape(times.shape)

    whole_grid = np.broadcast_to(grid, (len(positions), len(grid)))
    on_grid = ask(whole_grid, positions)
    rows, times, orders = _cells_with_a_change(positions, whole_grid, on_grid)
    for depth in range(_REFINEMENTS):
        if not len(rows):
            break
        finer_times = np.linspace(times[:, 0], times[:, 1], _SPLITS + 1, axis=1)
        finer_orders = ask(finer_times, rows)
        # A network may round a tie differently in another batch; only an identical batch proves randomness.
        repeated = np.array_equal(finer_orders[:, [0, -1]], orders)
        if depth == 0 and not repeated and not np.array_equal(ask(whole_grid, positions), on_grid):
            raise NotExactError("the agent gives different orders for the same observation")
        finer_orders[:, [0, -1]] = orders
        rows, times, orders = _cells_with_a_change(rows, finer_times, finer_orders)
    return OrderTable(on_grid[:, 0].copy(), times.mean(axis=1), rows, orders[:, 1])


def _cells_with_a_change(positions: Ints, times: Floats, orders: Ints) -> tuple[Ints, Floats, Ints]:
    """For each span of time within which an order changes: the position, and the time and the order at both ends."""
    row, cell = np.nonzero(orders[:, 1:] != orders[:, :-1])
    if len(row) > _MAX_SWITCHES:
        raise NotExactError("the policy changes its order too often to follow")
    both_ends = row[:, None], cell[:, None] + [0, 1]
    return positions[row], times[both_ends], orders[both_ends]


@compiled_inline
def _drift(sizes: Sizes, mass: Floats, quantity: Ints, demand: float, escaped: Floats, scratch: Floats) -> None:
    """Apply a Poisson number of demands, each followed by its order (uniformisation)."""
    term = scratch[0]
    met = scratch[1]
    weight = math.exp(-demand)
    count = 1
    for column in range(len(mass)):
        term[column] = mass[column]
        mass[column] *= weight
    while weight * demand > 1e-17:
        weight *= demand / count
        count += 1
        escaped[0] += weight * spread_by_demand(sizes, term, met)
        term[:] = 0.0
        for column in range(len(mass)):
            if column + quantity[column] < len(mass):
                term[column + quantity[column]] += met[column]
            else:
                escaped[1 + column] += weight * met[column]
        for column in range(len(mass)):
            mass[column] += weight * term[column]


@compiled
def propagate(
    parameter_rows: Records, sizes: Sizes, span: Span, lowest: int, mass: Floats, table: OrderTable
) -> tuple[Floats, Floats]:
    """Advance ``mass`` over the span. The table's changes are in order of time, and name columns, not positions.

    Returns the totals, and the probability that left the range: first downwards, then by each column's order.
    """
    parameters = parameter_rows[0]
    size = len(mass)
    quantity = table.first
    totals = np.zeros(TOTALS)
    escaped = np.zeros(size + 1)
    scratch = np.empty((2, size))
    met = np.empty(size)
    on_hand = np.empty(size)
    backorders = np.empty(size)
    on_hand_after = np.empty(size)
    slope = (span.end_mean - span.start_mean) / (span.end - span.start)
    # The expected stock at each position needs working out again only if the lead time's demand changes.
    drifting = abs(span.end_mean - span.start_mean) > 1e-12 * span.start_mean
    charging = span.start < parameters.horizon - parameters.lead_time
    stale = True
    now = span.start
    for switch in range(len(table.times) + 1):
        start = now
        end = table.times[switch] if switch < len(table.times) else span.end
        # Between two changes of the policy, the costs are integrated by Gauss's rule, in pieces short enough for it.
        parts = int(2 * (end - start) * (span.rate + abs(slope) + parameters.discount_rate)) + (end > start)
        for part in range(parts):
            for node in range(len(NODES)):
                time = start + (end - start) * (part + NODES[node]) / parts
                _drift(sizes, mass, quantity, span.rate * (time - now), escaped, scratch)
                now = time
                width = WEIGHTS[node] * (end - start) / parts
                weight = width * span.rate * math.exp(-parameters.discount_rate * time)
                spread_by_demand(sizes, mass, met)
                for column in range(size):
                    if quantity[column]:
                        totals[PURCHASE] += weight * met[column] * parameters.late_price * quantity[column]
                        totals[SETUP] += weight * met[column] * parameters.setup_cost
                if not charging:
                    continue
                if stale:
                    mean = max(span.start_mean + slope * (time - span.start), 0.0)
                    fill_stock(sizes, mean, 0.0, lowest, on_hand, backorders)
                    average_after_demand(sizes, on_hand, 0, on_hand_after)
                    stale = drifting
                weight = width * math.exp(-parameters.discount_rate * (time + parameters.lead_time))
                for column in range(size):
                    totals[HOLDING] += weight * mass[column] * parameters.holding_cost * on_hand[column]
                    totals[BACKORDER] += weight * mass[column] * parameters.backorder_cost * backorders[column]
                    totals[FILLED] += width * mass[column] * span.rate_ahead * (on_hand[column] - on_hand_after[column])
        if end > now:
            _drift(sizes, mass, quantity, span.rate * (end - now), escaped, scratch)
            now = end
        if switch < len(table.times):
            quantity[table.positions[switch]] = table.quantities[switch]
    return totals, escaped
