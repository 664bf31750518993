"""The frozen benchmark problems and their environment ids. A changed problem takes a new id version."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import gymnasium as gym

from finalphase.envs.problem import FIELDS, Problem
from finalphase.envs.single import FinalPhaseEnv
from finalphase.envs.vector import FinalPhaseVectorEnv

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

PROBLEMS: Mapping[str, Problem] = MappingProxyType({**SUITE, **EXTENDED_SUITE})


def env_id(name: str) -> str:
    """The id of a suite problem: ``one-year`` is ``FinalPhase-OneYear-v0``."""
    return f"FinalPhase-{name.title().replace('-', '')}-v0"


def _frozen_problem(name: str, keywords: Mapping[str, object]) -> Problem:
    """The suite problem, unless the keywords try to change it."""
    changed = sorted(set(keywords) & {"problem", *FIELDS})
    if changed:
        raise ValueError(f"{env_id(name)} is frozen, so {changed[0]} cannot be set: use FinalPhase-v0")
    return PROBLEMS[name]


class SuiteEnv(FinalPhaseEnv):
    """The environment of one suite problem."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(_frozen_problem(name, options), **options)


class SuiteVectorEnv(FinalPhaseVectorEnv):
    """The vector environment of one suite problem."""

    def __init__(self, name: str, num_envs: int = 1, **options: Any) -> None:
        super().__init__(num_envs, _frozen_problem(name, options), **options)


def register() -> None:
    """Register every id with Gymnasium."""
    gym.register(
        "FinalPhase-v0",
        entry_point="finalphase.envs:FinalPhaseEnv",
        vector_entry_point="finalphase.envs:FinalPhaseVectorEnv",
    )
    for name in PROBLEMS:
        gym.register(
            env_id(name),
            entry_point="finalphase.envs.suite:SuiteEnv",
            vector_entry_point="finalphase.envs.suite:SuiteVectorEnv",
            kwargs={"name": name},
        )
