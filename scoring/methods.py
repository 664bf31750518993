"""`score` and `score_range`: prepare the agent, choose among the three methods, and price what it does."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

from finalphase.envs import Problem, ProblemRange
from finalphase.envs.core.fields import Fields
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.ranges.problem import held_out_problems
from finalphase.scoring.layers import AnyEnv
from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.environments import Simulation
from finalphase.scoring.playing.interfaces import (
    USE_WATCH,
    Agent,
    Setting,
    has_method,
    home_of,
    needs_no_env,
    other_problem_note,
    outside_range_note,
    own_problem,
    problem_of,
    setting_for,
    whole_agent,
)
from finalphase.scoring.playing.players import ActorPlayer, Player, PolicyPlayer
from finalphase.scoring.playing.preparing import prepare
from finalphase.scoring.playing.rollouts import Rollout, forbidding_peeks
from finalphase.scoring.pricing.episodes import Steps
from finalphase.scoring.pricing.exact import NotExactError, evaluate, why_not_exact
from finalphase.scoring.pricing.samples import (
    Sample,
    check_luck,
    drift,
    ignoring_underflow,
    may_disagree,
    pricer_for,
    reference_for,
)
from finalphase.scoring.progress import advance, expect_decisions, progress_on_terminal
from finalphase.scoring.result import OutsideRangeWarning, RangeScore, Score, ScoreWarning
from finalphase.support.checks import one_of, whole

METHODS = ("exact", "regret", "sampled")
DEFAULT_EPISODES = 1_000
MAX_DECISIONS = 50_000_000
_SECOND_LOOK = 8  # times as many episodes, which never enter the score
_CANNOT_SAMPLE = "deterministic=False changes nothing: this agent cannot be asked to sample"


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
    options = Options(method, episodes, seed, deterministic)
    agent = whole_agent(agent)
    (result,) = scores_in(agent, [setting_for(agent, problem, env)], options)
    return result


def score_range(
    agent: Agent,
    env: AnyEnv | None = None,
    problems: str | Sequence[Problem] = "inside",
    *,
    method: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    progress: Callable[[int, int], object] | None = None,
) -> RangeScore:
    """Score an agent of ``FinalPhaseRange-v0`` on each of many problems.

    Args:
        agent: anything that `score` takes.
        env: the range's environment, with the agent's wrappers. By default, the agent's own.
        problems: the name of a test set of the agent's own range. ``"inside"`` is 200 fixed problems from it, and
            ``"outside"`` those frozen problems that lie beyond it.
            A list of your own problems works too.
        method: as in `score`, like ``episodes``, ``seed`` and ``deterministic``.
        progress: called with (done, total), in place of the bar that a slow score shows on a terminal.
    """
    options = Options(method, episodes, seed, deterministic)
    agent = whole_agent(agent)
    if env is None and not needs_no_env(agent):
        env = home_of(agent)
    if isinstance(problems, str):
        own_range = getattr(agent, "problem", None) if env is None else problem_of(env)
        chosen = held_out_problems(own_range if isinstance(own_range, ProblemRange) else ProblemRange(), problems)
        options.warns_outside = problems != "outside"  # to lie outside is the point of that set
    else:
        chosen = list(problems)
    if not chosen:
        raise ValueError("score_range needs at least one problem")

    settings = [setting_for(agent, problem, env) for problem in chosen]
    return RangeScore(chosen, scores_in(agent, settings, options, progress))


@dataclass
class Options:
    """The arguments of `score` that say how to score, and whether to warn of a problem outside the agent's range."""

    method: str | None
    episodes: int | None
    seed: int
    deterministic: bool
    warns_outside: bool = True

    def __post_init__(self) -> None:
        if self.method is not None:
            one_of("method", self.method, METHODS)
        if self.episodes is not None:
            self.episodes = whole("episodes", self.episodes, at_least=2)
        self.seed = whole("seed", self.seed)


def scores_in(
    agent: Agent, settings: Sequence[Setting], options: Options, progress: Callable[[int, int], object] | None = None
) -> list[Score]:
    """The score in each setting. ``progress`` is called with (done, total), in place of the bar on a terminal."""
    # Problems that share a batch should have episodes of a like length, and short ones are quick to probe.
    order = sorted(range(len(settings)), key=lambda place: getattr(settings[place].problem, "mean_steps", 0))
    found: dict[int, Score] = {}
    with nullcontext() if progress else progress_on_terminal(len(settings)):
        for place, result in zip(order, _each_score(agent, [settings[place] for place in order], options), strict=True):
            found[place] = result
            advance(problems=1)
            if progress:
                progress(len(found), len(settings))
    results = []
    for place, setting in enumerate(settings):
        results.append(_reported(agent, setting, found[place], options))
    return results


