"""The benchmark's suites and scores for one part."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from finalphase.baselines import BASELINES, first_order_then_base_stock, resolved_formula, solve
from finalphase.baselines.memoryless import best_memoryless_rule
from finalphase.benchmark.experiments.models.bench import Bench
from finalphase.benchmark.experiments.tracks import RECIPES, SHIPPED, UNTUNED, Suite
from finalphase.benchmark.running.staircase import staircase
from finalphase.envs import BATCH_SUITE, EXTENDED_SUITE, SUITE, UNCERTAIN_SUITE, Problem
from finalphase.envs.core.columns import COUNT_COLUMNS, PIPELINE_MODES
from finalphase.scoring import score
from finalphase.scoring.playing.players import playing
from finalphase.scoring.playing.rules import Rule

_HEURISTICS = ("final-order", "base-stock", "first-order-then-base-stock")
_NOISY_EPISODES, _SAMPLED_CHECKPOINT_EPISODES = 20_000, 5_000


class PartBench(Bench):
    """For a `Problem`."""

    suites: ClassVar = {
        "core": Suite(SUITE, ("ppo", *_HEURISTICS), 5, "Core suite"),
        "extended": Suite(EXTENDED_SUITE, ("ppo", "paper-formula", *_HEURISTICS), title="Extended suite"),
        "uncertain": Suite(UNCERTAIN_SUITE, ("ppo", "resolved-formula", "paper-formula"), title="Uncertain rate"),
        "batches": Suite(BATCH_SUITE, ("ppo", "paper-formula", *_HEURISTICS), title="Demand in batches"),
    }
    agents = (*RECIPES, UNTUNED, SHIPPED, *BASELINES)

    def suite_like(self, problem: Problem) -> str:
        return "batches" if problem.has_batches else "uncertain" if problem.demand_rate_cv else "core"

    def episodes(self, problem: Problem) -> int:
        noisy = problem.has_random_lead_time or problem.demand_rate_cv or problem.has_batches
        return self._affordable(_NOISY_EPISODES, problem) if noisy else super().episodes(problem)

    def scores(self, problem: Problem, agent: Any, where: Any, episodes: int) -> dict[str, Any]:
        found = super().scores(problem, agent, where, episodes)
        if not problem.demand_rate_cv:
            found["reference_staircase"] = staircase(Rule(solve(problem)).orders, problem)
            with playing(agent, where) as player:
                if player.order is not None:
                    first = player.order(np.array([problem.horizon]), np.array([problem.initial_stock]), True)
                    found.update(first_order=int(first[0]), staircase=staircase(player.order, problem))
        return found

    def quick_gap(self, problem: Problem, agent: Any, where: Any, episodes: int, method: str | None) -> float | None:
        if problem.has_random_lead_time:
            return score(agent, where, episodes=min(episodes, _SAMPLED_CHECKPOINT_EPISODES)).gap
        return super().quick_gap(problem, agent, where, episodes, method)

    def yardstick(self, problem: Problem, observation: str | None) -> tuple[str, Any, Any]:
        if not problem.demand_rate_cv:
            return "a first order, then one level", first_order_then_base_stock(problem), problem
        rule = best_memoryless_rule(problem, reads_pipeline=observation in PIPELINE_MODES)
        env = gym.make(problem.env_id, problem=problem, observation="pipeline", action="quantity")
        rules: list[tuple[str, Any, Any]] = [("the best rule found with no memory", rule, env)]
        if observation in COUNT_COLUMNS:
            rules.append(("the formula, solved again at each demand", resolved_formula(problem), problem))
        return min(rules, key=lambda rule: score(*rule[1:], episodes=self.episodes(problem), seed=1).cost)
