"""The policy that others are scored against, for one part."""

import copy
from functools import lru_cache

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.optimal_policy import dynamic_program
from finalphase.baselines.schedule import Solution
from finalphase.baselines.tuning import best_known
from finalphase.envs import Problem

_remembered_best_known = lru_cache(maxsize=32)(best_known)  # it takes seconds, and every score asks for it


def solve_part(problem: Problem) -> Solution:
    """`solve`, for a `Problem`."""
    if Problem.expect(problem, "this solver").has_random_lead_time:
        return copy.deepcopy(_remembered_best_known(problem))
    return closed_form(problem) if problem.is_paper_model else dynamic_program(problem)
