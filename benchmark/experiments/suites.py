"""The suites of each track: named problems, with the agents and seeds that they run by default."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from finalphase.benchmark.experiments.tracks import (
    MODEL_AWARE,
    MODEL_FREE,
    PPO_ALONE,
    RECIPE,
    SETTLING_ALONE,
    UNTUNED,
    WITHOUT_SETTLING,
)
from finalphase.envs import BATCH_SUITE, EXTENDED_SUITE, KIT_SUITE, SUITE, UNCERTAIN_SUITE, KitProblem, ProblemRange
from finalphase.envs.models import AnyProblem

LEARNER_SEEDS = 4  # the fewest with which two learners can get a verdict


@dataclass(frozen=True)
class Suite:
    """Problems, with the agents and the number of seeds that they run by default, and their heading in a report."""

    problems: Mapping[str, AnyProblem]
    agents: Sequence[str]
    seeds: int = 3
    title: str = ""


_HEURISTICS = ("final-order", "base-stock", "first-order-then-base-stock")
# Each named problem is in exactly one of these.
MAIN_SUITES = {
    "core": Suite(SUITE, (RECIPE, PPO_ALONE, *_HEURISTICS), seeds=5, title="Core suite"),
    "extended": Suite(EXTENDED_SUITE, (RECIPE, "paper-formula", *_HEURISTICS), title="Extended suite"),
    "uncertain": Suite(UNCERTAIN_SUITE, (RECIPE, "resolved-formula", "paper-formula"), title="Uncertain rate"),
    "batches": Suite(BATCH_SUITE, (RECIPE, "paper-formula", *_HEURISTICS), title="Demand in batches"),
    "range": Suite({"default-range": ProblemRange()}, (RECIPE,), title="Range of problems"),
    "kits": Suite(KIT_SUITE, (RECIPE, "busiest-kits", "full-kits", "empty-kits"), title="Repair kits"),
}
NAMED_PROBLEMS = {name: problem for suite in MAIN_SUITES.values() for name, problem in suite.problems.items()}


def _named(*names: str) -> dict[str, AnyProblem]:
    return {name: NAMED_PROBLEMS[name] for name in names}


# The scorecard is no suite, since its tasks also fix the observation and the reward: see scorecard.py.
SUITES: Mapping[str, Mapping[str, Suite]] = {
    MODEL_AWARE: {
        **MAIN_SUITES,
        "ablation": Suite(_named("basic"), (*WITHOUT_SETTLING, SETTLING_ALONE, UNTUNED)),
    },
    MODEL_FREE: {name: replace(suite, agents=("ppo",), seeds=LEARNER_SEEDS) for name, suite in MAIN_SUITES.items()},
}
# What runs if no suite and no problem is named.
DEFAULT_SUITES = {
    MODEL_AWARE: MAIN_SUITES["core"],
    MODEL_FREE: Suite(
        _named("one-year", "two-years", "basic", "thirty-years", "setup-cost"),
        ("ppo", "a2c", "dqn", "sac"),
        LEARNER_SEEDS,
    ),
}


def suite_for(problems: Mapping[str, AnyProblem], track: str) -> Suite:
    """These problems, with the agents and seeds of the suite that the first one is in, or is most like."""
    name, problem = next(iter(problems.items()))
    for suite in (DEFAULT_SUITES[track], *SUITES[track].values()):
        if suite.problems.get(name) == problem:
            return replace(suite, problems=problems)
    return replace(SUITES[track][_suite_like(problem)], problems=problems)


def _suite_like(problem: AnyProblem) -> str:
    if isinstance(problem, ProblemRange):
        return "range"
    if isinstance(problem, KitProblem):
        return "kits"
    if problem.has_batches:
        return "batches"
    return "uncertain" if problem.demand_rate_cv else "core"
