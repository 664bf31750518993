"""`score`, and the choice among its three methods."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from finalphase.envs import ProblemRange
from finalphase.envs.core.journal import Journal
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.ranges.problem import problem_with, quantities_of
from finalphase.scoring.playing.calling import has_method
from finalphase.scoring.playing.players import Player, home_of, needs_no_env, player_of, playing, problem_of
from finalphase.scoring.pricing.episodes import Episodes, first_episodes
from finalphase.scoring.pricing.models import pricer_for
from finalphase.scoring.pricing.samples import Sample, reference_for
from finalphase.scoring.pricing.switching import NotExactError
from finalphase.scoring.result import Score
from finalphase.support.checks import one_of, whole

METHODS = ("exact", "regret", "sampled")
DEFAULT_EPISODES, MAX_DECISIONS = 1_000, 50_000_000
OUTSIDE_THE_RANGE = "this problem is outside the agent's range"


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
    """Score an agent against the reference policy. It plays on copies, so the originals stay as they are.

    Args:
        agent: a function from an observation to an action, with no memory or with a ``.reset()`` that clears it; or
            an object with Stable-Baselines3's ``.predict``, with ``.order(remaining, position, initial)``, or with
            ``.play(env)``, which plays one episode by itself.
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
    (result,) = scores_on(agent, [problem], method, episodes, seed, deterministic, env)
    return result


def scores_on(
    agent: Any, problems: list[Any], method: str | None, episodes: int | None, seed: int, deterministic: bool, env: Any
) -> Iterator[Score]:
    """`score` on each problem. In a range's environment, the agent is copied and checked once for all of them."""
    if method is not None:
        one_of("method", method, METHODS)
    episodes, seed = None if episodes is None else whole("episodes", episodes, at_least=2), whole("seed", seed)
    if getattr(agent, "__name__", None) == "predict" and hasattr(agent, "__self__"):
        agent = agent.__self__  # the model says more than its method does
    pinned_to = None
    with ExitStack() as stack:
        for problem in problems:
            where, pinned, notes = env if problem is None else problem, None, []
            if env is not None and problem is not None:
                if not isinstance(own_range := problem_of(env), ProblemRange) or isinstance(env, ProblemRange):
                    raise ValueError("give a problem or an environment, not both, unless the environment is a range's")
                if not (needs_no_env(agent) and has_method(agent, "order")):  # a rule thinks in the problem's units
                    where = env
                    pinned = problem_with(quantities_of(problem)).replace(initial_stock=problem.initial_stock)
                    if outside := own_range.outside(problem):
                        notes.append(f"{OUTSIDE_THE_RANGE}: {'; '.join(outside)}")
                        warnings.warn(notes[0], stacklevel=3)
            where = home_of(agent) if where is None else where
            if pinned_to and pinned:
                player = pinned_to(pinned)
            else:
                stack.close()
                player = stack.enter_context(
                    playing(agent, where, deterministic, derived_seed(seed, "actions"), pinned)
                )
                pinned_to = player.pinned_to
            result = _score(player, method, episodes, seed)
            result = replace(result, note="; ".join(filter(None, (result.note, *player.remarks, *notes))) or None)
            yield result if pinned is None else result.in_units(problem.initial_price, problem.horizon)


def _score(player: Player, method: str | None, episodes: int | None, seed: int) -> Score:
    problem, pricer, note = player.problem, pricer_for(player.problem), None
    why_no_regret = pricer.why_no_regret(problem)
    if method in (None, "exact"):
        try:
            service = pricer.exact(player.order, player.why_not, problem)
        except NotExactError as error:
            if method == "exact":
                raise NotExactError(f"no exact score for this agent: {error}. Leave method out to get one") from None
            method, note = "sampled" if why_no_regret else "regret", f"not exact: {error}"
        else:
            reference, cost = reference_for(problem), sum(service.cost_by_kind.values())
            return Score("exact", cost, reference.kind, reference.expected_cost, **vars(service))
    episodes = episodes or min(DEFAULT_EPISODES, int(MAX_DECISIONS / 10 / problem.mean_steps))
    if (decisions := episodes * problem.mean_steps) > MAX_DECISIONS:
        raise ValueError(f"{episodes:,} episodes make {decisions:,.0f} decisions, past the limit of {MAX_DECISIONS:,}")
    if method == "regret" and why_no_regret:
        raise ValueError(f'no regret score: {why_no_regret}. Use method="sampled"')
    reference, first_seed = reference_for(problem), derived_seed(seed, "scoring")
    sample = Sample(
        problem, _played(player, first_seed, episodes), with_decisions=method == "regret", reference=reference
    )
    if sample.has_repeats():
        raise ValueError(
            "the same episode was played more than once: a wrapper replaces the seed of reset(), or .play sets one"
        )
    if method == "regret":
        return replace(sample.regret_score()[0], seed=seed, note=note)
    paired = Sample(problem, _played(player_of(reference, problem), first_seed, episodes), False, reference)
    return replace(sample.paired_score(paired), seed=seed, note=note)


def _played(player: Player, first_seed: int, count: int) -> Iterator[tuple[Journal, Episodes]]:
    """Play ``count`` episodes; episode i has the seed ``first_seed + i``."""
    done = 0
    while done < count:
        journals, left = player.play(first_seed + done, count - done)
        done += left
        for journal in journals:
            if left > 0:
                yield journal, first_episodes(journal, min(left, journal.copies))
            left -= journal.copies
