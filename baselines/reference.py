"""The policy that others are scored against."""

import copy
from functools import lru_cache

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.optimal_policy import dynamic_program
from finalphase.baselines.schedule import Solution
from finalphase.baselines.tuning import best_known
from finalphase.envs import Problem


def solve(problem: Problem) -> Solution:
    """The optimal policy or, with random lead times, the best known one.

    The paper's model is solved in closed form, and any other with a fixed lead time by dynamic programming.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"solve needs a finalphase.envs.Problem, not {problem!r}")
    if problem.has_random_lead_time:
        return copy.deepcopy(_remembered_best_known(problem))
    return closed_form(problem) if problem.is_paper_model else dynamic_program(problem)


# Tuning takes seconds, and every score asks for it.
_remembered_best_known = lru_cache(maxsize=32)(best_known)
