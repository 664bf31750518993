"""Each model's policies, under the names that ``finalphase bench --agent`` takes."""

from collections.abc import Callable, Mapping

from finalphase.baselines.heuristics import base_stock, final_order, first_order_then_base_stock, paper_formula
from finalphase.baselines.kits.heuristics import busiest_kits, empty_kits, full_kits
from finalphase.baselines.kits.optimum import KitSolution, solve_kits
from finalphase.baselines.reference import solve_part
from finalphase.baselines.uncertain import resolved_formula
from finalphase.envs import KitProblem, Policy, Problem
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.models import KITS, PART, Model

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
