"""Simple policies, each with its best parameters, and the paper's formula applied regardless."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from finalphase.baselines.closed_form import closed_form, closed_form_final_order
from finalphase.baselines.rollouts import Rollouts, judged
from finalphase.baselines.schedule import HEURISTIC, NEVER, Schedule, SchedulePolicy, Solution
from finalphase.baselines.tuning import Move, descend, fixed_lead_time, move_first_order, move_levels
from finalphase.baselines.values import ValueSweep
from finalphase.envs import Problem
from finalphase.envs.core.modes import highest_useful_level
from finalphase.envs.part.problem import PAPER_FIELDS

_STEPS = 400  # a fixed policy's value has no kinks, so few steps are enough
_LEVELS_PER_SCAN = 12


def final_order(problem: Problem) -> Solution:
    """The best single order at time 0, with nothing later."""
    if Problem.expect(problem, "final_order").has_random_lead_time:
        return _tuned(problem, final_order, [move_first_order])
    if problem.extensions <= {"setup_cost", "review_interval"}:  # which concern later orders alone
        best = closed_form_final_order(paper_model_of(problem))
        return Solution(SchedulePolicy(problem, best.schedule, best.initial_level), HEURISTIC, best.expected_cost)
    return _keep_level(problem, NEVER, free_first_order=True)


def base_stock(problem: Problem) -> Solution:
    """The best level to keep from time 0 until one lead time before the end."""
    if Problem.expect(problem, "base_stock").has_random_lead_time:
        return _tuned(problem, base_stock, [_move_common_level])
    return _best_level(problem, free_first_order=False)


def first_order_then_base_stock(problem: Problem) -> Solution:
    """The best first order, followed by the best level to keep until one lead time before the end."""
    if Problem.expect(problem, "first_order_then_base_stock").has_random_lead_time:
        return _tuned(problem, first_order_then_base_stock, [_move_base_stock, move_first_order])
    return _best_level(problem, free_first_order=True)


def paper_formula(problem: Problem) -> SchedulePolicy:
    """The closed form for single demands at the mean rate of parts, ignoring every extension. Score it for its cost."""
    solved = closed_form(paper_model_of(Problem.expect(problem, "paper_formula")))
    return SchedulePolicy(problem, solved.schedule, solved.initial_level)


def paper_model_of(problem: Problem) -> Problem:
    """The problem at its mean rate of parts, without its extensions."""
    values = {name: getattr(problem, name) for name in PAPER_FIELDS}
    return Problem(**{**values, "demand_rate": problem.mean_rate * problem.mean_size})


def _keep_level(problem: Problem, level: float, free_first_order: bool) -> Solution:
    sweep = ValueSweep(problem, base_stock=level, steps=_STEPS).run()
    first_levels = sweep.first_levels() if free_first_order else (level, level - 1)
    policy = SchedulePolicy(problem, Schedule.order_up_to([problem.lead_time], [level]), *first_levels)
    return Solution(policy, HEURISTIC, sweep.total_costs(np.array([policy.first_order]))[0])


def _best_level(problem: Problem, free_first_order: bool) -> Solution:
    """Scan the levels, then scan more finely around the best."""
    keeping = cache(partial(_keep_level, problem, free_first_order=free_first_order))
    low, high = 0, highest_useful_level(problem)
    while True:
        stride = (high - low) // _LEVELS_PER_SCAN + 1
        best = min(range(low, high + 1, stride), key=lambda level: keeping(level).expected_cost)
        if stride == 1:
            return min(keeping(NEVER), keeping(best), key=lambda policy: policy.expected_cost)
        low, high = max(best - stride, low), min(best + stride, high)


def _tuned(problem: Problem, heuristic: Callable[[Problem], Solution], moves: list[Move]) -> Solution:
    start = heuristic(fixed_lead_time(problem))
    policy = SchedulePolicy(problem, start.schedule, start.initial_level, start.initial_reorder_level)
    return judged(descend(policy, moves * 2, Rollouts(problem)), HEURISTIC)


def _move_base_stock(policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    return move_levels(np.array([1]), policy, direction)


def _move_common_level(policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    schedule = _move_base_stock(policy, direction).schedule
    return SchedulePolicy(policy.problem, schedule, schedule.levels[1])
