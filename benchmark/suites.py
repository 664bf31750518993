"""The two tracks, with their suites and built-in agents."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from finalphase.agents.model_free.settings import LEARNERS
from finalphase.baselines import BASELINES, KIT_BASELINES
from finalphase.envs import (
    EXTENDED_SUITE,
    KIT_SUITE,
    PROBLEMS,
    SUITE,
    UNCERTAIN_SUITE,
    KitProblem,
    Problem,
    ProblemRange,
)
from finalphase.envs.models import AnyProblem

MODEL_AWARE, MODEL_FREE = TRACKS = ("model-aware", "model-free")
UNTUNED, SHIPPED = "ppo-untuned", "shipped"
_INGREDIENTS = ("features", "lookahead", "stock_value", "smoothing", "own_first_order")
RECIPES: Mapping[str, Mapping[str, Any]] = {
    "ppo": {},
    **{f"ppo-no-{name.replace('_', '-')}": {name: False} for name in _INGREDIENTS},
    "ppo-none-of-these": dict.fromkeys(_INGREDIENTS, False),
}
UNSEEDED = (SHIPPED, *{**BASELINES, **KIT_BASELINES})
AGENTS = {MODEL_AWARE: (*RECIPES, UNTUNED, *UNSEEDED), MODEL_FREE: tuple(LEARNERS)}
_HEURISTICS = ("final-order", "base-stock", "first-order-then-base-stock")
_LADDER = ("one-year", "two-years", "basic", "thirty-years", "setup-cost")


@dataclass(frozen=True)
class Suite:
    """Problems, with the agents and the number of seeds that they run by default."""

    problems: Mapping[str, AnyProblem]
    agents: Sequence[str] = ("ppo", *_HEURISTICS)
    seeds: int = 5


_SHARED = {
    "core": Suite(SUITE),
    "extended": Suite(EXTENDED_SUITE, ("ppo", "paper-formula", *_HEURISTICS), 3),
    "uncertain": Suite(UNCERTAIN_SUITE, ("ppo", "resolved-formula", "paper-formula"), 3),
    "range": Suite({"default-range": ProblemRange()}, ("ppo",), 3),
    "kits": Suite(KIT_SUITE, ("ppo", "busiest-kits", "full-kits", "empty-kits"), 3),
}
# The first suite of a track is its default.
SUITES: Mapping[str, Mapping[str, Suite]] = {
    MODEL_AWARE: {**_SHARED, "ablation": Suite({"basic": SUITE["basic"]}, (*RECIPES, UNTUNED))},
    MODEL_FREE: {
        "ladder": Suite({name: PROBLEMS[name] for name in _LADDER}, ("ppo", "a2c", "dqn", "sac"), 3),
        "memory": Suite(
            {"uncertain-wide": UNCERTAIN_SUITE["uncertain-wide"]}, ("ppo-count", "ppo", "recurrent-ppo"), 3
        ),
        **{name: replace(suite, agents=("ppo",), seeds=3) for name, suite in _SHARED.items()},
    },
}
NAMED_PROBLEMS = {name: problem for suite in _SHARED.values() for name, problem in suite.problems.items()}


def suite_for(problems: Mapping[str, AnyProblem], track: str) -> Suite:
    """These problems, with the agents and seeds of the suite that the first one is in, or is most like."""
    name, problem = next(iter(problems.items()))
    kind = "kits" if isinstance(problem, KitProblem) else "range" if isinstance(problem, ProblemRange) else "core"
    if isinstance(problem, Problem) and problem.demand_rate_cv:
        kind = "uncertain"
    homes = (suite for suite in SUITES[track].values() if suite.problems.get(name) == problem)
    return replace(next(homes, SUITES[track][kind]), problems=problems)


def agents_for(problem: AnyProblem, track: str) -> Sequence[str]:
    """The built-in agents that can run on this type of problem."""
    if isinstance(problem, Problem):
        return (*RECIPES, UNTUNED, SHIPPED, *BASELINES) if track == MODEL_AWARE else AGENTS[track]
    has_kits = isinstance(problem, KitProblem)
    if track == MODEL_FREE:
        return ("ppo", "a2c", "recurrent-ppo") if has_kits else AGENTS[track]
    return ("ppo", SHIPPED, *(KIT_BASELINES if has_kits else ()))
