"""Local search over schedules by simulation, and the best known policy under random lead times."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from finalphase.baselines import values
from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.optimal_policy import dynamic_program
from finalphase.baselines.rollouts import Rollouts, judged
from finalphase.baselines.schedule import BEST_KNOWN, NEVER, SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.envs.core.modes import highest_useful_level
from finalphase.envs.part.problem import MAX_LEAD_TIME_DEMAND
from finalphase.support.arrays import Ints

# A move takes a policy and a direction (1 or -1) to a neighbouring policy.
Move = Callable[[SchedulePolicy, int], SchedulePolicy]

SUPPORTED = values.SUPPORTED - {"demand_rate_cv"} | {"lead_time_cv"}
_GROUPS = 6
_ROUNDS = 4


def best_known(problem: Problem) -> Solution:
    """Start from the best of several fixed-lead-time solutions, then move levels and switching times."""
    if problem.demand_rate_cv:
        raise ValueError(
            "no reference policy is known for an uncertain demand rate together with random lead times: "
            "set demand_rate_cv or lead_time_cv to 0"
        )
    problem.require_only(SUPPORTED, "the search for a best known policy")
    rollouts = Rollouts(problem)
    policy = min(_starting_points(problem), key=rollouts.mean_cost)
    entries = np.arange(1, len(policy.schedule.levels))
    groups = np.array_split(entries, min(len(entries), _GROUPS)) if len(entries) else []
    time_scale = max(problem.lead_time, min(1 / problem.mean_rate, problem.horizon / 10))
    for round_ in range(_ROUNDS):
        moves: list[Move] = [move_first_order]
        for group in groups:
            moves.append(partial(_move_switches, group, time_scale / 2 ** (round_ + 1)))
            moves.append(partial(move_levels, group))
            if problem.setup_cost:
                moves.append(partial(_move_batch_size, group))
        policy = descend(policy, moves, rollouts)
    return judged(policy, BEST_KNOWN)


def descend(policy: SchedulePolicy, moves: Iterable[Move], rollouts: Rollouts) -> SchedulePolicy:
    """Repeat each move, in turn, for as long as it lowers the simulated cost."""
    cost = rollouts.mean_cost(policy)
    for move in moves:
        for direction in (1, -1):
            start = policy
            while (trial_cost := rollouts.mean_cost(trial := move(policy, direction))) < cost:
                policy, cost = trial, trial_cost
            if policy is not start:
                break
    return policy


def fixed_lead_time(problem: Problem, stretch: float = 1.0, urgency: float = 1.0) -> Problem:
    """A stand-in for ``problem`` with a fixed lead time. Recycling is capped so that it stays bounded."""
    return problem.replace(
        lead_time_cv=0,
        lead_time=problem.lead_time * stretch,
        backorder_cost=problem.backorder_cost * urgency,
        disposal_cost=max(problem.disposal_cost, -0.99 * problem.initial_price),
    )


def move_first_order(policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """Buy one part more or fewer at time 0."""
    problem = policy.problem
    level = min(problem.initial_stock + policy.first_order + direction, highest_useful_level(problem))
    return SchedulePolicy(problem, policy.schedule, level if level >= 0 else NEVER)


def move_levels(entries: Ints, policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """Raise or lower both levels of some entries."""
    levels, reorder_levels = policy.schedule.levels.copy(), policy.schedule.reorder_levels.copy()
    moved = entries[np.isfinite(levels[entries])]
    change = np.clip(levels[moved] + direction, 0, highest_useful_level(policy.problem)) - levels[moved]
    levels[moved] += change
    reorder_levels[moved] += change
    return _with(policy, levels=levels, reorder_levels=reorder_levels)


def _move_batch_size(entries: Ints, policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    reorder_levels = policy.schedule.reorder_levels.copy()
    reorder_levels[entries] += direction
    return _with(policy, reorder_levels=np.minimum(reorder_levels, policy.schedule.levels - 1))


def _move_switches(entries: Ints, span: float, policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    switches = policy.schedule.switches.copy()
    switches[entries - 1] += direction * span
    # Switches that are overtaken are pushed along.
    pushed = np.maximum.accumulate(switches) if direction > 0 else np.minimum.accumulate(switches[::-1])[::-1]
    return _with(policy, switches=np.maximum(pushed, 0))


def _with(policy: SchedulePolicy, **changes: np.ndarray) -> SchedulePolicy:
    schedule = replace(policy.schedule, **changes)
    return SchedulePolicy(policy.problem, schedule, policy.initial_level, policy.initial_reorder_level)


def _starting_points(problem: Problem) -> Iterable[SchedulePolicy]:
    # A longer lead time or dearer backorders stand in for the risk of a late delivery.
    lead_time_parts = problem.peak_rate * problem.lead_time * problem.mean_size
    longer = min(1 + problem.lead_time_cv / 2, 0.999 * MAX_LEAD_TIME_DEMAND / lead_time_parts)
    for stretch, urgency in ((1, 1), (1, 4), (longer, 1), (0.5, 1), (0.1, 1)):
        stand_in = fixed_lead_time(problem, stretch, urgency)
        solved = closed_form(stand_in) if stand_in.is_paper_model else dynamic_program(stand_in)
        yield SchedulePolicy(problem, solved.schedule, solved.initial_level, solved.initial_reorder_level)
