"""`score`: prepare the agent, choose among the three methods, and price what it does."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from finalphase.envs import Problem, ProblemRange
from finalphase.envs.core.fields import Fields
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.ranges.problem import problem_with, quantities_of
from finalphase.scoring.layers import AnyEnv
from finalphase.scoring.libraries import warn
from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.interfaces import (
    USE_WATCH,
    Agent,
    has_method,
    home_of,
    needs_no_env,
    problem_of,
    whole_agent,
)
from finalphase.scoring.playing.players import Player, PolicyPlayer
from finalphase.scoring.playing.preparing import Request, prepare
from finalphase.scoring.pricing.consistency import disagreement, drift, may_disagree
from finalphase.scoring.pricing.episodes import Recorded, first_episodes
from finalphase.scoring.pricing.models import pricer_for
from finalphase.scoring.pricing.samples import Sample, reference_for
from finalphase.scoring.pricing.switching import NotExactError
from finalphase.scoring.result import Score
from finalphase.support.arrays import Floats
from finalphase.support.checks import one_of, whole

METHODS = ("exact", "regret", "sampled")
DEFAULT_EPISODES = 1_000
MAX_DECISIONS = 50_000_000
_SECOND_LOOK = 8  # times as many episodes, which never enter the score
OUTSIDE_THE_RANGE = "this problem is outside the agent's range"


def score(
    agent: Agent,
    problem: AnyEnv | Fields | None = None,
    method: str | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    env: AnyEnv | None = None,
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
    (result,) = scores_on(agent, [problem], env, Options.checked(method, episodes, seed, deterministic))
    return result


@dataclass(frozen=True)
class Options:
    """The arguments of `score` that say how to score, and whether to warn of a problem outside the agent's range."""

    method: str | None
    episodes: int | None
    seed: int
    deterministic: bool
    warns_outside: bool = True

    @classmethod
    def checked(cls, method: str | None, episodes: int | None, seed: int, deterministic: bool) -> "Options":
        """From what a user gave."""
        if method is not None:
            one_of("method", method, METHODS)
        if episodes is not None:
            episodes = whole("episodes", episodes, at_least=2)
        return cls(method, episodes, whole("seed", seed), deterministic)


def scores_on(
    agent: Agent, problems: Sequence[AnyEnv | Fields | None], env: AnyEnv | None, options: Options
) -> Iterator[Score]:
    """The score on each problem. One checked copy of the agent serves for all, if it can."""
    agent = whole_agent(agent)
    action_seed = derived_seed(options.seed, "actions")
    player: Player | None = None
    for number, problem in enumerate(problems, start=1):
        where, pinned = _setting(agent, problem, env)
        outside = _outside_the_range(problem, env) if pinned else []
        if outside and options.warns_outside:
            warn(outside[0])

        with seeded_generators(action_seed):
            if player is None:
                player = _prepared(agent, where, Request(options.deterministic, action_seed, pinned), options)
            else:
                player.move_to(Problem.expect(pinned or where, "a range of problems"))
            result, doubts = _priced(player, options)
            remarks = player.remarks
            if number == len(problems) or not _serves_next(player, agent, problems[number]):
                learning = player.doubt_about_learning()
                if learning:
                    doubts.append(learning)
                player = None

        for doubt in doubts:
            warn(doubt)
        notes = [result.note, *remarks, *outside, *doubts]
        result = replace(result, note="; ".join(filter(None, notes)) or None)
        if pinned and isinstance(problem, Problem):
            result = result.in_units(problem.initial_price, problem.horizon)
        yield result


def _setting(
    agent: Agent, problem: AnyEnv | Fields | None, env: AnyEnv | None
) -> tuple[AnyEnv | Fields, Problem | None]:
    """Where the agent plays; and if that is a range's environment, the problem in that environment's units."""
    if problem is None:
        return (home_of(agent) if env is None else env), None
    if env is None:
        return problem, None
    if isinstance(env, Fields) or not isinstance(problem_of(env), ProblemRange):
        raise ValueError("give a problem or an environment, not both, unless the environment is a range's")
    if needs_no_env(agent) and has_method(agent, "order"):  # a rule thinks in the problem's own units
        return problem, None
    part = Problem.expect(problem, "a range of problems")
    return env, problem_with(quantities_of(part)).replace(initial_stock=part.initial_stock)


def _outside_the_range(problem: AnyEnv | Fields, env: AnyEnv) -> list[str]:
    own_range = ProblemRange.expect(problem_of(env), "a range of problems")
    quantities = own_range.outside(Problem.expect(problem, "a range of problems"))
    return [f"{OUTSIDE_THE_RANGE}: {'; '.join(quantities)}"] if quantities else []


