"""Reference policies: the closed form, the dynamic program, the best known policy and heuristics."""

from finalphase.baselines.closed_form import ClosedFormPolicy
from finalphase.baselines.heuristics import base_stock, final_order, first_order_then_base_stock, paper_formula
from finalphase.baselines.kits.heuristics import busiest_kits, empty_kits, full_kits
from finalphase.baselines.kits.optimum import KitSolution
from finalphase.baselines.models import BASELINES, KIT_BASELINES, solve
from finalphase.baselines.optimal_policy import dynamic_program
from finalphase.baselines.schedule import Schedule, SchedulePolicy, Solution
from finalphase.baselines.uncertain import resolved_formula, told_the_rate_bound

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
