"""The frozen problems of one part. A changed problem takes a new id version."""

from collections.abc import Mapping
from types import MappingProxyType

from finalphase.envs.part.problem import Problem

SUITE: Mapping[str, Problem] = MappingProxyType(
    {
        "basic": Problem(),
        "one-year": Problem(horizon=1),
        "two-years": Problem(horizon=2),
        "thirty-years": Problem(horizon=30),
        "no-price-rise": Problem(late_price=1),
        "steep-price-rise": Problem(late_price=4),
        "costly-disposal": Problem(disposal_cost=3, horizon=4),
        "recycling": Problem(disposal_cost=-1.9),
        "long-lead-time": Problem(lead_time=1, horizon=5),
        "slow-mover": Problem(demand_rate=0.5, lead_time=0.5, backorder_cost=50),
        "fast-mover": Problem(demand_rate=25, horizon=4),
        "cheap-backorders": Problem(backorder_cost=2, horizon=4),
    }
)

EXTENDED_SUITE: Mapping[str, Problem] = MappingProxyType(
    {
        "declining-demand": Problem(demand_rate=[(0, 8), (2, 5), (4, 3), (6, 1.5), (8, 0.5)]),
        "wear-out-reviewed": Problem(demand_rate=[(0, 1), (3, 3), (6, 9), (9, 2)], review_interval=0.25),
        "setup-cost": Problem(setup_cost=5),
        "discounted": Problem(discount_rate=0.08),
        "combined": Problem(
            demand_rate=[(0, 8), (3, 4), (7, 1)],
            setup_cost=3,
            discount_rate=0.05,
            disposal_cost=0.5,
            initial_stock=2,
            review_interval=0.5,
        ),
        "variable-lead-time": Problem(lead_time_cv=0.5),
        "exponential-lead-time": Problem(lead_time_cv=1),
    }
)

UNCERTAIN_SUITE: Mapping[str, Problem] = MappingProxyType(
    {
        "uncertain-basic": Problem(demand_rate_cv=0.5),
        "uncertain-wide": Problem(demand_rate_cv=1, horizon=5),
        "uncertain-slow-mover": Problem(demand_rate_cv=1, demand_rate=0.5, lead_time=0.5, backorder_cost=50),
        "uncertain-long-lead-time": Problem(demand_rate_cv=0.5, lead_time=1, horizon=5),
        "uncertain-setup-cost": Problem(demand_rate_cv=0.5, horizon=5, setup_cost=5),
    }
)

BATCH_SUITE: Mapping[str, Problem] = MappingProxyType(
    {
        "lumpy": Problem(demand_size=4, demand_rate=1),
        "few-at-a-time": Problem(demand_size=[(1, 0.5), (2, 0.3), (4, 0.2)], demand_rate=2, horizon=5),
        "rare-bulk": Problem(demand_size=[(1, 0.95), (20, 0.05)], demand_rate=2, horizon=5),
        "lumpy-setup-cost": Problem(demand_size=3, demand_rate=2, horizon=5, setup_cost=5),
        "lumpy-uncertain": Problem(demand_size=3, demand_rate=1.5, demand_rate_cv=0.7, horizon=4),
    }
)

# Programs loop over PROBLEMS and expect a known rate and single demands, so the other suites stay out of it.
PROBLEMS: Mapping[str, Problem] = MappingProxyType({**SUITE, **EXTENDED_SUITE})
