"""The exact values of a given policy that sees only the time and the position.

They solve the equation of baselines/dynamic/equation.py, with the policy's average in place of the best order. Unlike
the optimum, a policy may order when nothing can arrive any more, and its values need not be linear in the position
anywhere. So they are followed from the horizon itself, at every position that can be reached. A policy may also change
abruptly at any time, so the steps in time adapt.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from finalphase.envs import Problem
from finalphase.envs.core.base_modes import BaseModes, observations_of
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.shortages import fill_stock
from finalphase.envs.demand.sizes import average_after_demand
from finalphase.envs.part.lookahead import first_lead_time_cost
from finalphase.envs.part.modes import Modes
from finalphase.scoring.pricing.exact import SUPPORTED
from finalphase.scoring.pricing.parts import PartDecisions, Timeline
from finalphase.support.arrays import Bools, Floats, Ints, Observations

# For each observation, a checked row with the chance of each action.
Chances = Callable[[Observations], Floats]

MAX_CHANCES_AT_ONCE = 5_000_000  # positions × actions
MAX_STEPS = 50_000  # beyond those that the demand and the reviews call for
_FEWEST_STEPS = 256  # a brief change of the policy could hide within a longer step
_TOLERANCE = 1e-7
_UNREACHED_DEPTH = 20  # a position is left out if the chance of falling to it is below exp(-this)
_NEGLIGIBLE_CHANCE = 1e-6  # of passing the highest position
_ENTRIES_AT_ONCE = 1_000_000


class PolicyCosts(NamedTuple):
    """For each decision, the expected cost from it on, in money of time 0, with stock charged a lead time ahead."""

    on_average: Floats
    as_taken: Floats
    by_action: Floats  # it has no columns unless they were asked for


def require_policy_values(modes: BaseModes) -> Modes:
    """These modes, if a policy has exact values in them."""
    refusal = "there are no exact values of a policy"
    if not isinstance(modes, Modes):
        raise ValueError(f"{refusal} for a {type(modes.problem).__name__}")
    if modes.observation != "position":
        raise ValueError(f'{refusal} with observation="{modes.observation}": it must see the "position" observation')
    if modes.distractors:
        raise ValueError(f'{refusal} with distractors: it must see the "position" observation alone')
    if modes.action == "continuous":
        raise ValueError(f'{refusal} with continuous actions: use action="level" or "quantity"')
    modes.largest.require_only(SUPPORTED, f"{refusal} here, as the exact method")
    return modes


def policy_costs(
    modes: Modes, problem: Problem, chances: Chances, decisions: PartDecisions, action_values: bool
) -> PolicyCosts:
    """The costs of following the policy from each of these decisions on."""
    law = DemandLaw(problem)
    lowest = _lowest_position(law, decisions)
    if modes.action == "level":
        highest = max(modes.max_level, problem.initial_stock)
    else:  # quantities can pile up, so this is only a first try
        highest = 2 * (int(decisions.position.max()) + modes.max_action)
    while True:
        equation = _Equation(modes, law, chances, lowest, highest)
        costs, chance_of_passing = _costs_of(equation, decisions, action_values)
        if chance_of_passing < _NEGLIGIBLE_CHANCE:
            return costs
        highest *= 2


def _lowest_position(law: DemandLaw, decisions: PartDecisions) -> int:
    """Where the position may fall from these decisions, if nothing more is ordered."""
    positions, which = np.unique(decisions.position, return_inverse=True)
    earliest = np.full(len(positions), math.inf)
    np.minimum.at(earliest, which, decisions.time)
    customers_to_come = np.maximum(law.problem.total_demand - law.until(earliest), 1e-9)
    return int((positions - law.parts_bound(customers_to_come, 0.0, _UNREACHED_DEPTH)).min())


class _Equation:
    """Its unknown has two rows, and a column for each position just after a decision.

    The first row is the cost to come, in money of that moment. The second is the chance that the policy will order
    past the highest position, which shows whether there are enough of them.
    """

    def __init__(self, modes: Modes, law: DemandLaw, chances: Chances, lowest: int, highest: int) -> None:
        self.problem = law.problem
        self.lowest = lowest
        self._law = law
        self._chances = chances
        self._constants = modes.constants_of(law.problem)
        self._positions = np.arange(lowest, highest + 1)
        actions = np.arange(modes.max_action + 1)
        if len(self._positions) * len(actions) > MAX_CHANCES_AT_ONCE:
            raise ValueError(
                f"the values of this policy need {len(self._positions):,} positions × {len(actions):,} actions, "
                f"past the limit of {MAX_CHANCES_AT_ONCE:,}"
            )
        # These have a row for each position, and a column for each action.
        grid = np.broadcast_arrays(actions, self._positions[:, None])
        self.quantities = modes.parts_ordered(*grid)
        reached = np.arange(len(self._positions))[:, None] + self.quantities
        self.passes = reached >= len(self._positions)
        self.targets = np.minimum(reached, len(self._positions) - 1)
        self._late_prices = self.price_of(self.quantities, np.False_)

    def price_of(self, quantity: Ints, initial: Bools | np.bool_) -> Floats:
        """What these orders cost."""
        problem = self.problem
        price = np.where(initial, problem.initial_price, problem.late_price)
        setup_cost = np.where(initial, problem.initial_setup_cost, problem.setup_cost)
        return np.asarray(price * quantity + setup_cost * (quantity > 0))

    def chances_at(self, time: Floats | float, position: Ints, initial: Bools | bool) -> Floats:
        """Ask the policy."""
        return self._chances(observations_of(self.problem.horizon - time, position, initial, *self._constants))

    def steps(self) -> Iterator[tuple[float, float, Callable[[Floats], Floats]]]:
        """From the horizon back to time 0: each step's early and late end, and the flat unknown at times between."""
        problem = self.problem
        reviews = set(self._law.reviews().tolist())
        edges = {0.0, *reviews, *(time for time in self._law.knots().tolist() if time > 0)}
        steps_left = MAX_STEPS + 10 * (problem.total_demand + len(edges))
        unknown = np.zeros((2, len(self._positions)))
        for late, early in pairwise(sorted(edges, reverse=True)):
            if late == problem.horizon - problem.lead_time:
                unknown[0] += self._stock_costs(late, problem.disposal_cost, 0.0)
            solver = self._solver(late, early, unknown)
            while solver.status == "running":
                solver.step()
                steps_left -= 1
                if steps_left < 0 or solver.status == "failed":
                    raise ValueError("the policy changes its chances too often or too abruptly to follow")
                yield solver.t, solver.t_old, solver.dense_output()
            unknown = solver.y.reshape(unknown.shape).copy()
            if early in reviews:
                unknown = self._before_decision(early, unknown)

    def _solver(self, late: float, early: float, unknown: Floats) -> Any:
        """For a stretch with one demand rate and no review inside. A method of low order copes best with jumps."""
        from scipy.integrate import RK23  # here, as it takes longer to import than the rest of scoring

        problem = self.problem
        tolerances: Any = _TOLERANCE * np.repeat([problem.late_price, 1.0], len(self._positions))
        longest_step = problem.horizon / _FEWEST_STEPS
        slopes = partial(self._slopes, late, early)
        return RK23(slopes, late, unknown.ravel(), early, max_step=longest_step, rtol=_TOLERANCE, atol=tolerances)

    def _slopes(self, late: float, early: float, time: float, flat: Floats) -> Floats:
        """The derivative of the unknown in time."""
        problem = self.problem
        unknown = flat.reshape(2, -1)
        margin = 1e-6 * (late - early)  # a customer never comes on the very edge
        decided = self._before_decision(min(max(time, early + margin), late - margin), unknown)
        after_demand = np.empty_like(decided)
        for row, result in zip(decided, after_demand, strict=True):
            average_after_demand(self._law.sizes, row, 0, result)
        growth = self._law.rate((early + late) / 2) * (after_demand - unknown)
        growth[0] -= problem.discount_rate * unknown[0]
        if early < problem.horizon - problem.lead_time:
            growth[0] += self._stock_costs(time, problem.holding_cost, problem.backorder_cost)
        return np.asarray(-growth.ravel())

    def _before_decision(self, time: float, unknown: Floats) -> Floats:
        """The unknown just before a decision, from that just after it."""
        costs, passing = unknown
        chances = self.chances_at(time, self._positions, False)
        decided = np.zeros_like(unknown)
        decided[0] = np.vecdot(chances, self._late_prices + costs[self.targets])
        if self.passes[-1, -1]:  # a level never does
            decided[1] = np.vecdot(chances, np.where(self.passes, 1.0, passing[self.targets]))
        return decided

    def _stock_costs(self, time: float, per_part: float, per_backorder: float) -> Floats:
        """The expected cost of the stock one lead time after ``time``, in money of ``time``."""
        on_hand, backorders = np.empty((2, len(self._positions)))
        fill_stock(self._law.sizes, float(self._law.in_lead_time(time)), 0.0, self.lowest, on_hand, backorders)
        discount = math.exp(-self.problem.discount_rate * self.problem.lead_time)
        return np.asarray(discount * (per_part * on_hand + per_backorder * backorders))


