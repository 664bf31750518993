"""`score`, and the choice among its three methods."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from finalphase.baselines import solve
from finalphase.baselines.values import too_large
from finalphase.envs import KitProblem, Problem, ProblemRange
from finalphase.envs.ranges.problem import problem_with, quantities_of
from finalphase.envs.streams import derived_seed
from finalphase.scoring import kit_regret, regret
from finalphase.scoring.episodes import MAX_DECISIONS, check_distinct, collect, rounds_of_kit_policy, rounds_of_orders
from finalphase.scoring.exact import evaluate
from finalphase.scoring.order_functions import policy_orders
from finalphase.scoring.players import Player, home_of, playing, problem_of
from finalphase.scoring.result import Score
from finalphase.scoring.switching import NotExactError
from finalphase.support.arrays import Floats
from finalphase.support.checks import one_of, whole

METHODS = ("exact", "regret", "sampled")
DEFAULT_EPISODES = 1_000


def score(
    agent: Any,
    problem: Any = None,
    method: str | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    env: Any = None,
) -> Score:
    """Score an agent against the reference policy. The agent and the environment are left as they were.

    Args:
        agent: a function from an observation to an action (for one or for batches, in NumPy or torch); an object
            with Stable-Baselines3's ``.predict``; or one with ``.order(remaining, position, initial)``.
        problem: the environment that the agent acts in, with all its wrappers; or a problem, for an agent that
            needs no environment. By default, the agent's own.
        method: ``"exact"``, ``"regret"`` or ``"sampled"``. By default, the first of these that is valid.
        episodes: how many to play, unless the method is exact: 1,000, or fewer if they are very long.
        seed: fixes the demands, so that agents scored with one seed meet the same ones, and any sampled actions.
        deterministic: passed to an agent that takes it. If it is false and cannot be passed on, a warning says so.
        env: another name for ``problem``. Give both to score an agent of a range's environment on one problem.

    Example:
        ```python
        result = score(lambda observation: 5, gym.make("FinalPhase-v0"))  # always order up to 4
        print(result.method, result.gap)
        ```
    """
    if method is not None:
        one_of("method", method, METHODS)
    episodes, seed = None if episodes is None else whole("episodes", episodes, at_least=2), whole("seed", seed)
    if getattr(agent, "__name__", None) == "predict" and hasattr(agent, "__self__"):
        agent = agent.__self__  # the model says more than its method does
    where, pinned = env if problem is None else problem, None
    if env is not None and problem is not None:
        if not isinstance(problem_of(env), ProblemRange) or isinstance(env, ProblemRange):
            raise ValueError("give a problem or an environment, not both, unless the environment is a range's")
        if not hasattr(agent, "order"):  # a rule thinks in the problem's own units, and needs no environment
            where, pinned = env, problem_with(quantities_of(problem)).replace(initial_stock=problem.initial_stock)
    with playing(
        agent, home_of(agent) if where is None else where, deterministic, derived_seed(seed, "actions"), pinned
    ) as player:
        result = _score(player, method, episodes, seed)
    result = replace(result, note="; ".join(filter(None, (result.note, *player.remarks))) or None)
    return result if pinned is None else result.in_units(problem.initial_price, problem.horizon)


def _score(player: Player, method: str | None, episodes: int | None, seed: int) -> Score:
    problem, note = player.problem, None
    if isinstance(problem, Problem) and problem.has_random_lead_time:
        if method in ("exact", "regret"):
            problem.require_fixed_lead_time(f'method="{method}"', 'use method="sampled"')
        method, note = "sampled", None if method else "not exact: lead times are random"
    if method in (None, "exact"):
        try:
            return _exact(player)
        except NotExactError as error:
            if method == "exact":
                raise NotExactError(f"no exact score for this agent: {error}. Leave method out to get one") from None
            method = "sampled" if isinstance(problem, Problem) and too_large(problem) else "regret"
            note = f"not exact: {error}"
    return replace(_played(player, method, episodes, seed), note=note)


def _exact(player: Player) -> Score:
    if isinstance(player.problem, KitProblem):
        raise NotExactError("the method does not support kits")
    if player.order is None:
        raise NotExactError(player.why_not)
    service = evaluate(player.order, player.problem)
    reference = solve(player.problem)
    return Score("exact", sum(service.cost_by_kind.values()), reference.kind, reference.expected_cost, **vars(service))


def _played(player: Player, method: str, episodes: int | None, seed: int) -> Score:
    """The reference cost plus the mean excess over it, which is far less noisy than the mean cost."""
    problem: Any = player.problem
    episodes = episodes or min(DEFAULT_EPISODES, int(MAX_DECISIONS / 10 / problem.mean_steps))
    decisions = episodes * problem.mean_steps
    if decisions > MAX_DECISIONS:
        raise ValueError(f"{episodes:,} episodes make {decisions:,.0f} decisions, past the limit of {MAX_DECISIONS:,}")
    try:
        reference = solve(problem)
    except ValueError as error:
        raise ValueError(f"every score needs a reference policy, and there is none here: {error}") from None
    has_kits, first_seed, breakdown = isinstance(problem, KitProblem), derived_seed(seed, "scoring"), None
    if method == "regret":
        if not has_kits and (reason := too_large(problem)):
            raise ValueError(f'no regret score: {reason}. Use method="sampled"')
        model: Any = kit_regret if has_kits else regret
        played = collect(player.play_round, first_seed, episodes, model.describe)
        check_distinct(played, problem)
        losses = model.losses(problem, played.decisions)
        excess = np.bincount(played.decisions["episode"], losses.total, episodes).astype(np.float64)
        breakdown = regret.split(problem.horizon, played.decisions, losses, episodes)
    else:
        played = collect(player.play_round, first_seed, episodes)
        rounds = (
            rounds_of_kit_policy(reference, problem)
            if has_kits
            else rounds_of_orders(policy_orders(reference), problem)
        )
        paired = collect(rounds, first_seed, episodes)
        if not np.allclose(paired.counts["demand_times"], played.counts["demand_times"], rtol=1e-9, atol=0):
            raise ValueError("a wrapper does not pass the seed of reset() on, so the samples cannot be paired")
        excess = played.costs - paired.costs
    return Score(
        method,
        reference.expected_cost + float(excess.mean()),
        reference.kind,
        reference.expected_cost,
        **vars(played.service()),
        stderr=math.hypot(_stderr(excess), reference.stderr),
        difference_stderr=_stderr(excess),
        episodes=episodes,
        seed=seed,
        sample_mean=float(played.costs.mean()),
        sample_stderr=_stderr(played.costs),
        regret=breakdown,
    )


def _stderr(samples: Floats) -> float:
    return float(samples.std(ddof=1) / math.sqrt(len(samples)))
