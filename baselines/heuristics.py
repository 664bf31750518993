"""Simple policies for one part, each with its best parameters, and the paper's formula applied regardless.

With a fixed lead time their costs are computed. With random lead times they are tuned and judged by simulation.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from finalphase.baselines.closed_form import closed_form, closed_form_final_order
from finalphase.baselines.dynamic.values import ValueSweep
from finalphase.baselines.random_lead_times import (
    Move,
    descend,
    fixed_lead_time,
    judged,
    move_first_order,
    move_levels,
    tuning_cost,
)
from finalphase.baselines.schedule import HEURISTIC, NEVER, Schedule, SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.envs.part.modes import highest_useful_level
from finalphase.envs.part.problem import PAPER_FIELDS

_TIME_STEPS = 400  # a fixed policy's value has no kinks, so few steps are enough
_LEVELS_PER_SCAN = 12
_ABOUT_LATER_ORDERS = {"setup_cost", "review_interval"}  # the extensions that a single order does not feel


def final_order(problem: Problem) -> Solution:
    """The best single order at time 0, with nothing later.

    Args:
        problem: the `Problem` to make the rule for.
    """
    Problem.expect(problem, "final_order")
    if problem.has_random_lead_time:
        return _tuned(problem, final_order, [move_first_order])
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
        return _tuned(problem, first_order_then_base_stock, [_move_later_level, move_first_order])
    return _keep_best_level(problem, free_first_order=True)


def paper_formula(problem: Problem) -> SchedulePolicy:
    """The closed form for single demands at the mean rate of parts, ignoring every extension. Score it for its cost.

    Args:
        problem: the `Problem` to make the rule for.
    """
    Problem.expect(problem, "paper_formula")
    solved = closed_form(paper_model_of(problem))
    return SchedulePolicy(problem, solved.schedule, solved.initial_level)


def paper_model_of(problem: Problem) -> Problem:
    """The problem at its mean rate of parts, without its extensions."""
    fields = {name: getattr(problem, name) for name in PAPER_FIELDS}
    fields["demand_rate"] = problem.mean_rate * problem.mean_size
    return Problem(**fields)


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
    start = heuristic(fixed_lead_time(problem))
    policy = SchedulePolicy(problem, start.schedule, start.initial_level, start.initial_reorder_level)
    return judged(descend(policy, moves * 2, tuning_cost), HEURISTIC)


def _move_later_level(policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """A base-stock schedule has two entries: no orders in the last lead time, and its level before."""
    return move_levels(np.array([1]), policy, direction)


def _move_both_levels(policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    schedule = _move_later_level(policy, direction).schedule
    return SchedulePolicy(policy.problem, schedule, schedule.levels[1])
