"""Reference policies: the closed form, the dynamic program, the best known policy and heuristics."""

from collections.abc import Callable, Mapping

from finalphase.baselines.closed_form import ClosedFormPolicy
from finalphase.baselines.heuristics import base_stock, final_order, first_order_then_base_stock, paper_formula
from finalphase.baselines.optimal_policy import dynamic_program
from finalphase.baselines.reference import solve
from finalphase.baselines.schedule import Schedule, SchedulePolicy, Solution
from finalphase.envs import Problem

BASELINES: Mapping[str, Callable[[Problem], SchedulePolicy]] = {
    "reference": solve,
    "final-order": final_order,
    "base-stock": base_stock,
    "first-order-then-base-stock": first_order_then_base_stock,
    "paper-formula": paper_formula,
}

__all__ = [
    "BASELINES",
    "ClosedFormPolicy",
    "Schedule",
    "SchedulePolicy",
    "Solution",
    "base_stock",
    "dynamic_program",
    "final_order",
    "first_order_then_base_stock",
    "paper_formula",
    "solve",
]
