"""What a run records of an agent: its score, its levels, its checkpoints' gaps, and its last training episodes.

Each seed of a learner has episodes of its own, so a score's error is part of the seeds' spread.
"""

import statistics
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.running.learners import Trained
from finalphase.benchmark.running.staircase import staircase
from finalphase.envs import SUITE, Problem, ProblemRange
from finalphase.envs.core.base_policy import modes_of
from finalphase.envs.core.journal import Journal
from finalphase.envs.models import AnyProblem, SingleProblem
from finalphase.envs.part.records import PIPELINE_MODES
from finalphase.envs.ranges.problem import TEST_SETS, held_out_problems
from finalphase.scoring import RangeScore, score, score_range
from finalphase.scoring.playing.interfaces import needs_no_env, setting_for
from finalphase.scoring.playing.preparing import checked_player
from finalphase.scoring.pricing.episodes import whole_episodes
from finalphase.scoring.pricing.parts import REGRET_PARTS
from finalphase.scoring.pricing.samples import reference_for
from finalphase.scoring.result import OutsideRangeWarning

Entries = dict[str, Any]

_CHECKPOINT_EPISODES = 500
_SAMPLED_CHECKPOINT_EPISODES = 5_000  # with random lead times there is no regret, and plain samples are noisy
_FEW_PROBLEMS = 20  # of a range: for a checkpoint, and to split the regret

# For the last episodes of training.
_LAST_SHARE = 0.1
_ENOUGH_EPISODES = 30
_FEWEST_EPISODES = 5
# "Far worse" is past this multiple of the highest gap that the episodes allow, and then past this much more.
_FAR_FACTOR = 1.5
_FAR_MARGIN = 0.05
_MOST_PROBLEMS = 200  # of a range, where each episode has an optimum of its own
_MOST_STEPS_IN_UNFINISHED_COPIES = 0.02  # as a share


def final_scores(run: Run, trained: Trained) -> Entries:
    """The entries of a run's result that come from scoring its finished agent."""
    problem = run.problem
    with warnings.catch_warnings(action="ignore", category=OutsideRangeWarning):  # as some test sets are meant to be
        if isinstance(problem, ProblemRange):
            return _scores_on_range(run, trained, problem)
        entries = _scores_on_one_problem(run, trained, problem)
        if isinstance(problem, Problem) and not problem.demand_rate_cv:  # or the levels depend on the demands so far
            entries["reference_staircase"] = _levels(Trained(reference_for(problem), problem), problem)["staircase"]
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
    with checked_player(agent, setting_for(agent, where, None)) as player:
        if player.why_not_exact:
            return {}
        first_orders = player.order(np.array([problem.horizon]), np.array([problem.initial_stock]), True)
        return {"first_order": int(first_orders[0]), "staircase": staircase(player.order, problem)}


def _scores_on_range(run: Run, trained: Trained, problem_range: ProblemRange) -> Entries:
    """The headline of a range is the median gap over the test problems inside it."""
    if run.is_learner and "task" in run.settings:
        # A general network's orders change so often that exact scores of all test problems take a quarter of an hour.
        by_regret = _score_on(held_out_problems(problem_range, "inside"), run, trained, "regret")
        scores = {"inside": by_regret}
    else:
        test_sets = {name: held_out_problems(problem_range, name) for name in TEST_SETS}
        test_sets["core"] = list(SUITE.values())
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
        for part in REGRET_PARTS
    }
    all_scores = {name: result.to_dict() for name, result in scores.items()}
    return {"score": headline, "test_sets": all_scores, "regret_shares": shares}


def _score_on(problems: list[Problem], run: Run, trained: Trained, method: str | None) -> RangeScore:
    env = None if isinstance(trained.where, ProblemRange) else trained.where
    return score_range(trained.agent, env, problems, method=method, episodes=run.episodes, seed=run.seed or 0)


def favour_short_episodes(journals: Sequence[Journal]) -> bool:
    """Whether many copies never finished an episode. The finished ones are then the short and cheap ones."""
    steps = 0
    in_unfinished_copies = 0
    for journal in journals:
        steps_a_copy = len(journal.rows())
        finished_copies = len(np.unique(whole_episodes(journal).copy))
        steps += steps_a_copy * journal.copies
        in_unfinished_copies += steps_a_copy * (journal.copies - finished_copies)
    return in_unfinished_copies > _MOST_STEPS_IN_UNFINISHED_COPIES * steps


def last_episodes(problem: AnyProblem, journals: Sequence[Journal]) -> dict[str, float] | None:
    """The plain mean ``gap`` of the last tenth of each copy's training episodes, its ``stderr``, and their number.

    None if too few were recorded, or if a gap has no meaning for this problem.
    """
    gaps: list[float] = []
    for journal in journals:
        if journal.modes.problem == problem:
            gaps += _last_gaps(journal)
    if len(gaps) < _FEWEST_EPISODES:
        return None
    stderr = np.std(gaps, ddof=1) / np.sqrt(len(gaps))
    return {"episodes": len(gaps), "gap": float(np.mean(gaps)), "stderr": float(stderr)}


def warning_if_far_worse(gap: float | None, last: dict[str, float] | None) -> str | None:
    """What to tell the user, if the returned agent's ``gap`` is far above that of its `last_episodes`."""
    if gap is None or last is None:
        return None
    highest = max(last["gap"], 0) + 2 * last["stderr"]
    if gap <= _FAR_FACTOR * highest + _FAR_MARGIN:
        return None
    training = f"the {last['gap']:.1%} of its last training episodes"
    return f"the returned agent's gap of {gap:.1%} is far worse than {training}"


def _last_gaps(journal: Journal) -> list[float]:
    rows = journal.rows()
    episodes = whole_episodes(journal)
    # The same number from each copy, since a fixed stretch of steps would hold too many short episodes.
    per_copy = max(_LAST_SHARE * len(episodes.copy), _ENOUGH_EPISODES) / journal.copies
    episodes_of_copy = np.bincount(episodes.copy, minlength=journal.copies)
    chosen = np.flatnonzero(episodes_of_copy[episodes.copy] - episodes.number <= np.ceil(per_copy))

    all_quantities = rows["quantities"]
    if all_quantities.shape[-1]:
        chosen = chosen[:_MOST_PROBLEMS]
    rewards = rows["outcomes"]["reward"]
    optimal_costs: dict[tuple[float, ...], float] = {}
    gaps = []
    for episode in chosen:
        first = episodes.first_step[episode]
        copy = episodes.copy[episode]
        quantities = tuple(all_quantities[first, copy].tolist())
        if quantities not in optimal_costs:
            optimal_costs[quantities] = reference_for(journal.modes.problem_with(quantities)).expected_cost
        if optimal_costs[quantities] > 0:
            cost = -rewards[first : first + episodes.length[episode], copy].sum()
            gaps.append(float(cost / optimal_costs[quantities] - 1))
    return gaps
