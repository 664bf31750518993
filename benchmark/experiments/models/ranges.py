"""The benchmark's suite and scores for a range of problems."""

import statistics
import warnings
from dataclasses import asdict
from typing import Any, ClassVar

from finalphase.agents.recipe.storage import GENERALIST
from finalphase.baselines import first_order_then_base_stock
from finalphase.benchmark.experiments.models.bench import Bench
from finalphase.benchmark.experiments.tracks import SHIPPED, Suite
from finalphase.envs import SUITE, Policy, Problem, ProblemRange
from finalphase.envs.ranges.frozen import TEST_SETS, held_out_problems
from finalphase.scoring import RangeScore, score_range

_FEW_PROBLEMS = 20  # for a checkpoint, and to split the regret


class _BestLevelForEach:
    def for_problem(self, problem: Problem) -> Policy:
        return first_order_then_base_stock(problem)


class RangeBench(Bench):
    """For a `ProblemRange`. Its headline is the median gap over the test problems inside it."""

    suites: ClassVar = {"range": Suite({"default-range": ProblemRange()}, ("ppo",), title="Range of problems")}
    agents = ("ppo", SHIPPED)

    def shipped_name(self, problem_name: str) -> str:
        return GENERALIST

    def episodes(self, problem: ProblemRange) -> int:
        return 200  # for each of its many problems

    def scores(self, problem: ProblemRange, agent: Any, where: Any, episodes: int) -> dict[str, Any]:
        sets = {**{name: held_out_problems(problem, name) for name in TEST_SETS}, "core": list(SUITE.values())}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # two of the sets lie outside the range on purpose
            scores = {
                name: score_range(agent, _env_in(where), problems, episodes=episodes)
                for name, problems in sets.items()
                if problems
            }
        few = score_range(agent, _env_in(where), sets["inside"][:_FEW_PROBLEMS], method="regret", episodes=episodes)
        return _entries(scores, few)

    def task_scores(self, problem: ProblemRange, agent: Any, where: Any, episodes: int) -> dict[str, Any]:
        # A general network's orders change so often that exact scores of all test problems take a quarter of an hour.
        problems = held_out_problems(problem, "inside")
        inside = score_range(agent, _env_in(where), problems, method="regret", episodes=episodes)
        return _entries({"inside": inside}, inside)

    def quick_gap(
        self, problem: ProblemRange, agent: Any, where: Any, episodes: int, method: str | None
    ) -> float | None:
        few = held_out_problems(problem, "inside")[:_FEW_PROBLEMS]
        return score_range(agent, _env_in(where), few, method=method, episodes=episodes).median

    def yardstick(self, problem: ProblemRange, observation: str | None) -> tuple[str, Any, Any]:
        return "a first order, then one level, for each problem", _BestLevelForEach(), problem


def _entries(scores: dict[str, RangeScore], by_regret: RangeScore) -> dict[str, Any]:
    """``regret_shares`` has each kind of regret as a share of the optimal cost, averaged over problems."""
    inside = scores["inside"]
    difference = statistics.median(result.difference for result in inside.scores)
    headline = {"method": inside.method, "gap": inside.median, "difference": difference, "reference": "optimal"}
    splits = [(asdict(result.regret), result.reference_cost) for result in by_regret.scores if result.regret]
    parts = ("first_order", "over_ordering", "under_ordering")
    return {
        "score": {**headline, **dict.fromkeys(("reference_cost", "gap_interval", "regret"))},
        "test_sets": {name: result.to_dict() for name, result in scores.items()},
        "regret_shares": {part: statistics.mean(regret[part] / cost for regret, cost in splits) for part in parts},
    }


def _env_in(where: Any) -> Any:
    return None if isinstance(where, ProblemRange) else where