def _serves_next(player: Player, agent: Agent, next_problem: object) -> bool:
    """Whether the player can go on to the next problem. It cannot if the agent makes a policy of its own for each."""
    return player.is_movable and isinstance(next_problem, Problem) and not has_method(agent, "for_problem")


def _prepared(agent: Agent, where: AnyEnv | Fields, request: Request, options: Options) -> Player:
    if options.warns_outside or not has_method(agent, "for_problem"):
        return prepare(agent, where, request)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the generalist was not trained")
        return prepare(agent, where, request)


def _priced(player: Player, options: Options) -> tuple[Score, list[str]]:
    """The score by the chosen method or the first valid one, and any doubts about it."""
    if options.method not in (None, "exact"):
        return _from_episodes(player, options)
    try:
        return _exact(player), []
    except NotExactError as error:
        if options.method == "exact":
            raise NotExactError(f"no exact score for this agent: {error}. Leave method out to get one") from None
        note = f"not exact: {error}"
    method = "sampled" if pricer_for(player.problem).why_no_regret(player.problem) else "regret"
    result, doubts = _from_episodes(player, replace(options, method=method))
    return replace(result, note=note), doubts


def _exact(player: Player) -> Score:
    problem = player.problem
    pricer = pricer_for(problem)
    reason = pricer.why_not_exact(problem) or player.why_not_exact
    if reason:
        raise NotExactError(reason)
    service = pricer.exact(player.order, problem)
    player.confirm_exact()
    reference = reference_for(problem)
    return Score("exact", sum(service.cost_by_kind.values()), reference.kind, reference.expected_cost, **vars(service))


def _from_episodes(player: Player, options: Options) -> tuple[Score, list[str]]:
    problem = player.problem
    episodes = _episodes_to_play(options.episodes, problem.mean_steps)
    by_regret = options.method == "regret"
    why_no_regret = pricer_for(problem).why_no_regret(problem)
    if by_regret and why_no_regret:
        raise ValueError(f'no regret score: {why_no_regret}. Use method="sampled"')

    reference = reference_for(problem)
    first_seed = derived_seed(options.seed, "scoring")
    sample = Sample(problem, _played(player, first_seed, episodes), by_regret, reference)
    if sample.has_repeats():
        raise ValueError(
            "the same episode was played more than once: a wrapper replaces the seed of reset(), or .play sets one"
        )
    if by_regret:
        result, excess = sample.regret_score()
    else:
        of_reference = _played(PolicyPlayer(reference, problem), first_seed, episodes)
        result, excess = sample.paired_score(Sample(problem, of_reference, False, reference))

    change = drift(excess)
    if change:
        raise ValueError(
            f"this agent or one of its wrappers changes while it is scored: {change}. "
            f"Switch all learning off, or {USE_WATCH}"
        )
    doubt = _doubt_about(sample, excess, player, first_seed + episodes) if by_regret else None
    doubts = [f"{doubt}. To see its decisions, {USE_WATCH}"] if doubt else []
    return replace(result, seed=options.seed), doubts


def _doubt_about(sample: Sample, regrets: Floats, player: Player, next_seed: int) -> str | None:
    """How the regret estimate disagrees with the plain average. If a small sample cannot tell, a larger one does."""
    doubt = disagreement(sample, regrets)
    more = min(_SECOND_LOOK * len(regrets), DEFAULT_EPISODES)
    if doubt or more <= len(regrets) or not may_disagree(sample, regrets):
        return doubt
    larger = Sample(sample.problem, _played(player, next_seed, more), True, sample.reference)
    return disagreement(larger, larger.regrets()[1])


def _episodes_to_play(asked_for: int | None, mean_steps: float) -> int:
    episodes = asked_for or min(DEFAULT_EPISODES, int(MAX_DECISIONS / 10 / mean_steps))
    decisions = episodes * mean_steps
    if decisions > MAX_DECISIONS:
        raise ValueError(f"{episodes:,} episodes make {decisions:,.0f} decisions, past the limit of {MAX_DECISIONS:,}")
    return episodes


def _played(player: Player, first_seed: int, count: int) -> Iterator[Recorded]:
    """Play ``count`` episodes; episode i has the seed ``first_seed + i``."""
    done = 0
    while done < count:
        journals, left = player.play(first_seed + done, count - done)
        done += left
        for journal in journals:
            if left > 0:
                yield Recorded(journal, first_episodes(journal, min(left, journal.copies)))
            left -= journal.copies
