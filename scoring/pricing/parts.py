"""Pricing the decisions about one part. `kits.py` has the counterparts that a depot with kits needs.

The value function charges the cost of stock one lead time ahead. With an uncertain rate, all expectations are Bayesian.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from finalphase.baselines.dynamic.equation import Stretch
from finalphase.baselines.dynamic.grid import too_large
from finalphase.baselines.dynamic.values import ANY_POSITION, ValueSweep
from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.records import PartOutcomes
from finalphase.support.arrays import Bools, Floats, Ints
from finalphase.support.compiling import compiled, compiled_inline

REGRET_PARTS = ("first_order", "over_ordering", "under_ordering")
MAX_ACTION_VALUES = 200_000_000
_RARE_SIZE = 1e-4
_States = tuple[Ints, Floats, Ints, Ints]  # the step of the grid, the time, the position and the demands so far


class PartDecisions(NamedTuple):
    """The state that each decision met, and its order. They are in order of episode and then of time."""

    time: Floats
    initial: Bools
    position: Ints
    ordered: Ints
    demands: Ints


class Losses(NamedTuple):
    """For each decision, in money of time 0."""

    of_order: Floats  # the regret of its order
    of_kits: Floats  # the regret of what else it did
    best_order: Ints
    least_cost: Floats  # of the best action and all that follows, as the model's value function counts it

    @property
    def total(self) -> Floats:
        """Each decision's whole regret."""
        return self.of_order + self.of_kits


class Timeline:
    """The decisions after the first, in order of time."""

    def __init__(self, time: Floats, initial: Bools) -> None:
        later = np.flatnonzero(~initial)
        self._rows = later[np.argsort(time[later])]
        self._times = time[self._rows]

    def rows_between(self, start: float, end: float) -> Ints:
        """Those from one time up to, not including, another."""
        first, last = np.searchsorted(self._times, [start, end])
        return self._rows[first:last]


def why_no_regret(problem: Problem) -> str | None:
    """Why the problem has no optimal values, if it has none."""
    if problem.has_random_lead_time:
        return f"that needs a fixed lead time, but lead_time_cv is {problem.lead_time_cv:g}"
    return too_large(problem)


def surprise_cost(problem: Problem) -> float:
    """About what one unexpected turn of demand can cost a policy that is not prepared for it."""
    # With an uncertain rate, a surprise is a whole run of customers. With batches, it is a large one.
    customers = 1 + problem.total_demand * problem.demand_rate_cv**2
    parts = customers * problem.sizes.largest(_RARE_SIZE)
    waiting = (problem.backorder_cost + problem.holding_cost) * problem.horizon / 2
    return parts * (waiting + problem.late_price + abs(problem.disposal_cost)) + customers * problem.setup_cost


def log_chance_of_no_demand(problem: Problem) -> float:
    """The logarithm of the chance of an episode without demand."""
    variance = problem.demand_rate_cv**2
    return -math.log1p(variance * problem.total_demand) / variance if variance else -problem.total_demand


def service(steps: PartOutcomes) -> tuple[Ints, Ints]:
    """For each step, the parts that were handed over at once, and those left in stock."""
    return np.maximum(steps.demand - steps.backorders, 0), steps.on_hand


def decisions_in(steps: PartOutcomes) -> PartDecisions:
    """The state that each step's decision met, and what it did."""
    position = steps.position + steps.demand - steps.ordered
    return PartDecisions(steps.decided, steps.initial, position, steps.ordered, steps.demands_before)


def losses(problem: Problem, decisions: PartDecisions) -> Losses:
    """The regret of each decision: its cost and the optimal value after it, less the same for the best action."""
    as_taken, least = np.empty((2, len(decisions.time)))
    best_order = np.empty_like(decisions.ordered)
    sweep = ValueSweep(problem, highest=_highest_needed(problem, decisions))
    for rows, cost_of, best in _choices(sweep, decisions):
        as_taken[rows] = cost_of(decisions.ordered[rows])
        least[rows] = cost_of(best)
        best_order[rows] = best
    best_order = np.where(least < as_taken, best_order, decisions.ordered)
    least = np.minimum(least, as_taken)
    discount = np.exp(-problem.discount_rate * decisions.time)
    return Losses(discount * (as_taken - least), np.broadcast_to(0.0, least.shape), best_order, discount * least)


def action_regrets(modes: Modes, problem: Problem, decisions: PartDecisions, least_cost: Floats) -> Floats:
    """For each decision, the regret of each discrete action. ``least_cost`` is that of their `losses`."""
    shape = len(decisions.time), modes.max_action + 1
    if math.prod(shape) > MAX_ACTION_VALUES:
        raise ValueError(f"{shape[0]:,} decisions × {shape[1]:,} actions is past the limit of {MAX_ACTION_VALUES:,}")
    regrets = np.empty(shape)
    for rows, cost_of, _ in _choices(ValueSweep(problem), decisions):
        discount = np.exp(-problem.discount_rate * decisions.time[rows])
        position = decisions.position[rows]
        for action in range(shape[1]):
            quantity = modes.parts_ordered(np.full(len(rows), action), position)
            regrets[rows, action] = np.maximum(discount * cost_of(quantity) - least_cost[rows], 0)
    return regrets


