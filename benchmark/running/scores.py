"""What a run records of an agent: its score, its levels, and the gaps of its checkpoints.

Each seed of a learner has episodes of its own, so a score's error is part of the seeds' spread.
"""

import statistics
import warnings
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from finalphase.baselines import solve
from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.running.learners import Trained
from finalphase.benchmark.running.staircase import staircase
from finalphase.envs import SUITE, Problem, ProblemRange
from finalphase.envs.core.base_policy import modes_of
from finalphase.envs.models import SingleProblem
from finalphase.envs.part.records import PIPELINE_MODES
from finalphase.envs.ranges.problem import TEST_SETS, held_out_problems
from finalphase.scoring import RangeScore, score, score_range
from finalphase.scoring.playing.interfaces import needs_no_env
from finalphase.scoring.playing.preparing import order_function
from finalphase.scoring.pricing.samples import reference_for
from finalphase.scoring.result import OutsideRangeWarning

Entries = dict[str, Any]

_CHECKPOINT_EPISODES = 500
_SAMPLED_CHECKPOINT_EPISODES = 5_000  # with random lead times there is no regret, and plain samples are noisy
_FEW_PROBLEMS = 20  # of a range: for a checkpoint, and to split the regret


def final_scores(run: Run, trained: Trained) -> Entries:
    """The entries of a run's result that come from scoring its finished agent."""
    problem = run.problem
    with warnings.catch_warnings(action="ignore", category=OutsideRangeWarning):  # as some test sets are meant to be
        if isinstance(problem, ProblemRange):
            return _scores_on_range(run, trained, problem)
        entries = _scores_on_one_problem(run, trained, problem)
        if isinstance(problem, Problem) and not problem.demand_rate_cv:  # or the levels depend on the demands so far
            entries["reference_staircase"] = _levels(Trained(solve(problem), problem), problem)["staircase"]
            entries.update(_levels(trained, problem))
    return entries


def checkpoint_gap(run: Run, trained: Trained, method: str | None) -> float | None:
    """The gap of an agent in training, from fewer episodes or problems than a final score has."""
    if isinstance(run.problem, ProblemRange):
        return _score_on(held_out_problems(run.problem, "inside")[:_FEW_PROBLEMS], run, trained, method).median
    most = _CHECKPOINT_EPISODES
    if isinstance(run.problem, Problem) and run.problem.has_random_lead_time:
        most, method = _SAMPLED_CHECKPOINT_EPISODES, None
    return score(trained.agent, trained.where, method, episodes=min(run.episodes, most), seed=run.seed or 0).gap


def _scores_on_one_problem(run: Run, trained: Trained, problem: SingleProblem) -> Entries:
    score_by = partial(score, trained.agent, trained.where, episodes=run.episodes, seed=run.seed or 0)
    result = score_by(None)
    regret = result.regret
    if result.method == "exact":  # which says what the agent loses, but not where
        regret = score_by("regret").regret
    return {
        "score": {**result.to_dict(), "regret": None if regret is None else asdict(regret)},
        "first_order": getattr(trained.agent, "first_order", result.first_order),
        "reference_first_order": reference_for(problem).first_order,
    }


def _levels(trained: Trained, problem: Problem) -> Entries:
    agent, where, _ = trained
    if not (needs_no_env(agent) or isinstance(where, Problem)) and modes_of(where).observation in PIPELINE_MODES:
        return {}  # it sees more than levels could show, and probing it takes a while
    with order_function(agent, where) as order:
        if order is None:
            return {}
        first_orders = order(np.array([problem.horizon]), np.array([problem.initial_stock]), True)
        return {"first_order": int(first_orders[0]), "staircase": staircase(order, problem)}


def _scores_on_range(run: Run, trained: Trained, problem_range: ProblemRange) -> Entries:
    """The headline of a range is the median gap over the test problems inside it."""
    test_sets = {name: held_out_problems(problem_range, name) for name in TEST_SETS} | {"core": list(SUITE.values())}
    if run.is_learner and "task" in run.settings:
        # A general network's orders change so often that exact scores of all test problems take a quarter of an hour.
        by_regret = _score_on(test_sets["inside"], run, trained, "regret")
        scores = {"inside": by_regret}
    else:
        scores = {name: _score_on(problems, run, trained, None) for name, problems in test_sets.items() if problems}
        by_regret = _score_on(test_sets["inside"][:_FEW_PROBLEMS], run, trained, "regret")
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
    all_scores = {name: result.to_dict() for name, result in scores.items()}
    return {"score": headline, "test_sets": all_scores, "regret_shares": shares}


def _score_on(problems: list[Problem], run: Run, trained: Trained, method: str | None) -> RangeScore:
    env = None if isinstance(trained.where, ProblemRange) else trained.where
    return score_range(trained.agent, env, problems, method=method, episodes=run.episodes, seed=run.seed or 0)
