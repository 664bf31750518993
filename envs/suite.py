"""The frozen benchmark problems and their environment ids. A changed problem takes a new id version."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import gymnasium as gym

from finalphase.envs.kits.problem import KitProblem
from finalphase.envs.models import KITS, PART, RANGE, AnyProblem, model_of
from finalphase.envs.problem import Problem
from finalphase.envs.single import FinalPhaseEnv, KitEnv
from finalphase.envs.vector import FinalPhaseVectorEnv, KitVectorEnv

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

# Programs loop over PROBLEMS and expect a known rate and one stock point, so the other suites stay out of it.
PROBLEMS: Mapping[str, Problem] = MappingProxyType({**SUITE, **EXTENDED_SUITE})
ALL_PROBLEMS: Mapping[str, Problem | KitProblem] = MappingProxyType({**PROBLEMS, **UNCERTAIN_SUITE, **KIT_SUITE})


def env_id(name: str) -> str:
    """The id of a suite problem: ``one-year`` is ``FinalPhase-OneYear-v0``."""
    return f"FinalPhase-{name.title().replace('-', '')}-v0"


def _frozen_problem(name: str, keywords: Mapping[str, object]) -> AnyProblem:
    """The suite problem, unless the keywords try to change it."""
    problem = ALL_PROBLEMS[name]
    if changed := sorted(set(keywords) & {"problem", *problem.field_names()}):
        raise ValueError(f"{env_id(name)} is frozen, so {changed[0]} cannot be set: use {model_of(problem).env_id}")
    return problem


class SuiteEnv(FinalPhaseEnv):
    """The environment of one suite problem."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(_frozen_problem(name, options), **options)


class SuiteVectorEnv(FinalPhaseVectorEnv):
    """The vector environment of one suite problem."""

    def __init__(self, name: str, num_envs: int = 1, **options: Any) -> None:
        super().__init__(num_envs, _frozen_problem(name, options), **options)


class KitSuiteEnv(SuiteEnv, KitEnv):
    """The environment of one problem of the kit suite."""


class KitSuiteVectorEnv(SuiteVectorEnv, KitVectorEnv):
    """The vector environment of one problem of the kit suite."""


def register() -> None:
    """Register every id with Gymnasium."""
    for model, prefix in ((PART, "FinalPhase"), (RANGE, "Range"), (KITS, "Kit")):
        _register(model.env_id, f"finalphase.envs:{prefix}")
    for name in ALL_PROBLEMS:
        _register(env_id(name), f"finalphase.envs.suite:{'Kit' * (name in KIT_SUITE)}Suite", name=name)


def _register(new_id: str, prefix: str, **keywords: str) -> None:
    gym.register(new_id, entry_point=f"{prefix}Env", vector_entry_point=f"{prefix}VectorEnv", kwargs=keywords)
