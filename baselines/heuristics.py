"""The policies for one part that are not known to be optimal: simple ones with their best parameters, and `best_known`.

With a fixed lead time their costs are computed. With random lead times, orders overtake each other and no optimum is
known, so a schedule is improved by local search: `descend` repeats small moves, and `_costs` simulates each.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from finalphase.baselines.closed_form import closed_form, closed_form_final_order
from finalphase.baselines.dynamic import grid
from finalphase.baselines.dynamic.policy import optimum
from finalphase.baselines.dynamic.values import ValueSweep
from finalphase.baselines.schedule import BEST_KNOWN, HEURISTIC, NEVER, Schedule, SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.demand.law import count_ceiling
from finalphase.envs.part.modes import Modes, highest_useful_level
from finalphase.envs.part.problem import MAX_LEAD_TIME_DEMAND, PAPER_FIELDS
from finalphase.envs.part.records import Order
from finalphase.envs.part.simulator import PartSimulator
from finalphase.envs.part.step import reset, step
from finalphase.support.arrays import Floats, Ints, standard_error
from finalphase.support.compiling import compiled

_TIME_STEPS = 400  # a fixed policy's value has no kinks, so few steps are enough
_LEVELS_PER_SCAN = 12
_ABOUT_LATER_ORDERS = {"setup_cost", "review_interval"}  # the extensions that a single order does not feel

# The search under random lead times.
SUPPORTED = (grid.SUPPORTED - {"demand_rate_cv"}) | {"lead_time_cv"}
_MOST_GROUPS = 6
_ROUNDS = 4
_TUNING_STEPS = 800_000
_JUDGING_STEPS = 16_000_000
_LEAST_EPISODES = 30

Rule = TypeVar("Rule")
# A move takes a rule and a direction (1 or -1) to a neighbouring rule.
Move = Callable[[Rule, int], Rule]


def final_order(problem: Problem) -> Solution:
    """The best single order at time 0, with nothing later.

    Args:
        problem: the `Problem` to make the rule for.
    """
    Problem.expect(problem, "final_order")
    if problem.has_random_lead_time:
        return _tuned(problem, final_order, [_move_first_order])
    if problem.extensions <= _ABOUT_LATER_ORDERS:
        level, cost = closed_form_final_order(paper_model_of(problem))
        return Solution(SchedulePolicy(problem, Schedule.order_up_to([], []), level), HEURISTIC, cost)
    return _keep_level(problem, NEVER, free_first_order=True)


def base_stock(problem: Problem) -> Solution:
    """The best level to keep from time 0 until one lead time before the end.

    Args:
        problem: the `Problem` to make the rule for.
    """
    Problem.expect(problem, "base_stock")
    if problem.has_random_lead_time:
        return _tuned(problem, base_stock, [_move_both_levels])
    return _keep_best_level(problem, free_first_order=False)


def first_order_then_base_stock(problem: Problem) -> Solution:
    """The best first order, followed by the best level to keep until one lead time before the end.

    Args:
        problem: the `Problem` to make the rule for.
    """
    Problem.expect(problem, "first_order_then_base_stock")
    if problem.has_random_lead_time:
        return _tuned(problem, first_order_then_base_stock, [_move_later_level, _move_first_order])
    return _keep_best_level(problem, free_first_order=True)


def paper_formula(problem: Problem) -> SchedulePolicy:
    """The closed form for single demands at the mean rate of parts, ignoring every extension. Score it for its cost.

    Args:
        problem: the `Problem` to make the rule for.
    """
    Problem.expect(problem, "paper_formula")
    return _applied_to(problem, closed_form(paper_model_of(problem)))


def paper_model_of(problem: Problem) -> Problem:
    """The problem at its mean rate of parts, without its extensions."""
    fields = {name: getattr(problem, name) for name in PAPER_FIELDS}
    fields["demand_rate"] = problem.mean_rate * problem.mean_size
    return Problem(**fields)


def _applied_to(problem: Problem, policy: SchedulePolicy) -> SchedulePolicy:
    """The levels of a policy that was made for a simpler problem."""
    return SchedulePolicy(problem, policy.schedule, policy.initial_level, policy.initial_reorder_level)


def _keep_level(problem: Problem, level: float, free_first_order: bool) -> Solution:
    """Keep this level after time 0. The first order is the best for that if it is free, and else up to the level."""
    sweep = ValueSweep(problem, base_stock=level, steps=_TIME_STEPS).run()
    schedule = Schedule.order_up_to([problem.lead_time], [level])
    if free_first_order:
        policy = SchedulePolicy(problem, schedule, *sweep.first_levels())
    else:
        policy = SchedulePolicy(problem, schedule, level)
    return Solution(policy, HEURISTIC, sweep.total_costs(np.array([policy.first_order]))[0])


def _keep_best_level(problem: Problem, free_first_order: bool) -> Solution:
    """Scan the levels, then scan more finely around the best. Never to order may be better still."""

    @cache
    def keeping(level: float) -> Solution:
        return _keep_level(problem, level, free_first_order)

    def cost_of(level: float) -> float:
        return keeping(level).expected_cost

    low = 0
    high = highest_useful_level(problem)
    while True:
        stride = (high - low) // _LEVELS_PER_SCAN + 1
        best = min(range(low, high + 1, stride), key=cost_of)
        if stride == 1:
            return keeping(min(NEVER, best, key=cost_of))
        low = max(best - stride, low)
        high = min(best + stride, high)


def _tuned(problem: Problem, heuristic: Callable[[Problem], Solution], moves: list[Move[SchedulePolicy]]) -> Solution:
    """Start from the heuristic for a fixed lead time, and go through the moves twice."""
    policy = _applied_to(problem, heuristic(_fixed_lead_time(problem)))
    return _judged(descend(policy, moves * 2, _tuning_cost), HEURISTIC)


def _move_later_level(policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """A base-stock schedule has two entries: no orders in the last lead time, and its level before."""
    return _move_levels(np.array([1]), policy, direction)


def _move_both_levels(policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    schedule = _move_later_level(policy, direction).schedule
    return SchedulePolicy(policy.problem, schedule, schedule.levels[1])


def best_known(problem: Problem) -> Solution:
    """Start from the best of several solutions for a fixed lead time, then move its levels and switching times."""
    if problem.demand_rate_cv:
        raise ValueError(
            "no reference policy is known for an uncertain demand rate together with random lead times: "
            "set demand_rate_cv or lead_time_cv to 0"
        )
    problem.require_only(SUPPORTED, "the search for a best known policy")
    policy = min(_starting_points(problem), key=_tuning_cost)
    groups = _groups_of_entries(policy.schedule)
    span = max(problem.lead_time, min(1 / problem.mean_rate, problem.horizon / 10))
    for _ in range(_ROUNDS):
        span /= 2
        policy = descend(policy, _moves(problem, groups, span), _tuning_cost)
    return _judged(policy, BEST_KNOWN)


def _fixed_lead_time(problem: Problem, stretch: float = 1.0, urgency: float = 1.0) -> Problem:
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
        _fixed_lead_time(problem),
        # These two allow for the risk of a late delivery,
        _fixed_lead_time(problem, urgency=4),
        _fixed_lead_time(problem, stretch=longer),
        # and these for the chance of an early one.
        _fixed_lead_time(problem, stretch=0.5),
        _fixed_lead_time(problem, stretch=0.1),
    ]
    for stand_in in stand_ins:
        yield _applied_to(problem, optimum(stand_in))


def _groups_of_entries(schedule: Schedule) -> list[Ints]:
    """Neighbouring entries move together, so that a long schedule takes no longer. Entry 0 orders nothing."""
    entries = np.arange(1, len(schedule.levels))
    return [group for group in np.array_split(entries, _MOST_GROUPS) if len(group)]


def _moves(problem: Problem, groups: list[Ints], span: float) -> list[Move[SchedulePolicy]]:
    """The moves of one round, in which switches move by ``span``."""
    moves: list[Move[SchedulePolicy]] = [_move_first_order]
    for group in groups:
        moves.append(partial(_move_switches, group, span))
        moves.append(partial(_move_levels, group))
        if problem.setup_cost:
            moves.append(partial(_move_reorder_levels, group))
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


def _move_first_order(policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """Buy one part more or fewer at time 0."""
    problem = policy.problem
    level = min(problem.initial_stock + policy.first_order + direction, highest_useful_level(problem))
    return SchedulePolicy(problem, policy.schedule, level if level >= 0 else NEVER)


def _move_levels(entries: Ints, policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """Raise or lower both levels of these entries of the schedule by one part."""
    levels = policy.schedule.levels.copy()
    reorder_levels = policy.schedule.reorder_levels.copy()
    ordering = entries[np.isfinite(levels[entries])]
    change = np.clip(levels[ordering] + direction, 0, highest_useful_level(policy.problem)) - levels[ordering]
    levels[ordering] += change
    reorder_levels[ordering] += change
    return _following(policy, levels=levels, reorder_levels=reorder_levels)


def _move_reorder_levels(entries: Ints, policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """Raise or lower the reorder levels alone, which makes orders smaller or larger."""
    reorder_levels = policy.schedule.reorder_levels.copy()
    reorder_levels[entries] += direction
    reorder_levels = np.minimum(reorder_levels, policy.schedule.levels - 1)
    return _following(policy, reorder_levels=reorder_levels)


def _move_switches(entries: Ints, span: float, policy: SchedulePolicy, direction: int) -> SchedulePolicy:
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


def _tuning_cost(policy: SchedulePolicy) -> float:
    """The mean cost of the episodes that policies are compared on."""
    return float(_costs(policy, "tuning", _TUNING_STEPS).mean())


def _judged(policy: SchedulePolicy, kind: str) -> Solution:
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