def _highest_needed(problem: Problem, decisions: PartDecisions) -> int:
    """For the paper's model: the highest position that these decisions reached, or that an optimal order may.

    V there depends on no higher position. One more part saves at most a late order and its wait, and only if all the
    parts below it are asked for. Otherwise it loses its price. So no level is optimal that demand reaches too seldom.
    """
    most_saved = problem.late_price + problem.backorder_cost * problem.lead_time
    least_lost = problem.initial_price + min(problem.disposal_cost, 0)
    if not problem.is_paper_model or least_lost <= 0:
        return ANY_POSITION
    highest_level = DemandLaw(problem).parts_bound(problem.total_demand, 0.0, math.log1p(most_saved / least_lost))
    return int((decisions.position + decisions.ordered).max(initial=int(highest_level)))


def _choices(sweep: ValueSweep, decisions: PartDecisions) -> Iterator[tuple[Ints, Callable[[Ints], Floats], Ints]]:
    """Every decision once, going back in time as the value function is found.

    It yields some rows, what any orders would cost there in money of their own time, and their best orders.
    """
    problem = sweep.problem
    timeline = Timeline(decisions.time, decisions.initial)
    too_late = timeline.rows_between(problem.horizon - problem.lead_time, math.inf)  # an order would not arrive
    prices = problem.late_price, problem.setup_cost

    def price_alone(quantity: Ints) -> Floats:
        return problem.late_price * quantity + problem.setup_cost * (quantity > 0)

    no_orders = np.zeros_like(too_late)
    yield too_late, price_alone, no_orders
    for stretch in sweep:
        rows = timeline.rows_between(stretch.times[-1], stretch.times[0])
        if not len(rows):
            continue
        times = decisions.time[rows]
        states = np.searchsorted(-stretch.times, -times) - 1, times, decisions.position[rows], decisions.demands[rows]
        yield rows, partial(_costs, stretch, prices, states), _best_orders(stretch, prices, states)
    first = np.flatnonzero(decisions.initial)
    yield first, sweep.total_costs, sweep.first_orders(decisions.position[first])


class _Cell(NamedTuple):
    """Where a state lies in a stretch of the value function's grid."""

    step: int  # its time lies between this grid time and the next earlier one
    share: float  # of the way between those
    customers: int
    column: int
    top: int  # the last column of its row


@compiled_inline
def _cell_of(stretch: Stretch, step: int, time: float, position: int, demands: int) -> _Cell:
    share = (stretch.times[step] - time) / (stretch.times[step] - stretch.times[step + 1])
    count = min(demands, len(stretch.lows) - 1)
    return _Cell(step, share, count, position - stretch.lows[count], stretch.widths[count] - 1)


@compiled_inline
def _value(stretch: Stretch, cell: _Cell, column: int) -> float:
    """V by cubic Hermite interpolation in time."""
    step, share, count, _, _ = cell
    width = stretch.times[step] - stretch.times[step + 1]
    late = stretch.values[step, count, column]
    early = stretch.values[step + 1, count, column]
    late_bend = width * stretch.slopes[step, count, column] - (early - late)
    early_bend = (early - late) - width * stretch.slopes[step + 1, count, column]
    return float(late + share * (early - late + (1 - share) * ((1 - share) * late_bend + share * early_bend)))


@compiled_inline
def _cost(stretch: Stretch, prices: tuple[float, float], cell: _Cell, quantity: int) -> float:
    """The price of an order, and V after it."""
    inside = min(max(cell.column + quantity, 0), cell.top)
    value = _value(stretch, cell, inside)
    beyond = cell.column + quantity - inside
    if beyond:  # where V is linear
        value += abs(beyond) * (value - _value(stretch, cell, inside - np.sign(beyond)))
    return value + (prices[0] * quantity + prices[1] * (quantity > 0))


@compiled
def _costs(stretch: Stretch, prices: tuple[float, float], states: _States, quantities: Ints) -> Floats:
    """What these orders cost in these states."""
    steps, times, positions, demands = states
    costs = np.empty(len(times))
    for row in range(len(times)):
        cell = _cell_of(stretch, steps[row], times[row], positions[row], demands[row])
        costs[row] = _cost(stretch, prices, cell, quantities[row])
    return costs


@compiled
def _best_orders(stretch: Stretch, prices: tuple[float, float], states: _States) -> Ints:
    """The best order is none, that of one of the two grid times around a state, or lies between those."""
    steps, times, positions, demands = states
    orders = np.zeros(len(times), np.int64)
    for row in range(len(times)):
        cell = _cell_of(stretch, steps[row], times[row], positions[row], demands[row])
        inside = min(max(cell.column, 0), cell.top)
        targets = stretch.targets[cell.step : cell.step + 2, cell.customers, inside]
        highest = max(targets[0], targets[1])
        if highest <= inside:
            continue
        lowest = min(targets[0], targets[1])
        least = _cost(stretch, prices, cell, 0)
        for target in range(lowest if lowest > inside else highest, highest + 1):
            cost = _cost(stretch, prices, cell, target - cell.column)
            if cost < least:
                orders[row] = target - cell.column
                least = cost
    return orders
