"""The policy that others are scored against."""

import copy
from functools import lru_cache
from typing import overload

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.kits.optimum import OptimalKitPolicy
from finalphase.baselines.optimal_policy import dynamic_program
from finalphase.baselines.schedule import Solution
from finalphase.baselines.tuning import best_known
from finalphase.envs import KitProblem, Problem, ProblemRange


@overload
def solve(problem: Problem) -> Solution: ...
@overload
def solve(problem: KitProblem) -> OptimalKitPolicy: ...
def solve(problem: Problem | KitProblem) -> Solution | OptimalKitPolicy:
    """The policy with the least expected cost, and that cost.

    | problem | method | ``kind`` |
    |---|---|---|
    | the paper's model | closed form | optimal |
    | any other with a fixed lead time | dynamic program; Bayes-optimal if the rate is uncertain | optimal |
    | random lead times | search by simulation | best known |
    | a `KitProblem` | dynamic program | optimal |

    Example:
        ```python
        best = solve(Problem(horizon=5))
        print(best.first_order, best.expected_cost)
        ```
    """
    if isinstance(problem, KitProblem):
        return copy.copy(_remembered_kit_optimum(problem))
    if isinstance(problem, ProblemRange):
        raise ValueError("a range has an optimum for each of its problems: solve those of its sample(count)")
    if not isinstance(problem, Problem):
        raise ValueError(f"solve needs a finalphase Problem or KitProblem, not {problem!r}")
    if problem.has_random_lead_time:
        return copy.deepcopy(_remembered_best_known(problem))
    return closed_form(problem) if problem.is_paper_model else dynamic_program(problem)


# These take seconds, and every score asks for them.
_remembered_best_known = lru_cache(maxsize=32)(best_known)
_remembered_kit_optimum = lru_cache(maxsize=1)(OptimalKitPolicy)
