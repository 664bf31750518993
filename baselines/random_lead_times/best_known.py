"""The best known policy under random lead times."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.dynamic import dynamic_program, limits
from finalphase.baselines.random_lead_times.rollouts import Rollouts, judged
from finalphase.baselines.random_lead_times.search import (
    Move,
    descend,
    move_first_order,
    move_levels,
    move_reorder_levels,
    move_switches,
)
from finalphase.baselines.schedule import BEST_KNOWN, Schedule, SchedulePolicy, Solution
from finalphase.envs import Problem
from finalphase.envs.part.problem import MAX_LEAD_TIME_DEMAND
from finalphase.support.arrays import Ints

SUPPORTED = (limits.SUPPORTED - {"demand_rate_cv"}) | {"lead_time_cv"}
_MOST_GROUPS = 6
_ROUNDS = 4


def best_known(problem: Problem) -> Solution:
    """Start from the best of several solutions for a fixed lead time, then move its levels and switching times."""
    if problem.demand_rate_cv:
        raise ValueError(
            "no reference policy is known for an uncertain demand rate together with random lead times: "
            "set demand_rate_cv or lead_time_cv to 0"
        )
    problem.require_only(SUPPORTED, "the search for a best known policy")
    rollouts = Rollouts(problem)
    policy = min(_starting_points(problem), key=rollouts.mean_cost)
    groups = _groups_of_entries(policy.schedule)
    span = max(problem.lead_time, min(1 / problem.mean_rate, problem.horizon / 10))
    for _ in range(_ROUNDS):
        span /= 2
        policy = descend(policy, _moves(problem, groups, span), rollouts)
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


def _moves(problem: Problem, groups: list[Ints], span: float) -> list[Move]:
    """The moves of one round, in which switches move by ``span``."""
    moves: list[Move] = [move_first_order]
    for group in groups:
        moves.append(partial(move_switches, group, span))
        moves.append(partial(move_levels, group))
        if problem.setup_cost:
            moves.append(partial(move_reorder_levels, group))
    return moves
