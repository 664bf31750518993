"""Pricing the decisions about one part. With an uncertain rate, all expectations are Bayesian."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from finalphase.baselines.dynamic.equation import Stretch
from finalphase.baselines.dynamic.grid import Window
from finalphase.baselines.dynamic.limits import too_large
from finalphase.baselines.dynamic.values import ValueSweep
from finalphase.envs import Problem
from finalphase.envs.core.base_modes import BaseModes
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.part.lookahead import LeadTimeDemand, opening_cost
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.records import PartOutcomes, parameter_record
from finalphase.scoring.pricing.exact import OrderFunction, evaluate
from finalphase.scoring.pricing.lead_time_costs import lead_time_costs
from finalphase.scoring.pricing.pricer import Losses, Pricer, Timeline
from finalphase.scoring.result import Service
from finalphase.support.arrays import Bools, Floats, Ints
from finalphase.support.compiling import compiled, compiled_inline

MAX_ACTION_VALUES = 200_000_000
_RARE_SIZE = 1e-4
_States = tuple[Ints, Floats, Ints, Ints]  # the step of the grid, the time, the position and the demands so far


class PartDecisions(NamedTuple):
    """The state that each decision met, and its order."""

    time: Floats
    initial: Bools
    position: Ints
    ordered: Ints
    demands: Ints


class _Choice(NamedTuple):
    """Some decisions: what any orders would cost there, in money of their own time, and the best orders."""

    rows: Ints
    cost_of: Callable[[Ints], Floats]
    best_order: Ints


class PartPricer(Pricer[Problem, PartOutcomes, PartDecisions]):
    """Prices a `Problem`. Its value function charges the cost of stock one lead time ahead."""

    def why_no_regret(self, problem: Problem) -> str | None:
        if problem.has_random_lead_time:
            return f"that needs a fixed lead time, but lead_time_cv is {problem.lead_time_cv:g}"
        return too_large(problem)

    def why_not_exact(self, problem: Problem) -> str | None:
        if problem.has_random_lead_time:
            return "lead times are random, and the exact method needs a fixed lead time"
        return None

    def exact(self, order: OrderFunction, problem: Problem) -> Service:
        return evaluate(order, problem)

    def surprise_cost(self, problem: Problem) -> float:
        # With an uncertain rate, a surprise is a whole run of customers. With batches, it is a large one.
        customers = 1 + problem.total_demand * problem.demand_rate_cv**2
        parts = customers * problem.sizes.largest(_RARE_SIZE)
        waiting = (problem.backorder_cost + problem.holding_cost) * problem.horizon / 2
        return parts * (waiting + problem.late_price + abs(problem.disposal_cost)) + customers * problem.setup_cost

    def service(self, steps: PartOutcomes) -> tuple[Ints, Ints]:
        return np.maximum(steps.demand - steps.backorders, 0), steps.on_hand

    def log_chance_of_no_demand(self, problem: Problem) -> float:
        variance = problem.demand_rate_cv**2
        return -math.log1p(variance * problem.total_demand) / variance if variance else -problem.total_demand

    def decisions(self, steps: PartOutcomes) -> PartDecisions:
        position = steps.position + steps.demand - steps.ordered
        return PartDecisions(steps.decided, steps.initial, position, steps.ordered, steps.demands_before)

    def losses(self, problem: Problem, decisions: PartDecisions) -> Losses:
        as_taken, least = np.empty((2, len(decisions.time)))
        best_order = np.empty_like(decisions.ordered)
        highest_reached = int((decisions.position + decisions.ordered).max(initial=0))
        sweep = _LowSweep(problem, highest_reached) if problem.is_paper_model else ValueSweep(problem)
        for rows, cost_of, best in _choices(sweep, decisions):
            as_taken[rows] = cost_of(decisions.ordered[rows])
            least[rows] = cost_of(best)
            best_order[rows] = best
        best_order = np.where(least < as_taken, best_order, decisions.ordered)
        least = np.minimum(least, as_taken)
        discount = np.exp(-problem.discount_rate * decisions.time)
        return Losses(discount * (as_taken - least), np.broadcast_to(0.0, least.shape), best_order, discount * least)

    def fixed_costs(self, modes: BaseModes, problem: Problem, decisions: PartDecisions) -> Floats:
        if modes.reward == "expected":  # they were charged earlier; those of the first lead time are in `least_cost`
            return np.zeros(len(decisions.time))
        parameters = parameter_record(problem)
        lead_time_demand = LeadTimeDemand.of(DemandLaw(problem))
        costs = lead_time_costs(parameters, lead_time_demand, *decisions)
        return np.asarray(costs - decisions.initial * opening_cost(parameters, lead_time_demand))

    def action_regrets(self, modes: BaseModes, problem: Problem, decisions: PartDecisions) -> Floats:
        assert isinstance(modes, Modes)
        shape = len(decisions.time), modes.max_action + 1
        if math.prod(shape) > MAX_ACTION_VALUES:
            raise ValueError(
                f"{shape[0]:,} decisions × {shape[1]:,} actions is past the limit of {MAX_ACTION_VALUES:,}"
            )
        regrets = np.empty(shape)
        least_cost = self.losses(problem, decisions).least_cost
        for rows, cost_of, _ in _choices(ValueSweep(problem), decisions):
            discount = np.exp(-problem.discount_rate * decisions.time[rows])
            position = decisions.position[rows]
            for action in range(shape[1]):
                quantity = modes.parts_ordered(np.full(len(rows), action), position)
                regrets[rows, action] = np.maximum(discount * cost_of(quantity) - least_cost[rows], 0)
        return regrets


class _LowSweep(ValueSweep):
    """For the paper's model: V only up to a position, or as far as an optimal order may go.

    V there depends on no higher position. One more part saves at most a late order and its wait, and only if all the
    parts below it are asked for. Otherwise it loses its price. So no level is optimal that demand reaches too seldom.
    """

    def __init__(self, problem: Problem, highest: int) -> None:
        super().__init__(problem)
        most_saved = problem.late_price + problem.backorder_cost * problem.lead_time
        least_lost = min(problem.initial_price, problem.late_price) + min(problem.disposal_cost, 0)
        self._top = int(self.positions[-1])
        if least_lost > 0:
            depth = math.log1p(most_saved / least_lost)
            highest_level = int(self._law.parts_bound(problem.total_demand, 0.0, depth))
            self._top = max(highest, highest_level) + self._spare_above

    def _window(self, late: float, early: float, lowest: int) -> Window:
        lows, widths = super()._window(late, early, lowest)
        return Window(lows, np.minimum(widths, self._top + 1 - lows))


def _choices(sweep: ValueSweep, decisions: PartDecisions) -> Iterator[_Choice]:
    """Every decision once, going back in time as the value function is found."""
    problem = sweep.problem
    timeline = Timeline(decisions)
    too_late = timeline.rows_between(problem.horizon - problem.lead_time, math.inf)  # an order would not arrive
    prices = problem.late_price, problem.setup_cost
    yield _Choice(too_late, lambda quantity: prices[0] * quantity + prices[1] * (quantity > 0), 0 * too_late)
    for stretch in sweep:
        rows = timeline.rows_between(stretch.times[-1], stretch.times[0])
        if not len(rows):
            continue
        times = decisions.time[rows]
        states = np.searchsorted(-stretch.times, -times) - 1, times, decisions.position[rows], decisions.demands[rows]
        yield _Choice(rows, partial(_costs, stretch, prices, states), _best_orders(stretch, prices, states))
    first = np.flatnonzero(decisions.initial)
    yield _Choice(first, sweep.total_costs, np.full(len(first), sweep.best_first_order()))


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
