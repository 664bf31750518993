"""Local search over schedules: the small moves that change one, and the descent that repeats them."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from finalphase.baselines.random_lead_times.rollouts import Rollouts
from finalphase.baselines.schedule import NEVER, Schedule, SchedulePolicy
from finalphase.envs.part.modes import highest_useful_level
from finalphase.support.arrays import Ints

# A move takes a policy and a direction (1 or -1) to a neighbouring policy.
Move = Callable[[SchedulePolicy, int], SchedulePolicy]


def descend(policy: SchedulePolicy, moves: Iterable[Move], rollouts: Rollouts) -> SchedulePolicy:
    """Repeat each move, in turn, for as long as it lowers the simulated cost."""
    cost = rollouts.mean_cost(policy)
    for move in moves:
        cost_before = cost
        for direction in (1, -1):
            while True:
                trial = move(policy, direction)
                trial_cost = rollouts.mean_cost(trial)
                if trial_cost >= cost:
                    break
                policy = trial
                cost = trial_cost
            if cost < cost_before:  # the other direction would only lead back
                break
    return policy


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
    return _following(policy, replace(policy.schedule, levels=levels, reorder_levels=reorder_levels))


def move_reorder_levels(entries: Ints, policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """Raise or lower the reorder levels alone, which makes orders smaller or larger."""
    reorder_levels = policy.schedule.reorder_levels.copy()
    reorder_levels[entries] += direction
    reorder_levels = np.minimum(reorder_levels, policy.schedule.levels - 1)
    return _following(policy, replace(policy.schedule, reorder_levels=reorder_levels))


def move_switches(entries: Ints, span: float, policy: SchedulePolicy, direction: int) -> SchedulePolicy:
    """End these entries earlier or later by ``span``. Switches that are overtaken are pushed along."""
    switches = policy.schedule.switches.copy()
    switches[entries - 1] += direction * span
    if direction > 0:
        in_order = np.maximum.accumulate(switches)
    else:
        from_the_top = np.minimum.accumulate(switches[::-1])
        in_order = from_the_top[::-1]
    return _following(policy, replace(policy.schedule, switches=np.maximum(in_order, 0)))


def _following(policy: SchedulePolicy, schedule: Schedule) -> SchedulePolicy:
    """The policy with the same first order, and another schedule."""
    return SchedulePolicy(policy.problem, schedule, policy.initial_level, policy.initial_reorder_level)
