"""The best known policy under random lead times, where orders overtake each other and no optimum is known.

`best_known` improves a schedule by local search: `descend` repeats small moves, and `_costs` simulates each.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.dynamic import limits
from finalphase.baselines.dynamic.policy import dynamic_program
from finalphase.baselines.schedule import BEST_KNOWN, NEVER, Schedule, SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.demand.law import count_ceiling
from finalphase.envs.part.modes import Modes, highest_useful_level
from finalphase.envs.part.problem import MAX_LEAD_TIME_DEMAND
from finalphase.envs.part.records import Order
from finalphase.envs.part.simulator import PartSimulator
from finalphase.envs.part.step import reset, step
from finalphase.support.arrays import Floats, Ints, standard_error
from finalphase.support.compiling import compiled

SUPPORTED = (limits.SUPPORTED - {"demand_rate_cv"}) | {"lead_time_cv"}
_MOST_GROUPS = 6
_ROUNDS = 4

Rule = TypeVar("Rule")
# A move takes a rule and a direction (1 or -1) to a neighbouring rule.
Move = Callable[[Rule, int], Rule]

_TUNING_STEPS = 800_000
_JUDGING_STEPS = 16_000_000
_LEAST_EPISODES = 30


def best_known(problem: Problem) -> Solution:
    """Start from the best of several solutions for a fixed lead time, then move its levels and switching times."""
    if problem.demand_rate_cv:
        raise ValueError(
            "no reference policy is known for an uncertain demand rate together with random lead times: "
            "set demand_rate_cv or lead_time_cv to 0"
        )
    problem.require_only(SUPPORTED, "the search for a best known policy")
    policy = min(_starting_points(problem), key=tuning_cost)
    groups = _groups_of_entries(policy.schedule)
    span = max(problem.lead_time, min(1 / problem.mean_rate, problem.horizon / 10))
    for _ in range(_ROUNDS):
        span /= 2
        policy = descend(policy, _moves(problem, groups, span), tuning_cost)
    return judged(policy, BEST_KNOWN)


def fixed_lead_time(problem: Problem, stretch: float = 1.0, urgency: float = 1.0) -> Problem:
    """A stand-in for ``problem`` with a fixed lead time.

    That is ``stretch`` times the mean, and backorders are ``urgency`` times as dear. The revenue from scrapping is
    capped, so that the stand-in cannot earn money by buying parts.
    """
    return problem.replace(
        lead_time_cv=0,
        lead_time=problem.lead_time * stretch,
        backorder_cost=problem.backorder_cost * urgency,
        disposal_cost=max(problem.disposal_cost, -0.99 * problem.initial_price),
    )


def _starting_points(problem: Problem) -> Iterator[SchedulePolicy]:
    """The optimal policies of five stand-ins."""
    lead_time_parts = problem.peak_rate * problem.lead_time * problem.mean_size
    longer = min(1 + problem.lead_time_cv / 2, 0.999 * MAX_LEAD_TIME_DEMAND / lead_time_parts)
    stand_ins = [
        fixed_lead_time(problem),
        # These two allow for the risk of a late delivery,
        fixed_lead_time(problem, urgency=4),
        fixed_lead_time(problem, stretch=longer),
        # and these for the chance of an early one.
        fixed_lead_time(problem, stretch=0.5),
        fixed_lead_time(problem, stretch=0.1),
    ]
    for stand_in in stand_ins:
        solved = closed_form(stand_in) if stand_in.is_paper_model else dynamic_program(stand_in)
        yield SchedulePolicy(problem, solved.schedule, solved.initial_level, solved.initial_reorder_level)


def _groups_of_entries(schedule: Schedule) -> list[Ints]:
    """Neighbouring entries move together, so that a long schedule takes no longer. Entry 0 orders nothing."""
    entries = np.arange(1, len(schedule.levels))
    if not len(entries):
        return []
    return np.array_split(entries, min(len(entries), _MOST_GROUPS))


def _moves(problem: Problem, groups: list[Ints], span: float) -> list[Move[SchedulePolicy]]:
    """The moves of one round, in which switches move by ``span``."""
    moves: list[Move[SchedulePolicy]] = [move_first_order]
    for group in groups:
        moves.append(partial(move_switches, group, span))
        moves.append(partial(move_levels, group))
        if problem.setup_cost:
            moves.append(partial(move_reorder_levels, group))
    return moves


def descend(rule: Rule, moves: Iterable[Move[Rule]], cost_of: Callable[[Rule], float]) -> Rule:
    """Repeat each move, in turn, for as long as it lowers the cost."""
    cost = cost_of(rule)
    for move in moves:
        cost_before = cost
        for direction in (1, -1):
            while True:
                trial = move(rule, direction)
                trial_cost = cost_of(trial)
                if trial_cost >= cost:
                    break
                rule = trial
                cost = trial_cost
            if cost < cost_before:  # the other direction would only lead back
                break
    return rule


def move_first_order(policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """Buy one part more or fewer at time 0."""
    problem = policy.problem
    level = min(problem.initial_stock + policy.first_order + direction, highest_useful_level(problem))
    return SchedulePolicy(problem, policy.schedule, level if level >= 0 else NEVER)


def move_levels(entries: Ints, policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """Raise or lower both levels of these entries of the schedule by one part."""
    levels = policy.schedule.levels.copy()
    reorder_levels = policy.schedule.reorder_levels.copy()
    ordering = entries[np.isfinite(levels[entries])]
    change = np.clip(levels[ordering] + direction, 0, highest_useful_level(policy.problem)) - levels[ordering]
    levels[ordering] += change
    reorder_levels[ordering] += change
    return _following(policy, levels=levels, reorder_levels=reorder_levels)


def move_reorder_levels(entries: Ints, policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """Raise or lower the reorder levels alone, which makes orders smaller or larger."""
    reorder_levels = policy.schedule.reorder_levels.copy()
    reorder_levels[entries] += direction
    reorder_levels = np.minimum(reorder_levels, policy.schedule.levels - 1)
    return _following(policy, reorder_levels=reorder_levels)


def move_switches(entries: Ints, span: float, policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """End these entries earlier or later by ``span``. Switches that are overtaken are pushed along."""
    switches = policy.schedule.switches.copy()
    switches[entries - 1] += direction * span
    if direction > 0:
        in_order = np.maximum.accumulate(switches)
    else:
        from_the_top = np.minimum.accumulate(switches[::-1])
        in_order = from_the_top[::-1]
    return _following(policy, switches=np.maximum(in_order, 0))


def _following(policy: SchedulePolicy, **changes: Floats) -> SchedulePolicy:
    """The policy with the same first order, and these changes to its schedule."""
    schedule = replace(policy.schedule, **changes)
    return SchedulePolicy(policy.problem, schedule, policy.initial_level, policy.initial_reorder_level)


def tuning_cost(policy: SchedulePolicy) -> float:
    """The mean cost of the episodes that policies are compared on."""
    return float(_costs(policy, "tuning", _TUNING_STEPS).mean())


def judged(policy: SchedulePolicy, kind: str) -> Solution:
    """The policy with its cost on episodes that no tuning has seen."""
    costs = _costs(policy, "judging", _JUDGING_STEPS)
    return Solution(policy, kind, costs.mean(), standard_error(costs))


def _costs(policy: SchedulePolicy, purpose: str, steps: int) -> Floats:
    """The cost of each episode, in about so many steps. ``purpose`` fixes their demands and lead times."""
    problem = policy.problem
    simulator = PartSimulator(Modes(problem), 1)
    seed = derived_seed(0, purpose)
    simulator.seed([seed], np.random.default_rng(seed))
    # The compiled loop cannot enlarge the ring of open orders, so it has room for all, in a power of two.
    most_orders = count_ceiling(problem.total_demand, problem.demand_rate_cv) + problem.review_count + 2
    orders = Order.zeros(2 ** most_orders.bit_length())
    arrays = (simulator.parameters, simulator.extensions, simulator.states, simulator.outcome_records, orders)
    schedule = policy.schedule
    table = np.array([[-math.inf, *schedule.switches], schedule.levels, schedule.reorder_levels])
    steps_per_episode = int(problem.total_demand + problem.review_count + 2)
    costs = np.zeros(max(steps // steps_per_episode, _LEAST_EPISODES))
    _play(arrays, table, policy.first_order, costs)
    return costs


@compiled
def _play(arrays: tuple[Any, ...], table: Floats, first_order: int, costs: Floats) -> None:
    """Fill in the cost of each episode. A search plays hundreds of schedules, so the look-up is compiled too.

    For each entry of the schedule, ``table`` has the remaining time at which it ends, its level and its reorder level.
    """
    parameter_rows, extension_rows, states, outcomes, orders = arrays
    parameters = parameter_rows[0]
    extensions = extension_rows[0]
    state = states[0]
    outcome = outcomes[0]
    ends, levels, reorder_levels = table
    for episode in range(len(costs)):
        reset(parameters, extensions, state, outcome)
        quantity = first_order
        entry = len(levels) - 1
        while not state.done:
            step(parameters, extensions, state, orders, quantity, outcome)
            costs[episode] -= outcome.reward
            while ends[entry] >= parameters.horizon - state.time:
                entry -= 1
            position = state.net_stock + state.on_order
            quantity = int(levels[entry]) - position if position <= reorder_levels[entry] else 0
