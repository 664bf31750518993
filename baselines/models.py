"""The list of each model's baselines, and `solve`, which asks it."""

from collections.abc import Callable, Mapping
from typing import Any, overload

from finalphase.baselines.heuristics import base_stock, final_order, first_order_then_base_stock, paper_formula
from finalphase.baselines.kits.heuristics import busiest_kits, empty_kits, full_kits
from finalphase.baselines.kits.optimum import KitSolution, OptimalKitPolicy, solve_kits
from finalphase.baselines.reference import solve_part
from finalphase.baselines.schedule import Solution
from finalphase.baselines.uncertain import resolved_formula
from finalphase.envs import KitProblem, Policy, Problem
from finalphase.envs.core.policy import BasePolicy
from finalphase.envs.models import KITS, PART, Model, SingleProblem, model_of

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
BASELINES_OF: Mapping[Model, Mapping[str, Callable[[Any], BasePolicy]]] = {PART: BASELINES, KITS: KIT_BASELINES}


@overload
def solve(problem: Problem) -> Solution: ...
@overload
def solve(problem: KitProblem) -> OptimalKitPolicy: ...
def solve(problem: SingleProblem) -> BasePolicy:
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
    if (model := model_of(problem, "solve")) not in BASELINES_OF:
        raise ValueError("a range has an optimum for each of its problems: solve those of its sample(count)")
    return BASELINES_OF[model]["reference"](problem)
