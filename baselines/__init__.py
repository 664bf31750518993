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
| `by_name.py` | those policies under the names that a benchmark takes |
"""

from finalphase.baselines.by_name import BASELINES, BASELINES_OF, KIT_BASELINES
from finalphase.baselines.closed_form import ClosedFormPolicy
from finalphase.baselines.dynamic import dynamic_program
from finalphase.baselines.heuristics import base_stock, final_order, first_order_then_base_stock, paper_formula
from finalphase.baselines.kits.heuristics import busiest_kits, empty_kits, full_kits
from finalphase.baselines.kits.optimum import KitSolution
from finalphase.baselines.reference import solve
from finalphase.baselines.schedule import Schedule, SchedulePolicy, Solution
from finalphase.baselines.uncertain import resolved_formula, told_the_rate_bound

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
