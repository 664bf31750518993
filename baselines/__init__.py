"""Optimal policies, and the heuristics to compare them with.

`solve`, below, chooses the solver of the reference policy, which all others are scored against.
Start reading at `closed_form.py`, the paper's own solution.

| where | what |
|---|---|
| `schedule.py` | the form of a policy for one part: levels that depend on the remaining time |
| `closed_form.py` | the optimum of the paper's model |
| `dynamic/` | the optimum of any problem with a fixed lead time, by dynamic programming |
| `heuristics.py` | simple policies for one part, and the best known one where no optimum is known |
| `uncertain.py` | heuristics and a lower bound for an uncertain demand rate |
| `kits/` | the optimum and the heuristics of a depot with repair kits |
"""

import copy
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import overload

from finalphase.baselines.closed_form import ClosedFormPolicy
from finalphase.baselines.dynamic.policy import dynamic_program, optimum
from finalphase.baselines.heuristics import (
    base_stock,
    best_known,
    final_order,
    first_order_then_base_stock,
    paper_formula,
)
from finalphase.baselines.kits.heuristics import busiest_kits, empty_kits, full_kits
from finalphase.baselines.kits.optimum import KitSolution, OptimalKitPolicy, solve_kits
from finalphase.baselines.schedule import Schedule, SchedulePolicy, Solution
from finalphase.baselines.uncertain import resolved_formula, told_the_rate_bound
from finalphase.envs import KitProblem, Policy, Problem
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.models import KITS, PART, Model, SingleProblem, model_of

__all__ = [
    "BASELINES",
    "BASELINES_OF",
    "KIT_BASELINES",
    "ClosedFormPolicy",
    "KitSolution",
    "Schedule",
    "SchedulePolicy",
    "Solution",
    "base_stock",
    "busiest_kits",
    "dynamic_program",
    "empty_kits",
    "final_order",
    "first_order_then_base_stock",
    "full_kits",
    "paper_formula",
    "resolved_formula",
    "solve",
    "told_the_rate_bound",
]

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
    if problem.has_random_lead_time:
        return copy.deepcopy(_remembered_best_known(problem))
    return optimum(problem)


# Each model's policies, under the names that `finalphase bench --agent` takes.
BASELINES: Mapping[str, Callable[[Problem], Policy]] = {
    "reference": solve_part,
    "final-order": final_order,
    "base-stock": base_stock,
    "first-order-then-base-stock": first_order_then_base_stock,
    "paper-formula": paper_formula,
    "resolved-formula": resolved_formula,
}
KIT_BASELINES: Mapping[str, Callable[[KitProblem], KitSolution]] = {
    "reference": solve_kits,
    "empty-kits": empty_kits,
    "full-kits": full_kits,
    "busiest-kits": busiest_kits,
}
# A range is absent: it has no policy of its own.
BASELINES_OF: Mapping[Model, Mapping[str, Callable[..., BasePolicy]]] = {PART: BASELINES, KITS: KIT_BASELINES}
