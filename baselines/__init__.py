"""Optimal policies, and the heuristics to compare them with.

`reference.py` has `solve`, which chooses a solver. Start reading at `closed_form.py`, the paper's own solution.

| where | what |
|---|---|
| `schedule.py` | the form of a policy for one part: levels that depend on the remaining time |
| `closed_form.py` | the optimum of the paper's model |
| `dynamic/` | the optimum of any problem with a fixed lead time, by dynamic programming |
| `random_lead_times.py` | the best known policy where no optimum is known, by search and simulation |
| `heuristics.py` | simple policies for one part, each with its best parameters |
| `uncertain.py` | heuristics and a lower bound for an uncertain demand rate |
| `kits/` | the optimum and the heuristics of a depot with repair kits |
"""

from collections.abc import Callable, Mapping

from finalphase.baselines.closed_form import ClosedFormPolicy
from finalphase.baselines.dynamic.policy import dynamic_program
from finalphase.baselines.heuristics import base_stock, final_order, first_order_then_base_stock, paper_formula
from finalphase.baselines.kits.heuristics import busiest_kits, empty_kits, full_kits
from finalphase.baselines.kits.optimum import KitSolution, solve_kits
from finalphase.baselines.reference import solve, solve_part
from finalphase.baselines.schedule import Schedule, SchedulePolicy, Solution
from finalphase.baselines.uncertain import resolved_formula, told_the_rate_bound
from finalphase.envs import KitProblem, Policy, Problem
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.models import KITS, PART, Model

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
