"""The yardstick of a task: the best simple rule that needs no more than the task shows."""

from typing import NamedTuple

import gymnasium as gym

from finalphase.baselines import busiest_kits, first_order_then_base_stock, resolved_formula
from finalphase.baselines.uncertain import best_memoryless_rule
from finalphase.benchmark.experiments.runs import default_episodes
from finalphase.envs import KitProblem, Policy, Problem, ProblemRange
from finalphase.envs.models import AnyProblem
from finalphase.envs.part.observations import COUNT_COLUMNS, PIPELINE_MODES
from finalphase.scoring import score

_SELECTION_SEED = 1  # published scores use seed 0, and a rule must not be picked on the episodes that judge it


class Yardstick(NamedTuple):
    """A rule in words, the rule itself, and the problem or environment to score it on."""

    words: str
    rule: object
    where: object


class _BestLevelForEach:
    def for_problem(self, problem: Problem) -> Policy:
        return first_order_then_base_stock(problem)


def yardstick_for(problem: AnyProblem, observation: str | None) -> Yardstick:
    """Fit the yardstick of a problem that is seen through this observation."""
    if isinstance(problem, KitProblem):
        return Yardstick("the busiest kits kept full", busiest_kits(problem), problem)
    if isinstance(problem, ProblemRange):
        return Yardstick("a first order, then one level, for each problem", _BestLevelForEach(), problem)
    if problem.demand_rate_cv:
        return _for_uncertain_rate(problem, observation)
    return Yardstick("a first order, then one level", first_order_then_base_stock(problem), problem)


def _for_uncertain_rate(problem: Problem, observation: str | None) -> Yardstick:
    rule = best_memoryless_rule(problem, reads_pipeline=observation in PIPELINE_MODES)
    env = gym.make(problem.env_id, problem=problem, observation="pipeline", action="quantity")
    memoryless = Yardstick("the best rule found with no memory", rule, env)
    if observation not in COUNT_COLUMNS:
        return memoryless

    def cost_of(candidate: Yardstick) -> float:
        return score(candidate.rule, candidate.where, episodes=default_episodes(problem), seed=_SELECTION_SEED).cost

    counting = Yardstick("the formula, solved again at each demand", resolved_formula(problem), problem)
    return min(memoryless, counting, key=cost_of)
