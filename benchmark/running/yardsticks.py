"""The yardstick of a task: the best simple rule that needs no more than the task shows."""

import gymnasium as gym

from finalphase.baselines import busiest_kits, first_order_then_base_stock, resolved_formula
from finalphase.baselines.uncertain import best_memoryless_rule
from finalphase.benchmark.experiments.runs import default_episodes
from finalphase.benchmark.running.learners import Trained
from finalphase.envs import KitProblem, Policy, Problem, ProblemRange
from finalphase.envs.models import AnyProblem
from finalphase.envs.part.observations import COUNT_COLUMNS, PIPELINE_MODES
from finalphase.scoring import score

_SELECTION_SEED = 1  # published scores use seed 0, and a rule must not be picked on the episodes that judge it


class _BestLevelForEach:
    def for_problem(self, problem: Problem) -> Policy:
        return first_order_then_base_stock(problem)


def yardstick_for(problem: AnyProblem, observation: str | None) -> tuple[str, Trained]:
    """Fit the yardstick of a problem that is seen through this observation. It comes with its rule in words."""
    if isinstance(problem, KitProblem):
        return "the busiest kits kept full", Trained(busiest_kits(problem), problem)
    if isinstance(problem, ProblemRange):
        return "a first order, then one level, for each problem", Trained(_BestLevelForEach(), problem)
    if not problem.demand_rate_cv:
        return "a first order, then one level", Trained(first_order_then_base_stock(problem), problem)

    rule = best_memoryless_rule(problem, reads_pipeline=observation in PIPELINE_MODES)
    env = gym.make(problem.env_id, problem=problem, observation="pipeline", action="quantity")
    memoryless = Trained(rule, env)
    if observation in COUNT_COLUMNS:
        counting = Trained(resolved_formula(problem), problem)
        if _cost_of(counting, problem) < _cost_of(memoryless, problem):
            return "the formula, solved again at each demand", counting
    return "the best rule found with no memory", memoryless


def _cost_of(candidate: Trained, problem: Problem) -> float:
    return score(candidate.agent, candidate.where, episodes=default_episodes(problem), seed=_SELECTION_SEED).cost
