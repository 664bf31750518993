"""`score`, and the choice among its three methods."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from finalphase.baselines import solve
from finalphase.baselines.values import MAX_DEMAND
from finalphase.envs.streams import derived_seed
from finalphase.scoring.episodes import MAX_DECISIONS, collect, rounds_of_orders
from finalphase.scoring.exact import evaluate
from finalphase.scoring.players import Player, player_for, policy_orders
from finalphase.scoring.regret import regrets, split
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
    """Score an agent against the reference policy.

    Args:
        agent: an object with ``.order(remaining, position, initial)``, or with Stable-Baselines3's ``.predict``.
        problem: a `Problem` for ``.order``; the environment that it acts in for ``.predict``. By default, the
            agent's own. An environment that has to be played is reset.
        method: ``"exact"``, ``"regret"`` or ``"sampled"``. By default, the first of these that is valid.
        episodes: how many to play, unless the method is exact: 1,000, or fewer if they are very long.
        seed: fixes the demands, so that agents scored with one seed meet the same ones.
        deterministic: passed to ``.predict``. If false, the agent's ``set_random_seed`` is called first.
        env: another name for ``problem``.
    """
    if method is not None:
        one_of("method", method, METHODS)
    episodes, seed = None if episodes is None else whole("episodes", episodes, at_least=2), whole("seed", seed)
    if env is not None and problem is not None:
        raise ValueError("give a problem or an environment, not both")
    player = player_for(agent, problem if env is None else env, deterministic)
    if method in ("exact", "regret"):
        player.problem.require_fixed_lead_time(f'method="{method}"', 'use method="sampled"')
    if not deterministic and hasattr(agent, "set_random_seed"):
        agent.set_random_seed(derived_seed(seed, "actions"))
    note = None
    if method is None and player.problem.has_random_lead_time:
        method, note = "sampled", "not exact: lead times are random"
    if method in (None, "exact"):
        try:
            return _exact(player)
        except NotExactError as error:
            if method == "exact":
                raise NotExactError(f"no exact score for this agent: {error}. Leave method out to get one") from None
            method, note = "regret" if player.problem.total_demand <= MAX_DEMAND else "sampled", f"not exact: {error}"
    return replace(_played(player, method, episodes, seed), note=note)


def _exact(player: Player) -> Score:
    if player.order is None:
        raise NotExactError(player.why_not)
    service = evaluate(player.order, player.problem)
    reference = solve(player.problem)
    return Score("exact", sum(service.cost_by_kind.values()), reference.kind, reference.expected_cost, **vars(service))


def _played(player: Player, method: str, episodes: int | None, seed: int) -> Score:
    """The reference cost plus the mean excess over it, which is far less noisy than the mean cost."""
    problem = player.problem
    episodes = episodes or min(DEFAULT_EPISODES, int(MAX_DECISIONS / 10 / problem.mean_steps))
    decisions = episodes * problem.mean_steps
    if decisions > MAX_DECISIONS:
        raise ValueError(f"{episodes:,} episodes make {decisions:,.0f} decisions, past the limit of {MAX_DECISIONS:,}")
    if method == "regret" and problem.total_demand > MAX_DEMAND:
        raise ValueError(f'expected demand is past the limit of {MAX_DEMAND:,} for regret: use method="sampled"')
    reference, first_seed = solve(problem), derived_seed(seed, "scoring")
    played = collect(player.play_round, first_seed, episodes, keep_decisions=method == "regret")
    breakdown = None
    if method == "regret":
        loss, best = regrets(problem, played.decisions)
        excess = np.bincount(played.decisions["episode"], loss, episodes).astype(np.float64)
        breakdown = split(problem, played.decisions, loss, best, episodes)
    else:
        paired = collect(rounds_of_orders(policy_orders(reference), problem), first_seed, episodes, False)
        if not np.allclose(paired.summaries["demand_times"], played.summaries["demand_times"], rtol=1e-9, atol=0):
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
