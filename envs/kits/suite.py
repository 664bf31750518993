"""The frozen problems with kits."""

from collections.abc import Mapping
from types import MappingProxyType

from finalphase.envs.kits.problem import KitProblem

KIT_SUITE: Mapping[str, KitProblem] = MappingProxyType(
    {
        "two-kits": KitProblem(demand_rates=[3, 1], horizon=3, second_visit_cost=2, kit_holding_cost=1),
        "four-kits": KitProblem(),
        "dear-transfers": KitProblem(
            lead_time=1, horizon=3, late_price=4, disposal_cost=1, second_visit_cost=4, transfer_cost=2.5
        ),
        "eight-kits": KitProblem(
            demand_rates=[0.5] * 8,
            lead_time=0.5,
            horizon=3,
            late_price=4,
            disposal_cost=1,
            second_visit_cost=4,
            kit_holding_cost=0.3,
            transfer_cost=1.5,
        ),
    }
)
