"""Pricing the decisions about one part. With an uncertain rate, all expectations are Bayesian."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from finalphase.baselines.dynamic.equation import Stretch
from finalphase.baselines.dynamic.limits import too_large
from finalphase.baselines.dynamic.values import ValueSweep
from finalphase.envs import Problem
from finalphase.envs.core.base_modes import BaseModes
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.part.lookahead import LeadTimeDemand, opening_cost
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.records import PartOutcomes, parameter_record
from finalphase.scoring.pricing.episodes import rows_of
from finalphase.scoring.pricing.exact import evaluate
from finalphase.scoring.pricing.lead_time_costs import lead_time_costs
from finalphase.scoring.pricing.pricer import Losses, Pricer, Timeline
from finalphase.scoring.pricing.switching import OrderFunction
from finalphase.scoring.result import Service
from finalphase.support.arrays import Bools, Floats, Ints

MAX_ACTION_VALUES = 200_000_000
_ROWS_AT_ONCE = 100_000
_RARE_SIZE = 1e-4


class PartDecisions(NamedTuple):
    """The state that each decision met, and its order."""

    time: Floats
    initial: Bools
    position: Ints
    ordered: Ints
    demands: Ints


class _Choice(NamedTuple):
    """Some decisions: what any orders would cost there, in money of their own time, and orders that may be best."""

    rows: Ints
    cost_of: Callable[[Ints], Floats]
    candidates: list[Ints]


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
        loss = np.empty(len(decisions.time))
        least_cost = np.empty(len(decisions.time))
        best_order = decisions.ordered.copy()
        for rows, cost_of, candidates in _choices(problem, decisions):
            best = decisions.ordered[rows]
            as_taken = cost_of(best)
            least = as_taken
            for quantity in candidates:
                cost = cost_of(quantity)
                best = np.where(cost < least, quantity, best)
                least = np.minimum(cost, least)
            discount = np.exp(-problem.discount_rate * decisions.time[rows])
            loss[rows] = discount * (as_taken - least)
            least_cost[rows] = discount * least
            best_order[rows] = best
        return Losses(loss, np.broadcast_to(0.0, loss.shape), best_order, least_cost)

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
        for rows, cost_of, _ in _choices(problem, decisions):
            discount = np.exp(-problem.discount_rate * decisions.time[rows])
            position = decisions.position[rows]
            for action in range(shape[1]):
                quantity = modes.parts_ordered(np.full(len(rows), action), position)
                regrets[rows, action] = np.maximum(discount * cost_of(quantity) - least_cost[rows], 0)
        return regrets


def _choices(problem: Problem, decisions: PartDecisions) -> Iterator[_Choice]:
    """Every decision once, going back in time as the value function is found."""
    timeline = Timeline(decisions)
    too_late = timeline.rows_between(problem.horizon - problem.lead_time, math.inf)  # an order would not arrive
    yield _Choice(too_late, lambda quantity: _late_price_of(problem, quantity), [np.zeros(len(too_late), np.int64)])
    sweep = ValueSweep(problem)
    for stretch in sweep:
        inside = timeline.rows_between(stretch.times[-1], stretch.times[0])
        for start in range(0, len(inside), _ROWS_AT_ONCE):
            rows = inside[start : start + _ROWS_AT_ONCE]
            yield _choice_in(problem, stretch, rows, rows_of(decisions, rows))
    first = np.flatnonzero(decisions.initial)
    yield _Choice(first, sweep.total_costs, [np.full(len(first), sweep.best_first_order())])


def _late_price_of(problem: Problem, quantity: Ints) -> Floats:
    return np.asarray(problem.late_price * quantity + problem.setup_cost * (quantity > 0))


def _choice_in(problem: Problem, stretch: Stretch, rows: Ints, decisions: PartDecisions) -> _Choice:
    """Decisions whose times lie within a stretch of the value function's grid."""
    count = np.minimum(decisions.demands, len(stretch.lows) - 1)
    column = decisions.position - stretch.lows[count]
    top = stretch.widths[count] - 1
    step = np.searchsorted(-stretch.times, -decisions.time) - 1
    width = stretch.times[step] - stretch.times[step + 1]
    share = (stretch.times[step] - decisions.time) / width

    def value_at(at: Ints) -> Floats:
        """V by cubic Hermite interpolation in time."""
        late = stretch.values[step, count, at]
        early = stretch.values[step + 1, count, at]
        late_bend = width * stretch.slopes[step, count, at] - (early - late)
        early_bend = (early - late) - width * stretch.slopes[step + 1, count, at]
        return np.asarray(late + share * (early - late + (1 - share) * ((1 - share) * late_bend + share * early_bend)))

    def cost_of(quantity: Ints) -> Floats:
        inside = np.clip(column + quantity, 0, top)
        value = value_at(inside)
        beyond = column + quantity - inside
        if beyond.any():  # where V is linear
            value += abs(beyond) * (value - value_at(inside - np.sign(beyond)))
        return value + _late_price_of(problem, quantity)

    def best_order_at(grid_step: Ints) -> Ints:
        inside = np.clip(column, 0, top)
        target = stretch.targets[grid_step, count, inside]
        return np.where(target > inside, target - column, 0)

    # The best order is none, that of one of the two grid times, or lies between those.
    late = best_order_at(step)
    early = best_order_at(step + 1)
    high = np.maximum(late, early)
    low = np.where(np.minimum(late, early) > 0, np.minimum(late, early), high)
    between = [np.minimum(low + extra, high) for extra in range(int((high - low).max()) + 1)]
    return _Choice(rows, cost_of, [np.zeros_like(low), *between])
