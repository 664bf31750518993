"""What a run records of an agent: its score, its levels, and the gaps of its checkpoints.

``where`` is what `score` takes beside an agent: the environment that it acts in, or the problem itself.
"""

import statistics
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from finalphase.baselines import solve
from finalphase.benchmark.running.staircase import staircase, staircase_of
from finalphase.envs import SUITE, Problem, ProblemRange
from finalphase.envs.core.base_policy import modes_of
from finalphase.envs.models import AnyProblem, SingleProblem
from finalphase.envs.part.observations import PIPELINE_MODES
from finalphase.envs.ranges.frozen import TEST_SETS, held_out_problems
from finalphase.scoring import RangeScore, score, score_range
from finalphase.scoring.playing.interfaces import needs_no_env
from finalphase.scoring.playing.preparing import order_function
from finalphase.scoring.pricing.samples import reference_for
from finalphase.scoring.result import OutsideRangeWarning

Entries = dict[str, Any]

_CHECKPOINT_EPISODES = 500
_SAMPLED_CHECKPOINT_EPISODES = 5_000  # with random lead times there is no regret, and plain samples are noisy
_FEW_PROBLEMS = 20  # of a range: for a checkpoint, and to split the regret


class Sampling(NamedTuple):
    """The episodes of a score. Each seed of a learner has its own, so a score's error is part of the seeds' spread."""

    episodes: int
    seed: int


def final_scores(
    problem: AnyProblem, agent: object, where: object, sampling: Sampling, is_task_learner: bool
) -> Entries:
    """The entries of a run's result that come from scoring its finished agent."""
    with warnings.catch_warnings(action="ignore", category=OutsideRangeWarning):  # as some test sets are meant to be
        if isinstance(problem, ProblemRange):
            scores = _task_scores_on_range if is_task_learner else _scores_on_range
            entries = scores(problem, agent, _env_in(where), sampling)
        else:
            entries = _scores_on_one_problem(problem, agent, where, sampling)
        if isinstance(problem, Problem) and not problem.demand_rate_cv:  # or the levels depend on the demands so far
            entries.update(_levels(problem, agent, where))
    return entries


def checkpoint_gap(
    problem: AnyProblem, agent: object, where: object, sampling: Sampling, method: str | None
) -> float | None:
    """The gap of an agent in training, from fewer episodes or problems than a final score has."""
    episodes, seed = sampling
    if isinstance(problem, ProblemRange):
        few = held_out_problems(problem, "inside")[:_FEW_PROBLEMS]
        return score_range(agent, _env_in(where), few, method=method, episodes=episodes, seed=seed).median
    if isinstance(problem, Problem) and problem.has_random_lead_time:
        return score(agent, where, episodes=min(episodes, _SAMPLED_CHECKPOINT_EPISODES), seed=seed).gap
    return score(agent, where, method, episodes=min(episodes, _CHECKPOINT_EPISODES), seed=seed).gap


def _scores_on_one_problem(problem: SingleProblem, agent: object, where: object, sampling: Sampling) -> Entries:
    result = score(agent, where, **sampling._asdict())
    regret = result.regret
    if result.method == "exact":  # which says what the agent loses, but not where
        regret = score(agent, where, "regret", **sampling._asdict()).regret
    return {
        "score": {**result.to_dict(), "regret": None if regret is None else asdict(regret)},
        "first_order": getattr(agent, "first_order", result.first_order),
        "reference_first_order": reference_for(problem).first_order,
    }


def _levels(problem: Problem, agent: object, where: object) -> Entries:
    entries: Entries = {"reference_staircase": staircase_of(solve(problem), problem)}
    if not (needs_no_env(agent) or isinstance(where, Problem)) and modes_of(where).observation in PIPELINE_MODES:
        return entries  # it sees more than levels could show, and probing it takes a while
    with order_function(agent, where) as order:
        if order is not None:
            first_orders = order(np.array([problem.horizon]), np.array([problem.initial_stock]), True)
            entries["first_order"] = int(first_orders[0])
            entries["staircase"] = staircase(order, problem)
    return entries


def _scores_on_range(problem_range: ProblemRange, agent: object, env: Any, sampling: Sampling) -> Entries:
    test_sets = {name: held_out_problems(problem_range, name) for name in TEST_SETS}
    test_sets["core"] = list(SUITE.values())
    scores = {
        name: score_range(agent, env, problems, **sampling._asdict())
        for name, problems in test_sets.items()
        if problems
    }
    few = test_sets["inside"][:_FEW_PROBLEMS]
    return _range_entries(scores, by_regret=score_range(agent, env, few, method="regret", **sampling._asdict()))


def _task_scores_on_range(problem_range: ProblemRange, agent: object, env: Any, sampling: Sampling) -> Entries:
    # A general network's orders change so often that exact scores of all test problems take a quarter of an hour.
    problems = held_out_problems(problem_range, "inside")
    inside = score_range(agent, env, problems, method="regret", **sampling._asdict())
    return _range_entries({"inside": inside}, by_regret=inside)


def _range_entries(scores: Mapping[str, RangeScore], by_regret: RangeScore) -> Entries:
    """The headline of a range is the median gap over the test problems inside it."""
    inside = scores["inside"]
    headline = {
        "method": inside.method,
        "gap": inside.median,
        "difference": statistics.median(result.difference for result in inside.scores),
        "reference": "optimal",
        "reference_cost": None,
        "gap_interval": inside.median_interval,
        "regret": None,
    }
    # Each kind of regret as a share of the optimal cost, averaged over the problems.
    shares = {
        part: statistics.mean(getattr(result.regret, part) / result.reference_cost for result in by_regret.scores)
        for part in ("first_order", "over_ordering", "under_ordering")
    }
    test_sets = {name: result.to_dict() for name, result in scores.items()}
    return {"score": headline, "test_sets": test_sets, "regret_shares": shares}


def _env_in(where: object) -> object:
    return None if isinstance(where, ProblemRange) else where
