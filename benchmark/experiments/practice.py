"""The scorecard's tasks on other problems, so that a learner can be tuned without seeing the real ones.

They are frozen, like the real ones. Tasks that share a problem there share one here.
"""

from collections.abc import Mapping
from types import MappingProxyType

from finalphase.envs import KitProblem, Problem, ProblemRange
from finalphase.envs.models import AnyProblem

_BASIC = Problem(demand_rate=6, lead_time=0.2, horizon=9, late_price=2.4, holding_cost=0.3, backorder_cost=25)
_SHORT = _BASIC.replace(horizon=0.8)
_UNCERTAIN = _BASIC.replace(demand_rate=3, horizon=6, demand_rate_cv=0.8)

PRACTICE_PROBLEMS: Mapping[str, AnyProblem] = MappingProxyType(
    {
        "clean": _BASIC,
        "late-rewards": _BASIC,
        "short": _SHORT,
        "long": _BASIC.replace(horizon=22),
        "hidden-orders": _SHORT,
        "setup-cost": _BASIC.replace(demand_rate=5, horizon=8, late_price=1.8, setup_cost=4),
        "lumpy": _BASIC.replace(demand_rate=1.3, demand_size=3.5),
        "inference": _UNCERTAIN,
        "memory": _UNCERTAIN,
        "many-problems": ProblemRange(demand_rate=(2, 120), late_price=(1.2, 4)),
        "kits": KitProblem(demand_rates=[1.5, 1.5, 0.5], horizon=8, lead_time=0.3, second_visit_cost=4),
    }
)