def _costs_of(equation: _Equation, decisions: PartDecisions, action_values: bool) -> tuple[PolicyCosts, float]:
    """The costs of these decisions, and the largest chance of passing the highest position after any action there."""
    problem = equation.problem
    positions, actions = equation.targets.shape
    count = len(decisions.time)
    costs = PolicyCosts(np.empty(count), np.empty(count), np.empty((count, actions if action_values else 0)))
    first_lead_time = first_lead_time_cost(problem)
    chance_of_passing = 0.0
    for rows, unknown_at in _in_batches(equation, decisions, max(_ENTRIES_AT_ONCE // positions, 1)):
        time = decisions.time[rows]
        initial = decisions.initial[rows]
        column = decisions.position[rows] - equation.lowest
        to_come, passing = unknown_at(time).reshape(2, positions, len(rows))
        places = equation.targets[column], np.arange(len(rows))[:, None]
        chance_of_passing = max(chance_of_passing, passing[places].max())

        quantities = equation.quantities[column]
        by_action = equation.price_of(quantities, initial[:, None]) + to_come[places]
        by_action *= np.exp(-problem.discount_rate * time)[:, None]
        by_action[initial] += first_lead_time
        taken = np.argmax(quantities == decisions.ordered[rows, None], axis=1)
        costs.as_taken[rows] = by_action[np.arange(len(rows)), taken]
        costs.on_average[rows] = np.vecdot(equation.chances_at(time, decisions.position[rows], initial), by_action)
        if action_values:
            costs.by_action[rows] = by_action
    return costs, chance_of_passing


def _in_batches(
    equation: _Equation, decisions: PartDecisions, size: int
) -> Iterator[tuple[Ints, Callable[[Floats], Floats]]]:
    """The row of every decision once, with the unknown at its time."""
    timeline = Timeline(decisions.time, decisions.initial)
    for early, late, unknown_at in equation.steps():
        rows = timeline.rows_between(early, late)
        if early == 0:
            rows = np.append(rows, np.flatnonzero(decisions.initial))
        for start in range(0, len(rows), size):
            yield rows[start : start + size], unknown_at
