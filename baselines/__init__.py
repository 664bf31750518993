"""Reference policies: the closed form, the dynamic program, the best known policy and heuristics."""

from collections.abc import Callable, Mapping

from finalphase.baselines.closed_form import ClosedFormPolicy
from finalphase.baselines.heuristics import base_stock, final_order, first_order_then_base_stock, paper_formula
from finalphase.baselines.kits.heuristics import busiest_kits, empty_kits, full_kits
from finalphase.baselines.kits.optimum import KitSolution
from finalphase.baselines.optimal_policy import dynamic_program
from finalphase.baselines.reference import solve
from finalphase.baselines.schedule import Schedule, SchedulePolicy, Solution
from finalphase.baselines.uncertain import resolved_formula, told_the_rate_bound
from finalphase.envs import KitProblem, Policy, Problem

BASELINES: Mapping[str, Callable[[Problem], Policy]] = {
    "reference": solve,
    "final-order": final_order,
    "base-stock": base_stock,
    "first-order-then-base-stock": first_order_then_base_stock,
    "paper-formula": paper_formula,
    "resolved-formula": resolved_formula,
}
KIT_BASELINES: Mapping[str, Callable[[KitProblem], KitSolution]] = {
    "reference": solve,
    "empty-kits": empty_kits,
    "full-kits": full_kits,
    "busiest-kits": busiest_kits,
}

__all__ = [
    "BASELINES",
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
