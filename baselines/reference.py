"""`solve`: the reference policy of a problem, which all others are scored against."""

import copy
from functools import lru_cache
from typing import overload

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.dynamic.policy import dynamic_program
from finalphase.baselines.kits.optimum import OptimalKitPolicy, solve_kits
from finalphase.baselines.random_lead_times import best_known
from finalphase.baselines.schedule import Solution
from finalphase.envs import KitProblem, Problem
from finalphase.envs.models import SingleProblem, model_of

_remembered_best_known = lru_cache(maxsize=32)(best_known)  # it takes seconds, and every score asks for it


@overload
def solve(problem: Problem) -> Solution: ...
@overload
def solve(problem: KitProblem) -> OptimalKitPolicy: ...
def solve(problem: SingleProblem) -> Solution | OptimalKitPolicy:
    """The policy with the least expected cost, and that cost.

    | problem | method | ``kind`` |
    |---|---|---|
    | the paper's model | closed form | optimal |
    | any other with a fixed lead time | dynamic program; Bayes-optimal if the rate is uncertain | optimal |
    | random lead times | search by simulation | best known |
    | a `KitProblem` | dynamic program | optimal |

    Args:
        problem: a `Problem` or a `KitProblem`.

    Example:
        ```python
        best = solve(Problem(horizon=5))
        print(best.first_order, best.expected_cost)
        ```
    """
    model_of(problem, "solve")  # refuses what is no problem at all
    if isinstance(problem, Problem):
        return solve_part(problem)
    if isinstance(problem, KitProblem):
        return solve_kits(problem)
    raise ValueError("a range has an optimum for each of its problems: solve those of its sample(count)")


def solve_part(problem: Problem) -> Solution:
    """`solve`, for a `Problem`."""
    Problem.expect(problem, "this solver")
    if problem.is_paper_model:
        return closed_form(problem)
    if problem.has_random_lead_time:
        return copy.deepcopy(_remembered_best_known(problem))
    return dynamic_program(problem)