def _each_score(agent: Agent, settings: Sequence[Setting], options: Options) -> Iterator[Score]:
    """One checked copy of the agent serves for all the problems, if it can."""
    action_seed = derived_seed(options.seed, "actions")
    as_played: list[Any] = [setting.pinned or setting.where for setting in settings]
    # An agent with for_problem makes a policy of its own for each.
    may_move = all(isinstance(problem, Problem) for problem in as_played) and not has_method(agent, "for_problem")
    moving: ActorPlayer | None = None  # the last problem's player, if it serves this one too
    played_ahead: list[Rollout] = []
    for place, setting in enumerate(settings):
        with seeded_generators(action_seed), ignoring_underflow():
            if moving is not None:
                moving.move_to(as_played[place])
            player = moving or prepare(agent, setting, options.deterministic, action_seed)
            goes_on = may_move and place + 1 < len(settings)
            moving = player if goes_on and isinstance(player, ActorPlayer) and player.can_move else None
            needs_episodes = options.method != "exact" and (options.method or player.why_not_exact)
            if moving is not None and needs_episodes and not played_ahead:
                first_seed = derived_seed(options.seed, "scoring")
                played_ahead = moving.play_on(as_played[place:], first_seed, options.episodes or DEFAULT_EPISODES)
            result = play_and_price(player, options, played_ahead.pop(0) if played_ahead else None)
            if moving is None:
                player.check_learning()
        cannot_sample = None if options.deterministic or player.samples else _CANNOT_SAMPLE
        yield _with_notes(result, cannot_sample, *player.notes)


def _reported(agent: Agent, setting: Setting, result: Score, options: Options) -> Score:
    """Warn at the user's line, and return the score with its whole note, in its problem's own units."""
    own = own_problem(agent)
    if own is None and setting.pinned:
        own = problem_of(setting.where)
    outside = outside_range_note(own, setting.problem)
    if outside and options.warns_outside:
        warnings.warn(outside, OutsideRangeWarning, stacklevel=4)
    if _CANNOT_SAMPLE in (result.note or ""):
        warnings.warn(_CANNOT_SAMPLE, ScoreWarning, stacklevel=4)

    result = _with_notes(result, other_problem_note(own, setting.problem), outside)
    if setting.pinned and isinstance(setting.problem, Problem):
        return result.in_units(setting.problem.initial_price, setting.problem.horizon)
    return result


def _with_notes(result: Score, *notes: str | None) -> Score:
    return replace(result, note="; ".join(filter(None, [result.note, *notes])) or None)


def play_and_price(player: Player, options: Options, played: Rollout | None) -> Score:
    """Step 4: the score by the chosen method or the first valid one. ``played`` may hold its episodes."""
    if options.method not in (None, "exact"):
        return _from_episodes(player, options, played)
    try:
        return _exact(player)
    except NotExactError as error:
        if options.method == "exact":
            raise NotExactError(f"no exact score for this agent: {error}. Leave method out to get one") from None
        note = f"not exact: {error}"
    method = "sampled" if pricer_for(player.problem).why_no_regret(player.problem) else "regret"
    return _with_notes(_from_episodes(player, replace(options, method=method), played), note)


def _exact(player: Player) -> Score:
    problem = player.problem
    reason = why_not_exact(problem) or player.why_not_exact
    if reason:
        raise NotExactError(reason)
    costs, fill_rate, scrapped = evaluate(player.order, Problem.expect(problem, "the exact method"))
    player.confirm_exact()
    reference = reference_for(problem)
    return Score("exact", sum(costs.values()), reference.kind, reference.expected_cost, costs, fill_rate, scrapped)


def _from_episodes(player: Player, options: Options, played: Rollout | None) -> Score:
    problem = player.problem
    episodes = _episodes_to_play(options.episodes, problem.mean_steps)
    by_regret = options.method == "regret"
    why_no_regret = pricer_for(problem).why_no_regret(problem)
    if by_regret and why_no_regret:
        raise ValueError(f'no regret score: {why_no_regret}. Use method="sampled"')

    reference = reference_for(problem)
    first_seed = derived_seed(options.seed, "scoring")
    with forbidding_peeks(by_regret):
        sample = Sample(problem, played or _played(player, first_seed, episodes), by_regret, reference)
    if sample.has_repeats():
        raise ValueError(
            "the same episode was played more than once: a wrapper replaces the seed of reset(), or .play sets one"
        )
    if by_regret:
        result, excess = sample.regret_score()
    else:
        of_reference = _played(PolicyPlayer(reference, Simulation.of_orders(problem)), first_seed, episodes)
        result, excess = sample.paired_score(Sample(problem, of_reference, False, reference))

    change = drift(excess)
    if change:
        raise ValueError(
            f"this agent or one of its wrappers changes while it is scored: {change}. "
            f"Switch all learning off, or {USE_WATCH}"
        )
    if by_regret:
        check_luck(sample, excess)
        more = min(_SECOND_LOOK * episodes, DEFAULT_EPISODES)
        if more > episodes and may_disagree(sample, excess):  # a small sample cannot tell, but a larger one does
            larger = Sample(problem, _played(player, first_seed + episodes, more), True, reference)
            check_luck(larger, larger.regrets()[1])
    return replace(result, seed=options.seed)


def _episodes_to_play(asked_for: int | None, mean_steps: float) -> int:
    episodes = asked_for or min(DEFAULT_EPISODES, int(MAX_DECISIONS / 10 / mean_steps))
    decisions = episodes * mean_steps
    if decisions > MAX_DECISIONS:
        raise ValueError(f"{episodes:,} episodes make {decisions:,.0f} decisions, past the limit of {MAX_DECISIONS:,}")
    return episodes


def _played(player: Player, first_seed: int, count: int) -> Iterator[Steps]:
    """Play ``count`` episodes; episode i has the seed ``first_seed + i``."""
    expect_decisions(count * player.problem.mean_steps)
    done = 0
    while done < count:
        rollout = player.play(first_seed + done, count - done)
        done += sum(len(steps.lengths) for steps in rollout)
        yield from rollout
